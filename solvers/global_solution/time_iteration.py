"""Time iteration (Coleman, 1990) on E f(y(-1), y, g(y, z(+1)), z, z(+1)) = 0.

Given next period's policy g, it solves for y at each point of a grid, and fits the next g to that.
A state is (x, u): last period's deviations x of the unknowns that have a lag, and independent
AR(1) factors u of unit variance, of which the model's shocks are linear combinations.
"""

import zlib

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from solvers.equations.complex_step import differentiate, jacobian, jvp
from solvers.equations.system import System, stack_rows
from solvers.global_solution.grids import Quadrature, SparseGrid, degree_five, degree_three
from solvers.interface.arrays import Array
from solvers.interface.errors import SolveFailure
from solvers.numerics import roots
from solvers.numerics.linear_algebra import semidefinite_cholesky
from solvers.paths.ends import ExpansionPoint

WIDTH = 3.0  # standard deviations from the centre of the grid to a face
_MIN_RELATIVE_SD = 0.1  # of the most variable state's standard deviation
_MIN_SD = 1e-3  # relative to a state's size
TOLERANCE = 1e-10  # on the change in any unknown at any point
MAX_ITERATIONS = 300
_FEW_FACTORS = 4  # up to here the finer quadrature is cheap, and has no negative weights
_MAX_CELLS = 200_000  # states x nodes x unknowns in one evaluation, to bound memory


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
    models = expansion.linearised.models
    system = models.system
    columns = [expansion.rule.advance(np.eye(system.size)[None, :, lagged])[0]]
    equations = models.dated(System.residuals, system.shapes, expansion.steady)
    for name, loading in factors.loadings.items():
        persistence = np.array([system.shocks[name].persistence], dtype=float)
        if loading.size:
            columns.append(expansion.response(equations, name, loading[None], persistence)[0])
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


class Collocation:
    """A model's equations on a grid.

    A policy is a matrix of coefficients [term, unknown]. Like `y` [stack, unknown], it gives the
    unknowns' deviations from the steady state.
    """

    def __init__(self, expansion: ExpansionPoint, lagged: Array, level: int) -> None:
        self.steady = expansion.steady[0]
        self.system = expansion.linearised.system.around(self.steady)
        self.lagged = lagged
        self.factors = ShockFactors(self.system)
        self.scale = _scale(expansion)
        self.linear = first_order_rule(expansion, lagged, self.factors)
        self.domain = Domain(self.linear[lagged], self.factors, self.scale[lagged])
        self.grid = SparseGrid(len(lagged) + self.factors.size, level)
        self.states = self.domain.states(self.grid.points)
        self._derivatives = differentiate(self.system, self.steady, by_shocks=False)
        n = self.factors.size
        self._rule = degree_five(n) if n <= _FEW_FACTORS else degree_three(n)
        self.iterations = 0

    def evaluate_policy(self, policy: Array, states: Array) -> Array:
        """The unknowns that `policy` gives at `states` [stack, state]."""
        return self.grid.evaluate(policy, self.domain.points(states))

    def arguments(self, states: Array, y: Array) -> tuple[Array, Array, dict[str, Array]]:
        """(last, now, shocks), as the model's equations and observables take them."""
        x, u = np.hsplit(states, [len(self.lagged)])
        last = np.tile(self.steady, (len(x), 1))
        last[:, self.lagged] += x
        return last, self.steady + y, self.factors.shocks(u)

    def expected_residuals(self, policy: Array, states: Array, y: Array, rule: Quadrature) -> Array:
        """Expected residuals [stack, equation] if `y` is chosen now, and `policy` next period."""
        size = max(1, _MAX_CELLS // (len(rule.weights) * self.system.size))
        blocks = (slice(first, first + size) for first in range(0, len(y), size))
        return np.concatenate([self._expected(policy, states[b], y[b], rule) for b in blocks])

    def _expected(self, policy: Array, states: Array, y: Array, rule: Quadrature) -> Array:
        count, nodes = len(y), len(rule.weights)
        u = self.factors.advance(states[:, None, len(self.lagged) :], rule.nodes)
        u = u.reshape(count * nodes, self.factors.size)
        states, y = np.repeat(states, nodes, axis=0), np.repeat(y, nodes, axis=0)
        ahead = self.steady + self.evaluate_policy(policy, np.hstack([y[:, self.lagged], u]))
        last, now, shocks = self.arguments(states, y)
        residuals = self.system.residuals(last, now, ahead, shocks, self.factors.shocks(u))
        return rule.weights @ residuals.reshape(count, nodes, -1)

    def jacobian(self, y: Array) -> Array:
        """The derivatives [point, equation, unknown] of the grid's residuals with respect to `y`.

        Next period follows the first-order rule here, without innovations. That affects how fast
        the iteration converges, but not its limit.
        """
        u = self.factors.persistence * self.states[:, len(self.lagged) :]
        shocks_ahead = self.factors.shocks(u)

        def residuals(y: Array) -> Array:
            last, now, shocks = self.arguments(self.states, y)
            ahead = self.steady + np.hstack([y[:, self.lagged], u]) @ self.linear.T
            return self.system.residuals(last, now, ahead, shocks, shocks_ahead)

        return np.stack([jvp(residuals, y, unit) for unit in np.eye(self.system.size)], axis=-1)

    def equation_scale(self) -> Array:
        """Each equation's largest response to a unit change in one unknown, now or next period."""
        d = self._derivatives
        return (np.maximum(np.abs(d.equations.now[0]), np.abs(d.ahead[0])) * self.scale).max(axis=1)

    def solve(self) -> Array:
        """Iterate from the first-order rule to a policy that reproduces itself, or raise a failure.

        An iteration takes one Newton step on this period's equations, since solving them fully
        against a policy that is about to change would be wasted. Anderson mixing speeds the
        iterations up; if it fails, they are run plainly, with fresh derivatives each time.
        """
        start = self.states @ self.linear.T
        try:
            y = self._accelerated(start)
            y = self._plain(start) if y is None else y
        except np.linalg.LinAlgError:
            y = None
        if y is None:
            raise SolveFailure(
                "global_not_found",
                f"time iteration did not converge in {self.iterations} iterations; "
                "the shocks may be too large for a grid of this level",
            )
        return self.grid.fit(y)

    def _accelerated(self, start: Array) -> Array | None:
        inverses = self._inverses(start)

        def step(_: Array, z: Array) -> Array:
            return self._step(z[0] * self.scale, inverses) / self.scale

        (solution,) = roots.anderson(step, start[None] / self.scale, TOLERANCE, MAX_ITERATIONS)
        return solution * self.scale if np.isfinite(solution).all() else None

    def _plain(self, y: Array) -> Array | None:
        for _ in range(MAX_ITERATIONS):
            step = self._step(y, self._inverses(y))
            y = y + step
            size = np.abs(step / self.scale).max()
            if size < TOLERANCE:
                return y
            if not np.isfinite(size):
                break
        return None

    def _inverses(self, y: Array) -> Array:
        size = self.equation_scale()
        return np.linalg.inv(self.jacobian(y) / size[:, None]) / size

    def _step(self, y: Array, inverses: Array) -> Array:
        self.iterations += 1
        residuals = self.expected_residuals(self.grid.fit(y), self.states, y, self._rule)
        return -np.einsum("pue,pe->pu", inverses, residuals)


def _scale(expansion: ExpansionPoint) -> Array:
    """Each unknown's scale: the larger of one and its level, unless that is far from its unit."""
    in_logs, unit = expansion.linearised.system.in_logs, expansion.scale[0]
    usual = np.where(in_logs, 1.0, np.maximum(1.0, np.abs(expansion.steady[0])))
    return np.where(np.abs(np.log10(usual / unit)) < 3.5, usual, unit)
