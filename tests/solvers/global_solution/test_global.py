import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from solvers.equations.system import System
from solvers.global_solution import GlobalSolution, check_size, time_iteration
from solvers.global_solution.grids import SparseGrid, degree_five, degree_three, grid_size
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.model import Model
from solvers.interface.parameters import Parameter
from solvers.interface.shocks import Shock
from solvers.interface.variables import Variable
from solvers.models.ekn import EKN
from solvers.models.ishise import Ishise
from solvers.moments.filters import Unfiltered
from solvers.solution import Solution
from support.examples import BrockMirman, random_world

pytestmark = pytest.mark.slow


class BrockMirmanInLevels(BrockMirman):
    """In logs the policy is linear, which would leave the solver nothing to do."""

    def variables(self):
        guesses = {"Y": 0.6, "C": 0.4, "K": 0.2}
        return {name: Variable(guess, log=False) for name, guess in guesses.items()}


class LucasTree(Model):
    """The price-dividend ratio when log dividend growth g is AR(1) and risk aversion is 2.5."""

    def variables(self):
        return {"Y": Variable(19.0), "growth": Variable(0.0, log=False)}

    def shocks(self):
        return {"g": Shock(0.5, 0.02)}

    def equations(self, last, now, ahead):
        return {
            "price": 0.95 * np.exp(-1.5 * ahead.g) * (1 + ahead.Y) / now.Y - 1,
            "growth": now.growth - now.g,
        }


class HiddenLag(Model):
    """Y depends on last period's X, but not to first order."""

    world = Parameter(0.0, "common share of the variance")
    countries = ("a", "b")

    def variables(self):
        return dict.fromkeys("XY", Variable(0.0, ("country",), log=False))

    def shocks(self):
        return {"z": Shock(0.6, 0.1, ("country",), common={(): self.world})}

    def equations(self, last, now, ahead):
        return {"X": now.X - now.z, "Y": now.Y - last.X**2}


def sample(solved, periods=50, replications=4, seed=1):
    blocks = list(solved.samples(periods, replications, seed))
    return {name: np.concatenate([b[name] for b in blocks], axis=1) for name in blocks[0]}


def ekn(sd=0.01, **parameters):
    return Solution(EKN(**{f"sd_{x}": sd for x in ("T", "phi", "chi", "L", "d")} | parameters))


@pytest.fixture(scope="module")
def two_countries():
    return GlobalSolution(ekn())


@pytest.mark.parametrize(
    ("dimensions", "level", "points"),
    [(1, 3, 9), (2, 2, 13), (2, 4, 65), (5, 3, 241), (11, 2, 265)],
)
def test_the_grid_interpolates_polynomials_of_its_level(dimensions, level, points):
    grid, random = SparseGrid(dimensions, level), np.random.default_rng(0)
    assert len(np.unique(grid.points, axis=0)) == grid_size(dimensions, level) == points
    weights, x = random.normal(size=(dimensions, 2)), random.uniform(-1.2, 1.2, (2000, dimensions))
    coefficients = grid.fit((1 + grid.points @ weights) ** level)
    assert_allclose(grid.evaluate(coefficients, x), (1 + x @ weights) ** level, atol=1e-9)


@pytest.mark.parametrize("n", [0, 1, 3, 5])
@pytest.mark.parametrize(("rule", "degree"), [(degree_three, 3), (degree_five, 5)])
def test_quadrature_gives_the_moments_of_the_normal(rule, degree, n):
    nodes, weights = rule(n)
    for powers in itertools.product(range(degree + 1), repeat=n):
        if sum(powers) <= degree:
            exact = math.prod((1, 0, 1, 0, 3, 0)[k] for k in powers)
            assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize(("level", "tolerance"), [(2, 1e-3), (3, 1e-5), (4, 1e-7)])
def test_brock_mirman_saves_a_fixed_share(level, tolerance):
    solution = Solution(BrockMirmanInLevels(sigma=0.02))
    found, steady = sample(GlobalSolution(solution, level)), solution.steady_observables()
    K, Y = found["K"] + steady["K"], found["Y"] + steady["Y"]
    assert_allclose(K / Y, 0.3 * 0.95, rtol=tolerance)
    # The solver is exact for the same economy in logs, which is given the same shocks.
    exact = sample(GlobalSolution(Solution(BrockMirman(sigma=0.02)), 1))
    assert_allclose(np.log(K / steady["K"]), exact["K"], atol=3 * tolerance)


def test_risk_is_priced_as_in_the_closed_form():
    found = sample(GlobalSolution(Solution(LucasTree()), 3))
    # Growth over the next i periods is normal, so each dividend has a price in closed form.
    response = np.cumsum(0.5 ** np.arange(2000))
    mean, variance = 0.5 * response * found["growth"], 0.02**2 * np.cumsum(response**2)
    exact = (0.95 ** np.arange(1, 2001) * np.exp(-1.5 * mean + 1.5**2 * variance / 2)).sum(axis=-1)
    assert_allclose(19 * np.exp(found["Y"][..., 0]), exact, rtol=2e-6)
    assert found["Y"].mean() > 0.02  # a first-order rule has mean zero


def test_two_countries_have_small_euler_errors(two_countries):
    mean, largest = two_countries.euler_errors(seed=1)
    assert 0 < mean < 1e-5 < largest < 1e-4
    assert 5 < two_countries.iterations < 50
    assert GlobalSolution(ekn(), level=1).euler_errors(seed=1)[0] > 10 * mean


def test_it_approaches_the_log_linear_solution_as_shocks_shrink():
    def gap(sd):
        solution = ekn(sd)
        solved = GlobalSolution(solution)
        states, y = solved._simulate(100, range(2), seed=1)
        # The first-order solution, from its own state-space form and the same states.
        space, shocks = solution.view(["Y"]).space, solved._problem.factors.shocks(states[:, 2:])
        linear = states[:, :2] @ space.H[0].T
        for process in space.processes:
            (name,) = process.shocks
            linear += shocks[name].reshape(len(y), -1) @ process.G[0].T
        return np.abs(y[:, solution.system.places["Y"]] - linear).max() / sd

    large, small = gap(1e-2), gap(1e-4)
    assert small < 2e-3
    assert large / small == pytest.approx(100, rel=0.2)


def test_samples_are_like_those_of_the_first_order_solution(two_countries):
    view = ekn().view()
    found, linear = sample(two_countries, 200, 200), next(view.samples(200, 3, seed=1))
    assert {k: v[:, :3].shape for k, v in found.items()} == {k: v.shape for k, v in linear.items()}
    exact = view.statistics(Unfiltered())
    for name, series in found.items():
        assert_allclose(series.std(axis=(0, 1)), exact[f"sd_{name}"][0], rtol=0.06)


def test_results_depend_on_the_seed_alone(two_countries):
    again = sample(GlobalSolution(ekn()))["GDP"]
    assert_array_equal(sample(two_countries)["GDP"], again)
    assert_allclose(sample(two_countries, replications=2)["GDP"], again[:, :2], atol=1e-14)
    assert not np.allclose(sample(two_countries, seed=2)["GDP"], again)


def test_plain_iteration_reaches_the_same_policy(monkeypatch):
    mixed = GlobalSolution(ekn(n_countries=1))
    monkeypatch.setattr(time_iteration.roots, "anderson", lambda step, start, *_: start * np.nan)
    plain = GlobalSolution(ekn(n_countries=1))
    assert plain.iterations > mixed.iterations
    assert_allclose(sample(plain)["K"], sample(mixed)["K"], atol=1e-7)


@pytest.mark.parametrize("common", [0.0, 0.5, 1.0])
def test_hidden_lags_and_correlated_shocks(common):
    found = sample(GlobalSolution(Solution(HiddenLag(world=common))), 200, 50)
    assert_allclose(found["Y"][1:], found["X"][:-1] ** 2, atol=1e-9)
    expected = 0.1**2 / (1 - 0.6**2) * np.array([[1, common], [common, 1]])
    assert_allclose(np.cov(found["X"].reshape(-1, 2).T), expected, atol=1e-3)


def test_another_model_needs_nothing_of_its_own():
    solved = GlobalSolution(Solution(Ishise(world=random_world(2, 1), sigma_tau=0.01)))
    assert solved.euler_errors(seed=1)[0] < 1e-4


def test_without_shocks_the_economy_rests():
    assert_allclose(sample(GlobalSolution(ekn(0.0)))["K"], 0, atol=1e-9)


def test_failures_have_their_causes():
    with pytest.raises(SolveFailure, match="global_not_found"):
        GlobalSolution(Solution(BrockMirmanInLevels(sigma=1.0)))
    with pytest.raises(SolveFailure, match="negative_investment"):
        sample(GlobalSolution(ekn(n_countries=1, alpha=1, sd_chi=0.3, rho_chi=0.0)), 200, 20)


@pytest.mark.parametrize(
    ("model", "level", "message"),
    [
        (EKN(n_countries=30), 1, "at least 989 states"),
        (EKN(n_countries=3), 3, "level 3 in 20 states has 11,561 points"),
        (EKN(rho_chi=1), 2, "chi has persistence 1"),
        (EKN(), 0, "level must be from 1"),
    ],
)
def test_what_is_out_of_reach_is_refused(model, level, message):
    with pytest.raises(InputError, match=message):
        check_size(System(model), level)
