"""Which parameters drive the outputs: sensitivity indices, by the design's method."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
import xarray as xr

from montecarlo.analysis import convergence, quantity, sensitivity
from montecarlo.analysis.indices import METHODS
from montecarlo.analysis.rounding import rounding_of
from montecarlo.analysis.sweep import RANDOM_DESIGNS
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting import index_figures
from montecarlo.reporting.blocks import Block, Finding, Note, Plot
from montecarlo.reporting.factor_scatter import against_factors
from montecarlo.reporting.index_figures import TITLES, Indices
from montecarlo.reporting.output import Output
from montecarlo.reporting.parts import apart, first
from montecarlo.reporting.subject import Parts, Subject
from montecarlo.reporting.wording import listed, percent, scale_of, with_units
from solvers.interface.errors import InputError

_MOST_DRAWS = 50_000  # whose whole paths are read
_NEGLIGIBLE = 0.02  # of the leading factor's index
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
_MEASURES = {
    "ST": "share of its variance, interactions included",
    "mu_star": "mean absolute effect",
    "median": "PAWN index",
}


def indices(subject: Subject) -> Iterator[Block]:
    """Indices of each output; again at each value of a factor, if pooling over it misleads."""
    if subject.design.method not in METHODS or not subject.outputs or not subject.ok.any():
        return
    yield from _indices(subject)
    if subject.stratifier and subject.design.method in RANDOM_DESIGNS:
        strata = subject.strata(subject.stratifier, whole_blocks=True)
        yield from apart(partial(_indices, brief=True), strata, "Among")


def scatter(parts: Parts) -> Iterator[Block]:
    """The main output against each factor."""
    lead = first(parts)
    crowded = lead.design.method == "grid" and len(lead.factors) > 2
    if not (lead.design.method in METHODS or crowded) or not lead.outputs:
        return
    output = next((o for o in lead.outputs if o.varies()), lead.outputs[0])
    if np.isfinite(output.values).any():
        split = lead.strata(lead.stratifier) if "" in parts and lead.stratifier else parts
        caption = f"{output.title} against each factor, with the others varying."
        yield Plot("by-factor", caption, against_factors(split, output.expression))


def _indices(subject: Subject, *, brief: bool = False) -> Iterator[Block]:
    results: list[Indices] = []
    refusals: dict[str, list[str]] = {}
    for output in subject.outputs:
        try:
            found = sensitivity(subject.store, output.expression, drop_failed=subject.drop_failed)
        except InputError as refusal:
            refusals.setdefault(str(refusal), []).append(output.phrase)
            continue
        if found["varies"]:
            results.append(Indices.of(output, found))
        else:
            yield Finding(f"{output.title} does not vary, so it has no sensitivity indices.")
    for reason, names in refusals.items():
        text = f"There are no sensitivity indices for {listed(names)}: {reason}."
        yield Finding(text, warning=True)
    for note in dict.fromkeys(result.note for result in results if result.note):
        yield Finding(f"In the sensitivity indices, {note}", warning=True)
    if results:
        yield from _present(subject, results, brief=brief)


def _present(subject: Subject, results: list[Indices], *, brief: bool) -> Iterator[Block]:
    lead = results[0]
    caption = f"{_CAPTIONS[lead.method]} {lead.note}".strip()
    yield Finding(_ranking(subject, lead))
    yield Plot("indices", caption, index_figures.bars(subject, results))
    yield _table(subject, results, caption)
    if brief:
        return
    if "S2" in lead.values:
        yield _second_order(subject, results)
    if lead.method in ("sobol", "morris"):
        by_n = convergence(subject.store, lead.output.expression, drop_failed=subject.drop_failed)
        caption = (
            "The indices as the design grows, with 95% intervals. If they have not settled, raise "
            "n and run again."
        )
        if by_n.sizes["n"] > 1:
            figure = index_figures.by_size(subject, Indices.of(lead.output, by_n), lead.ranking)
            yield Plot("convergence", caption, figure)


def _ranking(subject: Subject, result: Indices) -> str:
    key, phrase = result.key, result.output.phrase
    ranked = result.values.sel(factor=result.ranking)
    if not np.isfinite(ranked[key]).all():
        return f"The design is too small to rank what drives {phrase}."
    floor = ranked["noise"] if "noise" in ranked else _NEGLIGIBLE * ranked[key].max()
    ranked = ranked.isel(factor=np.flatnonzero(ranked[key] > floor)[:3])
    if not ranked.sizes["factor"]:
        return f"No factor's effect on {phrase} stands out from the noise."
    shown = {"ST": percent, "mu_star": result.output.words, "median": "{:.2f}".format}[key]
    parts = [
        f"{subject.names.words(str(name))} ({shown(value)})"
        for name, value in ranked[key].to_series().items()
    ]
    text = f"What drives {phrase}, by {_MEASURES[key]}: {', then '.join(parts)}."
    if len(parts) > 1 and f"{key}_low" in ranked:
        apart = ranked[f"{key}_low"][0] > ranked[f"{key}_high"][1]
        text += "" if apart else " The intervals of the first two overlap."
    return text


def _cells(values: xr.Dataset, keys: list[str], **place: str) -> list[Cell]:
    return [values[key].sel(place).item() for key in keys]


def _table(subject: Subject, results: list[Indices], caption: str) -> Table:
    lead = results[0]
    titles: dict[str, str] = {}
    for key, title in TITLES.items():
        titles |= {key: title, f"{key}_low": "95% low", f"{key}_high": "95% high"}
    keys = [key for key in titles if key in lead.values]
    rows: list[list[Cell]] = [
        [
            with_units(result.output.expression, result.units),
            subject.names.symbol(f),
            *_cells(result.values, keys, factor=f),
        ]
        for result in results
        for f in lead.ranking
    ]
    header = ["Output", "Factor", *(titles[key] for key in keys)]
    return Table("indices", caption, header, rows, digits=None if lead.method == "morris" else 3)


def _second_order(subject: Subject, results: list[Indices]) -> Table:
    keys, rows = ["S2", "S2_low", "S2_high"], []
    for result in results:
        for a, b in combinations(results[0].ranking, 2):
            cells = _cells(result.values, keys, factor=a, other=b)
            rows.append(
                [result.output.expression, subject.names.symbol(a), subject.names.symbol(b), *cells]
            )
    caption = "Second-order Sobol indices: the share of variance from each pair's interaction."
    header = ["Output", "Factor", "With", "Second order", "95% low", "95% high"]
    return Table("interactions", caption, header, rows, digits=3)


def over_time(subject: Subject) -> Iterator[Block]:
    """Indices period by period, for the paths that the study names or each scenario's main one."""
    if subject.design.method not in METHODS or not subject.ok.any():
        return
    named = filter(subject.is_path, subject.study.report.outputs or ())
    paths = list(named) or filter(None, map(subject.lead_path, subject.scenarios))
    store = subject.store.isel(draw=slice(_MOST_DRAWS // subject.block * subject.block))
    for number, expression in enumerate(paths, 1):
        try:
            found = sensitivity(store, expression, drop_failed=subject.drop_failed)
        except InputError as refusal:
            yield Note(f"There are no indices over time for {expression}: {refusal}.")
            continue
        if not found["varies"].any():
            yield Note(f"{expression} does not vary.")
            continue
        result = Indices.of(_described(subject, expression), found)
        caption = (
            f"What drives {result.output.phrase} in each {subject.model.period}, from "
            f"{found.attrs['draws_used']:,} draws. {result.note}"
        )
        figure = index_figures.by_period(subject, result)
        yield Plot(f"indices-over-time-{number}", caption.strip(), figure)


def _described(subject: Subject, path: str) -> Output:
    """A path's title and scale, without its values."""
    array = quantity(subject.baseline, path, over="period")
    scale, units = scale_of(array)
    return Output(
        path,
        array.attrs.get("long_name", path),
        units,
        scale,
        np.empty(0),
        np.nan,
        rounding_of(subject, array),
    )
