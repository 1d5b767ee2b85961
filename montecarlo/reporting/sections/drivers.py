"""Which parameters drive the outputs: sensitivity indices, by the design's method."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import combinations

import numpy as np
import xarray as xr

from montecarlo.analysis import convergence, quantity, sensitivity
from montecarlo.analysis.descriptive import rounding_of
from montecarlo.analysis.indices import half_width
from montecarlo.display.tables import Cell, Table
from montecarlo.reporting import index_figures
from montecarlo.reporting.blocks import Block, Finding, Note, Plot
from montecarlo.reporting.figures.factors import against_factors
from montecarlo.reporting.index_figures import TITLES, Indices
from montecarlo.reporting.indices import ranking, why_unreliable
from montecarlo.reporting.output import Output
from montecarlo.reporting.parts import apart, first
from montecarlo.reporting.report_data import Parts, ReportData
from montecarlo.reporting.wording import listed, scale_of, with_units
from solvers.interface.errors import InputError

_MAX_DRAWS = 50_000  # whose whole paths are read
_SHOWN, _PRECISE = 0.001, 0.1  # an interaction that is worth a row, and an interval's half-width
_VARIANCE = (
    "The first-order index is the share of an output's variance that a factor explains alone; the "
    "total index adds its interactions with the others."
)
_CAPTIONS = {
    "sobol": f"Sobol indices by Saltelli's estimator, with 95% intervals. {_VARIANCE}",
    "polynomial": (
        "Sobol indices from a sparse polynomial, with 95% intervals that allow for what it leaves "
        f"unexplained in draws that it did not see. {_VARIANCE}"
    ),
    "own": (
        "Each factor's own contribution, with 95% intervals: the share of the variance that would "
        "be left if all the other factors were known. Correlated factors have less of their own."
    ),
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


def indices(subject: ReportData) -> Iterator[Block]:
    """Indices of each output; again at each value of a factor, if pooling over it misleads."""
    if not subject.design.default_estimator or not subject.outputs or not subject.ok.any():
        return
    yield from _indices(subject)
    if subject.stratifier and subject.design.is_random_sample:
        strata = subject.strata(subject.stratifier, whole_blocks=True)
        yield from apart(partial(_indices, brief=True), strata, "Among")


def scatter(parts: Parts) -> Iterator[Block]:
    """The main output against each factor."""
    lead = first(parts)
    crowded = lead.design.is_full_factorial and len(lead.factors) > 2
    if not (lead.design.default_estimator or crowded) or not lead.outputs:
        return
    output = next((o for o in lead.outputs if o.varies()), lead.outputs[0])
    if np.isfinite(output.values).any():
        split = lead.strata(lead.stratifier) if "" in parts and lead.stratifier else parts
        which = "each factor" if len(lead.factors) <= 12 else "the factors that tell most"
        caption = f"{output.title} against {which}, with the others varying."
        yield Plot("by-factor", caption, against_factors(split, output.expression))


def _indices(subject: ReportData, *, brief: bool = False) -> Iterator[Block]:
    """By the design's method, and by a polynomial where one fits. The finding takes the better."""
    results, errors = _of_outputs(subject, None)
    for output in subject.outputs:
        if np.isfinite(output.values).any() and not output.varies():
            yield Finding(f"{output.title} does not vary, so it has no sensitivity indices.")
    for reason, names in errors.items():
        text = f"There are no sensitivity indices for {listed(names)}: {reason}."
        yield Finding(text, warning=True)
    if not results:
        return
    fits = subject.design.is_random_sample and not subject.design.runs_in_rounds
    fitted: list[Indices] = []
    if fits and len(subject.factors) > 1:
        fitted, declined = _of_outputs(subject, "polynomial", only_with=results[0].output)
        for reason, names in declined.items():
            yield Note(f"There are no indices from a polynomial for {listed(names)}: {reason}.")
    rivals = [r for r in [results[0], *fitted] if r.output is results[0].output]
    best = min(rivals, key=lambda r: (bool(why_unreliable(subject, r)), half_width(r.values)))
    yield Finding(ranking(subject, best))
    if best.note:
        yield Finding(f"In the sensitivity indices, {best.note}", warning=True)
    yield from _present(subject, fitted, "polynomial-indices", brief=brief)
    yield from _present(subject, results, "indices", brief=brief)


def _of_outputs(
    subject: ReportData, method: str | None, only_with: Output | None = None
) -> tuple[list[Indices], dict[str, list[str]]]:
    """The indices of those that vary, and for each refusal the outputs that got it.

    If `only_with` is refused, no further output is tried.
    """
    results, errors = [], dict[str, list[str]]()
    for output in subject.outputs:
        try:
            found = sensitivity(
                subject.store, output.expression, method=method, drop_failed=subject.drop_failed
            )
        except InputError as error:
            errors.setdefault(str(error), []).append(output.phrase)
            if output is only_with:
                break
        else:
            results += [Indices.of(output, found)] * bool(found["varies"])
    return results, errors


def _present(
    subject: ReportData, results: list[Indices], name: str, *, brief: bool
) -> Iterator[Block]:
    if not results:
        return
    lead = results[0]
    kinds = dict.fromkeys("own" if r.key == "own" else r.method for r in results)
    caption = " ".join([*map(_CAPTIONS.__getitem__, kinds), lead.note]).strip()
    yield Plot(name, caption, index_figures.bars(subject, results))
    yield _table(subject, results, name, caption)
    if lead.method == "polynomial":
        fits = [r for r in results if "error" in r.values]
        rows: list[list[Cell]] = [[r.output.title, 100 * r.values["error"].item()] for r in fits]
        caption = "The share of the variance that the polynomial misses in draws it did not see."
        yield Table(f"{name}-fit", caption, ["Output", "Unexplained (%)"], rows)
    if brief:
        return
    if "effect" in lead.values:
        caption = (
            f"The mean of {lead.output.phrase} along each factor, with all the others varying."
        )
        yield Plot("effects", caption, index_figures.effects(subject, lead))
    if paired := [result for result in results if "S2" in result.values]:
        table = _second_order(subject, paired, name.replace("indices", "interactions"))
        yield from [table] * bool(table.rows)
    if lead.method in ("sobol", "morris") and not subject.design.runs_in_rounds:
        by_n = convergence(subject.store, lead.output.expression, drop_failed=subject.drop_failed)
        caption = (
            "The indices as the design grows, with 95% intervals. If they have not settled, raise "
            "n and run again."
        )
        if by_n.sizes["n"] > 1:
            figure = index_figures.by_size(subject, Indices.of(lead.output, by_n), lead.ranking)
            yield Plot("convergence", caption, figure)


def _cells(values: xr.Dataset, keys: list[str], **place: str) -> list[Cell]:
    own = values.sel(place)
    return [own[key].item() if key in own else None for key in keys]


def _table(subject: ReportData, results: list[Indices], name: str, caption: str) -> Table:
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
    return Table(name, caption, header, rows, digits=None if lead.method == "morris" else 3)


def _second_order(subject: ReportData, results: list[Indices], name: str) -> Table:
    """A polynomial has an index for every pair, so only those that show are listed."""
    rows: list[list[Cell]] = []
    for result in results:
        table = result.values[["S2", "S2_low", "S2_high"]].to_dataframe()
        for a, b in combinations(results[0].ranking, 2):
            cells = table.loc[a, b].tolist()
            if result.method != "polynomial" or cells[1] > _SHOWN:
                rows.append([result.output.expression, *map(subject.names.symbol, (a, b)), *cells])
    caption = "Second-order Sobol indices: the share of variance from each pair's interaction."
    if results[0].method == "polynomial":
        caption += f" Pairs that are not listed may have less than {_SHOWN}."
    header = ["Output", "Factor", "With", "Second order", "95% low", "95% high"]
    return Table(name, caption, header, rows, digits=3)


def over_time(subject: ReportData) -> Iterator[Block]:
    """Indices period by period, for the paths that the study names or each scenario's main one."""
    if not subject.design.default_estimator or not subject.ok.any():
        return
    named = filter(subject.is_path, subject.study.report.outputs or ())
    paths = list(named) or filter(None, map(subject.lead_path, subject.scenarios))
    store = subject.store.isel(draw=slice(_MAX_DRAWS // subject.block * subject.block))
    for number, expression in enumerate(paths, 1):
        try:
            found = _over_time(subject, store, expression)
        except InputError as error:
            yield Note(f"There are no indices over time for {expression}: {error}.")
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


def _over_time(subject: ReportData, store: xr.Dataset, path: str) -> xr.Dataset:
    indices = partial(sensitivity, store, path, drop_failed=subject.drop_failed)
    if subject.design.default_estimator == "pawn" and len(subject.factors) > 1:
        with suppress(InputError):
            if half_width(found := indices(method="polynomial")) < _PRECISE:
                return found
    return indices()


def _described(subject: ReportData, path: str) -> Output:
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
