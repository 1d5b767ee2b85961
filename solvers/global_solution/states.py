"""The state of the economy, and the region of it that the grid covers.

A state is (x, u): last period's deviations x of the unknowns that have a lag, and independent
AR(1) factors u of unit variance, of which the model's shocks are linear combinations.
"""

import zlib

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from solvers.equations.complex_step import jacobian
from solvers.equations.system import System, stack_rows
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import semidefinite_cholesky
from solvers.paths.stacked import ExpansionPoint

WIDTH = 3.0  # standard deviations from the centre of the grid to a face
_MIN_RELATIVE_SD = 0.1  # of the most variable state's standard deviation
_MIN_SD = 1e-3  # relative to a state's size


def lagged_unknowns(system: System) -> Array:
    """The indices of the unknowns whose lag enters an equation or an observable.

    They are looked for at an arbitrary point, as a lag may have no effect at the steady state.
    """
    offsets = np.random.default_rng(0).uniform(0.01, 0.02, (3, system.size))
    scale = np.where(system.in_logs | (system.guess == 0), 1, system.guess)
    last, now, ahead = system.guess + offsets * scale

    def everything(lags: Array) -> Array:
        this, after = (np.broadcast_to(y, lags.shape) for y in (now, ahead))
        observed = stack_rows(system.observe(lags, this, {}), len(lags)).T
        return np.hstack([system.residuals(lags, this, after, {}, {}), observed])

    with np.errstate(all="ignore"):
        return np.flatnonzero((np.abs(jacobian(everything, last)) > 0).any(axis=0))


class ShockFactors:
    """Independent u = persistence u(-1) + innovation_sd e; a shock is its loading times u."""

    def __init__(self, system: System) -> None:
        self._shapes = system.shapes
        self.loadings: dict[str, Array] = {}
        self.places: dict[str, slice] = {}
        persistence: list[float] = []
        for name, shock in system.shocks.items():
            if shock.sd is not None and np.any(shock.sd):
                root = semidefinite_cholesky(shock.covariance(system.shapes[name]))
                root = root[:, root.any(axis=0)]
                self.loadings[name] = root / np.sqrt(1 - shock.persistence**2)
                self.places[name] = slice(len(persistence), len(persistence) + root.shape[1])
                persistence += [shock.persistence] * root.shape[1]
        self.size = len(persistence)
        self.persistence = np.array(persistence)
        self.innovation_sd = np.sqrt(1 - self.persistence**2)

    def shocks(self, u: Array) -> dict[str, Array]:
        """The model's shocks at factors [stack, factor]."""
        return {
            name: (u[:, self.places[name]] @ loading.T).reshape(len(u), *self._shapes[name])
            for name, loading in self.loadings.items()
        }

    def advance(self, u: Array, e: Array) -> Array:
        """Next period's factors."""
        return self.persistence * u + self.innovation_sd * e

    def innovations(self, seed: int, replication: int, periods: int) -> Array:
        """Draw e [period, factor]. Each shock has its own stream, for common random numbers."""
        e = np.empty((self.size, periods))
        for name, place in self.places.items():
            random = np.random.default_rng([seed, replication, zlib.crc32(name.encode())])
            random.standard_normal(out=e[place])
        return e.T


def first_order_rule(expansion: ExpansionPoint, lagged: Array, factors: ShockFactors) -> Array:
    """The first-order rule [unknown, state] for the unknowns' deviations."""
    system = expansion.system
    columns = [expansion.rule.advance(np.eye(system.size)[:, lagged])]
    for name, loading in factors.loadings.items():
        shape = system.shapes[name]
        persistence = system.shocks[name].persistence
        columns += [expansion.response(name, z.reshape(shape), persistence) for z in loading.T]
    return np.column_stack(columns)


class Domain:
    """The map between states and the grid's cube.

    The cube is laid over the stationary distribution of the first-order rule, in coordinates that
    are uncorrelated there. A box in the states themselves would spend most of its points on
    combinations that never occur.
    """

    def __init__(self, rule: Array, factors: ShockFactors, scale: Array) -> None:
        """`rule` [x, state] is the first-order rule for x, whose units are `scale`."""
        n, m = len(rule), factors.size
        units = np.concatenate([scale, np.ones(m)])
        rule = rule * units / scale[:, None]
        transition = np.vstack([rule, np.hstack([np.zeros((m, n)), np.diag(factors.persistence)])])
        noise = np.diag(np.concatenate([np.zeros(n), factors.innovation_sd**2]))
        variance = solve_discrete_lyapunov(transition, noise) if n + m else noise
        on_u = variance[:n, n:]
        # Nonlinear terms also move x in directions where the linear rule has no variance.
        largest = np.sqrt(variance.diagonal()[:n].max(initial=0))
        floor = max(_MIN_RELATIVE_SD * largest, _MIN_SD)
        given_u = variance[:n, :n] - on_u @ on_u.T + floor**2 * np.eye(n)
        root = np.block([[np.linalg.cholesky(given_u), on_u], [np.zeros((m, n)), np.eye(m)]])
        self._from_cube = WIDTH * root.T * units
        self._to_cube = np.linalg.inv(WIDTH * root.T) / units[:, None]

    def states(self, points: Array) -> Array:
        """The states [stack, state] at points of the cube."""
        return points @ self._from_cube

    def points(self, states: Array) -> Array:
        """The inverse of `states`."""
        return states @ self._to_cube
