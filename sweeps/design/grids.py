"""Designs that take each factor at evenly spaced points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweeps.design.base import Design
from sweeps.draws import Draws, checked_count, column
from sweeps.factors import Factor


class OneAtATimeDesign(Design):
    """The baseline, and then each factor in turn along its points."""

    name = "one-at-a-time"
    layout = "one at a time, with the others at their baseline values"
    factor_keys = ("points",)
    moves_one_factor = True

    def draw(self, factors: Mapping[str, Factor], given: Draws, seed: int) -> Draws:
        checked_count(sum(f.vary.points or self.n or 0 for f in factors.values()))
        moves: list[tuple[str, Any]] = [("baseline", None)]
        for name, factor in factors.items():
            moves += [(name, value) for value in factor.points(self.n, default=9).tolist()]
        baseline = given.baseline
        columns = {
            name: column([value if moved == name else baseline[name] for moved, value in moves])
            for name in factors
        }
        return Draws(len(moves), columns, baseline, {"varied": column([name for name, _ in moves])})


class GridDesign(Design):
    """Every combination of the factors' points."""

    name = "grid"
    layout = "on a grid of all combinations"
    factor_keys = ("points",)
    is_full_factorial = True

    def draw(self, factors: Mapping[str, Factor], given: Draws, seed: int) -> Draws:
        stated = (len(f.vary.values or ()) or f.vary.points or self.n for f in factors.values())
        checked_count(math.prod(filter(None, stated)))  # before any axis is computed
        axes = [factor.points(self.n, default=5) for factor in factors.values()]
        count = checked_count(math.prod(map(len, axes)))
        mesh = [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]
        return Draws(count, dict(zip(factors, mesh, strict=True)), given.baseline)
