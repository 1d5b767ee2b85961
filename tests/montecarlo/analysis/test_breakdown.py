import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.proportion import proportion_confint

import montecarlo
from montecarlo import InputError
from montecarlo.analysis import claims, failures, quantity
from montecarlo.analysis.boxes import find_box
from support.examples import NewKeynesian

UNIT = {"low": 0, "high": 1}


def model(a=0.9, b=0.2, k: int = 3, kind="x"):
    return {"y": a - 0.6, "wobble": np.sin(1e6 * a)}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    vary = {"a": UNIT, "b": UNIT, "k": {"low": 1, "high": 6}, "kind": {"values": ["x", "y", "z"]}}
    study = {"model": model, "vary": vary, "design": {"method": "random", "n": 2000}}
    return montecarlo.run(study, tmp_path_factory.mktemp("claims") / "s.zarr", workers=0).load()


def test_a_claims_share_has_wilsons_interval(store):
    found = claims(store, {"up": "y > 0"}).sel(claim="up")
    holds = int((store["a"] > 0.6).sum())
    assert found["share"] == holds / 2000
    assert_allclose([found["low"], found["high"]], proportion_confint(holds, 2000, method="wilson"))


@pytest.mark.slow
def test_the_interval_of_a_sobol_design_allows_for_its_blocks(sweep):
    store = sweep(model, vary={"a": UNIT, "b": UNIT}, design={"method": "sobol", "n": 256})
    found = claims(store, {"up": "y > 0"})
    # A block's four draws have only two values of a.
    assert (found["high"] - found["low"]).item() == pytest.approx(
        2 * 1.96 * (0.24 / 512) ** 0.5, rel=0.05
    )


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        ("y > 0", "a below 0.6"),
        ("not 0.3 < b < 0.5", "b between 0.3 and 0.5"),
        ("k < 5 or kind != 'y'", "kind = y and k at least 5"),
        ("wobble > 0", ""),
    ],
)
def test_the_box_recovers_the_region_where_a_claim_fails(store, claim, words):
    found = claims(store, {"it": claim})
    assert set(found["box"].item().split(" and ")) == set(words.split(" and "))
    assert not words or found["box_rate"] == found["box_coverage"] == 1


@pytest.mark.parametrize("seed", range(10))
def test_chance_makes_no_box(seed):
    random = np.random.default_rng(seed)
    factors = dict(zip("abcdef", random.uniform(size=(6, 500)), strict=True))
    assert (
        find_box(factors, random.uniform(size=500) < random.uniform(0.02, 0.5), sampled=True)
        is None
    )


@pytest.mark.slow
def test_a_sobol_block_is_not_mistaken_for_a_region(sweep):
    def noisy(a, b, c, d, e, f, g, h):
        return {"y": np.sin(1e6 * a)}

    store = sweep(noisy, vary=dict.fromkeys("abcdefgh", UNIT), design={"method": "sobol", "n": 128})
    assert claims(store, {"it": "y < 0.95"})["box"].item() == ""


def test_the_nearest_failure_is_measured_from_the_baseline(sweep):
    store = sweep(model, vary={"a": UNIT, "b": UNIT}, design={"method": "grid", "n": 11})
    nearest = store.isel(draw=claims(store, {"up": "y > 0.05"})["nearest_draw"].item())
    assert (nearest["a"], nearest["b"]) == (0.6, 0.2)


@pytest.mark.parametrize(
    "claim",
    [
        "__import__('os').system('true') > 0",
        "y.real > 0",
        "[x for x in y] > 0",
        "(lambda: 1)() > 0",
        "open('f') > 0",
        "y >",
        "kind + 1 > 0",
        "-" * 1500 + "y > 0",
    ],
    ids=range(8),
)
def test_anything_but_arithmetic_is_refused(store, claim):
    with pytest.raises(InputError):
        claims(store, {"bad": claim})


def test_arithmetic_is_numpys(store):
    expected = -(np.abs(store["y"]) ** 0.5) + np.log(store["a"]) / 2
    assert_allclose(quantity(store, "-abs(y)**0.5 + log(a)/2"), expected)


def test_the_failure_map_recovers_the_taylor_principle(sweep):
    vary = {"phi_pi": {"low": 0, "high": 3}, "phi_y": {"low": 0, "high": 0.5}}
    store = sweep(
        NewKeynesian, vary=vary, design={"method": "latin", "n": 300}, claims={"calm": "sd_Y < 1e9"}
    )
    violated = 0.1 * (store["phi_pi"] - 1) + 0.01 * store["phi_y"] < 0
    assert ((store["status"] != 1) == violated).all()
    found = failures(store).sel(cause="indeterminate")
    assert found["count"] == violated.sum()
    assert found["box"].item().startswith("phi_pi below 0.9")
    assert (
        found["separation"].sel(factor="phi_pi")
        > 0.95
        > 0.3
        > found["separation"].sel(factor="phi_y")
    )
    assert claims(store)["unjudged"] == violated.sum()
