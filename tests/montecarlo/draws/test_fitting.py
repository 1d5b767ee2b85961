"""Refitting free parameters within each draw, and fits that span cases."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares as peer

import montecarlo
from solvers.numerics.newton import least_squares
from support.examples import BrockMirman

pytestmark = pytest.mark.slow

RHO = {"vary": {"rho": {"values": [0.0, 0.5, 0.9, 0.99]}}, "design": {"method": "grid"}}


def held(value=0.02, high=0.1, **more):
    fit = {"parameters": {"sigma": {"low": 0.0, "high": high}}, "targets": {"sd_Y": value}}
    return {"fit": fit | {"each_draw": True}, "moments": {"filter": "none"}} | more


def sd_per_sigma(rho, alpha=0.3):
    """Of an AR(2) with these roots."""
    return np.sqrt((1 + rho * alpha) / ((1 - rho**2) * (1 - alpha**2) * (1 - rho * alpha)))


def test_each_draw_meets_its_target_and_stores_the_value_that_does(sweep):
    store = sweep(BrockMirman, **RHO, **held(paths={"p": {"shocks": [{"name": "a"}]}}))
    assert_allclose(store["sigma"], 0.02 / sd_per_sigma(store["rho"].values), rtol=1e-6)
    assert_allclose(store["sd_Y"], 0.02, rtol=1e-6)
    assert_allclose(store["path_Y"].isel(period=0, scenario=0), store["sigma"], rtol=1e-8)
    alone = sweep(BrockMirman, **RHO, **held(run={"batch_size": 1}))
    assert_array_equal(alone["sigma"], store["sigma"])


def test_a_target_out_of_reach_is_a_named_status(sweep):
    store = sweep(BrockMirman, **RHO, **held(high=0.01))
    names = store["status"].attrs["flag_meanings"].split()
    assert [names[k] for k in store["status"].values] == [*["target_missed"] * 2, "ok", "ok"]
    assert store["sd_Y"][:2].isnull().all()


def test_cases_have_their_own_targets(sweep):
    cases = {"low": {"alpha": 0.1}, "high": {"alpha": 0.6}, "free": {}}
    store = sweep(BrockMirman, **RHO, **held({"value": {"low": 0.01, "high": 0.03}}), cases=cases)
    assert_allclose(store["sd_Y"].values.reshape(4, 3)[:, :2], [[0.01, 0.03]] * 4, rtol=1e-6)
    assert (store["sigma"].values[2::3] == 0.01).all()


def test_a_plain_function_is_refitted_too(sweep):
    def curve(x=1.0, a=1.0, b=0.0):
        return {"sum": a + b * x, "product": a * np.exp(b)}

    bounds = {"a": {"low": 0.1, "high": 5}, "b": {"low": -1, "high": 3}}
    fit = {"each_draw": True, "parameters": bounds, "targets": {"sum": 2.0, "product": 3.0}}
    store = sweep(curve, vary={"x": {"values": [0.1, 0.5]}}, design={"method": "grid"}, fit=fit)
    assert_allclose(store["a"] + store["b"] * store["x"], 2, rtol=1e-6)
    assert_allclose(store["a"] * np.exp(store["b"]), 3, rtol=1e-6)


def test_a_run_says_that_a_plain_fit_is_not_applied_and_a_refit_is_part_of_the_study(tmp_path):
    study = {"model": BrockMirman, **held()}
    plain = study | {"fit": study["fit"] | {"each_draw": False}}
    with pytest.warns(UserWarning, match=r"\[fit\] is not applied"):
        montecarlo.run(plain, tmp_path / "a.zarr", workers=0)
    montecarlo.run(study, tmp_path / "b.zarr", workers=0)
    with pytest.raises(
        montecarlo.InputError, match=r"fit\.targets\.sd_Y\.value: 0\.02 in the store"
    ):
        montecarlo.run(study | held(0.03), tmp_path / "b.zarr", workers=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vary": {"sigma": {"values": [0.1]}}, "design": {"method": "grid"}}, "also be varied"),
        (held({"value": {"nowhere": 1.0}}), "unknown case 'nowhere'"),
        ({"fit": held()["fit"] | {"targets": {"sd_y": 1.0}}}, "unknown name 'sd_y'"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused(sweep, change, message):
    with pytest.raises(montecarlo.InputError, match=message):
        sweep(BrockMirman, **held() | change)


def test_one_fit_can_span_cases(cli):
    Path("line.py").write_text("def line(x=0.0, a=0.5, b=0.5):\n    return {'y': a + b * x}\n")
    fit = {
        "parameters": {name: {"low": -5.0, "high": 5.0} for name in "ab"},
        "targets": {"y": {"value": {"one": 3.0, "two": 4.0}}},
    }
    study = {"model": "line.py:line", "cases": {"one": {"x": 1.0}, "two": {"x": 2.0}}, "fit": fit}
    Path("s.toml").write_text(tomli_w.dumps(study))
    assert "y (two)" in cli("fit", "s.toml").out
    fitted = tomllib.loads(Path("s-fitted.toml").read_text())["parameters"]
    assert fitted == pytest.approx({"a": 2, "b": 1}, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_least_squares_finds_what_scipy_does_within_the_bounds(seed):
    random = np.random.default_rng(seed)
    A, b = random.standard_normal((6, 5, 3)), random.standard_normal((6, 5))

    def misses(problems, x):
        return np.vecdot(A[problems], np.sinh(x)[:, None]) - b[problems]

    x, _ = least_squares(misses, np.full((6, 3), 0.5))
    for k in range(6):
        best = peer(lambda x, k=k: misses([k], x[None])[0], [0.5] * 3, bounds=(0, 1), gtol=1e-13)
        assert_allclose(x[k], best.x, atol=1e-3)


def test_a_refitted_draw_of_a_crossed_case_is_replayed(cli):
    Path("m.py").write_text("def f(x=1.0, a=1.0, b=1.0):\n    return {'y': a * b * x}\n")
    fit = {
        "parameters": {"a": {"low": 0.0, "high": 9.0}},
        "targets": {"y": {"value": {"two": 4.0}}},
    }
    study = {"model": "m.py:f", "vary": {"x": {"values": [1.0, 4.0]}}, "design": {"method": "grid"}}
    study |= {"cases": {"one": {}, "two": {"b": 2.0}}, "fit": fit | {"each_draw": True}}
    Path("s.toml").write_text(tomli_w.dumps(study))
    assert cli("run", "s.toml", "--workers", 0, "--no-report").code == 0
    printed = cli("replay", "s.zarr", 3).out
    assert "a = 0.50000" in printed
    assert printed.endswith("arrays: 0\nThe plain route agrees\n")
