"""The model's parameters, and what follows from them alone."""

from functools import cached_property

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.parameters import Parameter, Parametrised


class TwoSectorParams(Parametrised):
    """The parameters of the two-sector model."""

    beta = Parameter(0.99, "discount factor", symbol=r"\beta", above=0, below=1)
    delta = Parameter(0.025, "depreciation rate", symbol=r"\delta", above=0, high=1)
    phi = Parameter(2.0, "risk aversion", symbol=r"\phi", above=0)
    alpha_A = Parameter(0.4, "capital share in sector A", symbol=r"\alpha_A", above=0, below=1)
    alpha_B = Parameter(0.3, "capital share in sector B", symbol=r"\alpha_B", above=0, below=1)
    gamma = Parameter(0.5, "weight of sector A in spending", symbol=r"\gamma", above=0, below=1)
    theta = Parameter(0.75, "elasticity between sectors", symbol=r"\theta", above=0)
    eta = Parameter(1.5, "elasticity between home goods and imports", symbol=r"\eta", above=0)
    omega = Parameter(0.85, "weight of home goods in spending", symbol=r"\omega", above=0, below=1)
    rho = Parameter(0.95, "persistence of productivity", symbol=r"\rho", above=-1, high=1)
    sigma = Parameter(0.01, "s.d. of productivity innovations", symbol=r"\sigma", low=0)
    L = Parameter(1.0, "labour in each country", symbol="L", above=0)
    investment = Parameter(
        "composite",
        "what a sector invests: the final good, or its own bundle",
        choices=("composite", "own"),
    )

    @cached_property
    def alpha(self) -> Array:
        """Capital shares by sector."""
        return np.array([self.alpha_A, self.alpha_B])

    @cached_property
    def weights(self) -> Array:
        """The sectors' weights in the final good."""
        return np.array([self.gamma, 1 - self.gamma])
