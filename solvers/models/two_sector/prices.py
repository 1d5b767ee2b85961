"""The price index of a CES bundle."""

import numpy as np

from solvers.interface.arrays import Array

_NEAR_COBB_DOUGLAS = 1e-6  # nearer than this, dividing by 1 - elasticity magnifies rounding error


def bundle_price(weight: float, x: Array, y: Array, elasticity: float) -> Array:
    """[w x^(1-s) + (1-w) y^(1-s)]^(1/(1-s)), which passes smoothly through x^w y^(1-w) at s = 1."""
    power, gap = 1 - elasticity, np.log(x / y)
    if abs(power) < _NEAR_COBB_DOUGLAS:
        return y * np.exp(weight * gap + power * weight * (1 - weight) * gap**2 / 2)
    # Measured from the geometric mean the sum is at least one, so log1p loses no digits.
    excess = weight * np.expm1(power * (1 - weight) * gap)
    excess += (1 - weight) * np.expm1(-power * weight * gap)
    return y * np.exp(weight * gap + np.log1p(excess) / power)
