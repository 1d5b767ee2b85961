"""Designs whose draws the study spells out, or takes from a table such as a posterior sample."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from solvers.interface.arrays import Array
from sweeps.design.base import Design
from sweeps.design.sampled import LatinDesign
from sweeps.draws import Draws, checked_count
from sweeps.factors import Factor, ListedFactor, Vary

POSTERIOR_DRAWS = 2000  # by default


class BaselineDesign(Design):
    """One draw, at the baseline."""

    name = "baseline"
    design_keys = ()
    varies_factors = False


class CasesDesign(Design):
    """One draw for each [cases.NAME] table."""

    name = "cases"
    design_keys = ()
    varies_factors = False
    draws_are_cases = True


class TableDesign(Design):
    """Each row at each combination of listed values, n times; other factors get a Latin sample."""

    name = "table"
    layout = "as in a given table of draws"
    design_keys: ClassVar[tuple[str, ...]] = ("n", "file", "thin", "ignore")
    required_key: ClassVar[str | None] = "file"
    factor_keys = ("correlation",)
    is_sampled = has_percentiles = has_sampling_error = has_dependent_factors = True
    default_estimator = "pawn"
    population = "the table's draws"

    def check_tables(self, vary: Mapping[str, Vary], cases: Collection[str]) -> None:
        if self.n and not (vary or self.is_posterior):
            raise ValueError("design: n has no meaning for the method 'table' without [vary]")
        for name, entry in vary.items():
            if entry.values and entry.correlation:
                raise ValueError(
                    f"vary.{name}: listed values are crossed with the table, so they have no "
                    "correlation"
                )

    def _draws_per_row(self, vary: Mapping[str, Vary]) -> int:
        repeats = 1 if self.is_posterior else self.n or 1
        return repeats * math.prod(len(v.values) for v in vary.values() if v.values)

    def clusters(self, draws: Array, vary: Mapping[str, Vary]) -> Array:
        return draws // self._draws_per_row(vary)

    def draw(self, factors: Mapping[str, Factor], given: Draws, seed: int) -> Draws:
        repeats = self._draws_per_row({name: factor.vary for name, factor in factors.items()})
        count = checked_count(given.count * repeats)
        columns = {name: np.repeat(values, repeats) for name, values in given.columns.items()}
        listed = {name: f.values for name, f in factors.items() if isinstance(f, ListedFactor)}
        for name, values in zip(listed, np.meshgrid(*listed.values(), indexing="ij"), strict=True):
            columns[name] = np.resize(values, count)
        if others := {name: f for name, f in factors.items() if name not in listed}:
            return replace(LatinDesign.of(n=count).draw(others, given, seed), columns=columns)
        return Draws(count, columns, given.baseline)


class LaplaceDesign(TableDesign):
    """A table of n draws from the normal approximation at a Dynare file's mode."""

    name = "laplace"
    layout = "jointly, in a normal approximation to the posterior at its mode"
    design_keys = ("n", "ignore")
    required_key = None
    is_posterior = needs_mode = has_random_order = True
    population = "the approximate posterior"


class ChainsDesign(TableDesign):
    """A table of n evenly spaced draws from the chains that Dynare has saved."""

    name = "chains"
    layout = "jointly, as in the posterior's Markov chains"
    design_keys = ("n", "folder", "drop", "ignore")
    required_key = "folder"
    is_posterior = True
    population = "the posterior"

    def clusters(self, draws: Array, vary: Mapping[str, Vary]) -> Array:
        """Neighbours in a chain are alike, so take them together, as batch means do."""
        return super().clusters(draws, vary) // math.isqrt(self.n or POSTERIOR_DRAWS)
