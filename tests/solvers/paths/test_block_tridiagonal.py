import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solvers.equations.dated import Entry, SparseJacobian
from solvers.paths.block_tridiagonal import solve_block_tridiagonal


def random_system(seed, draws=3):
    """Sparse blocks, some of whose entries vanish in some periods, as they do at a kink."""
    random = np.random.default_rng(seed)
    n, periods = random.integers(1, 8), random.integers(1, 12)
    present = random.random((n, 3, n)) < random.uniform(0.05, 0.4)
    present[np.arange(n), 1, (order := random.permutation(n))] = True
    entries = tuple(Entry(*place) for place in np.argwhere(present).tolist())
    values = random.normal(0, 0.3, (len(entries), draws, periods))
    values *= random.random(values.shape) > 0.02
    values[[entries.index((i, 1, j)) for i, j in enumerate(order)]] += 2
    P = random.normal(0, 0.3, (draws, n, n)) * present[:, 0].any(axis=0)
    return SparseJacobian(entries, values), P, random.normal(size=(draws, n, periods))


def dense_solution(entries, values, P, r):
    n, periods = r.shape
    J = np.zeros((periods, n, periods + 2, n))
    for (i, date, j), value in zip(entries, values, strict=True):
        J[np.arange(periods), i, np.arange(periods) + date, j] = value
    J[:, :, -2] += J[:, :, -1] @ P
    return np.linalg.solve(J[:, :, 1:-1].reshape(r.size, -1), -r.T.ravel()).reshape(-1, n).T


@pytest.mark.parametrize("seed", range(40))
def test_the_solution_is_that_of_the_dense_system_in_any_batch(seed):
    (entries, values), P, r = random_system(seed)
    x = solve_block_tridiagonal(SparseJacobian(entries, values), P, r)
    for k in range(len(r)):
        assert_allclose(x[k], dense_solution(entries, values[:, k], P[k], r[k]), atol=1e-9)
        alone = solve_block_tridiagonal(SparseJacobian(entries, values[:, [k]]), P[[k]], r[[k]])
        assert_array_equal(alone[0], x[k])


@np.errstate(all="ignore")
def test_a_singular_period_is_pivoted_around_and_a_singular_system_is_nan():
    entries = tuple(Entry(0, date, 0) for date in range(3))
    values = np.ones((3, 2, 4))
    values[1] = 0  # x[t-1] + x[t+1] = -r[t] is regular for an even number of periods
    values[:, 1, 2] = 0
    P, r = np.zeros((2, 1, 1)), np.arange(8.0).reshape(2, 1, 4)
    x = solve_block_tridiagonal(SparseJacobian(entries, values), P, r)
    assert_allclose(x[0], dense_solution(entries, values[:, 0], P[0], r[0]))
    assert np.isnan(x[1]).all()
