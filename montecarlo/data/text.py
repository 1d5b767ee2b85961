"""The summaries of `comovement` and `calibrate` as plain text."""

from collections.abc import Mapping, Sequence
from typing import Any

from montecarlo.data.selection import span
from montecarlo.display.terminal import columns, notes, sections

Summary = Mapping[str, Any]

_BY_COUNTRY = ("size", "openness")
_SIDES = ("data", "world")


def comovement_text(summary: Summary) -> str:
    """Format the table of pairs, the regression and the notes."""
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
    table = columns([["pair", "correlation", "intensity"], *by_pair])
    return sections(table, "\n".join(results), notes(summary["notes"]))


def calibration_text(summary: Summary) -> str:
    """Format the regressions, if any, the fit and the notes."""
    fit = summary["fit"]
    countries = [
        [country, *(f"{fit[x][country][side]:.2%}" for x in _BY_COUNTRY for side in _SIDES)]
        for country in summary["countries"]
    ]
    errors = [
        [name, f"{factor['median']:.3f}", f"{factor['worst']:.3f}"]
        for name, factor in fit["error_factor"].items()
    ]
    return sections(
        summary["description"],
        *(_regressions(method, summary["regressions"]) for method in ("OLS", "PPML")),
        columns([["", "size", "", "openness", ""], ["", *_SIDES, *_SIDES], *countries]),
        "Mean intensity in the core: {data:.3%} in the data, {world:.3%} in the world".format(
            **fit["mean_intensity"]
        ),
        columns([["Off by a factor of", "median", "worst"], *errors]),
        notes(summary["notes"]),
    )


def _regressions(method: str, regressions: Sequence[Summary]) -> str:
    fits = [fit for fit in regressions if fit["method"] == method]
    if not fits:
        return ""

    def cell(fit: Summary, term: str) -> str:
        if term not in fit["coefficients"]:
            return ""
        return f"{fit['coefficients'][term]:.2f} ({fit['standard_errors'][term]:.2f})"

    terms = dict.fromkeys(term for fit in fits for term in fit["coefficients"])
    effects = dict.fromkeys(effect for fit in fits for effect in fit["fixed_effects"])
    rows = [
        [f"{method} (robust s.e.)", *(f"({fit['column']})" for fit in fits)],
        *([term, *(cell(fit, term) for fit in fits)] for term in terms),
        *([f"{e} FE", *(_yes(e in fit["fixed_effects"]) for fit in fits)] for e in effects),
        ["restricted", *(_yes(fit["restricted"]) for fit in fits)],
        ["observations", *(f"{fit['observations']:,}" for fit in fits)],
    ]
    if method == "OLS":
        rows.append(["R-squared", *(f"{fit['r_squared']:.3f}" for fit in fits)])
    return columns(rows)


def _yes(holds: bool) -> str:
    return "yes" if holds else "no"
