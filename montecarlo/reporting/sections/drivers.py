"""Which parameters drive the outputs: sensitivity indices, by the design's method."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from montecarlo.analysis import convergence, quantity, sensitivity
from montecarlo.analysis.indices import METHODS
from montecarlo.reporting.blocks import Block, Cell, Finding, Note, Plot, Table
from montecarlo.reporting.drawing import against_factors, shared_legend
from montecarlo.reporting.style import BLACK, BLUE, line_style, marker_style, panels
from montecarlo.reporting.subject import Output, Subject, percent, wrapped
from solvers.errors import InputError

_MOST_DRAWS = 50_000  # whose whole paths are read
_LEAD = {"sobol": "ST", "fast": "ST", "morris": "mu_star", "pawn": "median"}
_COLUMNS = {
    "S1": "First order",
    "ST": "Total",
    "mu_star": "Mean absolute effect",
    "mu": "Mean effect",
    "sigma": "S.d. of effects",
    "median": "PAWN index",
    "maximum": "Largest distance",
    "noise": "Noise level",
}
_VARIANCE = (
    "The first-order index is the share of an output's variance that a factor explains alone; the "
    "total index adds its interactions with the others."
)
_CAPTIONS = {
    "sobol": f"Sobol indices, with 95% bootstrap intervals. {_VARIANCE}",
    "fast": f"FAST indices, for which no sound interval is known. {_VARIANCE}",
    "morris": (
        "Morris's elementary effects, in the output's units for a move across a factor's whole "
        "range, with 95% bootstrap intervals. A large s.d. points to curvature or interactions."
    ),
    "pawn": (
        "PAWN indices: how far the output's distribution shifts when a factor is held in a slice. "
        "An index below the noise level may be chance. Correlated factors share their effects."
    ),
}


def indices(subject: Subject) -> Iterator[Block]:
    """Indices of each output, and the first output against each factor."""
    if subject.design.method not in METHODS or not subject.outputs or not subject.ok.any():
        return
    results: list[tuple[Output, xr.Dataset]] = []
    refusals: dict[str, list[str]] = {}
    for output in subject.outputs:
        try:
            found = sensitivity(subject.store, output.expression, drop_failed=subject.drop_failed)
        except InputError as refusal:
            refusals.setdefault(str(refusal), []).append(output.expression)
            continue
        if found["varies"]:
            results.append(
                (output, found * output.scale if found.attrs["method"] == "morris" else found)
            )
            results[-1][1].attrs = found.attrs
        else:
            yield Finding(f"{output.title} does not vary, so it has no sensitivity indices.")
    for reason, names in refusals.items():
        yield Finding(
            f"There are no sensitivity indices for {', '.join(names)}: {reason}.", warning=True
        )
    for note in dict.fromkeys(found.attrs["note"] for _, found in results if found.attrs["note"]):
        yield Finding(f"In the sensitivity indices, {note}", warning=True)
    if results:
        yield from _present(subject, results)
    lead = results[0][0] if results else subject.outputs[0]
    if np.isfinite(lead.values).any():
        yield Plot(
            "by-factor",
            f"{lead.title} against each factor, with the others varying.",
            against_factors(subject, lead),
        )


def _present(subject: Subject, results: list[tuple[Output, xr.Dataset]]) -> Iterator[Block]:
    lead, first = results[0]
    method = first.attrs["method"]
    caption = " ".join([_CAPTIONS[method], first.attrs["note"]]).strip()
    yield Finding(_ranking(lead, first))
    factors = first.sortby(-first[_LEAD[method]])["factor"].values.tolist()
    figure, axes = panels(
        len(results), height=0.85 + 0.22 * len(factors), sharey=True, sharex=method != "morris"
    )
    for panel, (output, found) in zip(axes, results, strict=True):
        _bars(panel, found.sel(factor=factors))
        panel.set_yticks(range(len(factors)), [subject.short_label(factor) for factor in factors])
        panel.set(
            title=wrapped(output.label if method == "morris" else output.title, 30),
            ylim=(len(factors) - 0.5, -0.5),
        )
        panel.tick_params(labelbottom=True)
    shared_legend(figure, axes)
    yield Plot("indices", caption, figure)

    keys = [
        key for name in _COLUMNS for key in (name, f"{name}_low", f"{name}_high") if key in first
    ]
    header = [
        "Output",
        "Factor",
        *(_COLUMNS.get(key) or f"95% {key.rpartition('_')[2]}" for key in keys),
    ]
    rows: list[list[Cell]] = [
        [
            output.expression,
            subject.symbol(factor),
            *(found[key].sel(factor=factor).item() for key in keys),
        ]
        for output, found in results
        for factor in factors
    ]
    yield Table("indices", caption, header, rows, digits=None if method == "morris" else 3)
    if "S2" in first:
        yield _second_order(subject, results, factors)
    if method in ("sobol", "morris"):
        yield from _convergence(subject, lead, factors, _LEAD[method])


def _ranking(output: Output, found: xr.Dataset) -> str:
    method = found.attrs["method"]
    key = _LEAD[method]
    ranked = found.sortby(-found[key])
    if not np.isfinite(ranked[key]).all():
        return f"The design is too small to rank what drives {output.phrase}."
    if method == "pawn":
        ranked = ranked.isel(factor=(ranked["median"] > ranked["noise"]).values)
        if not ranked.sizes["factor"]:
            return f"No factor's effect on {output.phrase} stands out from the noise."
    ranked = ranked.isel(factor=(ranked[key] > 0.02 * ranked[key].max()).values)
    shown = percent if key == "ST" else output.words if method == "morris" else "{:.2f}".format
    parts = [
        f"{name} ({shown(value)})"
        for name, value in zip(ranked["factor"].values[:3], ranked[key].values, strict=False)
    ]
    measure = {
        "ST": "share of its variance, interactions included",
        "mu_star": "mean absolute effect",
        "median": "PAWN index",
    }
    text = f"What drives {output.phrase}, by {measure[key]}: {', then '.join(parts)}."
    if (
        f"{key}_low" in ranked
        and len(parts) > 1
        and not ranked[f"{key}_low"][0] > ranked[f"{key}_high"][1]
    ):
        text += " The intervals of the first two overlap."
    return text


def _bars(panel: Axes, found: xr.Dataset) -> None:
    keys = [key for key in ("ST", "S1", "mu_star", "sigma", "median") if key in found]
    height, y = 0.76 / len(keys), np.arange(found.sizes["factor"])
    for k, key in enumerate(keys):
        place = y + (k - (len(keys) - 1) / 2) * height
        panel.barh(
            place,
            found[key],
            height,
            color="white" if k else BLUE,
            edgecolor=BLUE,
            lw=0.6,
            hatch="/////" if k else None,
            label=_COLUMNS[key],
        )
        if f"{key}_low" in found:
            panel.hlines(
                place,
                found[f"{key}_low"],
                found[f"{key}_high"],
                color=BLACK,
                lw=0.9,
                label="95% interval",
            )
    if "noise" in found:
        panel.plot(found["noise"], y, "|", color=BLACK, ms=10, label=_COLUMNS["noise"])
    panel.axvline(0, color=BLACK, linewidth=0.5)


def _second_order(
    subject: Subject, results: list[tuple[Output, xr.Dataset]], factors: list[str]
) -> Table:
    rows: list[list[Cell]] = [
        [output.expression, subject.symbol(a), subject.symbol(b)]
        + [found[key].sel(factor=a, other=b).item() for key in ("S2", "S2_low", "S2_high")]
        for output, found in results
        for a, b in combinations(factors, 2)
    ]
    header = ["Output", "Factor", "With", "Second order", "95% low", "95% high"]
    return Table(
        "interactions",
        "Second-order Sobol indices: the share of variance from each pair's interaction.",
        header,
        rows,
        3,
    )


def _convergence(subject: Subject, output: Output, factors: list[str], key: str) -> Iterator[Block]:
    found = convergence(subject.store, output.expression, drop_failed=subject.drop_failed)
    if found.sizes["n"] < 2:
        return
    figure, (panel,) = panels(1, height=2.5)
    scale = output.scale if key == "mu_star" else 1.0
    for k, factor in enumerate(factors[:7]):
        value, low, high = (
            scale * found[name].sel(factor=factor) for name in (key, f"{key}_low", f"{key}_high")
        )
        panel.plot(
            found["n"], value, label=subject.short_label(factor), **line_style(k) | marker_style(k)
        )
        panel.fill_between(found["n"], low, high, color=line_style(k)["color"], alpha=0.12, lw=0)
    panel.set_xscale("log", base=2)
    panel.set_xticks(found["n"].values, [f"{n:,}" for n in found["n"].values])
    panel.set(
        xlabel="Base sample size, $n$",
        ylabel="Total index" if key == "ST" else _COLUMNS[key],
        title=wrapped(output.title, 70),
    )
    shared_legend(figure, [panel])
    yield Plot(
        "convergence",
        "The indices as the design grows, with 95% intervals. If they have not settled, raise n "
        "and run again.",
        figure,
    )


def over_time(subject: Subject) -> Iterator[Block]:
    """Indices period by period, for the paths that the study names or each scenario's main one."""
    if subject.design.method not in METHODS or not subject.ok.any():
        return
    named = [
        e
        for e in subject.study.report.outputs or ()
        if "period" in quantity(subject.baseline, e, over="period").dims
    ]
    usual = filter(None, map(subject.lead_path, subject.scenarios))
    store = subject.store.isel(draw=slice(_MOST_DRAWS // subject.block * subject.block))
    for number, expression in enumerate(named or usual, 1):
        try:
            found = sensitivity(store, expression, drop_failed=subject.drop_failed)
        except InputError as refusal:
            yield Note(f"There are no indices over time for {expression}: {refusal}.")
            continue
        if not found["varies"].any():
            yield Note(f"{expression} does not vary.")
            continue
        path = (
            subject.output(f"impact({expression})") if found.attrs["method"] == "morris" else None
        )
        key = _LEAD[found.attrs["method"]]
        figure, (panel,) = panels(1, height=2.5)
        for k, factor in enumerate(found.sortby(-found[key].max("period"))["factor"].values[:7]):
            values = found[key].sel(factor=factor) * (path.scale if path else 1)
            panel.plot(
                subject.model.first_period + found["period"],
                values,
                label=subject.short_label(factor),
                **line_style(k),
            )
        title = quantity(subject.baseline, expression, over="period").attrs.get(
            "long_name", expression
        )
        label = (
            "Total index"
            if key == "ST"
            else _COLUMNS[key] + (f" ({path.units})" if path and path.units else "")
        )
        panel.set(
            xlabel=wrapped(subject.model.period.capitalize()),
            ylabel=label,
            title=wrapped(title, 70),
        )
        shared_legend(figure, [panel])
        caption = (
            f"What drives {expression} in each {subject.model.period}, from "
            f"{found.attrs['draws_used']:,} draws. {found.attrs['note']}"
        )
        yield Plot(f"indices-over-time-{number}", caption.strip(), figure)
