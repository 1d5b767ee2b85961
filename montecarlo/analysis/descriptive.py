"""Telling an output that varies from one that only rounding moves, whatever its units."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array

_RATIOS = ("log deviation", "fraction", "per log intensity", "1")  # units that no user can rescale


@dataclass(frozen=True)
class Rounding:
    """How far an output's values may differ and still be the same."""

    relative: float
    absolute: float

    def exceeded_by(self, y: Array) -> Array:
        """For each column of y[draw, ...]."""
        size = np.abs(y).max(axis=0)
        # What is left when numbers near one cancel is tiny, and has only its first few bits.
        coarse = (np.frexp(y)[0] * 2**10 % 1 == 0).all(axis=0) & (size < 1e-13)
        return (np.ptp(y, axis=0) > self.relative * size + self.absolute) & ~coarse


def rounding_of(sweep: Sweep, output: xr.DataArray) -> Rounding:
    """For a solved model, that is the solvers' tolerance; only ratios have an absolute one."""
    model = sweep.description.model
    if model.output is None:
        return Rounding(1e-12, 0.0)
    units = output.attrs.get("units")
    is_ratio = units in _RATIOS and not (units == "1" and output.name in model.statistics)
    return Rounding(1e-9, 1e-9 if is_ratio else 0.0)
