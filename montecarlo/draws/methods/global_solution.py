"""The global solution, whose moments come from a long simulation."""

from collections.abc import Iterator

import numpy as np

from montecarlo.draws.context import Draw, DrawGroup, StageContext
from montecarlo.store.layout import Field, Layout
from solvers.global_solution import GlobalSolution, check_size
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.moments.filters import Unfiltered
from solvers.moments.observed import ObservedMoments
from sweeps.draws import derive_seed
from sweeps.reading import at

_PERIODS, _REPLICATIONS = 2000, 50  # behind the moments


class Global:
    """Time iteration on a sparse grid. It also stores the Euler errors."""

    relative_cost = 1000
    simulates = True

    def layout(self, context: StageContext) -> Layout:
        with at("solver"):
            if not context.has_moments:
                raise InputError("a global solution needs random shocks")
            check_size(context.system, context.spec.solver.level)
        if context.spec.moments.decompose or context.spec.moments.cross:
            raise InputError("moments: decompose and cross need the first-order solver")
        return Layout(
            {
                "euler_error": Field((), "Mean Euler error along a simulation", "1"),
                "euler_error_max": Field((), "Largest Euler error along a simulation", "1"),
            }
        )

    def moments(self, group: DrawGroup) -> dict[str, Array]:
        return group.map_draws(self._simulated_moments)

    def samples(
        self, draw: Draw, observed: ObservedMoments, periods: int, replications: int, seed: int
    ) -> Iterator[dict[str, Array]]:
        return map(observed.restrict, draw.cached(_solve).samples(periods, replications, seed))

    def _simulated_moments(self, draw: Draw) -> dict[str, Array]:
        """The moments of many samples, each filtered and then joined end to end."""
        observed = draw.observed(draw.countries)
        filter = draw.spec.moments.build_filter()
        seed = derive_seed(draw.spec.seed, "global")
        blocks = list(self.samples(draw, observed, _PERIODS, _REPLICATIONS, seed))
        joined = {}
        for name in observed.observables:
            cycles = filter.apply(np.concatenate([block[name] for block in blocks], axis=1))
            joined[name] = cycles.transpose(1, 0, 2).reshape(-1, 1, cycles.shape[-1])
        moments = {k: v[0] for k, v in observed.sample_statistics(joined, Unfiltered()).items()}
        mean, largest = draw.cached(_solve).euler_errors(seed)
        return moments | {"euler_error": np.array(mean), "euler_error_max": np.array(largest)}


def _solve(draw: Draw) -> GlobalSolution:
    return GlobalSolution(draw.solution, draw.spec.solver.level)
