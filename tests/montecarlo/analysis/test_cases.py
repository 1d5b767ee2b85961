"""Cases that cross a design: each is what a study of its own would give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import montecarlo
from montecarlo import analysis
from support.examples import BrockMirman


def switch(x=0.5, z=0.5, lead="x", weight=1.0):
    return {"y": weight * (x if lead == "x" else z) + 0.1 * x * z}


UNIT = {name: {"low": 0.0, "high": 1.0} for name in "xz"}
CASES = {"first": {}, "second": {"lead": "z", "weight": 2.0}}
CLAIMS = {"large": "y > 1.2"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"method": "sobol", "n": 32},
        {"method": "morris", "n": 8},
        {"method": "fast", "n": 70},
        {"method": "latin", "n": 60},
        {"method": "grid"},
        {"method": "one-at-a-time"},
    ],
    ids=lambda design: design["method"],
)
def test_each_case_has_the_draws_indices_and_claims_of_its_own_study(sweep, design):
    def results(**keys):
        store = sweep(switch, vary=UNIT, design=design, claims=CLAIMS, **keys).load()
        arrays = dict(analysis.claims(store)[["share", "low", "box"]])
        if design["method"] not in ("grid", "one-at-a-time"):
            arrays |= analysis.sensitivity(store, "y")
        return store, arrays

    crossed, together = results(cases=CASES)
    for case, parameters in CASES.items():
        alone, expected = results(parameters=parameters)
        assert_array_equal(crossed["y"][crossed["case"] == case], alone["y"])
        for key, values in expected.items():
            check = assert_array_equal if key in ("share", "low", "box") else assert_allclose
            check(together[key].sel(case=case), values)


def test_a_crossed_store_grows_and_has_a_baseline_for_each_case(tmp_path):
    study, path = {"model": switch, "vary": UNIT, "cases": CASES}, tmp_path / "s.zarr"
    small = montecarlo.run(study | {"design": {"method": "sobol", "n": 4}}, path, workers=0).load()
    large = montecarlo.run(study | {"design": {"method": "sobol", "n": 8}}, path, workers=0)
    assert_array_equal(large["y"][:32], small["y"])
    baseline = montecarlo.open(path, baseline=True)
    assert baseline["case"].values.tolist() == [*CASES]
    assert_allclose(baseline["y"], [0.525, 1.025])


def test_one_at_a_time_starts_from_each_cases_own_baseline(sweep):
    cases = {"a": {"x": 0.1}, "b": {"x": 0.9}}
    store = sweep(switch, vary=UNIT, design={"method": "one-at-a-time", "n": 2}, cases=cases)
    assert store["x"].values.reshape(-1, 2).T.tolist() == [
        [0.1, 0, 1, 0.1, 0.1],
        [0.9, 0, 1, 0.9, 0.9],
    ]
    with pytest.raises(montecarlo.InputError, match=r"cases\.a sets x, which \[vary\] draws"):
        sweep(switch, vary=UNIT, design={"method": "grid"}, cases=cases)


def test_cases_share_their_random_numbers_where_draws_do_not(sweep):
    store = sweep(
        BrockMirman,
        vary={"beta": {"values": [0.9, 0.95]}},
        design={"method": "grid"},
        cases={"calm": {"sigma": 0.01}, "wild": {"sigma": 0.02}},
        simulation={"replications": 2, "common_random_numbers": False},
    )
    means = store["sample_sd_Y"].sel(summary="mean").values.reshape(2, 2)
    assert_allclose(means[:, 1], 2 * means[:, 0])
    assert abs(means[0, 0] / means[1, 0] - 1) > 1e-4


@pytest.mark.parametrize("method", ["sobol", "latin"])
def test_a_listed_factor_splits_the_analysis_on_request(sweep, method):
    vary = UNIT | {"lead": {"values": ["x", "z"]}}
    store = sweep(switch, vary=vary, design={"method": method, "n": 256})
    index = analysis.sensitivity(store, "y", by="lead")["ST" if method == "sobol" else "median"]
    assert index.idxmax("factor").values.tolist() == ["x", "z"]
    shares = analysis.claims(store, {"near x": "abs(y - x) < 0.11"}, by="lead")[
        "share"
    ].values.ravel()
    assert shares[0] == 1
    assert shares[1] < 0.3


@pytest.mark.slow
def test_a_pooled_regression_keeps_cases_apart(sweep):
    design = {"vary": {"omega": {"low": 0.6, "high": 0.95}}, "design": {"method": "grid"}}
    crossed = sweep("two-sector", **design, cases={"low": {"eta": 0.8}, "high": {"eta": 3.0}})
    own = sweep("two-sector", **design, parameters={"eta": 3.0})
    slopes = analysis.regress(crossed, pooled=True)["slope"]
    assert slopes.sel(case="high") == pytest.approx(
        analysis.regress(own, pooled=True)["slope"].item()
    )
    assert not np.isclose(*slopes.values, rtol=0.1)
