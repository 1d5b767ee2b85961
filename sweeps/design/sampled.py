"""Designs that sample the unit cube, and map each column through its factor's quantiles."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, unknown
from sweeps.design.base import Design
from sweeps.design.points import RandomPoints, SobolPoints
from sweeps.draws import Draws, Points, Sample, checked_count, derive_seed
from sweeps.factors import Factor, Vary


class SampledDesign(Design):
    """A sample of `n` blocks. A subclass needs only a `name` and `unit_sample`."""

    required_key: ClassVar[str | None] = "n"
    factor_keys: ClassVar[tuple[str, ...]] = ("correlation",)
    is_sampled = has_percentiles = has_sampling_error = has_random_order = True
    default_estimator = "pawn"

    @abstractmethod
    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        """Return points [draw, factor] in the unit cube; `groups` names each factor's group."""

    def check_sample(self, vary: Mapping[str, Vary]) -> list[str]:
        """Raise `InputError` if the sample could not be analysed, or return any advice on it."""
        return []

    def quantiles(self, factor: Factor, unit: Array) -> Array:
        """Map one column of the unit sample to its factor's values."""
        return factor.quantile(unit)

    def sample_size(self, vary: Mapping[str, Vary]) -> int:
        return (self.n or 0) * self.block_size(vary)

    def draw(self, factors: Mapping[str, Factor], given: Draws, seed: int) -> Draws:
        vary = {name: factor.vary for name, factor in factors.items()}
        notes = tuple(self.check_sample(vary))
        count = checked_count(self.sample_size(vary), is_flat=self.is_flat)
        groups = [entry.group or name for name, entry in vary.items()]
        sample = Sample(
            {name: partial(self.quantiles, factor) for name, factor in factors.items()},
            frozenset(name for name, factor in factors.items() if factor.is_continuous),
            _gaussian_copula(vary),
            self.points(groups, seed) if isinstance(self, FlatDesign) else None,
        )
        return Draws(
            count,
            {},
            given.baseline,
            unit=None if sample.points else self.unit_sample(groups, seed),
            notes=notes,
            sample=sample,
            stores_unit=self.block_moves_every_factor,  # the analysis divides by the steps
        )

    def require_two_groups(self, vary: Mapping[str, Vary], min_n: int = 1) -> None:
        """Raise `InputError` unless there are factors to compare, and `min_n` blocks."""
        if len(factor_groups(vary)) < 2:
            raise InputError(
                f"{self.method} compares factors, so it needs two or more factors or groups"
            )
        if (self.n or 0) < min_n:
            raise InputError(f"{self.method} needs n of at least {min_n}")


class FlatDesign(SampledDesign):
    """A sample whose points are computed where they are needed. A subclass gives `points`."""

    is_flat = is_extensible = True

    @abstractmethod
    def points(self, groups: Sequence[str], seed: int) -> Points:
        """Return the rule for the points. It is sent to workers, so it must be small."""

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        vary = {str(k): Vary(group=group) for k, group in enumerate(groups)}
        return self.points(groups, seed)(np.arange(self.sample_size(vary)))


def factor_groups(vary: Mapping[str, Vary]) -> dict[str, list[int]]:
    """Return the positions of each group's factors; a factor without a group is its own."""
    groups: dict[str, list[int]] = {}
    for position, (name, entry) in enumerate(vary.items()):
        groups.setdefault(entry.group or name, []).append(position)
    return groups


def salib_problem(groups: Sequence[str]) -> dict[str, Any]:
    """Describe the unit cube to SALib. SALib is slow to import, so samplers do that on use."""
    size = len(groups)
    names = [f"x{i}" for i in range(size)]
    problem = {"num_vars": size, "names": names, "bounds": [[0.0, 1.0]] * size}
    return problem | {"groups": list(groups)} if len(set(groups)) < size else problem


def _gaussian_copula(vary: Mapping[str, Vary]) -> Callable[[Array], Array]:
    """Return u -> Phi(L Phi^-1(u)), where L L' is the correlation matrix that [vary] states."""
    names = list(vary)
    R = np.eye(len(vary))
    for i, (name, entry) in enumerate(vary.items()):
        for other, value in entry.correlation.items():
            if other not in vary or other == name:
                others = [k for k in names if k != name]
                raise InputError(f"vary.{name}.correlation: {unknown('factor', other, others)}")
            j = names.index(other)
            if R[i, j] not in (0, value):
                raise InputError(f"vary: {name} and {other} are given two correlations")
            R[i, j] = R[j, i] = value
    linked = np.flatnonzero(np.count_nonzero(R, axis=0) > 1)
    try:
        L = np.linalg.cholesky(R[np.ix_(linked, linked)])
    except np.linalg.LinAlgError:
        raise InputError("vary: no factors can have all these correlations at once") from None
    return partial(_correlate, linked, L)


def _correlate(linked: Array, L: Array, unit: Array) -> Array:
    if not linked.size:
        return unit
    scores = ndtri(np.clip(unit[:, linked], 1e-15, 1 - 1e-15))
    unit = unit.copy()
    unit[:, linked] = ndtr(np.vecdot(scores[:, None], L))
    return unit


class RandomDesign(FlatDesign):
    """Independent draws."""

    name = "random"
    layout = "jointly, by independent random draws"

    def points(self, groups: Sequence[str], seed: int) -> Points:
        return RandomPoints(len(groups), seed)


class QuasiRandomDesign(FlatDesign):
    """The first n points of a scrambled Sobol sequence, which fill the cube evenly at any n."""

    name = "quasi-random"
    layout = "jointly, along a scrambled Sobol sequence"
    is_always_streamed = True

    def points(self, groups: Sequence[str], seed: int) -> SobolPoints:
        return SobolPoints(len(groups), derive_seed(seed, "plain"), self.n or 0)


class LatinDesign(SampledDesign):
    """A Latin hypercube: one draw in each of a factor's n equally likely intervals."""

    name = "latin"
    layout = "jointly, in a Latin hypercube (McKay, Beckman and Conover, 1979)"

    def unit_sample(self, groups: Sequence[str], seed: int) -> Array:
        """These are SALib's numbers, which it draws in a loop over the cells."""
        n = self.n or 0
        random = np.random.default_rng(seed)
        edges = np.arange(n + 1)[:, None] * (1.0 / n)
        unit = random.uniform(edges[:-1], edges[1:], (n, len(groups)))
        for values in unit.T:
            random.shuffle(values)
        return unit
