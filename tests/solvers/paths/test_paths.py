import numpy as np
import pytest
from numpy.testing import assert_allclose

from montecarlo import Model, Shock, Variable
from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.scenario import Impulse, Innovations, Scenario
from solvers.models.ishise import Ishise
from solvers.numerics import roots
from solvers.paths import horizon as horizons
from solvers.paths import newton
from solvers.paths.stacked import StackedProblem
from solvers.solution import Solution
from support.examples import BrockMirman, random_world

T = np.arange(30)
EXPERIMENTS = {
    "temporary": (Scenario(30, [Impulse("a", 0.5)]), 0.5 * 0.9**T, 1),
    "permanent": (Scenario(30, [Impulse("a", -0.5, permanent=True)]), -0.5 + 0 * T, 1),
    "announced": (Scenario(30, [Impulse("a", 0.5, start=5)]), 0.5 * 0.9 ** (T - 5) * (T >= 5), 1),
    "poor start": (Scenario(30, initial={"K": 0.01}), 0 * T, 0.01),
    "course": (
        Scenario(30, exogenous_paths={"a": np.array([0, 0.2, 0.1])}),
        np.r_[0, 0.2, [0.1] * 28],
        1,
    ),
}


def exact_capital(a, start=1):
    k = [np.log(start)]
    for value in a:
        k.append(value + 0.3 * k[-1])
    return k[1:]


@pytest.mark.parametrize(("scenario", "a", "start"), EXPERIMENTS.values(), ids=EXPERIMENTS)
def test_brock_mirman_paths_match_the_closed_form(scenario, a, start):
    path = Solution(BrockMirman()).path(scenario)
    assert_allclose(path.values["K"], exact_capital(a, start), atol=1e-9)
    assert_allclose(path.linear["K"], exact_capital(a, start), atol=1e-11)


def test_a_unit_root_makes_a_shock_permanent():
    path = Solution(BrockMirman(rho=1)).path(Scenario(5, [Impulse("a", 0.7)]))
    assert path.long_run["K"] == pytest.approx(1.0, abs=1e-10)


def test_a_path_follows_its_random_innovations():
    scenario = Scenario(30, innovations=Innovations(periods=10, seed=3, scale=5))
    path = Solution(BrockMirman()).path(scenario)
    a = path.periods.a
    assert np.abs(a[1:10] - 0.9 * a[:9]).min() > 0
    assert_allclose(a[10:], 0.9 * a[9:-1])
    assert_allclose(path.values["K"], exact_capital(a), atol=1e-9)


BOOM = Scenario(40, [Impulse("productivity", 0.1, {"country": "c0"})])


@pytest.fixture(scope="module")
def persistent():
    return Solution(Ishise(world=random_world(3, 2), rho_a=0.999, eta_phi=1, eta_b=0.001))


def test_the_horizon_grows_until_it_does_not_matter(persistent):
    short, chosen, long = (persistent.path(BOOM, horizon) for horizon in (180, None, 6000))
    assert np.abs(short.values["C"] - long.values["C"]).max() > 1e-7
    assert_allclose(chosen.values["C"], long.values["C"], atol=5e-9, rtol=0)


class Drifting(Model):
    """A price that looks ahead to a VAR and an AR(1), and a level that sums up a third shock."""

    def variables(self):
        return {name: Variable(0.0, log=False) for name in ("price", "level")}

    def axes(self):
        return {"kind": ["x", "y"]}

    def shocks(self):
        var = Shock(np.array([[0.9, 0.1], [-0.2, 0.8]]), 0.01, ("kind",))
        return {"var": var, "ar": Shock(0.95, 0.01), "drift": Shock(0.5, 0.01)}

    def equations(self, last, now, ahead):
        news = ahead.var[..., 0] + 2 * now.var[..., 1] + np.expm1(now.ar)
        return {
            "price": now.price - 0.3 * last.price - 0.5 * ahead.price - news,
            "level": now.level - last.level - now.drift,
        }


def test_a_path_is_continued_by_the_solution_of_the_linearised_equations(monkeypatch):
    continued, kinds = StackedProblem.continued, set()

    def checked(problem, y, horizon):
        rest, path = continued(problem, y, horizon)
        assert_allclose(path, rest.first_order(), rtol=1e-9)
        kinds.update(problem.impacts)
        return rest, path

    monkeypatch.setattr(StackedProblem, "continued", checked)
    impulses = [Impulse("var", 0.1, start=3), Impulse("ar", 0.1)]
    Solution(Drifting()).path(Scenario(10, [*impulses, Impulse("drift", 0.1, permanent=True)]))
    assert kinds == {"var", "ar", ""}


def test_a_horizon_that_cannot_be_long_enough_is_a_failure(persistent, monkeypatch):
    monkeypatch.setattr(horizons, "MAX_HORIZON", 200)
    with pytest.raises(SolveFailure, match="horizon_too_short"):
        persistent.path(BOOM)


@pytest.mark.parametrize("most_unknowns", [80, 0], ids=["direct", "gmres"])
def test_newtons_method_finds_the_same_path(monkeypatch, most_unknowns):
    solution = Solution(Ishise(world=random_world(3, 2)))
    quick = solution.path(BOOM)
    monkeypatch.setattr(roots, "anderson", lambda step, start, *_: start * np.nan)
    monkeypatch.setattr(newton, "_MAX_UNKNOWNS", most_unknowns)
    sturdy = solution.path(BOOM)
    assert (quick.method, sturdy.method) == ("anderson", "newton")
    assert_allclose(sturdy.values["X"], quick.values["X"], atol=1e-8, rtol=0)


def test_a_huge_shock_needs_a_sturdier_method_and_gets_it():
    path = Solution(BrockMirman()).path(Scenario(30, [Impulse("a", 12.0)]))
    assert path.method != "anderson"
    assert_allclose(path.values["K"], exact_capital(12 * 0.9**T), atol=1e-8)


def test_an_impossible_path_is_a_failure():
    spendthrift = Scenario(10, [Impulse("government", 5.0)])
    with pytest.raises(SolveFailure, match="path_not_found"):
        Solution(Ishise(world=random_world(2, 1), markets="autarky")).path(spendthrift)


def test_initial_capital_can_be_listed_or_named():
    solution = Solution(Ishise(world=random_world(2, 2)))
    for initial in ([0.5, 1.0], {"c0": 0.5}, [[0.5, 0.5], [1, 1]]):
        path = solution.path(Scenario(5, initial={"K": initial}))
        assert_allclose(path.values["K"][0], np.log([0.5, 1]), atol=1e-14)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (Scenario(5, [Impulse("productivty", 0.1)]), "did you mean 'productivity'"),
        (Scenario(5, [Impulse("productivity", 0.1, {"country": "x"})]), "unknown country"),
        (Scenario(5, [Impulse("government", 0.1, {"sector": "s0"})]), "unknown axis"),
        (Scenario(5, [Impulse("trade_cost", 1, {"origin": "c0", "destination": "c0"})]), "no comp"),
        (Scenario(5, initial={"K": [1, 2, 3]}), "a list of 2"),
        (Scenario(5, initial={"K": [0.5]}), "a list of 2"),
        (Scenario(5, [Impulse("trade_cost", 0.1, start=10**9)]), "over the limit"),
        (Scenario(5, initial={"K": -1}), "positive"),
        (Scenario(5, initial={"C": 0.5}), "not a state"),
    ],
)
def test_bad_scenarios_are_explained(scenario, message):
    with pytest.raises(InputError, match=message):
        Solution(Ishise(world=random_world(2, 2))).path(scenario)
