"""The moments that a study must ask for: shocks' shares, and correlations at leads and lags."""

import numpy as np

from montecarlo.draws.context import Group, StageContext
from montecarlo.store.layout import Field, Layout
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown


def layout(draw: StageContext) -> Layout:
    """Each array by country comes with its mean over the core."""
    wanted, system = draw.spec.moments, draw.system
    if not (wanted.decompose or wanted.cross):
        return Layout()
    if not draw.stochastic or draw.spec.solver.method == "global":
        raise InputError("decompose and cross need random shocks, and the first-order solver")
    dims, found = system.observable_dims, Layout()
    observed = draw.selected(dims)

    def add(name: str, axes: tuple[str, ...], words: str, units: str) -> None:
        found.fields[name] = Field(axes, words[0].upper() + words[1:], units)
        if "country" in axes:
            others = tuple(dim for dim in axes if dim != "country")
            found.fields[f"mean_{name}"] = Field(others, f"Mean {words}", units)

    for name in observed if wanted.decompose else ():
        words = f"share of the variance of {system.legend(name).meaning}"
        add(f"share_{name}", ("shock", *dims[name]), words, "fraction")
        found.axes["shock"] = [*system.random_shocks]
    for x, y in wanted.cross:
        for name in (x, y):
            if name not in observed:
                raise InputError(f"cross: {unknown('chosen observable', name, observed)}")
        first, second = (system.legend(name).meaning for name in (x, y))
        words = f"correlation of {first} at t + k with {second} at t"
        add(f"cross_{x}_{y}", (*(dims[x] or dims[y]), "lead"), words, "1")
        found.axes["lead"] = [*range(-wanted.max_lag, wanted.max_lag + 1)]
    return found


def compute(group: Group) -> dict[str, Array]:
    """[draw, ...]"""
    wanted, view, found = group.spec.moments, group.view, {}
    core = [view.countries.index(country) for country in group.model.core]

    def add(name: str, values: Array, axis: int, *, by_country: bool) -> None:
        found[name] = values if by_country else values.squeeze(axis)
        if by_country:
            among = np.ascontiguousarray(np.moveaxis(values.take(core, axis), axis, -1))
            found[f"mean_{name}"] = among.mean(axis=-1)

    dims = group.system.observable_dims
    for name, shares in view.shares(wanted.build_filter()).items() if wanted.decompose else ():
        add(f"share_{name}", shares, 2, by_country=bool(dims[name]))
    if wanted.cross:
        each = view.cross_correlations(wanted.build_filter(), wanted.cross, wanted.max_lag)
        for (x, y), values in zip(wanted.cross, each, strict=True):
            add(f"cross_{x}_{y}", values, 1, by_country=bool(dims[x] or dims[y]))
    return found
