"""The stage that stores simulated samples, and the sampling distribution of their statistics."""

from functools import partial

import numpy as np

from montecarlo.draws import moments, regimes
from montecarlo.draws.context import Draw, DrawGroup, StageContext
from montecarlo.draws.methods import solution_method
from montecarlo.store.layout import Field, Layout
from solvers.equations.constraints import constraints_of
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import derive_seed
from sweeps.schema.study_file import Simulation

QUANTILES = {
    "q025": 0.025,
    "q05": 0.05,
    "q25": 0.25,
    "q50": 0.5,
    "q75": 0.75,
    "q95": 0.95,
    "q975": 0.975,
}
SUMMARIES = ["mean", "sd", *QUANTILES]
_MAX_CELLS = 200_000_000  # periods x unknowns in one replication


def layout(draw: Draw) -> Layout:
    simulation = draw.spec.simulation
    if simulation is None:
        return Layout()
    scalars = _scalars(draw)
    if not scalars:
        raise InputError("simulation: the model has no random shocks")
    if simulation.periods * draw.system.size > _MAX_CELLS:
        limit = _MAX_CELLS // draw.system.size
        raise InputError(f"simulation.periods: the limit for a model of this size is {limit:,}")
    fields = regimes.sample_fields(draw)
    for name, f in scalars.items():
        fields[f"sample_{name}"] = Field(
            ("summary",), f"{f.long_name}: sampling distribution", f.units
        )
        if simulation.keep != "summary" or (is_slope(name) and draw.spec.data):
            fields[f"replicated_{name}"] = Field(
                ("replication",), f"{f.long_name} in each sample", f.units
            )
    if simulation.keep == "series":
        dims = draw.system.observable_dims
        for name in draw.selected(dims):
            legend = draw.system.legend(name)
            long_name = f"Simulated {legend.meaning}, unfiltered"
            fields[f"series_{name}"] = Field(
                ("replication", *dims[name], "time"), long_name, legend.deviation_units
            )
    before, after = draw.spec.moments.build_filter().lost
    axes = {
        "summary": SUMMARIES,
        "replication": range(simulation.replications),
        "time": range(-before, simulation.periods + after),
    }
    return Layout(fields, {dim: list(labels) for dim, labels in axes.items()})


def is_slope(name: str) -> bool:
    """Whether a statistic is a comovement slope. With data, every sample's slope is stored."""
    return name.partition("_")[0] == "slope" and not name.endswith("_se")


def compute(group: DrawGroup) -> dict[str, Array]:
    simulation = group.spec.simulation
    if simulation is None:
        return {}
    return group.status.map_draws(
        partial(_sample_statistics, group, simulation, [*_scalars(group)])
    )


def _sample_statistics(
    group: DrawGroup, simulation: Simulation, names: list[str], position: int
) -> dict[str, Array]:
    spec = group.spec
    filter = spec.moments.build_filter()
    keep_series = simulation.keep == "series"
    countries = group.countries if keep_series else []
    selected = group.selected(group.system.observable_dims)
    observed = solution_method(spec).view(group.solved.single(position), selected, countries)
    number = spec.design_draw(int(group.numbers[position]))
    stream = () if simulation.common_random_numbers else (number + 1,)
    seed = derive_seed(spec.seed, "simulation", *stream)
    periods = simulation.periods + sum(filter.lost)  # the filter uses some up at each end

    blocks, series = [], []
    size = periods, simulation.replications, seed
    bounded = None
    if constraints_of(group.model):
        solved = group.solved.single(position)
        bounded = regimes.Samples(solved, observed.observables, *size)
    draw = partial(group.draw, position)
    for sample in bounded or solution_method(spec).samples(draw, observed, *size):
        statistics = observed.sample_statistics(sample, filter)
        blocks.append([statistics[name].ravel() for name in names])
        if keep_series:
            series.append(sample)
    replicated: Array = np.concatenate(blocks, axis=1)
    results = bounded.results() if bounded else {}
    for name, values, summary in zip(names, replicated, _summaries(replicated), strict=True):
        results[f"replicated_{name}"] = values
        results[f"sample_{name}"] = summary
    if keep_series:
        for name in observed.observables:
            joined = np.concatenate([block[name] for block in series], axis=1)
            results[f"series_{name}"] = joined.transpose(1, 2, 0)
    return results


def _scalars(context: StageContext) -> dict[str, Field]:
    return {name: f for name, f in moments.statistic_fields(context).items() if not f.dims}


def _summaries(values: Array) -> Array:
    """Summarise values [statistic, replication] as [statistic, summary]."""
    sd = values.std(axis=1, ddof=1) if values.shape[1] > 1 else np.full(len(values), np.nan)
    quantiles = np.quantile(values, list(QUANTILES.values()), axis=1)
    return np.vstack([values.mean(axis=1), sd, quantiles]).T
