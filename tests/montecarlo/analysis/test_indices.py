import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from SALib.analyze import fast, morris, pawn, sobol

import montecarlo
from montecarlo import InputError
from montecarlo.analysis import convergence, sensitivity
from support.examples import ISHIGAMI_RANGES, ishigami

PROBLEM = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-np.pi, np.pi]] * 3}
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225
FIRST, TOTAL = np.array([[V1, V2, 0], [V1 + V13, V2, V13]]) / (V1 + V2 + V13)
UNIT = {"low": 0, "high": 1}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    design = {"method": "sobol", "n": 2048, "second_order": True}
    study = {"model": ishigami, "vary": ISHIGAMI_RANGES, "design": design}
    return montecarlo.run(study, tmp_path_factory.mktemp("sobol") / "s.zarr", workers=0).load()


def test_sobol_indices_match_the_closed_form(store):
    found = sensitivity(store, "y")
    for name, exact in {"S1": FIRST, "ST": TOTAL}.items():
        assert_allclose(found[name], exact, atol=0.02)
        assert (found[f"{name}_low"] < exact).all()
        assert (exact < found[f"{name}_high"]).all()
    assert found["S2"].sel(factor="x1", other="x3") == pytest.approx(TOTAL[2], abs=0.03)


def test_sobol_indices_and_intervals_match_salib(store):
    found, theirs = (
        sensitivity(store, "y"),
        sobol.analyze(PROBLEM, store["y"].values, num_resamples=400, seed=1),
    )
    for name in ("S1", "ST"):
        assert_allclose(found[name], theirs[name], atol=1e-12)
        assert_allclose(
            (found[f"{name}_high"] - found[f"{name}_low"]) / 2, theirs[f"{name}_conf"], rtol=0.15
        )
    assert_allclose(np.triu(found["S2"], 1), np.nan_to_num(theirs["S2"]), atol=1e-12)


def test_intervals_narrow_as_n_grows(store):
    found = convergence(store, "y")
    assert_allclose(found["ST"].sel(n=2048), sensitivity(store, "y")["ST"])
    assert_allclose(found["ST"].sel(n=64), sensitivity(store.isel(draw=slice(64 * 8)), "y")["ST"])
    width = found["ST_high"] - found["ST_low"]
    assert (width.sel(n=2048) < width.sel(n=128) / 2).all()


@pytest.mark.parametrize("output", ["constant", "zero"])
def test_rounding_error_is_said_not_to_vary(store, output):
    assert np.ptp(store[output].values) > 0
    found = sensitivity(store, output)
    assert not found["varies"]
    assert found["ST"].isnull().all()
    assert "does not vary" in found.attrs["note"]


def test_an_unsuitable_method_or_selection_is_refused(store, sweep):
    with pytest.raises(InputError, match="calls for sobol"):
        sensitivity(store, "y", method="morris")
    with pytest.raises(InputError, match="breaks up"):
        sensitivity(store.isel(draw=slice(1, 801)), "y")
    with pytest.raises(InputError, match="grid design gives no"):
        sensitivity(sweep(ishigami, vary=ISHIGAMI_RANGES, design={"method": "grid", "n": 2}), "y")


@pytest.mark.slow
def test_groups_share_one_index(sweep):
    vary = {
        name: r | {"group": "odd"} if name != "x2" else r for name, r in ISHIGAMI_RANGES.items()
    }
    found = sensitivity(sweep(ishigami, vary=vary, design={"method": "sobol", "n": 1024}), "y")
    assert_allclose(found["S1"].sel(factor=["odd", "x2"]), TOTAL[:2], atol=0.03)


def test_morris_matches_salib_with_the_stored_levels(sweep):
    store = sweep(ishigami, vary=ISHIGAMI_RANGES, design={"method": "morris", "n": 50, "levels": 8})
    theirs = morris.analyze(
        PROBLEM, store["unit_draw"].values, store["y"].values, num_levels=8, seed=1
    )
    found = sensitivity(store, "y")
    for name in ("mu", "mu_star", "sigma"):
        assert_allclose(found[name], theirs[name], atol=1e-10)


def test_morris_effects_are_per_whole_range(sweep):
    vary = {"a": {"low": 0, "high": 0.8}, "b": UNIT | {"group": "g"}, "c": UNIT | {"group": "g"}}
    store = sweep(
        lambda a, b, c: {"y": -2 * a + 3 * b}, vary=vary, design={"method": "morris", "n": 10}
    )
    found = sensitivity(store, "y")
    assert_allclose(found["mu_star"], [1.6, 3])
    assert_allclose(found["mu"], [-1.6, np.nan])


@pytest.mark.slow
def test_fast_matches_salib_and_the_closed_form(sweep):
    store = sweep(ishigami, vary=ISHIGAMI_RANGES, design={"method": "fast", "n": 1000})
    with warnings.catch_warnings(action="ignore"):
        theirs = fast.analyze(PROBLEM, store["y"].values, num_resamples=2)
    found = sensitivity(store, "y")
    assert_allclose([found["S1"], found["ST"]], [theirs["S1"], theirs["ST"]], atol=1e-12)
    assert_allclose([found["S1"], found["ST"]], [FIRST, TOTAL], atol=0.04)


@pytest.mark.slow
def test_pawn_matches_salib(sweep):
    store = sweep(ishigami, vary=ISHIGAMI_RANGES, design={"method": "latin", "n": 2000})
    theirs = pawn.analyze(
        PROBLEM, np.column_stack([store[x] for x in PROBLEM["names"]]), store["y"].values
    )
    # SALib leaves each factor's largest draw out of its last slice of 200.
    assert_allclose(sensitivity(store, "y")["median"], theirs["median"], atol=1 / 200)


def test_pawn_tells_an_idle_factor_from_a_categorical_one(sweep):
    def model(idle, kind="a"):
        return {"y": float(kind == "a")}

    vary = {"idle": UNIT, "kind": {"values": ["a", "b"]}}
    found = sensitivity(sweep(model, vary=vary, design={"method": "latin", "n": 400}), "y")
    assert found["median"].sel(factor="kind") == pytest.approx(0.5)
    assert (found["median"] > found["noise"]).values.tolist() == [False, True]


def fragile(a, b):
    return {"y": a + b if a <= 0.8 else np.nan}


@pytest.mark.slow
def test_failed_draws_are_dropped_only_on_request_and_then_disclosed(sweep):
    store = sweep(fragile, vary={"a": UNIT, "b": UNIT}, design={"method": "sobol", "n": 1024})
    with pytest.raises(InputError, match="drop_failed"):
        sensitivity(store, "y")
    found = sensitivity(store, "y", drop_failed=True)
    assert_allclose(found["ST"], np.array([0.64, 1]) / 1.64, atol=0.02)
    assert found.attrs["blocks_dropped"] == pytest.approx(0.36 * 1024, abs=5)
    assert "were dropped" in found.attrs["note"]


def test_fast_cannot_drop_draws(sweep):
    store = sweep(fragile, vary={"a": UNIT, "b": UNIT}, design={"method": "fast", "n": 65})
    with pytest.raises(InputError, match="needs every draw"):
        sensitivity(store, "y", drop_failed=True)


@pytest.mark.slow
def test_indices_over_time(sweep):
    path = xr.DataArray(np.zeros(4), {"period": range(4)})

    def model(a, b):
        return {"path_y": path.copy(deep=False, data=[0, a, a + b, a + 3 * b])}

    store = sweep(model, vary={"a": UNIT, "b": UNIT}, design={"method": "sobol", "n": 512})
    assert_allclose(
        sensitivity(store, "path_y")["ST"].sel(factor="a"), [np.nan, 1, 0.5, 0.1], atol=0.01
    )
    assert_allclose(sensitivity(store, "peak(path_y)")["ST"], [0.1, 0.9], atol=0.01)
