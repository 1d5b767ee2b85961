import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

from solvers.first_order import quadratic as method
from solvers.first_order.quadratic import doubling
from solvers.interface.errors import SolveFailure
from solvers.interface.scenario import Impulse, Scenario
from solvers.numerics.batch import DrawStatus
from solvers.numerics.linear_algebra import inverse
from solvers.numerics.transition import Recursion, Transition
from solvers.solution import Solution
from support.examples import BrockMirman, NewKeynesian


def solve_quadratic(A, B, C):
    lagged, leading = np.flatnonzero(A.any(axis=0)), np.flatnonzero(C.any(axis=1))
    return method.solve_quadratic(A[None], B[None], C[None], lagged, leading, DrawStatus(1))


def with_roots(random, roots):
    basis = np.eye(len(roots)) + 0.3 * random.standard_normal((len(roots),) * 2)
    return basis @ np.diag(roots) @ np.linalg.inv(basis)


def quadratic(random, stable, inverse_unstable):
    """(I - F z)(z - X), whose roots are X's and the inverses of F's."""
    X, F = with_roots(random, stable), with_roots(random, inverse_unstable)
    return X, (-X, np.eye(len(X)) + F @ X, -F)


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_solution_is_recovered(seed):
    random = np.random.default_rng(seed)
    low = random.choice([-0.99, 0, 0.9])
    X, matrices = quadratic(random, *random.uniform(low, 0.999, (2, 5)))
    assert_allclose(solve_quadratic(*matrices).X[0], X, atol=1e-9)


def sparse_quadratic(random, stable, inverse_unstable, n=7):
    """The same, where only the first unknowns have lags, and only the last equations leads."""
    s, f = len(stable), len(inverse_unstable)
    X, F = np.zeros((2, n, n))
    X[:, :s], F[-f:] = random.standard_normal((n, s)), random.standard_normal((f, n))
    X[:s, :s], F[-f:, -f:] = with_roots(random, stable), with_roots(random, inverse_unstable)
    return X, (-X, np.eye(n) + F @ X, -F)


@pytest.mark.parametrize("seed", range(20))
def test_doubling_alone_recovers_a_solution_with_few_lags_and_leads(seed):
    random = np.random.default_rng(seed)
    s, f = random.integers(1, 6, 2)
    X, matrices = sparse_quadratic(random, *(random.uniform(-0.9, 0.999, k) for k in (s, f)))
    shift = np.full((1, 1, 1), random.uniform(0, 0.9))
    found, _ = doubling(*(m[None] for m in matrices), shift, np.arange(s), np.arange(7 - f, 7))
    assert_allclose(found[0], X, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_doubling_from_any_guess_finds_the_same_solution(seed):
    random = np.random.default_rng(seed)
    X, matrices = sparse_quadratic(random, *random.uniform(-0.9, 0.99, (2, 3)))
    A, B, C, guess = (m[None] for m in (*matrices, random.normal(size=(7, 7))))
    found, _ = doubling(A, B, C, np.full((1, 1, 1), 0.3), np.arange(3), np.arange(4, 7), guess)
    assert_allclose(found[0], X, atol=1e-8)


def test_a_state_that_only_a_jump_keeps_from_exploding_needs_no_qz(monkeypatch):
    """b = 1.05 b(-1) - p and p(+1) = 0.5 p: with time reversed there is no solution."""
    A, B, C = np.array([[[-1.05, 0], [0, 0]], [[1, 1], [0, -0.5]], [[0, 0], [0, 1]]])[:, None]
    monkeypatch.setattr(method, "_qz", None)
    with np.errstate(all="ignore"):
        found = method.solve_quadratic(A, B, C, np.array([0]), np.array([1]), DrawStatus(1))
    assert_allclose(found.X[0], [[0.5, 0], [0.55, 0]], atol=1e-13)


@pytest.mark.parametrize("plant", [quadratic, sparse_quadratic])
@pytest.mark.parametrize(
    ("stable", "inverse_unstable", "cause"),
    [
        ([0.5, 1.001], [0.5, 0.9], "explosive"),
        ([0.5, 0.9], [0.5, 1.001], "indeterminate"),
        ([0.5, 0.9], [0.5, 1.0], "indeterminate"),
    ],
)
def test_misplaced_roots_are_named(plant, stable, inverse_unstable, cause):
    _, matrices = plant(np.random.default_rng(0), stable, inverse_unstable)
    with pytest.raises(SolveFailure) as failure:
        solve_quadratic(*matrices)
    assert failure.value.cause == cause


@pytest.mark.parametrize("plant", [quadratic, sparse_quadratic])
@pytest.mark.parametrize("root", [1, -1, 1 + 1e-13, 1 - 1e-13, 1 + 1e-8, 1 - 1e-8])
def test_a_unit_root_has_one_verdict_whatever_the_rounding(plant, root):
    X, matrices = plant(np.random.default_rng(0), [0.5, root], [0.5, 0.9])
    solved = solve_quadratic(*matrices)
    assert_allclose(solved.X[0], X, atol=1e-10)
    assert solved.unit_roots == 1


def test_the_right_count_of_roots_in_the_wrong_places_is_no_solution():
    # The first equation has two stable roots, the second none.
    with pytest.raises(SolveFailure, match="rank condition"):
        solve_quadratic(np.diag([0.25, 6.0]), np.diag([-1.0, -5.0]), np.eye(2))


def test_brock_mirman_matches_its_closed_form():
    solution = Solution(BrockMirman())
    assert solution.steady_observables()["K"] == pytest.approx((0.3 * 0.95) ** (1 / 0.7), rel=1e-12)
    t = np.arange(1, 21)
    response = solution.response(Scenario(20, [Impulse("a", 1.0)]))
    assert_allclose(response["K"], (0.9**t - 0.3**t) / 0.6, rtol=1e-11)


@pytest.mark.parametrize(
    ("given", "cause"), [({"phi_pi": 0.99}, "indeterminate"), ({"debt_root": 1.1}, "explosive")]
)
def test_indeterminate_and_explosive_models_are_told_apart(given, cause):
    with pytest.raises(SolveFailure) as failure:
        Solution(NewKeynesian(**given))
    assert failure.value.cause == cause


@pytest.mark.parametrize("periods", [1, 8, 9, 50, 203])
def test_merged_periods_equal_the_plain_loop(periods):
    random = np.random.default_rng(periods)
    X, v = with_roots(random, [0.99, 0.5, -0.8]), random.standard_normal((periods, 3))
    expected = v.copy()
    for t in range(1, periods):
        expected[t] += X @ expected[t - 1]
    assert_allclose(Recursion(X[None]).accumulate(v[None])[0], expected, atol=1e-11)


@pytest.mark.parametrize("centre", [0, 0.9, 0.99])
def test_the_variance_matches_scipy(centre):
    X = with_roots(np.random.default_rng(3), [0.999, 0.9, 0, -0.7])
    expected = solve_discrete_lyapunov(X, np.eye(4))
    assert_allclose(
        Transition(X[None], np.array([centre], float)).solve_lyapunov(np.eye(4)[None])[0],
        expected,
        rtol=1e-9,
    )


@pytest.mark.parametrize("corner", [1.0, 1e-9, 0.0])
def test_inverting_by_halves_is_as_accurate_as_pivoting(corner):
    matrix = np.random.default_rng(4).standard_normal((130, 130))
    matrix[:65, :65] *= corner  # the half that is inverted first
    assert_allclose(inverse(matrix), np.linalg.inv(matrix), atol=1e-10)
