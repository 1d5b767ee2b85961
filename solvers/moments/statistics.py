"""Business-cycle statistics, the same for exact moments and for samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.presentation import Presentation
from solvers.moments.comovement import pairs, regress_on_intensity
from solvers.moments.filters import Filter
from solvers.numerics.batch import submatrix
from solvers.numerics.linear_algebra import diagonal


@dataclass(frozen=True)
class SeriesMoments:
    """Second moments of one observable; the leading axis runs over draws or replications."""

    covariance: Array  # [..., country, partner]
    with_lag: Array | None = None  # [..., country]
    with_output: Array | None = None


def exact_moments(
    covariance: Array,
    lagged: Array,
    rows: Mapping[str, slice],
    output: str,
    ar1_residuals: Mapping[str, str],
) -> dict[str, SeriesMoments]:
    """Split the covariances E o o' and E o(+1) o' by observable."""
    moments = {}
    for name, block in rows.items():
        paired = output in rows and _size(block) == _size(rows[output])
        moments[name] = SeriesMoments(
            covariance[:, block, block],
            diagonal(lagged[:, block, block]),
            diagonal(covariance[:, block, rows[output]]) if paired else None,
        )
    for name, source in ar1_residuals.items():
        if source in rows:
            now, lag = (matrix[:, rows[source], rows[source]] for matrix in (covariance, lagged))
            phi = _ratio(diagonal(lag), diagonal(now))[:, None]
            moments[name] = SeriesMoments(now * (1 + phi.mT * phi) - lag * phi - (lag * phi).mT)
    return moments


def sample_moments(
    samples: Mapping[str, Array], filter: Filter, output: str, ar1_residuals: Mapping[str, str]
) -> dict[str, SeriesMoments]:
    """Estimate each observable's moments from its samples [period, replication, country].

    They are filtered one at a time, so that each stays in the processor's cache.
    """
    cycle_of_output = _demean(filter.apply(samples[output])) if output in samples else np.zeros(())
    moments = {}
    for name, series in samples.items():
        x = cycle_of_output if name == output else _demean(filter.apply(series))
        moments[name] = SeriesMoments(
            _covariance(x),
            _dot(x[1:], x[:-1]) / (len(x) - 1),
            _dot(x, cycle_of_output) / (len(x) - 1) if x.shape == cycle_of_output.shape else None,
        )
    for name, source in ar1_residuals.items():
        if source in samples:
            cycle = filter.apply(samples[source])
            y, x = _demean(cycle[1:]), _demean(cycle[:-1])
            moments[name] = SeriesMoments(_covariance(y - _ratio(_dot(x, y), _dot(x, x)) * x))
    return moments


def statistics(
    moments: Mapping[str, SeriesMoments],
    floors: Mapping[str, Array],
    output: str,
    core: Array,
    intensity: Array | None,
    regressed: Mapping[str, str],
) -> dict[str, Array]:
    """Standard deviations, correlations, their means over `core`, and the comovement regression.

    Every array has a country axis, of length one for an observable without countries. A series
    whose s.d. is below its floor does not vary, and its correlations are NaN. `regressed`
    has the series that get a slope, each with the suffix of its results' names.
    """
    sd = {k: np.sqrt(np.maximum(diagonal(m.covariance), 0)) for k, m in moments.items()}
    varying = {name: np.where(s <= floors[name], np.nan, s) for name, s in sd.items()}
    results = {}
    for name, m in moments.items():
        s = varying[name]
        covered = core if s.shape[-1] > 1 else [0]
        by_country = {"sd": np.where(sd[name] <= floors[name], 0.0, sd[name])}
        if m.with_lag is not None:
            by_country["autocorr"] = m.with_lag / (s * s)
        if m.with_output is not None and name != output:
            by_country["cyclicality"] = np.clip(m.with_output / (s * varying[output]), -1, 1)
        for kind, values in by_country.items():
            results[f"{kind}_{name}"] = values
            results[f"mean_{kind}_{name}"] = values.take(covered, -1).sum(axis=-1) / len(covered)
        if s.shape[-1] > 1:
            correlation = np.clip(m.covariance / (s[..., :, None] * s[..., None, :]), -1, 1)
            results[f"corr_{name}"] = correlation
            if len(core) > 1:
                results[f"mean_corr_{name}"] = pairs(submatrix(correlation, core)).mean(axis=-1)
    for name, suffix in regressed.items():
        if intensity is not None and f"corr_{name}" in results:
            among = submatrix(results[f"corr_{name}"], core), submatrix(intensity, core)
            line = regress_on_intensity(*among)
            results[f"slope{suffix}"] = line.slope
            results[f"slope{suffix}_se"] = line.slope_se
            results[f"intercept{suffix}"] = line.intercept
    return results


def regressed_series(model: Presentation) -> dict[str, str]:
    """The series that get a comovement slope, each with the suffix of its results' names."""
    measured = {name: f"_{name}" for name, legend in model.legend.items() if legend.measured}
    return {model.output: ""} | {k: v for k, v in measured.items() if k != model.output}


def _size(rows: slice) -> int:
    return rows.stop - rows.start


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def _demean(x: Array) -> Array:
    mean = np.full(len(x), 1 / len(x)) @ x.reshape(len(x), -1)  # a product is the quickest sum
    return x - mean.reshape(x.shape[1:])


def _dot(x: Array, y: Array) -> Array:
    return np.einsum("trc,trc->rc", x, y)


def _covariance(x: Array) -> Array:
    if x.shape[-1] == 1:
        return _dot(x, x)[..., None] / (len(x) - 1)
    return x.transpose(1, 2, 0) @ x.transpose(1, 0, 2) / (len(x) - 1)
