"""The model's parameters, and what follows from them alone."""

from functools import cached_property

import numpy as np

from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from solvers.interface.parameters import Parameter, Parametrised

FIRST_YEAR, LAST_YEAR = 1995, 2170


class BruhaParams(Parametrised):
    """The parameters of the Bruha-Podpiera model, and constants derived from them."""

    alpha = Parameter(0.35, "weight of quality in production", symbol=r"\alpha", low=0, below=1)
    theta = Parameter(4.5, "elasticity between varieties", symbol=r"\theta", above=2)
    beta = Parameter(0.95, "discount factor", symbol=r"\beta", above=0, below=1)
    delta = Parameter(0.5, "yearly exit rate of firms", symbol=r"\delta", above=0, high=1)
    eps = Parameter(2.0, "risk aversion", symbol=r"\varepsilon", above=0)
    c_n = Parameter(4.5, "entry cost of a non-exporter", symbol="c_n", above=0)
    c_e = Parameter(9.0, "entry cost of an exporter", symbol="c_e", above=0)
    tau = Parameter(0.05, "iceberg cost", symbol=r"\tau", low=0)
    psi_d = Parameter(0.7, "adjustment cost of entry at home", symbol=r"\psi_d", above=0)
    psi_f = Parameter(0.7, "adjustment cost of entry abroad", symbol=r"\psi_f", above=0)
    psi_B = Parameter(0.01, "bond holding cost", symbol=r"\psi_B", above=0)
    A_F = Parameter(10.0, "productivity of F", symbol="A_F", above=0)
    L_H = Parameter(1.0, "labour in H", symbol="L_H", above=0)
    L_F = Parameter(6.0, "labour in F", symbol="L_F", above=0)
    catch_up_m = Parameter(8.0, "numerator of the catch-up curve", symbol="m", low=0)
    catch_up_n = Parameter(11.0, "denominator of the catch-up curve", symbol="n", low=0)
    catch_up_speed = Parameter(
        5.0, "time scale of the catch-up, in years", symbol=r"\varsigma", above=0, high=100
    )
    tau_before: Parameter[float | None] = Parameter(
        None, "iceberg cost before switch_year, if not tau", symbol=r"\tau^0", low=0
    )
    c_e_before: Parameter[float | None] = Parameter(
        None, "exporter's entry cost before switch_year, if not c_e", symbol="c_e^0", above=0
    )
    switch_year = Parameter(
        2050, "first year of tau and c_e", symbol="t_s", low=FIRST_YEAR, high=LAST_YEAR, whole=True
    )
    p_H: Parameter[float | None] = Parameter(
        None, "chance of exporting from H, if drawn by lot", symbol="p_H", above=0, high=1
    )
    p_F: Parameter[float | None] = Parameter(
        None, "chance of exporting from F, if drawn by lot", symbol="p_F", above=0, high=1
    )
    ownership = Parameter(
        "none",
        "whether firms are owned across the border, and whose productivity they have",
        choices=("none", "location", "owner"),
    )
    iceberg = Parameter(
        "paper",
        "how export demand falls with 1 + tau: by the power theta, or theta - 1",
        choices=("paper", "textbook"),
    )
    rho = Parameter(0.9, "persistence of a temporary shock", symbol=r"\rho", low=0, high=1)

    def check(self) -> None:
        for name, cost in (("c_e", self.c_e), ("c_e_before", self.initial_c_e)):
            if cost < self.c_n:
                raise InputError(
                    f"{name} = {cost:g} is below c_n = {self.c_n:g}: "
                    "the right to export cannot have a negative price"
                )
        if (self.p_H is None) != (self.p_F is None):
            raise InputError("random export eligibility needs both p_H and p_F")
        if (1 - self.alpha) * (self.theta - 1) <= 1:
            raise InputError(
                "(1 - alpha) * (theta - 1) must be above 1, or returns to new firms never diminish"
            )

    @property
    def D(self) -> float:
        """D = 1 + alpha (theta - 1), the elasticity of a firm's profits to their value per size."""
        return 1 + self.alpha * (self.theta - 1)

    @property
    def a(self) -> float:
        """a = 1 - 1 / D, the share of its future profits that an entrant invests in quality."""
        return 1 - 1 / self.D

    @property
    def g(self) -> float:
        """g = a^(D - 1), the constant in a firm's size g z^(theta - 1) v^(D - 1)."""
        return self.a ** (self.D - 1)

    @property
    def s(self) -> float:
        """s = 1 - D / theta, labour's share of revenue."""
        return 1 - self.D / self.theta

    @property
    def iceberg_elasticity(self) -> float:
        """The elasticity of export revenue to 1 + tau, with its sign reversed."""
        return self.theta if self.iceberg == "paper" else self.theta - 1

    @property
    def initial_tau(self) -> float:
        """The iceberg cost in the first steady state."""
        return self.tau if self.tau_before is None else self.tau_before

    @property
    def initial_c_e(self) -> float:
        """An exporter's entry cost in the first steady state."""
        return self.c_e if self.c_e_before is None else self.c_e_before

    @cached_property
    def initial_A(self) -> Array:
        """Productivity by country in the first steady state."""
        return self.A_F * np.array([(1 + self.catch_up_m) / (1 + self.catch_up_n), 1])

    @cached_property
    def L(self) -> Array:
        """Labour by country."""
        return np.array([self.L_H, self.L_F])

    @cached_property
    def lottery(self) -> Array | None:
        """The chance of the right to export [country, 1], unless firms choose."""
        return None if self.p_H is None else np.array([[self.p_H], [self.p_F]])

    @property
    def owners(self) -> tuple[str, ...]:
        """The kinds of owner that a firm can have."""
        return ("local",) if self.ownership == "none" else ("local", "foreign")

    @cached_property
    def foreign(self) -> Array:
        """A mask of the owners who live in the other country."""
        return np.array(self.owners) == "foreign"

    def by_owner(self, local: Array, foreign: Array) -> Array:
        """Stack values for local and foreign owners along a new last axis."""
        if self.ownership == "none":
            return local[..., None]
        return np.where(self.foreign, foreign[..., None], local[..., None])
