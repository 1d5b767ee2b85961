"""The solution methods that `[solver] method` chooses between."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from montecarlo.draws.context import Draw, DrawGroup, StageContext, with_mean
from montecarlo.store.layout import Field, Layout
from solvers.global_solution import GlobalSolution, check_size
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.filters import Unfiltered
from solvers.moments.observed import ObservedMoments
from solvers.second_order.observed import PrunedMoments
from sweeps.draws import derive_seed
from sweeps.reading import at
from sweeps.schema.study_file import StudyFile

_PERIODS, _REPLICATIONS = 2000, 50  # behind the moments


class SolutionMethod(Protocol):
    """How a stochastic model's moments and samples are computed."""

    relative_cost: int  # of a draw, roughly, where first-order moments cost one
    simulates: bool  # its moments come from samples, drawn for one draw at a time
    needs_trace: bool  # the model's own code does not serve
    view: type[ObservedMoments]  # what gives its responses, and summarises its samples

    def layout(self, context: StageContext) -> Layout:
        """The arrays that it adds to the usual moments; `InputError` if it cannot be used."""

    def moments(self, group: DrawGroup) -> dict[str, Array]:
        """The usual moments and its own arrays, each [draw, ...]."""

    def samples(
        self,
        draw: Callable[[], Draw],
        observed: ObservedMoments,
        periods: int,
        replications: int,
        seed: int,
    ) -> Iterator[dict[str, Array]]:
        """Yield blocks of unfiltered samples of `observed`, each [period, replication, country].

        `draw()` builds the draw's own model, which takes as long as sampling a small one.
        """


class FirstOrder:
    """On request it also stores variance decompositions and correlations at leads and lags."""

    relative_cost = 1
    simulates = needs_trace = False
    view: type[ObservedMoments] = ObservedMoments

    def layout(self, context: StageContext) -> Layout:
        wanted = context.spec.moments
        system = context.system
        layout = Layout()
        if not (wanted.decompose or wanted.cross):
            return layout
        if not context.stochastic:
            raise InputError("moments: decompose and cross need random shocks")
        dims = system.observable_dims
        observed = context.selected(dims)
        if wanted.decompose:
            layout.axes["shock"] = [*system.random_shocks]
            for name in observed:
                meaning = f"share of the variance of {system.legend(name).meaning}"
                layout.fields |= with_mean(
                    f"share_{name}", ("shock", *dims[name]), meaning, "fraction"
                )
        for x, y in wanted.cross:
            for name in (x, y):
                if name not in observed:
                    problem = unknown("chosen observable", name, observed)
                    raise InputError(f"moments: cross: {problem}")
            first, second = (system.legend(name).meaning for name in (x, y))
            meaning = f"correlation of {first} at t + k with {second} at t"
            layout.fields |= with_mean(f"cross_{x}_{y}", (*(dims[x] or dims[y]), "lead"), meaning)
            layout.axes["lead"] = [*range(-wanted.max_lag, wanted.max_lag + 1)]
        return layout

    def moments(self, group: DrawGroup) -> dict[str, Array]:
        wanted = group.spec.moments
        filter = wanted.build_filter()
        observed = group.cached(observed_in)
        dims = group.system.observable_dims
        results = observed.statistics(filter)

        def add(name: str, values: Array, country_axis: int, *, by_country: bool) -> None:
            results[name] = values if by_country else values.squeeze(country_axis)
            if by_country:
                core = np.moveaxis(values.take(observed.core, country_axis), country_axis, -1)
                results[f"mean_{name}"] = np.ascontiguousarray(core).mean(axis=-1)

        if wanted.decompose:
            for name, shares in observed.variance_shares(filter).items():
                add(f"share_{name}", shares, 2, by_country=bool(dims[name]))
        if wanted.cross:
            correlations = observed.cross_correlations(filter, wanted.cross, wanted.max_lag)
            for (x, y), values in zip(wanted.cross, correlations, strict=True):
                add(f"cross_{x}_{y}", values, 1, by_country=bool(dims[x] or dims[y]))
        return results

    def samples(
        self,
        draw: Callable[[], Draw],
        observed: ObservedMoments,
        periods: int,
        replications: int,
        seed: int,
    ) -> Iterator[dict[str, Array]]:
        return observed.samples(periods, replications, seed)


class SecondOrder(FirstOrder):
    """The pruned second-order solution. It also stores the observables' means."""

    needs_trace = True
    view: type[ObservedMoments] = PrunedMoments

    def layout(self, context: StageContext) -> Layout:
        if not context.stochastic:
            raise InputError("solver: a second-order solution needs random shocks")
        layout = super().layout(context)
        for name, field in layout.fields.items():
            if name.removeprefix("mean_").startswith("share_"):
                layout.fields[name] = replace(field, long_name=f"{field.long_name}, at first order")
        dims = context.system.observable_dims
        for name in context.selected(dims):
            meaning = context.system.legend(name).meaning
            layout.fields[f"expected_{name}"] = Field(
                dims[name], f"Unconditional mean of {meaning}"
            )
            conditional = f"Level of {meaning} at the steady state, given future risk"
            layout.fields[f"conditional_{name}"] = Field(dims[name], conditional)
        return layout

    def moments(self, group: DrawGroup) -> dict[str, Array]:
        observed = group.cached(observed_in)
        assert isinstance(observed, PrunedMoments)
        results = super().moments(group)
        for kind, levels in zip(("conditional", "expected"), observed.levels(), strict=True):
            results |= {f"{kind}_{name}": level for name, level in levels.items()}
        return results


class Global:
    """Time iteration on a sparse grid. It also stores the Euler errors."""

    relative_cost = 1000
    simulates = True
    needs_trace = False
    view = ObservedMoments

    def layout(self, context: StageContext) -> Layout:
        with at("solver"):
            if not context.has_moments:
                raise InputError("a global solution needs random shocks")
            check_size(context.system, context.spec.solver.level)
        if context.spec.moments.decompose or context.spec.moments.cross:
            raise InputError("moments: decompose and cross need a first- or second-order solver")
        return Layout(
            {
                "euler_error": Field((), "Mean Euler error along a simulation", "1"),
                "euler_error_max": Field((), "Largest Euler error along a simulation", "1"),
            }
        )

    def moments(self, group: DrawGroup) -> dict[str, Array]:
        return group.map_draws(self._simulated_moments)

    def samples(
        self,
        draw: Callable[[], Draw],
        observed: ObservedMoments,
        periods: int,
        replications: int,
        seed: int,
    ) -> Iterator[dict[str, Array]]:
        return map(observed.restrict, draw().cached(_solve).samples(periods, replications, seed))

    def _simulated_moments(self, draw: Draw) -> dict[str, Array]:
        """The moments of many samples, each filtered and then joined end to end."""
        observed = draw.observed(draw.countries)
        filter = draw.spec.moments.build_filter()
        seed = derive_seed(draw.spec.seed, "global")
        blocks = list(self.samples(lambda: draw, observed, _PERIODS, _REPLICATIONS, seed))
        joined = {}
        for name in observed.observables:
            cycles = filter.apply(np.concatenate([block[name] for block in blocks], axis=1))
            joined[name] = cycles.transpose(1, 0, 2).reshape(-1, 1, cycles.shape[-1])
        moments = {k: v[0] for k, v in observed.sample_statistics(joined, Unfiltered()).items()}
        mean, largest = draw.cached(_solve).euler_errors(seed)
        return moments | {"euler_error": np.array(mean), "euler_error_max": np.array(largest)}


def _solve(draw: Draw) -> GlobalSolution:
    return GlobalSolution(draw.solution, draw.spec.solver.level)


METHODS: dict[str, SolutionMethod] = {
    "first-order": FirstOrder(),
    "second-order": SecondOrder(),
    "global": Global(),
}


def solution_method(spec: StudyFile) -> SolutionMethod:
    """The method that a study asks for."""
    return METHODS[spec.solver.method]


def observed_in(group: DrawGroup) -> ObservedMoments:
    """A group's selected observables, as the study's method sees them."""
    names = group.selected(group.system.observable_dims)
    return solution_method(group.spec).view(group.solved, names, group.countries)
