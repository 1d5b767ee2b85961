"""The stage that stores population moments and the trade-comovement regression."""

import numpy as np

from montecarlo.draws import further_moments
from montecarlo.draws.context import Draw, Group, StageContext
from montecarlo.draws.steady import has_trade
from montecarlo.store.layout import Field, Layout
from solvers.global_solution import check_size
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.moments.comovement import MIN_COUNTRIES
from solvers.moments.filters import Unfiltered
from solvers.moments.statistics import regressed_series
from sweeps.reading import at
from sweeps.seeds import derive_seed

_LONG_SAMPLE = 2000, 50  # periods and replications behind the moments of a global solution


def statistic_layout(draw: StageContext) -> Layout:
    """The business-cycle statistics, which samples have too."""
    model, dims = draw.model, draw.system.observable_dims
    observed = draw.selected(dims) if draw.stochastic else []
    derived = {name: source for name, source in model.ar1_residuals.items() if source in observed}
    fields: dict[str, Field] = {}
    for name in [*observed, *derived]:
        legend, axes = draw.system.legend(name), dims[derived.get(name, name)]
        kinds = {"sd": (f"standard deviation of {legend.meaning}", legend.deviation_units)}
        if name in observed:
            kinds["autocorr"] = (f"autocorrelation of {legend.meaning}", "1")
            if model.output in observed and name != model.output and axes == dims[model.output]:
                output = draw.system.legend(model.output).meaning
                kinds["cyclicality"] = (f"correlation of {legend.meaning} with {output}", "1")
        for kind, (meaning, units) in kinds.items():
            fields[f"{kind}_{name}"] = Field(axes, _capitalised(meaning), units)
            if axes:
                fields[f"mean_{kind}_{name}"] = Field((), f"Mean {meaning}", units)
        if axes and len(model.countries) > 1:
            meaning = f"cross-country correlation of {legend.meaning}"
            fields[f"corr_{name}"] = Field(("country", "partner"), _capitalised(meaning), "1")
            if len(model.core) > 1:
                mean = f"Mean {meaning}" if len(model.core) > 2 else _capitalised(meaning)
                fields[f"mean_corr_{name}"] = Field((), mean, "1")
    for name, suffix in regressed_series(model).items():
        if has_trade(draw) and f"corr_{name}" in fields and len(model.core) >= MIN_COUNTRIES:
            of = f" of {draw.system.legend(name).meaning}" if suffix else ""
            slope, units = f"trade-comovement slope{of}", "per log intensity"
            fields[f"slope{suffix}"] = Field((), _capitalised(slope), units)
            fields[f"slope{suffix}_se"] = Field((), f"Standard error of the {slope}", units)
            meaning = f"Intercept of the trade-comovement regression{of}"
            fields[f"intercept{suffix}"] = Field((), meaning, "1")
    return Layout(fields)


def layout(draw: Draw) -> Layout:
    fields = statistic_layout(draw).fields
    if draw.spec.solver.method == "global":
        with at("solver"):
            if not fields:
                raise InputError("a global solution needs random shocks")
            check_size(draw.system, draw.spec.solver.level)
        fields["euler_error"] = Field((), "Mean Euler error along a simulation", "1")
        fields["euler_error_max"] = Field((), "Largest Euler error along a simulation", "1")
    found = Layout(fields)
    with at("moments"):
        found.include(further_moments.layout(draw))
    return found


def _capitalised(meaning: str) -> str:
    return meaning[0].upper() + meaning[1:]


def compute(group: Group) -> dict[str, Array]:
    if not (group.stochastic and group.selected(group.system.observable_dims)):
        return {}
    if group.spec.solver.method == "global":
        return group.map_draws(_simulated)
    return group.view.statistics(group.spec.moments.build_filter()) | further_moments.compute(group)


def _simulated(draw: Draw) -> dict[str, Array]:
    """A global solution has no exact moments, so they come from long samples joined end to end."""
    view, cycle = draw.view(draw.countries), draw.spec.moments.build_filter()
    seed = derive_seed(draw.spec.seed, "global")
    blocks = list(draw.samples(view, *_LONG_SAMPLE, seed))
    joined = {}
    for name in view.observables:
        cycles = cycle.apply(np.concatenate([block[name] for block in blocks], axis=1))
        joined[name] = cycles.transpose(1, 0, 2).reshape(-1, 1, cycles.shape[-1])
    found = {
        name: values[0] for name, values in view.sample_statistics(joined, Unfiltered()).items()
    }
    mean, largest = draw.global_solution.euler_errors(seed)
    return found | {"euler_error": np.array(mean), "euler_error_max": np.array(largest)}
