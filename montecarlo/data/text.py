"""The summaries of `comovement` and `calibrate` as plain text."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from montecarlo.data.selection import span

Summary = Mapping[str, Any]

_WIDTH = 100


def comovement_text(summary: Summary) -> str:
    """The pairs, then the regression."""
    by_pair = [
        [f"{p['country']}-{p['partner']}", f"{p['correlation']:.3f}", f"{p['intensity']:.3%}"]
        for p in summary["by_pair"]
    ]
    slope = "undefined"
    if summary["slope"] is not None:
        slope = f"{summary['slope']:.4f} (standard error {summary['slope_se']:.4f})"
    results = [
        f"GDP: {' to '.join(summary['sample'])} ({summary['periods']} {summary['frequency']} "
        f"values), in logs, after {summary['filter']}",
        f"Trade: {span(summary['trade_years']) or 'one period'}",
        f"Pairs: {summary['pairs']}",
        f"Mean correlation: {summary['mean_correlation']:.4f}",
        f"Mean intensity: {summary['mean_intensity']:.3%}",
        f"Slope on log intensity: {slope}",
    ]
    table = _table([["pair", "correlation", "intensity"], *by_pair])
    return _sections(table, "\n".join(results), _notes(summary["notes"]))


def _sections(*sections: str) -> str:
    return "\n\n".join(filter(None, sections))


def _table(rows: Sequence[Sequence[str]]) -> str:
    """The first column flush left, the others flush right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([row[0].ljust(first), *map(str.rjust, row[1:], others)] for row in rows)
    return "\n".join("  ".join(cells).rstrip() for cells in lines)


def _notes(notes: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(
        _WIDTH,
        initial_indent="- ",
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(["Notes", *map(wrapper.fill, notes)]) if notes else ""
