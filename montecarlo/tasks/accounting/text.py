"""The summary that `montecarlo shocks` prints."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from montecarlo.data.selection import span
from montecarlo.display.terminal import columns, notes, sections
from montecarlo.tasks.accounting.experiments import NONE, Findings, log_change, varied
from solvers.interface.errors import listed

_MAX_FAILURES = 5
_FAST_GROWTH = 0.2  # of capital in a year; measured stocks stay well below


def summary(findings: Findings) -> str:
    """Format the baseline by year, the range over the grid, and the failures and notes."""
    data = findings.data
    return sections(
        f"{len(data.economy.countries)} countries, {span(data.years)}. Fed back, the shocks "
        f"reproduce the data to {max(result.fit for result in findings.solved):.0e}.",
        _baseline(findings),
        _sweep(findings) if len(findings.results) > 1 else "",
        findings.identification,
        notes([*_implausible(findings), *_failures(findings), *data.notes]),
    )


def _baseline(findings: Findings) -> str:
    data, baseline = findings.data, findings.baseline
    rows = {
        "Data: gross flows": 100 * log_change(data.gross_trade_gdp),
        "Data: import shares x investment": findings.observed,
        **{f"  due to {k}": findings.effect(baseline, off) for off, k in findings.labels.items()},
    }
    return "\n".join(
        [
            f"World trade over GDP, log points since {data.years[0]}",
            f"at {_point(baseline.parameters, baseline.parameters)}",
            _table(data.years[1:], {label: values[1:] for label, values in rows.items()}),
            '"Due to" is the data less the path without that shock; the parts need not add up.',
        ]
    )


def _sweep(findings: Findings) -> str:
    rows = {}
    for off, label in findings.labels.items():
        effects = np.array([findings.effect(o, off)[findings.focus] for o in findings.solved])
        known = effects[np.isfinite(effects)]
        if known.size:
            rows[f"  due to {label}"] = np.quantile(known, [0, 0.5, 1])
    heading = (
        f"In {findings.data.years[findings.focus]}, over {len(findings.solved)} of "
        f"{len(findings.results)} combinations of {listed(varied(findings.results), last=', ')}"
    )
    return f"{heading}\n{_table(['lowest', 'median', 'highest'], rows)}"


def _implausible(findings: Findings) -> list[str]:
    shocks = findings.baseline.shocks
    growth = shocks.K_hat.max(axis=0) - 1 if shocks else np.zeros(0)
    fast = [
        f"{findings.data.economy.countries[n]} {growth[n]:.0%}"
        for n in np.argsort(-growth)
        if growth[n] > _FAST_GROWTH
    ]
    warning = (
        "Warning: to explain their investment, the baseline needs capital in some countries to "
        f"grow very fast (in a year: {listed(fast)}). See whether the results hold without "
        "them, or with a lower --beta-l or a higher --alpha."
    )
    return [warning] if fast else []


def _failures(findings: Findings) -> list[str]:
    names = varied(findings.results)
    lines = []
    for result in findings.results:
        where = f" at {_point(result.parameters, names)}" if names else ""
        for off, failure in result.failures().items():
            what = "No shocks" if off == NONE else f"No path without {findings.labels[off]}"
            lines.append(f"{what}{where}: {failure}.")
    if len(lines) > _MAX_FAILURES:
        lines[_MAX_FAILURES:] = [f"{len(lines)} failures in all; world_trade.csv lists them."]
    return lines


def _point(parameters: Mapping[str, float], names: Iterable[str]) -> str:
    return ", ".join(f"{name} = {parameters[name]:.4g}" for name in names)


def _table(header: Sequence[object], rows: Mapping[str, Iterable[float]]) -> str:
    body = ([label, *(f"{value:z7.1f}" for value in row)] for label, row in rows.items())
    return columns([["", *map(str, header)], *body])
