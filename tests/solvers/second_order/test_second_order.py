"""The pruned second-order solution, against Dynare and closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import montecarlo
from montecarlo import InputError, Model, Observable, Parameter, Shock, Variable
from montecarlo.draws.batch import solve_draws
from solvers.moments.filters import FILTERS
from solvers.second_order import solution as second_order
from support import REFERENCE_CASES
from support.examples import RBC, BrockMirman
from sweeps.study import Study

RISK = Path(__file__).with_name("risk.mod")
NAMES = ["c", "k", "a", "g", "y", "W", "q", "v"]
SECOND = {"method": "second-order"}


def solve(model, **parameters):
    return montecarlo.solve(model, solver="second-order", **parameters)


def in_levels(*names):
    return dict.fromkeys(names, Variable(0.0, log=False))


def test_moments_and_responses_are_dynares():
    answer = json.loads((REFERENCE_CASES / "dynare" / "risk.json").read_text())
    solution = solve(RISK)
    ours = solution.moments("none")
    for kind in ("expected", "conditional", "sd", "autocorr"):
        values = [ours[f"{kind}_{name}"].item() for name in NAMES]
        assert_allclose(values, answer[kind], rtol=1e-9, atol=1e-12, err_msg=kind)
    covariance = solution.covariance("none").sel(series="c", other=NAMES)
    assert_allclose(covariance, answer["cov_c"], rtol=1e-9)
    assert_allclose(solution.response("ea", 0.1, periods=6)["c"], answer["response_c"], rtol=1e-9)


class Burnside(Model):
    """The price of a claim to dividends whose growth is an AR(1), over the dividend."""

    theta = Parameter(-1.5, "one less risk aversion")
    rho = Parameter(-0.139, "persistence of growth")
    legend = {"y": Observable("price-dividend ratio", log=False)}  # noqa: RUF012

    def variables(self):
        return {"y": Variable(10.0, log=False)}

    def shocks(self):
        return {"x": Shock(self.rho, 0.0348)}

    def equations(self, last, now, ahead):
        return {"price": now.y - 0.95 * np.exp(self.theta * (0.0179 + ahead.x)) * (1 + ahead.y)}


@pytest.mark.parametrize(("theta", "rho"), [(-1.5, -0.139), (-5.0, 0.6), (0.5, 0.9)])
def test_burnsides_asset_price_has_the_expansion_of_its_closed_form(theta, rho):
    i = np.arange(1, 3000)
    terms = (0.95 * np.exp(theta * 0.0179)) ** i
    b = theta * rho * (1 - rho**i) / (1 - rho)
    risk = i - 2 * rho * (1 - rho**i) / (1 - rho) + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2)
    conditional = terms @ (1 + (theta * 0.0348 / (1 - rho)) ** 2 * risk / 2)
    variance = 0.0348**2 / (1 - rho**2)
    slope, curvature = terms @ b, terms @ b**2
    ours = solve(Burnside, theta=theta, rho=rho).moments("none")
    assert ours["conditional_y"] == pytest.approx(conditional, rel=1e-10)
    assert ours["expected_y"] == pytest.approx(conditional + curvature * variance / 2, rel=1e-10)
    expected = slope**2 * variance + curvature**2 * variance**2 / 2
    assert ours["sd_y"] ** 2 == pytest.approx(expected, rel=1e-10)


class Squares(Model):
    """The square of an AR(1) has the autocovariances of another, so `y` has those of `twin`."""

    root = Parameter(0.7, "persistence of y")

    def variables(self):
        return in_levels("y", "twin", "plain")

    def shocks(self):
        sd = math.sqrt(2 * (1 - 0.9**4)) * 0.1**2 / (1 - 0.9**2)
        return {"x": Shock(0.9, 0.1), "z": Shock(0.9**2, sd)}

    def equations(self, last, now, ahead):
        return {
            "y": now.y - self.root * last.y - now.x**2,
            "twin": now.twin - self.root * last.twin - now.z,
            "plain": now.plain - now.x**2,
        }


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("root", [0.7, 0.0, 1.0])
@pytest.mark.parametrize("filter", FILTERS)
def test_filtered_moments_are_those_of_a_linear_twin(filter, root):
    ours = solve(Squares, root=root).moments(
        filter, cross=[["y", "y"], ["twin", "twin"]], max_lag=3
    )
    assert np.isfinite(ours["sd_y"]) == (root < 1 or filter != "none")
    assert_allclose(ours["sd_y"], ours["sd_twin"], rtol=1e-9)
    assert_allclose(ours["cross_y_y"], ours["cross_twin_twin"], atol=1e-9)
    assert ours["expected_plain"] == pytest.approx(0.1**2 / (1 - 0.9**2))


class Nominal(BrockMirman):
    """Inflation is written as a ratio of two levels, which share a unit root."""

    def variables(self):
        return super().variables() | dict.fromkeys(["P", "inflation"], Variable(1.0))

    def equations(self, last, now, ahead):
        prices = {"level": now.P - last.P * np.exp(now.a), "rate": now.inflation * last.P - now.P}
        return super().equations(last, now, ahead) | prices


def test_with_a_unit_root_only_the_means_that_do_not_exist_are_nan():
    with pytest.warns(UserWarning, match="not unique"):
        solution = solve(Nominal)
    with pytest.warns(UserWarning, match="a unit root leaves P without a mean"):
        ours = solution.moments("none")
    real = solve(BrockMirman).moments("none")
    assert np.isnan(ours["expected_P"])
    for name in ("expected_K", "sd_K"):
        assert ours[name] == pytest.approx(real[name].item(), rel=1e-9)
    assert ours["expected_inflation"] == pytest.approx(1 + ours["sd_inflation"].item() ** 2 / 2)


def test_a_series_in_logs_has_the_mean_of_its_level():
    solution = solve(BrockMirman)  # whose logs are linear
    ours, steady = solution.moments("none"), solution.steady_state["K"].item()
    assert ours["conditional_K"] == pytest.approx(steady, rel=1e-12)
    assert ours["expected_K"] == pytest.approx(steady * (1 + ours["sd_K"].item() ** 2 / 2))


def test_samples_have_the_exact_means_and_variances():
    solution = solve(RISK)
    exact, samples = solution.moments("none"), solution.simulate(4, 3000)
    for name in ("k", "q", "g"):
        values = samples[name].values[:, -1] + solution.steady_state[name].item()
        sd = exact[f"sd_{name}"].item()
        assert values.mean() == pytest.approx(exact[f"expected_{name}"].item(), abs=0.05 * sd)
        assert values.std() == pytest.approx(sd, rel=0.05)
    assert abs(exact["expected_k"] - solution.steady_state["k"]) > 0.3 * exact["sd_k"]


@pytest.mark.parametrize("unit", [1e-7, 1e9])
def test_results_do_not_depend_on_units(tmp_path, unit):
    head, model, rest = RISK.read_text().replace("steady_state_model", "model;").split("model;")
    model = model.replace("k(-1)", "(K(-1)/u)").replace("/k ", "/(K/u) ").replace(" k ", " K/u ")
    head = head.replace(" k ", " K ").replace("scale;", f"scale u; u = {unit};")
    rest = rest.replace("y = k^", "K = k*u; y = k^")
    (file := tmp_path / "units.mod").write_text(f"{head}model;{model}steady_state_model{rest}")
    ours, plain = solve(file).moments("hp"), solve(RISK).moments("hp")
    for kind in ("expected", "conditional", "sd"):
        assert ours[f"{kind}_K"] / unit == pytest.approx(plain[f"{kind}_k"].item(), rel=1e-9)
        assert ours[f"{kind}_q"] == pytest.approx(plain[f"{kind}_q"].item(), rel=1e-9)


@pytest.mark.parametrize("filter", ["hp", "baxter-king"])
def test_a_draws_result_does_not_depend_on_its_batch(filter):
    study = Study.load(
        {
            "model": RISK,
            "solver": SECOND,
            "moments": {"filter": filter},
            "responses": {"boom": {"shocks": [{"name": "ea"}], "periods": 4}},
            "welfare": {"variable": "W", "scale": "scale", "against": {"rho": 0.5}},
        }
    )
    columns = {"sigma": np.linspace(1.5, 9, 6), "delta": np.linspace(0.02, 0.08, 6)}

    def solved(draws):
        values = {name: x[draws] for name, x in columns.items()}
        ((order, outcome),) = solve_draws(study, values, draws)
        return {name: x[np.argsort(order)] for name, x in outcome.arrays.items()}

    whole = solved(np.arange(6))
    for part in np.split(np.arange(6), [1, 3]):
        for name, array in solved(part).items():
            assert_array_equal(array, whole[name][part], name)


@pytest.mark.slow
def test_a_sweep_stores_what_solve_gives_and_samples_it(sweep):
    store = sweep(
        RBC,
        solver=SECOND,
        vary={"delta": {"values": [0.02, 0.1]}},
        design={"method": "grid"},
        simulation={"replications": 40, "periods": 200},
    ).isel(draw=1)
    for name, values in solve(RBC, delta=0.1).moments().items():
        assert_allclose(store[name], values, rtol=1e-9, err_msg=name)
    assert store["sample_sd_Y"].sel(summary="mean") == pytest.approx(store["sd_Y"].item(), rel=0.1)


@pytest.mark.parametrize("model", ["two-sector", "ekn"])
def test_a_built_in_model_has_nearly_its_first_order_moments(model):
    first, second = montecarlo.solve(model).moments(), solve(model).moments()
    name = f"sd_{montecarlo.solve(model).model.output}"
    assert_allclose(second[name], first[name], rtol=0.02)
    assert (second[name] > first[name]).all()


class Opaque(BrockMirman):
    def equations(self, last, now, ahead):
        np.asarray(now.K, dtype=complex)
        return super().equations(last, now, ahead)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"model": Opaque}, r"needs to trace the model, but cannot \(test_second_order.py, line"),
        ({"model": "ishise"}, "needs to trace the model.*at this size"),
        ({"model": "bruha-podpiera"}, "needs random shocks"),
        (
            {"model": RBC, "responses": {"news": {"shocks": [{"name": "a", "start": 2}]}}},
            "surprise",
        ),
    ],
)
def test_what_has_no_second_order_is_refused_before_the_run(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        montecarlo.run(study | {"solver": SECOND}, tmp_path / "store", workers=0)
    assert not (tmp_path / "store").exists()


def test_a_model_past_the_stated_size_is_refused(monkeypatch):
    monkeypatch.setattr(second_order, "MAX_ARGUMENTS", 5)
    with pytest.raises(InputError, match="at most 500 unknowns and 5 states and shocks"):
        solve(RISK).moments()


@pytest.mark.slow
def test_new_asks_for_second_order_where_the_file_does_and_says_that_three_is_two(cli):
    Path("third.mod").write_text(RISK.read_text().replace("order=2", "order=3"))
    cli("new", "third.mod")
    assert Study.load("third.toml").spec.solver.method == "second-order"
    assert "order=3, but it is solved at second order" in cli("run", "third.toml", "--dry-run").err
