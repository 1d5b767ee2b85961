"""Which parameters drive the outputs: sensitivity indices, by the design's method."""

from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from montecarlo.analysis import convergence, quantity, sensitivity
from montecarlo.analysis.descriptive import Rounding
from montecarlo.analysis.headlines import unseen_region
from montecarlo.analysis.indices import CONVERGING, half_width, indices_in, values_of
from montecarlo.display.tables import Table
from montecarlo.reporting.blocks import (
    Answer,
    Blocks,
    Estimator,
    Finding,
    Note,
    Plot,
    Topic,
    for_each,
)
from montecarlo.reporting.figures.axes import MAX_PANELS, MAX_POINTS
from montecarlo.reporting.figures.factors import against_factors
from montecarlo.reporting.figures.indices import MAX_LINES, bars, by_period, by_size, effects
from montecarlo.reporting.index_tables import index_tables, interactions
from montecarlo.reporting.indices import (
    Indices,
    leading_factors,
    main_drivers,
    what_drives,
    why_unreliable,
)
from montecarlo.reporting.report_data import Output, ReportData, first
from montecarlo.reporting.wording import scale_of
from solvers.interface.errors import InputError, listed

_MAX_DRAWS = 50_000  # whose whole paths are read
_MAX_HALF_WIDTH = 0.1  # for a polynomial's indices over time to replace PAWN's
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


def indices(data: ReportData) -> Blocks:
    """Give each output's indices, and again at each value of a factor if pooling misleads."""
    if not (data.design.default_estimator and data.outputs and data.ok.any()):
        return
    yield from _indices(data)
    if data.stratifier and data.design.is_random_sample:
        strata = data.strata(data.stratifier, whole_blocks=True)
        yield from for_each(partial(_indices, brief=True), strata, "Among")


def scatter(data: ReportData) -> Blocks:
    """Plot the main output against each factor."""
    lead = first(data.parts)
    large_grid = lead.design.is_full_factorial and len(lead.factors) > 2
    if not (lead.design.is_sampled or large_grid) or not lead.outputs:
        return
    output = next((o for o in lead.outputs if o.varies()), lead.outputs[0])
    if output.finite.size:
        parts = lead.strata(lead.stratifier) if "" in data.parts and lead.stratifier else data.parts
        caption = f"{output.title} against each factor, with the others varying."
        caption += _only(MAX_PANELS, len(lead.factors))
        if output.finite.size > MAX_POINTS // (1 if "" in parts else 3):
            caption += " The points are a random sample of the draws, and the means cover all."
        yield Plot("by-factor", caption, against_factors(parts, output.expression))


def _indices(data: ReportData, *, brief: bool = False) -> Blocks:
    """Use the design's estimator, and a polynomial if one fits. The finding takes the better."""
    results, errors = _estimate(data, None)
    for output in data.outputs:
        if output.finite.size and not output.varies():
            yield Finding(f"{output.title} does not vary, so it has no sensitivity indices.")
    for reason, names in errors.items():
        text = f"There are no sensitivity indices for {listed(names, 5)}: {reason}."
        yield Finding(text, warning=True)
    if not results:
        return
    main = results[0].output
    fitted: list[Indices] = []
    already_fitted = data.design.default_estimator == "polynomial"
    if data.design.is_random_sample and not already_fitted and len(data.factors) > 1:
        fitted, errors = _estimate(data, "polynomial", required=main)
        for reason, names in errors.items():
            yield Note(f"There are no indices from a polynomial for {listed(names, 5)}: {reason}.")
    candidates = [r for r in [results[0], *fitted] if r.output is main]
    best = min(candidates, key=lambda r: (bool(why_unreliable(data, r)), half_width(r.values)))
    yield Finding(what_drives(data, best))
    if data.design.runs_in_rounds and not brief:
        yield Finding(f"The intervals hold {unseen_region(data)}.")
    is_asked = not brief and len(data.factors) > 1 and main is data.outputs[0]
    if is_asked and (text := main_drivers(data, best)):
        yield Answer(Topic.DRIVERS, text)
    if best.note:
        yield Finding(f"In the sensitivity indices, {best.note}", warning=True)
    # What the finding quotes is `indices`; the other estimator's results bear its name.
    quoted, other = (fitted, results) if best in fitted else (results, fitted)
    for group in filter(None, [quoted, other]):
        name = "indices" if group is quoted else f"{group[0].method}-indices"
        yield Estimator(group[0].method)
        yield from _summary(data, group, name)
        if not brief:
            yield from _details(data, group, name)


def _estimate(
    data: ReportData, method: str | None, required: Output | None = None
) -> tuple[list[Indices], dict[str, list[str]]]:
    """Return the varying outputs' indices, and the outputs by error; stop if `required` fails."""
    results = []
    errors: dict[str, list[str]] = {}
    estimate = partial(indices_in, data.whole, method=method, drop_failed=data.drop_failed)
    for output in data.outputs:
        try:
            result = estimate(values_of(output.expression))
        except InputError as error:
            errors.setdefault(str(error), []).append(output.phrase)
            if output is required:
                break
        else:
            if result["varies"]:
                results.append(Indices(output, result))
    return results, errors


def _only(shown: int, count: int) -> str:
    return f" Only the {shown} leading factors of {count} are shown." if shown < count else ""


def _summary(data: ReportData, results: list[Indices], name: str) -> Blocks:
    """Draw and tabulate the indices, and say how well any polynomial fits."""
    lead = results[0]
    kinds = dict.fromkeys("own" if r.key == "own" else r.method for r in results)
    caption = " ".join([*(_CAPTIONS[kind] for kind in kinds), lead.note]).strip()
    factors = leading_factors(results)
    caption += _only(len(factors), len(lead.ranking))
    yield Plot(name, caption, bars(data, results, factors))
    yield from index_tables(data, results, factors, name, caption)
    if lead.method == "polynomial":
        fits = [r for r in results if "error" in r.values]
        rows = [[r.output.title, 100 * r.values["error"].item()] for r in fits]
        caption = "The share of the variance that the polynomial misses in draws it did not see."
        yield Table(f"{name}-fit", caption, ["Output", "Unexplained (%)"], rows)


def _details(data: ReportData, results: list[Indices], name: str) -> Blocks:
    """Show main effects, interactions and convergence, as far as the estimator gives them."""
    lead = results[0]
    if "effect" in lead.values:
        phrase = lead.output.phrase
        caption = f"The mean of {phrase} along each factor, with all the others varying."
        yield Plot("effects", caption + _only(MAX_PANELS, len(data.factors)), effects(data, lead))
    paired = [result for result in results if "S2" in result.values]
    yield from interactions(data, paired, name.replace("indices", "interactions"))
    if lead.method in CONVERGING and not data.design.runs_in_rounds:
        by_n = convergence(data.store, lead.output.expression, drop_failed=data.drop_failed)
        if by_n.sizes["n"] > 1:
            caption = (
                "The indices as the design grows, with 95% intervals. If they have not settled, "
                "raise n and run again."
            )
            figure = by_size(data, Indices(lead.output, by_n), lead.ranking)
            yield Plot("convergence", caption + _only(MAX_LINES, len(lead.ranking)), figure)


def over_time(data: ReportData) -> Blocks:
    """Plot indices by period, for the paths that the study names or each scenario's main one."""
    if not (data.design.default_estimator and data.ok.any()):
        return
    named = list(filter(data.is_path, data.study.report.outputs or ()))
    for k, path in enumerate(named or filter(None, map(data.main_path, data.scenarios)), 1):
        try:
            result = _path_indices(data, path)
        except InputError as error:
            yield Note(f"There are no indices over time for {path}: {error}.")
            continue
        if not result["varies"].any():
            yield Note(f"{path} does not vary.")
            continue
        array = quantity(data.baseline, path, over="period")
        title = data.names.title(path, array.attrs.get("long_name", path))
        scale, units = scale_of(array)
        rounding = Rounding.of(data.model, array)
        output = Output(path, title, units, scale, np.empty(0), np.nan, rounding)
        caption = (
            f"What drives {output.phrase} in each {data.model.period}, from "
            f"{result.attrs['draws_used']:,} draws. {result.attrs['note']}"
        )
        caption = caption.strip() + _only(MAX_LINES, result.sizes["factor"]) + data.calendar_note
        yield Plot(f"indices-over-time-{k}", caption, by_period(data, Indices(output, result)))


def _path_indices(data: ReportData, path: str) -> xr.Dataset:
    store = data.store.isel(draw=slice(_MAX_DRAWS // data.block_size * data.block_size))
    estimate = partial(sensitivity, store, path, drop_failed=data.drop_failed)
    if data.design.default_estimator == "pawn" and len(data.factors) > 1:
        with suppress(InputError):
            result = estimate(method="polynomial")
            if half_width(result) < _MAX_HALF_WIDTH:
                return result
    return estimate()
