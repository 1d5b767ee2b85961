"""The page on which a reader explores a sample of the draws. Plotly draws it, in the browser."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from montecarlo.analysis.descriptive import rank_dependence, typical
from montecarlo.analysis.expressions import evaluate_claim
from montecarlo.analysis.maps import is_logarithmic
from montecarlo.display.mathematics import plain
from montecarlo.display.style import COLOURS
from montecarlo.reporting.page import templates
from montecarlo.reporting.report_data import Output, ReportData
from montecarlo.reporting.wording import cause_words, upper_first, value_words
from montecarlo.store.layout import OK
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError

MAX_DRAWS = 2000
_MAX_OUTPUTS = 60
_BINS = 24
_DIGITS = 8

Column = dict[str, Any]  # as templates/explore.js describes it


def explorer_page(data: ReportData) -> str | None:
    """Return the page's HTML, with its library and its draws; None if no factor varies."""
    draws = _sample(data)
    if len(draws) < 2 or not data.factors:
        return None
    from plotly.offline import get_plotlyjs  # slow to import

    baseline = data.baseline.isel(draw=[0])
    sample = data.part(data.store.isel(draw=draws), baseline)
    outputs = list(_outputs(sample))
    causes = [cause_words(sample.status_names[code]) for code in sample.status]
    contents = {
        "draws": sample.store["draw"].values.tolist(),
        "factors": list(_factors(sample)),
        "outputs": [_numbers(o.label, o.values, o.baseline) for o in outputs],
        "claims": [_claim(sample, name) for name in data.study.claims],
        "status": _categories("Status", np.where(sample.ok, "Solved", causes), ["Solved"]),
        "leading": len(sample.outputs),
        "colours": COLOURS,
    }
    if len(data.cases) > 1:  # each case has a baseline of its own
        for column in contents["factors"] + contents["outputs"]:
            column["baseline"] = None
    return (
        templates()
        .get_template("explore.html")
        .render(
            title=data.description.title,
            shown=len(draws),
            finished=int(data.status_counts[OK:].sum()),
            pools_cases=len(data.cases) > 1,
            contents=contents,
            library=get_plotlyjs(),
        )
    )


def _sample(data: ReportData) -> Array:
    """Return the positions of some finished draws that represent them all."""
    finished = np.flatnonzero(~data.pending)
    # The first are quickest to read; but where draws come in blocks, those share their values.
    if len(finished) <= MAX_DRAWS or (data.design.has_random_order and data.block_size == 1):
        return finished[:MAX_DRAWS]
    return np.sort(np.random.default_rng(0).choice(finished, MAX_DRAWS, replace=False))


def _outputs(sample: ReportData) -> Iterator[Output]:
    """Yield the report's outputs, and then the other scalars and [quantities] that vary."""
    yield from sample.outputs
    taken = {"status", *sample.description.factors, *(o.expression for o in sample.outputs)}
    scalars = [str(k) for k, array in sample.store.items() if array.dims == ("draw",)]
    names = [name for name in [*sample.study.quantities, *scalars] if name not in taken]
    for name in names[:_MAX_OUTPUTS]:
        try:
            output = sample.output(name)
        except InputError:  # it is text, or has several values a draw
            continue
        if output.varies():
            yield output


def _factors(sample: ReportData) -> Iterator[Column]:
    """Yield the factors, those first that move the main output most."""
    main = next((o.values for o in sample.outputs if o.varies()), None)

    def effect(name: str) -> float:
        return 0.0 if main is None else rank_dependence(sample.factors[name], main)

    for name in sorted(sample.factors, key=effect, reverse=True):
        values, baseline = sample.factors[name], sample.baseline_of(name)
        label = sample.study.report.labels.get(name) or sample.names.brief(name)
        if values.dtype != object:
            yield _numbers(label, values, baseline, log=is_logarithmic(sample, name))
        else:
            words = [sample.names.label(value_words(x)) for x in [*values, baseline]]
            yield _categories(label, words[:-1], baseline=words[-1])


def _claim(sample: ReportData, name: str) -> Column:
    claim = sample.study.claims[name]
    holds = evaluate_claim(sample.store, claim).values
    words = np.select([holds == 1, holds == 0], ["Holds", "Fails"], "Not judged")
    column = _categories(sample.names.label(name), words, ["Holds", "Fails", "Not judged"])
    return column | {"statement": str(claim)}


def _numbers(label: str, values: Array, baseline: float | None, *, log: bool = False) -> Column:
    rounded = list(map(_rounded, values.tolist()))
    values = np.array(rounded, dtype=float)
    kept = values[np.isfinite(values) if log else typical(values)]
    levels = np.unique(kept)
    if len(levels) < 2:
        edges = np.histogram_bin_edges(levels, 1)
    elif log:
        edges = np.geomspace(levels[0], levels[-1], min(len(levels), _BINS) + 1)
    elif len(levels) <= 2 * _BINS:  # a bar for each of a grid's points
        padded = np.pad(levels, 1, "reflect", reflect_type="odd")
        edges = (padded[1:] + padded[:-1]) / 2
    else:
        edges = np.linspace(levels[0], levels[-1], _BINS + 1)
    return {
        "label": upper_first(plain(label)) if " " in label else plain(label),
        "values": rounded,
        "baseline": _rounded(baseline),
        "edges": edges.tolist(),
        "log": log,
    }


def _categories(
    label: str, words: Sequence[str] | Array, first: Sequence[str] = (), baseline: str = ""
) -> Column:
    codes = {word: k for k, word in enumerate(dict.fromkeys([*first, *words]))}
    return {
        "label": plain(label),
        "values": [codes[word] for word in words],
        "baseline": codes.get(baseline),
        "edges": (np.arange(len(codes) + 1) - 0.5).tolist(),
        "categories": [plain(str(word)) for word in codes],
    }


def _rounded(value: float | None) -> float | None:
    """Shorten a number for JSON, which has no NaN."""
    return float(f"{value:.{_DIGITS}g}") if value is not None and math.isfinite(value) else None
