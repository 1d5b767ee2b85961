import json

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import montecarlo
from montecarlo.analysis import quantity
from support.examples import BrockMirman, NewKeynesian, random_world

pytestmark = pytest.mark.slow

BOOM = {"periods": 20, "shocks": [{"name": "productivity", "country": "c0", "size": 0.05}]}


@pytest.fixture
def world(tmp_path):
    path = tmp_path / "world.json"
    path.write_text(json.dumps(random_world(5, 2, core=["c4", "c0", "c2"])))
    return str(path)


def test_a_stored_draw_equals_its_own_solution_and_absent_countries_are_nan(sweep, world):
    store = sweep(
        "ishise",
        parameters={"world": world},
        vary={"rest_of_world": {"low": 0, "high": 2}, "markets": {"values": ["bond", "autarky"]}},
        design={"method": "grid"},
        paths={
            "boom": BOOM,
            "cut": {
                "periods": 5,
                "shocks": [{"name": "trade_cost", "size": -0.1, "permanent": True}],
            },
        },
        responses={"g": {"periods": 8, "shocks": [{"name": "government", "country": "c2"}]}},
    )
    draw = store.isel(draw=3)
    solution = montecarlo.solve("ishise", world=world, rest_of_world=1, markets="autarky")
    present = list(solution.model.countries)
    assert_allclose(
        draw["corr_C"].sel(country=present, partner=present), solution.moments()["corr_C"]
    )
    assert_allclose(
        draw["path_Y"].sel(scenario="boom", country=present), solution.path(**BOOM)["Y"]
    )
    assert_allclose(
        draw["irf_C"].sel(response="g", country=present)[:, :8],
        solution.response("government", country="c2", periods=8)["C"],
    )
    assert store["sd_Y"].isnull().sum("country").values.tolist() == [2, 2, 1, 1, 0, 0]
    assert draw["path_Y"].sel(scenario="cut", country="c0").notnull().sum() == 5
    assert all("long_name" in array.attrs for array in store.variables.values())


def test_a_study_chooses_its_arrays_and_countries(sweep, world):
    whole, part = (
        sweep("ishise", parameters={"world": world}, store=s)
        for s in ({}, {"arrays": ["sd_*"], "countries": ["c3", "c0"]})
    )
    assert "corr_Y" not in part
    assert_allclose(part["slope"], whole["slope"])
    assert_allclose(part["sd_C"], whole["sd_C"].sel(country=["c3", "c0"]))


def test_stored_samples_give_the_stored_slopes(sweep, world):
    simulation = {"replications": 30, "periods": 60, "keep": "series"}
    store = sweep(
        "ishise", parameters={"world": world}, observables=["Y"], simulation=simulation
    ).isel(draw=0)
    core, pairs = ["c0", "c2", "c4"], np.triu_indices(3, 1)
    x = np.log(store["intensity"].sel(country=core, partner=core).values[pairs])
    cycles = [
        sm.tsa.filters.bkfilter(y.T, 6, 32, 12) for y in store["series_Y"].sel(country=core).values
    ]
    assert len(cycles[0]) == 60
    jacobian = [np.polyfit(x, np.corrcoef(cycle.T)[pairs], 1)[0] for cycle in cycles]
    assert_allclose(store["replicated_slope"], jacobian, rtol=1e-8)
    assert_allclose(
        store["sample_slope"].sel(summary=["mean", "sd", "q50"]),
        [np.mean(jacobian), np.std(jacobian, ddof=1), np.median(jacobian)],
    )


@pytest.mark.parametrize("common", [True, False])
def test_random_numbers_are_common_across_draws_by_default(sweep, common):
    simulation = {"replications": 5, "periods": 40} | (
        {} if common else {"common_random_numbers": False}
    )
    store = sweep(
        BrockMirman,
        vary={"sigma": {"values": [0.01, 0.02]}},
        design={"method": "grid"},
        simulation=simulation,
    )
    assert np.allclose(2 * store["sample_sd_Y"][0], store["sample_sd_Y"][1], rtol=1e-10) == common


def test_sizes_and_dates_of_shocks_can_be_factors(sweep):
    store = sweep(
        BrockMirman,
        vary={"jump": {"low": -0.5, "high": 0.5}, "date": {"low": 0, "high": 5}},
        design={"method": "latin", "n": 6},
        paths={
            "news": {
                "periods": 10,
                "shocks": [{"name": "a", "size": "jump", "start": "date", "permanent": True}],
            }
        },
    )
    assert_allclose(
        store["path_Y"].sel(scenario="news").isel(period=store["date"]), store["jump"], atol=1e-9
    )
    assert_allclose(quantity(store, "long_run(path_Y['news'])"), store["jump"] / 0.7, atol=1e-9)
    assert store["gap_Y"].max() < 1e-8  # this model is log-linear


def test_each_draw_can_follow_its_own_innovations(sweep):
    paths = {"noise": {"periods": 5, "innovations": {"periods": 5, "seed": "history"}}}
    store = sweep(
        BrockMirman,
        vary={"history": {"low": 0, "high": 1}, "sigma": {"values": [0.01, 0.03]}},
        design={"method": "grid"},
        paths=paths,
    )
    path = store["path_Y"].values[:, 0]
    assert_allclose(path[1], 3 * path[0], atol=1e-9)
    assert np.abs(path[2] - path[0]).min() > 1e-5


def test_the_gap_to_the_log_linear_path_grows_with_the_square_of_the_shock(sweep, world):
    paths = {"boom": {"shocks": [{"name": "productivity", "country": "c0", "size": "jump"}]}}
    store = sweep(
        "ishise",
        parameters={"world": world},
        vary={"jump": {"values": [0.001, 0.002]}},
        design={"method": "grid"},
        paths=paths,
    )
    small, large = quantity(store, "gap_X['boom', 'c0']").values
    assert large / small == pytest.approx(4, rel=0.02)


def test_a_failed_draw_has_a_named_status_and_no_numbers(sweep):
    store = sweep(
        NewKeynesian,
        vary={"phi_pi": {"values": [1.5, 0.5]}},
        design={"method": "grid"},
        moments={"filter": "none"},
    )
    names = store["status"].attrs["flag_meanings"].split()
    assert [names[code] for code in store["status"].values] == ["ok", "indeterminate"]
    assert_array_equal(store["sd_Y"].isnull(), [False, True])


def test_a_global_solution_is_chosen_in_the_study(sweep):
    exact, simulated = (
        sweep(BrockMirman, solver={"method": m}, simulation={"replications": 2})
        for m in ("first-order", "global")
    )
    assert simulated["euler_error"] < 1e-8
    assert simulated["sd_Y"].item() == pytest.approx(exact["sd_Y"].item(), rel=0.02)
    assert simulated["sample_sd_Y"].notnull().all()


def test_statistics_that_make_no_sense_are_absent(sweep):
    assert not {"slope", "intensity", "corr_Y", "mean_sd_Y"} & set(sweep(BrockMirman))
    assert {"slope", "mean_corr_GDP"} & set(sweep("two-sector")) == {"mean_corr_GDP"}
