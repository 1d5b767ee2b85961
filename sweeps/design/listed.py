"""Designs whose draws the study spells out, or takes from a table such as a posterior sample."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from solvers.interface.arrays import Array
from sweeps.design.base import Design
from sweeps.design.sampled import LatinDesign
from sweeps.draws import Draws, checked_count
from sweeps.factors import Factor, ListedFactor, Vary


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
    design_keys = ("n", "file", "thin", "ignore")
    required_key = "file"
    factor_keys = ("correlation",)
    is_sampled = has_percentiles = has_sampling_error = has_dependent_factors = True
    default_estimator = "pawn"
    population = "the table's draws"

    def check_tables(self, vary: Mapping[str, Vary], cases: Collection[str]) -> None:
        if self.n and not vary:
            raise ValueError("design: n has no meaning for the method 'table' without [vary]")
        for name, entry in vary.items():
            if entry.values and entry.correlation:
                raise ValueError(
                    f"vary.{name}: listed values are crossed with the table, so they have no "
                    "correlation"
                )

    def _draws_per_row(self, vary: Mapping[str, Vary]) -> int:
        return (self.n or 1) * math.prod(len(v.values) for v in vary.values() if v.values)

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
