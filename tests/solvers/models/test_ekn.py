import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.scenario import Impulse, Scenario
from solvers.models import built_in
from solvers.models.ekn import EKN, equations
from solvers.moments.filters import HodrickPrescott
from solvers.solution import Solution
from support import REFERENCE_CASES

REFERENCE = REFERENCE_CASES / "ekn"


def read(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


@pytest.fixture(scope="module", params=["n2_symmetric", "n4_asymmetric"])
def case(request):
    data = read(request.param)
    model = built_in("ekn")(world=data, **data["parameters"])
    return Solution(model), data["expected"]


def as_in_reference(series):
    return np.stack([series[name] for name in ("Y", "K", "XD", "pD")], axis=1)


def test_steady_state_matches_dynare(case):
    solution, expected = case
    steady = solution.system.period(solution.steady)
    found = solution.steady_observables() | {
        "trade_shares": equations.trade_shares(solution.model, steady, steady),
        "b": np.exp(equations.log_bundle_cost(solution.model, steady, steady)),
    }
    for name in ("Y", "K", "XD", "pD", "b", "trade_shares"):
        assert_allclose(found[name], expected["steady_state"][name], rtol=1e-10)


@pytest.mark.parametrize("shock", ["T", "phi", "chi", "L", "d"])
def test_responses_match_dynare(case, shock):
    solution, expected = case
    irf, dims = expected["irf"][shock], solution.system.shocks[shock].dims
    where = {dim: f"c{i}" for dim, i in zip(dims, irf["index"], strict=True)}
    response = solution.response(Scenario(40, [Impulse(shock, irf["size"], where)]))
    assert_allclose(as_in_reference(response), irf["values"], atol=1e-10)


def test_transition_matches_dynare(case):
    solution, expected = case
    path = solution.path(solution.model.scenarios()["transition"])
    assert_allclose(as_in_reference(path.values), expected["transition"]["values"], atol=1e-8)


def test_the_defaults_are_the_symmetric_case():
    path = Solution(EKN()).path(Scenario(60, initial={"K": [0.5, 1.2]}))
    expected = read("n2_symmetric")["expected"]["transition"]["values"]
    assert_allclose(as_in_reference(path.values), expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_closed_economy_has_the_papers_steady_state(seed):
    beta_L, delta, rho = np.random.default_rng(seed).uniform([0.4, 0.02, 0.9], [0.8, 0.3, 0.99])
    model = EKN(n_countries=1, alpha=1, beta_L=beta_L, delta=delta, rho=rho)
    steady, beta_K, A = Solution(model).steady_observables(), 1 - beta_L, np.exp(model.log_A)
    cost = 1 - rho * (1 - delta)
    assert_allclose(steady["K"], beta_K / beta_L * (rho * A / cost) ** (1 / beta_L))  # (12)
    assert_allclose(steady["Y"], cost / (cost - delta * rho * beta_K))  # (14)
    assert_allclose(steady["XD"], delta * rho * beta_K / (cost - delta * rho * beta_K))  # (15)


def test_closed_economy_with_full_depreciation_saves_a_fixed_share():
    solution = Solution(EKN(n_countries=1, alpha=1, delta=1))
    path = solution.path(Scenario(12, initial={"K": 0.2}))
    assert_allclose(path.values["K"][:, 0], np.log(0.2) / 3 ** np.arange(12), atol=1e-10)
    assert_allclose(path.periods.XD / path.periods.Y, 0.95 / 3)
    assert solution.model.half_life(path) == pytest.approx(0.75)  # 2/3 of the gap goes in a year


def test_closed_economy_obeys_the_papers_difference_equations():
    model = EKN(n_countries=1, alpha=1)
    news = [Impulse("T", 0.1, start=3), Impulse("chi", -0.02, start=5), Impulse("L", 0.05, start=2)]
    path = Solution(model).path(Scenario(30, news, initial={"K": 0.7}))
    p, K = path.periods, path.initial["K"] * np.exp(path.values["K"])
    B = (2 / 3) ** (-2 / 3) * (1 / 3) ** (-1 / 3)
    made = np.exp(p.chi + model.log_A + p.T / 2 + 2 / 3 * p.L) * K ** (1 / 3)
    payoff = (0.9 * K / made + B / 3) * p.Y / K
    assert_allclose((p.Y / made)[:-1], 0.95 * payoff[1:], rtol=1e-9)  # (10)
    assert_allclose(K[1:], (made * B * (p.Y - 1) / p.Y + 0.9 * K)[:-1], rtol=1e-9)  # (11)


@pytest.mark.parametrize(
    ("countries", "scenario"),
    [
        (1, Scenario(20, initial={"K": 8.0})),
        (2, Scenario(20, initial={"K": [0.2, 3.0]})),
        (3, Scenario(20, [Impulse("chi", 0.5, {"country": "c1"}, start=4, permanent=True)])),
        (1, Scenario(5, [Impulse("chi", 2.0, start=30, permanent=True)])),  # past the kept periods
    ],
)
def test_negative_investment_has_its_own_status(countries, scenario):
    with pytest.raises(SolveFailure, match="negative_investment"):
        Solution(EKN(n_countries=countries, alpha=1)).path(scenario)
    assert (Solution(EKN(n_countries=countries)).path(scenario).periods.XD > 0).all()


def test_demand_cannot_leave_the_last_country_less_than_nothing():
    with pytest.raises(SolveFailure, match="negative_consumption: first in c1, period 0"):
        Solution(EKN()).path(Scenario(5, [Impulse("phi", 0.71)]))


def test_real_gdp_moves_with_factors_and_productivity_alone(case):
    solution, _ = case
    moves = [Impulse(name, 1.0, {"country": "c0"}) for name in ("T", "phi", "chi", "L", "d")]
    response, steady = solution.response(Scenario(10, moves)), solution.steady_observables()
    shock = 0.85 ** np.arange(10)[:, None] * (np.arange(len(steady["Y"])) == 0)
    durables = 1 - solution.model.means.omega / steady["Y"]
    assert_allclose(response["GDP"], response["K"] / 3 + (2 / 3 + durables / 2) * shock, atol=1e-12)


def test_distance_gives_trade_intensity_a_spread():
    def slope(**parameters):
        return Solution(EKN(**parameters)).view().statistics(HodrickPrescott(100))["slope"]

    assert np.isnan(slope(n_countries=4))
    assert np.isfinite(slope(n_countries=4, d_distance=0.5))
    intensity = Solution(EKN(n_countries=4, d_distance=0.5)).intensity
    assert intensity[0, 1] > intensity[0, 2] > intensity[0, 3]


def test_intensity_counts_two_way_trade_over_both_gdps(case):
    solution, expected = case
    shares, XD, Y = (expected["steady_state"][name] for name in ("trade_shares", "XD", "Y"))
    two_way = shares[0][1] * XD[0] + shares[1][0] * XD[1]
    assert_allclose(solution.intensity[0, 1], two_way / (Y[0] + Y[1]))


def test_the_country_count_keeps_the_first_countries():
    assert EKN(n_countries=5).countries[:2] == EKN().countries
    fewer = EKN(world=read("n4_asymmetric"), n_countries=2)
    assert fewer.countries == ("c0", "c1")
    assert_allclose(fewer.means.omega, [4 / 7, 3 / 7])


def test_countries_that_cannot_trade_are_closed_economies():
    apart = Solution(EKN(world=read("n2_symmetric") | {"log_d": [[0, None], [None, 0]]}))
    together = apart.path(Scenario(20, initial={"K": [0.5, 1.2]})).values
    alone = Solution(EKN(n_countries=1)).path(Scenario(20, initial={"K": 0.5})).values
    assert_allclose(together["GDP"][:, :1], alone["GDP"], atol=1e-9)


def test_gamma_is_continuous_where_goods_are_cobb_douglas():
    assert_allclose(EKN(sigma=1).log_gamma, EKN(sigma=1 + 1e-6).log_gamma, atol=1e-6)


@pytest.mark.parametrize(
    ("world", "parameters", "message"),
    [
        ({}, {"theta": 1.5}, "above sigma - 1"),
        ({}, {"n_countries": 3}, "has only 2"),
        ({}, {"d_bar": 1.0}, "d_bar has no effect"),
        ({"omega": [0.5, 0.6]}, {}, "omega must sum to 1"),
        ({"log_d": [[0.1, 0.5], [0.5, 0]]}, {}, r"log_d\[0\]\[0\] must be 0"),
        ({"log_T": [0, None]}, {}, r"log_T\[1\] must be a finite"),
        ({"log_l": [0, 0]}, {}, "did you mean 'log_L'"),
        ({"parameters": {"theta": 4}}, {}, "lists theta = 4"),
    ],
)
def test_bad_input_is_refused(world, parameters, message):
    with pytest.raises(InputError, match=message):
        EKN(world=read("n2_symmetric") | world, **parameters)
