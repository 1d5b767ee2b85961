"""The model's parameters, and what follows from them alone."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import FileParameter, Parameter, Parametrised
from solvers.models.ekn.world import MAX_COUNTRIES, EKNWorld


def _persistence(of: str, symbol: str) -> Parameter[float]:
    return Parameter(0.85, f"persistence of {of}", symbol=rf"\rho_{symbol}", above=-1, high=1)


def _sd(of: str, symbol: str) -> Parameter[float]:
    return Parameter(0.01, f"s.d. of innovations to {of}", symbol=rf"\sigma_{symbol}", low=0)


class EKNParams(Parametrised):
    """The parameters of the EKN model, and constants derived from them."""

    theta = Parameter(2.0, "trade elasticity", symbol=r"\theta", above=0)
    sigma = Parameter(2.5, "elasticity of substitution across goods", symbol=r"\sigma", low=0)
    beta_L = Parameter(2 / 3, "labour share", symbol=r"\beta^L", above=0, below=1)
    delta = Parameter(0.1, "depreciation rate", symbol=r"\delta", above=0, high=1)
    alpha = Parameter(0.55, "share of investment in new capital", symbol=r"\alpha", above=0, high=1)
    rho = Parameter(0.95, "discount factor", symbol=r"\rho", above=0, below=1)
    rho_T = _persistence("technology", "T")
    rho_phi = _persistence("demand for services", r"\phi")
    rho_chi = _persistence("investment efficiency", r"\chi")
    rho_L = _persistence("labour", "L")
    rho_d = _persistence("trade costs", "d")
    sd_T = _sd("technology", "T")
    sd_phi = _sd("demand for services", r"\phi")
    sd_chi = _sd("investment efficiency", r"\chi")
    sd_L = _sd("labour", "L")
    sd_d = _sd("trade costs", "d")
    n_countries = Parameter(
        2, "number of countries", symbol="N", low=1, high=MAX_COUNTRIES, whole=True
    )
    d_bar = Parameter(0.5, "log trade cost between neighbours", symbol=r"\bar d", low=0)
    d_distance = Parameter(0.0, "elasticity of trade costs to distance", symbol=r"\kappa", low=0)
    world: FileParameter[EKNWorld] = FileParameter(
        None, "countries, their sizes and trade costs", parse=EKNWorld.from_json
    )

    def check(self) -> None:
        if self.theta <= self.sigma - 1:
            raise InputError(
                f"theta = {self.theta:g} must be above sigma - 1 = {self.sigma - 1:g}, "
                "or there is no price index; sigma affects only levels, so lower it"
            )
        if self.world is not None:
            self._check_world(self.world)

    def _check_world(self, world: EKNWorld) -> None:
        if "n_countries" not in self.given:
            self.n_countries = len(world.countries)
        if self.n_countries > len(world.countries):
            raise InputError(
                f"n_countries = {self.n_countries}, but the world has only {len(world.countries)}"
            )
        for name in ("d_bar", "d_distance"):
            if getattr(self, name) != self.parameters[name].default:
                raise InputError(f"{name} has no effect with a world, whose log_d sets trade costs")
        for name, value in world.parameters.items():
            if name in self.parameters and name not in self.given and value != getattr(self, name):
                raise InputError(
                    f"the world file lists {name} = {value}, but parameters are not read from "
                    f"there: set {name} with the other parameters, or remove it from the file"
                )

    @cached_property
    def means(self) -> EKNWorld:
        """The countries in use, and the levels around which their shocks move."""
        if self.world is None:
            return EKNWorld.on_a_line(self.n_countries, self.d_bar, self.d_distance)
        return self.world.first(self.n_countries)

    @property
    def beta_K(self) -> float:
        """The capital share."""
        return 1 - self.beta_L

    @cached_property
    def log_gamma(self) -> float:
        """The log of gamma = Gamma(1 + (1 - sigma) / theta)**(1 / (1 - sigma)), or its limit."""
        if abs(self.sigma - 1) < 1e-8:
            return -np.euler_gamma / self.theta
        return gammaln(1 + (1 - self.sigma) / self.theta) / (1 - self.sigma)

    @cached_property
    def log_A(self) -> Array:
        """The log of productivity in capital goods, A = T**(1 / theta) / gamma, without shocks."""
        return self.means.log_T / self.theta - self.log_gamma
