"""The first-order solution, whose moments are exact."""

from collections.abc import Iterator

import numpy as np

from montecarlo.draws.context import Draw, DrawGroup, StageContext, with_mean
from montecarlo.store.layout import Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from solvers.moments.observed import ObservedMoments


class FirstOrder:
    """On request it also stores variance decompositions and correlations at leads and lags."""

    relative_cost = 1
    simulates = False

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
        observed = group.observed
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
        self, draw: Draw, observed: ObservedMoments, periods: int, replications: int, seed: int
    ) -> Iterator[dict[str, Array]]:
        return observed.samples(periods, replications, seed)
