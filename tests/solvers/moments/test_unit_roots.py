import numpy as np
import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo import Model, Parameter, Shock, Variable, statistic
from solvers.moments.filters import BaxterKing, Difference, HodrickPrescott

FREQUENCY = (np.arange(40_000) + 0.5) * np.pi / 40_000
L = np.exp(-1j * FREQUENCY)
PENALTY = 1600 * np.abs(1 - L) ** 4
GAINS = {
    "hp": PENALTY / (1 + PENALTY),
    "baxter-king": np.abs(np.polyval(BaxterKing().weights, L)),
    "difference": np.abs(1 - L),
}


class Prices(Model):
    """Three equations, a price level, and its own running sum."""

    phi = Parameter(1.5)
    rho = Parameter(0.5)
    root = Parameter(1.0)
    start = Parameter(0.0)
    output = "x"

    def variables(self):
        levels = dict.fromkeys(["x", "pi", "i"], Variable(0.0, log=False))
        return levels | {"p": Variable(self.start, log=False)}

    def shocks(self):
        return {"demand": Shock(self.rho, 0.01)}

    def equations(self, last, now, ahead):
        return {
            "is": now.x - ahead.x + now.i - ahead.pi - now.demand,
            "phillips": now.pi - 0.99 * ahead.pi - 0.1 * now.x,
            "taylor": now.i - self.phi * now.pi,
            "prices": now.p - self.root * last.p - now.pi,
        }

    @statistic("Where prices end", scenario="boom")
    def end(self, path):
        return path.final["p"] - path.levels.p[0]


def inflation(rho, phi=1.5):
    """By undetermined coefficients, for each unit of demand."""
    slope = 0.1 / (1 - 0.99 * rho)
    return slope / (1 - rho + (phi - rho) * slope)


def by_integration(response, cycle):
    return np.mean(np.abs(GAINS[cycle] * response) ** 2) ** 0.5


@pytest.mark.parametrize("root", [1, 1 - 1e-15, 1 + 1e-15, 1 - 1e-9, 1 + 1e-9])
def test_stationary_series_have_moments_and_the_others_none(root):
    moments = montecarlo.solve(Prices, root=root).moments("none")
    assert moments["sd_pi"] == pytest.approx(inflation(0.5) * 0.01 / 0.75**0.5, rel=1e-10)
    assert moments["cyclicality_pi"] == pytest.approx(1)
    assert np.isnan([moments[f"{kind}_p"] for kind in ("sd", "autocorr", "cyclicality")]).all()


@pytest.mark.parametrize("cycle", GAINS)
@pytest.mark.parametrize("rho", [0, 0.5, 1])
def test_filtered_moments_exist_for_as_many_roots_as_the_filter_removes(cycle, rho):
    moments = montecarlo.solve(Prices, rho=rho).moments(cycle)
    pi = 0.01 * inflation(rho) / (1 - rho * L)
    assert moments["sd_pi"] == pytest.approx(by_integration(pi, cycle), rel=1e-8)
    if rho == 1 and cycle == "difference":
        assert np.isnan(moments["sd_p"])
    else:
        assert moments["sd_p"] == pytest.approx(by_integration(pi / (1 - L), cycle), rel=1e-7)


def test_a_root_at_minus_one_survives_every_filter():
    moments = montecarlo.solve(Prices, root=-1).moments("hp")
    assert np.isnan(moments["sd_p"])
    assert moments["sd_x"] == pytest.approx(montecarlo.solve(Prices).moments("hp")["sd_x"])


class Cointegrated(Model):
    """Two productivities with one trend; their gap is an AR(1) with root 1 - 2 kappa."""

    countries = ("H", "F")
    legend = dict.fromkeys(["Y", "gap"], montecarlo.Observable("", log=False))

    def variables(self):
        return {"Y": Variable(0.0, ("country",), log=False)}

    def shocks(self):
        return {"z": Shock([[0.99, 0.01], [0.01, 0.99]], 0.01, ("country",), correlation=0.3)}

    def equations(self, last, now, ahead):
        return {"output": now.Y - now.z}

    def observables(self, last, now):
        return {"Y": now.Y, "gap": now.Y[..., 0] - now.Y[..., 1]}


class OwnTrend(Cointegrated):
    def variables(self):
        return {"Y": Variable([0.0, 0.0], ("country",), log=False)}

    def shocks(self):
        return {"z": Shock(0, 0.01, ("country",), correlation=0.3)}

    def equations(self, last, now, ahead):
        return {"output": now.Y - 0.99 * last.Y - 0.01 * last.Y[..., ::-1] - now.z}


@pytest.mark.parametrize("model", [Cointegrated, OwnTrend])
def test_a_stationary_combination_has_exact_moments_and_samples(model):
    solution, sd = montecarlo.solve(model), 0.01 * (1.4 / (1 - 0.98**2)) ** 0.5
    moments = solution.moments("none")
    assert moments["sd_gap"] == pytest.approx(sd, rel=1e-10)
    assert moments["sd_Y"].isnull().all()
    samples = solution.simulate(4, 4000)
    assert samples["gap"].values[:, 0].std() == pytest.approx(sd, rel=0.05)
    assert samples["Y"].mean("country").values[:, 0].std() < 0.02  # the trend starts at zero


def test_long_samples_agree_with_the_filtered_moments():
    solution = montecarlo.solve(Prices)
    prices = solution.simulate(20_000, 4)["p"].values.T
    for name, cycle in (("hp", HodrickPrescott()), ("difference", Difference())):
        assert cycle.apply(prices).std() == pytest.approx(
            solution.moments(name)["sd_p"].item(), rel=0.03
        )


def test_a_sweep_stays_ok_and_its_paths_end_where_they_do(sweep):
    store = sweep(
        Prices,
        parameters={"start": 0.3},
        vary={"rho": {"values": [0.5, 0.9, 1.0]}},
        design={"method": "grid"},
        moments={"filter": "none"},
        paths={"boom": {"periods": 5, "shocks": [{"name": "demand", "size": 1.0}]}},
    )
    assert (store["status"] == 1).all()
    assert store["sd_x"].isnull().values.tolist() == [False, False, True]
    first = np.array([inflation(rho) for rho in (0.5, 0.9, 1)])
    assert_allclose(store["path_p"][:, 0, 0], first, rtol=1e-8)
    assert_allclose(store["long_run_p"][:, 0], first / [0.5, 0.1, np.nan], rtol=1e-7)
    assert_allclose(store["long_run_pi"][:, 0], first * [0, 0, 1], atol=1e-7)
    assert_allclose(store["end"], first * [1, 9, np.nan], rtol=1e-7)


class OneBond(Model):
    """An endowment economy that smooths consumption perfectly, so any debt is a steady state."""

    def variables(self):
        return {"C": Variable(1.0), "B": Variable(0.5, log=False)}

    def shocks(self):
        return {"y": Shock(0.5, 0.01)}

    def equations(self, last, now, ahead):
        return {
            "euler": now.C**-2 - ahead.C**-2,
            "budget": now.C + now.B - 1.25 * last.B - np.exp(now.y),
        }


def test_the_steady_state_is_the_one_nearest_the_guess_and_the_path_is_nonlinear():
    solution = montecarlo.solve(OneBond)
    C, B = (solution.steady_state[name].item() for name in "CB")
    assert pytest.approx(1 + 0.25 * B, rel=1e-12) == C
    assert 0 < B < 0.5
    t = np.arange(400)
    income = 0.2 * (0.8**t * np.exp(0.5 * 0.5**t)).sum()
    path = solution.path([{"name": "y", "size": 0.5}], periods=5)
    assert_allclose(C * np.exp(path["C"]), 0.25 * B + income, rtol=1e-8)


@pytest.mark.slow
def test_the_run_and_the_report_say_what_is_missing_and_why(tmp_path):
    study = {"model": Prices, "moments": {"filter": "none"}}
    with pytest.warns(UserWarning, match="steady state of p is not unique"):
        montecarlo.run(study, tmp_path / "p.zarr", workers=0)
    page = montecarlo.report(tmp_path / "p.zarr").read_text(encoding="utf-8")
    assert "Moments of p do not exist in every solved draw" in page
    assert "nearest the guess" in page
