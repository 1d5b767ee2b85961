"""Small models and worlds that several test modules use."""

import numpy as np

from solvers.interface.model import Model, statistic
from solvers.interface.parameters import Parameter
from solvers.interface.presentation import Observable
from solvers.interface.shocks import Shock
from solvers.interface.variables import Variable


def random_world(n, m, seed=1, **changes):
    random = np.random.default_rng(seed)
    cost = random.uniform(1.3, 2.0, (n, n, m))
    cost[range(n), range(n)] = 1.0
    return {
        "countries": [f"c{i}" for i in range(n)],
        "sectors": [f"s{i}" for i in range(m)],
        "population": random.uniform(0.5, 3.0, n).tolist(),
        "productivity": random.uniform(0.9, 1.1, (n, m)).tolist(),
        "trade_cost": cost.tolist(),
    } | changes


class BrockMirman(Model):
    """Log utility and full depreciation, so that K = alpha beta Y exactly."""

    alpha = Parameter(0.3, "capital share", above=0, below=1)
    beta = Parameter(0.95, "discount factor", above=0, below=1)
    rho = Parameter(0.9, "persistence", low=0, high=1)
    sigma = Parameter(0.01, "s.d. of innovations", low=0)

    def variables(self):
        return {"Y": Variable(1.0), "C": Variable(1.0), "K": Variable(1.0)}

    def shocks(self):
        return {"a": Shock(self.rho, self.sigma)}

    def equations(self, last, now, ahead):
        return {
            "production": now.Y - np.exp(now.a) * last.K**self.alpha,
            "resources": now.C + now.K - now.Y,
            "euler": self.beta * now.C / ahead.C * self.alpha * ahead.Y / now.K - 1,
        }


class RBC(Model):
    """The manual's first model."""

    alpha = Parameter(0.33, above=0, below=1)
    delta = Parameter(0.025, above=0, high=1)
    rho = Parameter(0.95, low=0, high=1)
    sigma = Parameter(0.007, low=0)

    def variables(self):
        return {"Y": Variable(1), "C": Variable(1), "L": Variable(0.3), "K": Variable(10)}

    def shocks(self):
        return {"a": Shock(self.rho, self.sigma)}

    def equations(self, last, now, ahead):
        alpha, delta = self.alpha, self.delta
        return {
            "production": now.Y - np.exp(now.a) * last.K**alpha * now.L ** (1 - alpha),
            "resources": now.C + now.K - (1 - delta) * last.K - now.Y,
            "labour": 1.75 * now.C / (1 - now.L) - (1 - alpha) * now.Y / now.L,
            "euler": 0.99 * now.C / ahead.C * (alpha * ahead.Y / now.K + 1 - delta) - 1,
        }

    @statistic("Hours")
    def hours(self, steady):
        return steady.L


class NewKeynesian(Model):
    """Determinate if kappa (phi_pi - 1) + (1 - beta) phi_y > 0; explosive if debt grows."""

    phi_pi = Parameter(1.5, "response to inflation", low=0)
    phi_y = Parameter(0.0, "response to output", low=0)
    debt_root = Parameter(0.5, "persistence of debt", low=0)
    legend = {"Y": Observable("output gap", log=False)}  # noqa: RUF012

    def variables(self):
        return dict.fromkeys(["Y", "pi", "i", "debt"], Variable(0.0, log=False))

    def shocks(self):
        return {"demand": Shock(0.8, 0.01)}

    def equations(self, last, now, ahead):
        return {
            "demand": now.Y - ahead.Y + now.i - ahead.pi - now.demand,
            "phillips": now.pi - 0.99 * ahead.pi - 0.1 * now.Y,
            "taylor": now.i - self.phi_pi * now.pi - self.phi_y * now.Y,
            "debt": now.debt - self.debt_root * last.debt - now.Y,
        }


def ishigami(x1=0.0, x2=0.0, x3=0.0):
    y = np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)
    return {"y": y, "constant": (x1 + x2) - x1 - x2 + 1, "zero": (x1 + x2) - x1 - x2}


ISHIGAMI_RANGES = {name: {"low": -np.pi, "high": np.pi} for name in ("x1", "x2", "x3")}
