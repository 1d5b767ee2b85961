"""Solving A[t] x[t-1] + B[t] x[t] + C[t] x[t+1] + r[t] = 0, the linear system of a Newton step.

The ends are x[-1] = 0 and x[T] = P x[T-1]. Within a period, sparse Gaussian elimination removes
most unknowns that have no lag, for all periods and draws at once. What is left is solved backwards
in time for x[t] as a function of the states x[t-1], then forwards (Laffargue, 1990; Boucekkine,
1995; Juillard, 1996). That does not pivot between periods, so a solution that fails to satisfy the
system is replaced by SuperLU's.
"""

from collections import Counter
from contextlib import suppress
from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from solvers.equations.complex_step import AHEAD, LAST, NOW
from solvers.equations.dated import Entry, SparseJacobian
from solvers.interface.arrays import Array
from solvers.numerics.linear_algebra import solve

Column = tuple[int, int]  # a date and an unknown
Row = dict[Column, Array]  # an equation's coefficients [draw, period]

_CONSTANT = (-1, 0)  # the column of r
_MIN_PIVOT = 1e-6
_MAX_ERROR = 1e-6  # relative to r; the next Newton step corrects what is left


def solve_block_tridiagonal(jacobian: SparseJacobian, P: Array, r: Array) -> Array:
    """Solve for x [draw, unknown, period], where each equation's terms are of order one.

    A singular system gives NaN.
    """
    entries, values = jacobian
    x = np.empty(r.shape)
    can_pivot = np.abs(values).min(axis=2).T > _MIN_PIVOT
    patterns, pattern_of = np.unique(can_pivot, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        k = np.flatnonzero(pattern_of.ravel() == number) if len(patterns) > 1 else slice(None)
        pivots = _pivots(entries, tuple(pattern.tolist()))
        x[k] = _by_elimination(SparseJacobian(entries, values[:, k]), pivots, P[k], r[k])
    left = r.copy()
    dated = _with_ends(x, P)
    for (i, date, j), value in zip(entries, values, strict=True):
        left[:, i] += value * dated[:, j, date : date + r.shape[2]]
    accurate = np.abs(left).max(axis=(1, 2)) <= _MAX_ERROR * np.abs(r).max(axis=(1, 2))
    for draw in np.flatnonzero(~accurate):
        matrix = _sparse_matrix(entries, values[:, draw], P[draw])
        right = np.append(-r[draw].T, np.zeros(len(P[draw])))
        x[draw] = _by_sparse_lu(matrix, right).reshape(-1, len(P[draw]))[:-1].T
    return x


def _with_ends(x: Array, P: Array) -> Array:
    return np.concatenate([np.zeros_like(x[..., :1]), x, P @ x[..., -1:].copy()], axis=-1)


@lru_cache(maxsize=64)
def _pivots(entries: tuple[Entry, ...], can_pivot: tuple[bool, ...]) -> list[tuple[int, int]]:
    """The equations and the unknowns that they eliminate, in order: those with a lead come last.

    Each pivot makes the least fill-in (Markowitz, 1957). A sum is never one, as it might cancel.
    """
    lagged, led = _unknowns(entries, LAST), _unknowns(entries, AHEAD)
    rows: dict[int, dict[Column, bool]] = {}
    for (i, date, j), is_safe in zip(entries, can_pivot, strict=True):
        rows.setdefault(i, {})[date, j] = is_safe
    pivots = []
    for wanted in (_unknowns(entries, NOW) - lagged - led, led - lagged):
        while True:
            uses = Counter(column for row in rows.values() for column in row)
            costs = [
                ((len(row) - 1) * (uses[date, j] - 1), i, j)
                for i, row in rows.items()
                for (date, j), is_safe in row.items()
                if is_safe and date == NOW and j in wanted
            ]
            if not costs:
                break
            _, i, j = min(costs)
            pivots.append((i, j))
            pivot_row = rows.pop(i)
            del pivot_row[NOW, j]
            for row in rows.values():
                if (NOW, j) in row:
                    is_safe = row.pop((NOW, j))
                    row |= {c: is_safe and safe and c not in row for c, safe in pivot_row.items()}
    return pivots


def _unknowns(entries: tuple[Entry, ...], date: int) -> set[int]:
    return {entry.unknown for entry in entries if entry.date == date}


def _by_elimination(
    jacobian: SparseJacobian, pivots: list[tuple[int, int]], P: Array, r: Array
) -> Array:
    _, n, periods = r.shape
    lagged, led = (sorted(_unknowns(jacobian.entries, date)) for date in (LAST, AHEAD))
    rows: dict[int, Row] = {i: {_CONSTANT: r[:, i]} for i in range(n)}
    for (i, date, j), value in zip(*jacobian, strict=True):
        rows[i][date, j] = value
    # These give an unknown in terms of the others. The sweep needs those that have a lead.
    static: dict[int, Row] = {}
    forward: dict[int, Row] = {}
    for i, j in pivots:
        pivot_row = rows.pop(i)
        factor = -1 / pivot_row.pop((NOW, j))
        formula = {column: factor * value for column, value in pivot_row.items()}
        for row in (*rows.values(), *forward.values()):
            if (weight := row.pop((NOW, j), None)) is not None:
                for column, value in formula.items():
                    row[column] = row[column] + weight * value if column in row else weight * value
        (forward if j in led else static)[j] = formula

    kept = lagged + sorted({*range(n)} - {*lagged, *static, *forward})
    x = np.zeros(r.shape)
    x[:, [*kept, *forward]] = _sweep([*rows.values()], forward, kept, lagged, led, P)
    dated = _with_ends(x, P)
    for j, formula in reversed(static.items()):
        total = formula.pop(_CONSTANT)
        for (date, other), value in formula.items():
            total += value * dated[:, other, date : date + periods]
        dated[:, j, 1:-1] = total
    return dated[..., 1:-1]


def _sweep(
    equations: list[Row],
    formulas: dict[int, Row],
    kept: list[int],
    lagged: list[int],
    led: list[int],
    P: Array,
) -> Array:
    """The unknowns `kept`, which start with the `lagged`, and then those that have `formulas`."""
    m, s = len(kept), len(lagged)
    rows = [*equations, *formulas.values()]
    columns = [*((NOW, j) for j in kept), *((LAST, j) for j in lagged), _CONSTANT]
    columns += [(AHEAD, j) for j in led]
    if not rows:
        return np.zeros((len(P), 0, 1))
    count, periods = rows[0][_CONSTANT].shape
    given = [np.zeros((count, periods))]
    places = np.zeros((len(rows), len(columns)), dtype=int)
    for i, row in enumerate(rows):
        for column, value in row.items():
            places[i, columns.index(column)] = len(given)
            given.append(value)
    coefficients = np.ascontiguousarray(np.array(given).T)
    leads = [[*kept, *formulas].index(j) for j in led]

    # In each period, rules [draw, unknown, state + 1] give the unknowns from x[t-1] and a constant.
    rules = np.empty((periods, count, len(rows), s + 1))
    ahead = np.zeros((count, len(led), s + 1))
    ahead[..., :s] = P.take(led, 1).take(lagged, 2)
    for t in reversed(range(periods)):
        block = coefficients[t].take(places, 1)
        expected = block[..., m + s + 1 :] @ ahead
        block[..., :s] += expected[..., :s]
        block[..., m + s] += expected[..., s]
        known = block[..., m : m + s + 1]
        rule = rules[t]
        np.negative(solve(block[:, :m, :m], known[:, :m]), out=rule[:, :m])
        np.add(known[:, m:], block[:, m:, :m] @ rule[:, :m], out=rule[:, m:])
        ahead = rule.take(leads, 1)
    x = np.empty((periods, count, len(rows), 1))
    state = np.zeros((count, s + 1, 1))
    state[:, s] = 1
    for t in range(periods):
        state[:, :s] = np.matmul(rules[t], state, out=x[t])[:, :s]
    return x[..., 0].transpose(1, 2, 0)


def _sparse_matrix(entries: tuple[Entry, ...], values: Array, P: Array) -> csc_array:
    """One draw's whole system, in which x[T] is a further block of unknowns."""
    n, periods = len(P), values.shape[1]
    i, date, j = np.array(entries).T[..., None]
    t = np.arange(periods)
    inside = (t + date > 0) & (values != 0)
    last, rule = n * periods + np.arange(n), np.nonzero(P)
    rows = np.concatenate([(n * t + i)[inside], last, last[rule[0]]])
    columns = np.concatenate([(n * (t + date - 1) + j)[inside], last, last[rule[1]] - n])
    data = np.concatenate([values[inside], np.ones(n), -P[rule]])
    return csc_array((data, (rows, columns)))


def _by_sparse_lu(matrix: csc_array, right: Array) -> Array:
    if np.isfinite(matrix.data).all():
        with suppress(RuntimeError):  # it is singular
            return splu(matrix).solve(right)
    return np.full(right.shape, np.nan)
