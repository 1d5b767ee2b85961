"""Consumption-equivalent gains, against closed forms and plain sums over very long paths."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import utility
from support.examples import BrockMirman, random_world


class Logarithmic(BrockMirman):
    @utility(discount="beta")
    def felicity(self, last, now, scale):
        return np.log(scale * now.C)


@pytest.mark.parametrize("beta", [0.5, 0.95, 0.999])
@pytest.mark.parametrize(("rho", "permanent"), [(0.0, False), (0.995, False), (0.9, True)])
def test_a_boom_in_brock_mirman_is_worth_its_closed_form(beta, rho, permanent):
    shock = {"name": "a", "size": 0.3, "permanent": permanent}
    path = montecarlo.solve(Logarithmic, beta=beta, rho=rho).path([shock], periods=3, welfare=True)
    lasting = 1 if permanent else rho
    # log C moves as a_t + alpha times its own lag, whatever the shock's size.
    exact = np.expm1((1 - beta) * 0.3 / ((1 - beta * lasting) * (1 - 0.3 * beta)))
    assert path["welfare"].item() == pytest.approx(exact, abs=1e-8)


def test_a_sweep_stores_welfare_only_where_it_is_asked_for(sweep):
    paths = {"poor": {"initial": {"K": 0.5}, "welfare": True}, "rich": {"initial": {"K": 2.0}}}
    store = sweep(
        Logarithmic, paths=paths, vary={"alpha": {"values": [0.2, 0.6]}}, design={"method": "grid"}
    )
    alpha = store["alpha"].values
    exact = 0.5 ** (0.05 * alpha / (1 - 0.95 * alpha)) - 1
    assert_allclose(store["welfare"].sel(scenario="poor"), exact, atol=1e-9)
    assert store["welfare"].sel(scenario="rich").isnull().all()
    assert "welfare" not in sweep(Logarithmic, paths={"rich": paths["rich"]})


def test_welfare_needs_a_utility_and_a_nonlinear_path(sweep):
    experiment = {"x": {"initial": {"K": 0.5}, "welfare": True}}
    with pytest.raises(montecarlo.InputError, match="@utility"):
        sweep(BrockMirman, paths=experiment)
    with pytest.raises(montecarlo.InputError, match="welfare is for"):
        sweep(Logarithmic, responses=experiment)


def test_ekn_gains_are_the_discounted_mean_of_log_consumption():
    solution = montecarlo.solve("ekn", n_countries=3, d_distance=0.4)
    cut = [{"name": "d", "size": -0.2, "permanent": True}]
    log_C = solution.path(cut, periods=600)["C"].values
    exact = np.expm1(log_C @ (0.05 * 0.95 ** np.arange(600)))
    assert_allclose(solution.path(cut, periods=2, welfare=True)["welfare"], exact, atol=1e-8)
    assert (exact > 0.01).all()


@pytest.mark.parametrize("gamma", [1.0, 2.0])
def test_ishise_gains_equate_the_utility_of_growing_consumption(tmp_path, gamma):
    (world := tmp_path / "world.json").write_text(json.dumps(random_world(2, 1)))
    solution = montecarlo.solve("ishise", world=world, gamma=gamma)
    cut = [{"name": "trade_cost", "size": -0.1, "permanent": True}]
    gain = solution.path(cut, periods=2, welfare=True)["welfare"].values[:, None]
    path, hours, t = (
        solution.path(cut, periods=2500),
        solution.steady_state["L"][0].item(),
        np.arange(2500),
    )

    def lifetime(C, L):
        bundle = (1.004**t * C) ** 0.34 * (1 - L) ** 0.66
        return (np.log(bundle) if gamma == 1 else -1 / bundle) @ 0.99**t

    along = lifetime(np.exp(path["C"].values), hours * np.exp(path["L"].values))
    assert_allclose(lifetime(1 + gain, hours), along, atol=1e-6)
    assert (gain > 1e-3).all()
