"""Full Newton steps on the stacked equations, for paths with kinks or far from the steady state."""

from dataclasses import replace

import numpy as np

from solvers.equations.bounds import with_free_unknowns_on_bounds
from solvers.equations.complex_step import jvp
from solvers.interface.arrays import Array
from solvers.numerics.batch import finite
from solvers.numerics.newton import NewtonStep, StoppingRule, newton
from solvers.numerics.units import Units, natural_units
from solvers.paths.stacked import StackedProblem

# Past these sizes an untraced model's derivatives cost too much, and GMRES finds the step.
_MAX_UNKNOWNS = 80
_MAX_CELLS = 3_000_000  # unknowns**2 x periods
_MAX_STEPS = 40
_MAX_FULL_STEPS = 25
_MIN_DAMPING = 1e-2  # past this, a homotopy is quicker


def newton_path(
    problem: StackedProblem, start: Array, tolerance: float, *, damped: bool = True
) -> Array:
    """Newton's method; NaN for the draws in which it does not converge.

    Unless it is `damped` by a line search, a step is shortened only to stay within the equations'
    domain. That suits kinks, across which the residuals must often rise before they fall.
    """
    shape = (-1, *start.shape[1:])
    subset = problem.subsets()

    def residuals(k: Array, x: Array) -> Array:
        return subset(k).residuals(x.reshape(shape)).reshape(x.shape)

    def direction(k: Array, x: Array, r: Array) -> NewtonStep:
        step, units = _steps(subset(k), x.reshape(shape), r.reshape(shape))
        size = (np.abs(step).max(axis=2) / units.unknowns).max(axis=1)
        weights = np.repeat(1 / units.equations, problem.horizon, axis=1)
        if problem.bounds:  # the step ignores the equation of an unknown that it puts on a bound
            size = np.maximum(size, np.abs(r * weights).max(axis=1))
        return NewtonStep(step.reshape(x.shape), size, weights)

    rule = StoppingRule(tolerance, _MAX_STEPS, _MIN_DAMPING)
    if not damped:
        rule = replace(rule, max_iterations=_MAX_FULL_STEPS, max_growth=np.inf)
    return newton(residuals, direction, start.reshape(len(start), -1), rule).reshape(shape)


def _steps(problem: StackedProblem, y: Array, r: Array) -> tuple[Array, Units]:
    """Newton's steps, and the units in which they and the residuals count."""
    count, n, periods = y.shape
    step, units = np.full(y.shape, np.nan), Units(np.ones((count, n)), np.ones((count, n)))
    draws = np.flatnonzero(finite(r))
    together = problem.equations.is_traced
    is_large = not together and (n > _MAX_UNKNOWNS or n * n * periods > _MAX_CELLS)
    method = _gmres_step if is_large and problem.rule else _direct_step
    for k in [draws] if together and len(draws) else draws[:, None]:
        step[k], found = method(problem.subset(k), y[k], r[k])
        units.unknowns[k], units.equations[k] = found.unknowns, found.equations
    return step, units


def _direct_step(problem: StackedProblem, y: Array, r: Array) -> tuple[Array, Units]:
    from solvers.paths.block_tridiagonal import solve_block_tridiagonal  # imports SuperLU

    levels = problem.levels(y)
    jacobian = problem.equations.jacobian(levels, problem.shocks)
    if problem.bounds:
        inner = levels[..., 1:-1]
        jacobian, r = with_free_unknowns_on_bounds(
            problem.bounds, problem.limits, inner, jacobian, r
        )
    entries, values = jacobian
    rows, _, columns = np.array(entries).T
    largest = np.nan_to_num(np.abs(values).max(axis=2), posinf=0)
    magnitudes = np.zeros((*y.shape[:2], y.shape[1]))
    np.add.at(magnitudes.T, (columns, rows), largest)
    sizes = np.where(problem.in_logs, 1.0, np.abs(levels).max(axis=2))
    units = natural_units(magnitudes, sizes, np.abs(r).max(axis=2))
    scale = units.unknowns[..., None]
    values *= (units.unknowns[:, columns] / units.equations[:, rows]).T[..., None]
    terminal = problem.terminal_jacobian() * scale.mT / scale
    r = r / units.equations[..., None]
    return solve_block_tridiagonal(jacobian, terminal, r) * scale, units


def _gmres_step(problem: StackedProblem, y: Array, r: Array) -> tuple[Array, Units]:
    """One draw's step, preconditioned by the steady state's Jacobian (Saad and Schultz, 1986)."""
    from scipy.sparse.linalg import LinearOperator, gmres  # slow to import, and seldom needed

    natural = problem.rule and problem.rule.units
    units = Units(problem.scale, natural.equations if natural else np.ones(problem.scale.shape))
    size = units.equations[..., None]

    def unscaled(v: Array) -> Array:
        return problem.solve_linearised(v.reshape(y.shape) * size)

    def product(v: Array) -> Array:
        return (jvp(problem.residuals, y, unscaled(v)) / size).ravel()

    wanted = -(r / size).ravel()
    operator = LinearOperator((y.size, y.size), product, dtype=float)
    v, _ = gmres(operator, wanted, rtol=1e-3, restart=40, maxiter=2)
    helps = np.linalg.norm(product(v) - wanted) <= 0.9 * np.linalg.norm(wanted)
    return unscaled(v) if helps else np.full(y.shape, np.nan), units
