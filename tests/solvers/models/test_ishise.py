import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.equations.complex_step import differentiate
from solvers.first_order.decision_rule import zero_padded
from solvers.interface.errors import InputError
from solvers.interface.model import Model
from solvers.interface.scenario import Impulse, Scenario
from solvers.models.ishise import Ishise
from solvers.models.ishise.steady_state import WithSteadyState
from solvers.moments.filters import BaxterKing, HodrickPrescott, Unfiltered
from solvers.solution import Solution
from support import REFERENCE_CASES
from support.examples import random_world

CASES = sorted((REFERENCE_CASES / "ishise").glob("*.json"))


def assert_close(actual, expected, tolerance):
    expected = np.asarray(expected)
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.fixture(scope="module", params=CASES, ids=lambda path: path.stem)
def case(request):
    data = json.loads(request.param.read_text())
    model = Ishise(world=data, markets=data["markets"], tau_world=0, **data["parameters"])
    return Solution(model), data["expected"]


def stacked(series, names):
    return np.stack([series[name] for name in names], axis=1)


def test_steady_state_matches_dynare(case):
    model, expected = case[0].model, case[1]["steady_state"]
    found = {"L": model.ratios.L, "C_over_Y": model.ratios.C}
    found |= {name: getattr(model.steady, name) for name in ("flows", "Y", "P")}
    for name, value in found.items():
        assert_allclose(value, expected[name], rtol=1e-10)


@pytest.mark.parametrize(
    ("cycle", "key"), [(Unfiltered(), "covariance"), (HodrickPrescott(), "covariance_hp1600")]
)
def test_covariances_match_dynare(case, cycle, key):
    solution, expected = case
    covariance = solution.view(expected["variables"]).covariances(cycle).by_lag[0][0]
    # Dynare zeroes unfiltered entries below 1e-12.
    assert_allclose(
        covariance, expected[key], rtol=1e-8, atol=1e-12 if key == "covariance" else 1e-17
    )


def test_responses_match_dynare(case):
    solution, expected = case
    places = {
        "productivity": {"country": "c0", "sector": "s0"},
        "trade_cost": {"origin": "c0", "destination": "c1", "sector": "s0"},
    }
    for name, irf in expected["irf"].items():
        response = solution.response(Scenario(40, [Impulse(name, irf["size"], places[name])]))
        assert_allclose(
            stacked(response, expected["variables"]), irf["values"], rtol=1e-8, atol=1e-14
        )


def test_paths_match_dynare(case):
    solution, expected = case
    impulses = {
        "productivity": Impulse("productivity", 0.1, {"country": "c0"}),
        "trade_cost": Impulse("trade_cost", -0.1, permanent=True),
    }
    for name, reference in expected["paths"].items():
        path = solution.path(Scenario(60, [impulses[name]]))
        assert_allclose(
            stacked(path.values, expected["variables"]), reference["values"], atol=1e-8, rtol=0
        )


def with_zero_flows():
    world = random_world(4, 3)
    cost = np.array(world["trade_cost"], dtype=object)
    cost[0, 1] = cost[1, 0] = None  # a pair that does not trade
    cost[[0, 1, 3], 2, 0] = None  # a sector that country 2 does not import
    cost[3, :3, 1] = None  # a sector that country 3 does not export
    return world | {"trade_cost": cost.tolist()}


EDGES = {
    "bond": {},
    "complete": {"markets": "complete"},
    "autarky": {"markets": "autarky"},
    "theta 0": {"theta": 0},
    "rho 0": {"rho": 0},
    "both 0": {"theta": 0, "rho": 0},
    "near 0": {"theta": 1e-3, "rho": -0.02},
    "eta_phi 0": {"eta_phi": 0},
    "eta_phi 1": {"eta_phi": 1},
    "one sector": {"world": random_world(3, 1)},
    "two countries": {"world": random_world(2, 1)},
    "zero flows": {"world": with_zero_flows()},
    "common shocks": {"a_country": 0.3, "a_world": 0.2, "tau_world": 0.5},
    "smaller world": {"world": random_world(5, 2, core=["c3", "c1"]), "rest_of_world": 1},
    "same costs": {"geography": "same-costs"},
}


@pytest.fixture(params=EDGES.values(), ids=EDGES)
def edge(request):
    return {"world": random_world(3, 2)} | request.param


class Automatic(WithSteadyState, Model):
    """The same equations, without the derivatives that are written out."""

    legend, countries, core, axes = Ishise.legend, Ishise.countries, Ishise.core, Ishise.axes
    variables, shocks, steady_state = Ishise.variables, Ishise.shocks, Ishise.steady_state
    equations, observables = Ishise.equations, Ishise.observables


def test_own_derivatives_equal_automatic_ones(edge):
    solution = Solution(Ishise(**edge))
    assert_allclose(solution.system.steady_residuals(solution.steady[None]), 0, atol=1e-13)
    own, automatic = (
        solution.linearised.derivatives,
        differentiate(solution.system, solution.steady),
    )
    assert_allclose(
        zero_padded(own.equations.last, own.states, solution.system.size),
        automatic.equations.last,
        atol=1e-12,
    )
    assert_allclose(own.equations.now, automatic.equations.now, atol=1e-12)
    assert_allclose(
        zero_padded(own.ahead, own.forward, solution.system.size, -2), automatic.ahead, atol=1e-12
    )
    # Shocks are pooled, so they and the observables are compared through the covariances.
    covariances = [
        s.view().covariances(BaxterKing()).by_lag[0][0]
        for s in (solution, Solution(Automatic(**edge)))
    ]
    assert_close(*covariances, 1e-10)


def test_small_shocks_follow_the_first_order_solution(edge):
    impulses = [
        Impulse("productivity", 1e-5, {"country": "c1"}),
        Impulse("trade_cost", -1e-5, {"origin": "c1"}, start=3),
        Impulse("trade_cost", -1e-5, permanent=True),
        Impulse("government", 1e-5, start=1),
    ]
    path = Solution(Ishise(**edge)).path(Scenario(20, impulses))
    names = list(path.values)
    assert_close(stacked(path.values, names), stacked(path.linear, names), 1e-3)


@pytest.mark.parametrize("name", ["theta", "rho", "eta_phi"])
def test_results_are_continuous_at_zero(name):
    world, boom = (
        random_world(3, 2),
        Scenario(10, [Impulse("productivity", 0.01, {"country": "c0"})]),
    )
    at, near = (Solution(Ishise(world=world, **{name: value})) for value in (0, 1e-10))
    assert_close(
        near.view().covariances(BaxterKing()).by_lag[0][0],
        at.view().covariances(BaxterKing()).by_lag[0][0],
        1e-6,
    )
    assert_close(near.path(boom).values["Y"], at.path(boom).values["Y"], 1e-6)


def as_prices(world):
    prices = np.exp(Ishise(world=world).steady.demand.price)
    return {k: v for k, v in world.items() if k != "productivity"} | {"price": prices}


def test_both_routes_give_one_steady_state():
    world = random_world(4, 3, theta=1 / 3, rho=0.9)
    for changes in ({}, {"hold": "costs", "theta": -0.5, "rho": 0.7}):
        given, priced = (Ishise(world=w, **changes).steady for w in (world, as_prices(world)))
        assert_allclose(priced.flows, given.flows, rtol=1e-10)
        assert_allclose(priced.Y / priced.Y[0], given.Y / given.Y[0], rtol=1e-10)


def test_hold_keeps_shares_or_costs():
    world, moved = random_world(4, 3), {"theta": -0.5, "rho": 0.7}
    calibrated = world | {"theta": 1 / 3, "rho": 0.9}
    assert_allclose(
        Ishise(world=calibrated, **moved).steady.flows, Ishise(world=world).steady.flows
    )
    assert_allclose(
        Ishise(world=calibrated, hold="costs", **moved).steady.flows,
        Ishise(world=world, **moved).steady.flows,
    )


def test_terms_of_trade_follow_the_papers_price_indices():
    model = Ishise(world=random_world(3, 2))
    path = Solution(model).path(Scenario(1, [Impulse("trade_cost", -0.05, {"origin": "c0"})]))
    abroad = 1 - np.eye(3)[:, :, None]

    def terms(price, cost):
        pull = abroad * (np.exp(price)[:, None] * model.world.trade_cost * np.exp(cost)) ** -9.0
        imports, exports = (((pull.sum(k) ** (-1 / 9)) ** -0.5).sum(1) ** -2.0 for k in (0, 1))
        return np.log(imports / exports)

    before = model.steady.demand.price
    after = terms(before + path.periods.log.p[0], path.periods.trade_cost[0])
    assert_allclose(path.values["TOT"][0], after - terms(before, 0.0), atol=1e-12)


def test_the_shipped_world_has_the_datas_intensity_at_every_size():
    whole = Ishise(rest_of_world=14)
    assert sorted(whole.core) == ["CAN", "DEU", "FRA", "GBR", "ITA", "JPN", "USA"]
    assert (len(whole.countries), len(whole.world.sectors)) == (21, 10)
    intensity = whole.intensity(None)[:7, :7]
    assert np.nanmean(intensity) == pytest.approx(0.0099, abs=0.0002)
    smaller = Ishise()
    assert set(smaller.countries[7:]) == {
        whole.countries[7 + i] for i in np.argsort(-whole.steady.demand.gdp[7:])[:6]
    }
    assert_allclose(smaller.intensity(None)[:7, :7], intensity, rtol=1e-5)


def test_a_symmetric_world_has_no_slope():
    found = (
        Solution(Ishise(world=random_world(4, 2), geography="symmetric"))
        .view()
        .statistics(BaxterKing())
    )
    assert np.isnan(found["slope"])
    assert_allclose(found["corr_Y"][0, 0, 1:], found["mean_corr_Y"][0])


def test_net_exports_have_no_correlations_in_autarky():
    found = Solution(Ishise(markets="autarky", rest_of_world=0)).view().statistics(BaxterKing())
    assert found["mean_sd_NX"] == 0
    assert np.isnan([found["mean_corr_NX"], found["mean_cyclicality_NX"]]).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rho": 1}, "below 1"),
        ({"rhoa": 0.9}, "did you mean 'rho_a'"),
        ({"markets": "bonds"}, "did you mean 'bond'"),
        ({"rest_of_world": 15}, "only 14"),
        ({"rest_of_world": 2.5}, "whole number"),
        ({"a_country": 0.6, "a_world": 0.6}, "at most 1"),
        ({"g_share": 0.9}, "nothing for consumption"),
        ({"world": "oced"}, "did you mean 'oecd'"),
        ({"world": random_world(2, 1, population=[1, -1])}, r"population\[1\] must be a positive"),
        ({"world": random_world(2, 1, population=[1])}, "2 countries"),
        ({"world": random_world(2, 1, cor=["c0"])}, "did you mean 'core'"),
        ({"world": random_world(2, 1, trade_cost=[[[1], [None]], [[2], [1]]])}, "must both export"),
        ({"world": random_world(2, 1, format_version=99)}, "upgrade"),
    ],
)
def test_bad_parameters_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Ishise(**given)


def test_the_large_models_shortcuts_change_no_result(monkeypatch):
    def results():
        solution = Solution(Ishise(rest_of_world=1))
        path = solution.path(Scenario(20, [Impulse("productivity", 0.05, {"country": "USA"})]))
        return solution.view().covariances(HodrickPrescott()).by_lag[0][0], path.values["X"]

    quick = results()
    monkeypatch.setattr("solvers.numerics.linear_algebra._MAX_LAPACK_ROWS", 10_000)
    monkeypatch.setattr("solvers.first_order.path_rule._MANY_STATES", 10_000)
    for found, plain in zip(quick, results(), strict=True):
        assert_close(found, plain, 1e-8)
