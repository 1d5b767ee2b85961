"""Shocks' shares and correlations at leads and lags, against sums over impulse responses."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from solvers.interface.scenario import Impulse, Scenario
from solvers.moments.filters import FILTERS
from solvers.solution import Solution
from support.examples import BrockMirman, random_world

FILE = str(Path(__file__).parents[2] / "solvers" / "dynare" / "files" / "growth.mod")


def test_the_state_space_and_the_stacked_system_give_the_same_responses():
    solution = montecarlo.solve("ekn", n_countries=3)
    stacked = Solution(solution.model).response(
        Scenario(12, [Impulse("T", 0.1, {"country": "c1"})])
    )
    for name, response in solution.response("T", 0.1, country="c1", periods=12).items():
        assert_allclose(response.values.T, stacked[name], atol=1e-13)


def filtered_responses(solution, shocks, name, cycle):
    """[shock, period], with quiet periods in front for a filter that looks ahead."""
    responses = np.array([solution.response(k, periods=700)[name] for k in shocks])
    return FILTERS[cycle]().apply(np.pad(responses, [(0, 0), (300, 0)]).T).T


@pytest.mark.parametrize("cycle", [name for name in FILTERS if name != "bandpass"])
def test_correlated_shocks_share_the_variance_as_their_cholesky_responses_do(cycle):
    solution = montecarlo.solve(FILE)
    first, second = [*solution.model.legend][:2]
    found = solution.moments(cycle, decompose=True, cross=[[first, second]], max_lag=5)
    shocks = found["shock"].values.tolist()
    assert any(shock.correlated_with for shock in solution.model.shocks().values())
    x, y = (filtered_responses(solution, shocks, name, cycle) for name in (first, second))
    assert_allclose(found[f"share_{first}"], (x**2).sum(axis=1) / (x**2).sum(), atol=1e-8)
    sums = [(np.roll(x, -k, axis=1) * y).sum() for k in range(-5, 6)]
    exact = np.array(sums) / np.sqrt((x**2).sum() * (y**2).sum())
    assert_allclose(found[f"cross_{first}_{second}"], exact, atol=1e-8)
    assert np.abs(exact - exact[::-1]).max() > 0.01


def test_ideal_band_pass_shares_and_leads_are_those_of_the_responses_within_the_band():
    """No finite sample has this filter, so the responses are taken to the band's frequencies."""
    solution = montecarlo.solve(FILE)
    first, second = [*solution.model.legend][:2]
    found = solution.moments("bandpass", decompose=True, cross=[[first, second]], max_lag=5)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    frequency = np.interp(nodes, [-1, 1], [2 * np.pi / 32, 2 * np.pi / 6])
    responses = [solution.response(shock, periods=2000) for shock in found["shock"].values.tolist()]
    waves = np.exp(-1j * np.outer(np.arange(2000), frequency)) * weights**0.5
    x, y = (np.array([r[name] for r in responses]) @ waves for name in (first, second))
    power = (np.abs(x) ** 2).sum(axis=1)
    assert_allclose(found[f"share_{first}"], power / power.sum(), atol=1e-8)
    sums = [(x * y.conj() * np.exp(1j * k * frequency)).real.sum() for k in range(-5, 6)]
    exact = np.array(sums) / np.sqrt(power.sum() * (np.abs(y) ** 2).sum())
    assert_allclose(found[f"cross_{first}_{second}"], exact, atol=1e-8)


def test_a_shocks_share_is_what_remains_when_the_others_are_switched_off(sweep, tmp_path):
    (world := tmp_path / "world.json").write_text(json.dumps(random_world(3, 2)))
    parameters = {"world": str(world), "tau_exporter": 0.3}
    moments = {"decompose": True, "cross": [["NX", "TOT"], ["C", "Y"]]}
    store = sweep("ishise", parameters=parameters, moments=moments).isel(draw=0)
    alone = montecarlo.solve("ishise", **parameters, sigma_a=0.0, sigma_g=0.0).moments()
    share = (alone["sd_Y"] / store["sd_Y"]) ** 2
    assert_allclose(store["share_Y"].sel(shock="trade_cost"), share, rtol=1e-9)
    assert store["mean_share_Y"].sel(shock="trade_cost") == pytest.approx(share.mean().item())
    assert_allclose(store["cross_C_Y"].sel(lead=0), store["cyclicality_C"], rtol=1e-9)


def test_a_series_that_does_not_vary_has_no_shares():
    found = montecarlo.solve(BrockMirman, sigma=0.0).moments(decompose=True, cross=[["Y", "C"]])
    assert found["share_Y"].isnull().all()
    assert found["cross_Y_C"].isnull().all()


def test_a_pair_must_be_among_the_observables(sweep):
    with pytest.raises(montecarlo.InputError, match="cross: unknown chosen observable 'K'"):
        sweep(BrockMirman, observables=["Y"], moments={"cross": [["Y", "K"]]})
