"""Values reach a function as they are listed or tabled, and discrete ones are scaled rightly."""

import pytest
from numpy.testing import assert_allclose

import montecarlo
from montecarlo.analysis import sensitivity

pytestmark = pytest.mark.slow

SEED = 2**60 + 1


def duty(chapter="01", partner: str | None = None, lags=2, seed: int = 0, rate=0.5):
    assert (type(lags), type(rate)) == (int, float)
    by_chapter = {"01": 20, "1.10": 30, "10": 5}[chapter]
    return {"duty": by_chapter + len(range(lags)) + seed % 2 + 100 * (partner == "NA")}


def test_a_tables_codes_stay_text_and_its_whole_numbers_keep_every_digit(sweep, tmp_path):
    rows = f"chapter,partner,lags,seed,rate\n01,NA,1,{SEED},1\n1.10,004,2,2,2\n10,NA,3,4,3\n"
    (tmp_path / "rows.csv").write_text(rows)
    store = sweep(duty, design={"method": "table", "file": str(tmp_path / "rows.csv")})
    assert store["duty"].values.tolist() == [122, 32, 108]
    assert store["partner"].values.tolist() == ["NA", "004", "NA"]


@pytest.mark.parametrize("method", ["grid", "one-at-a-time"])
def test_listed_whole_numbers_stay_whole(sweep, method):
    vary = {"lags": {"values": [1, 3]}, "seed": {"values": [SEED, 2]}}
    store = sweep(duty, vary=vary, design={"method": method})
    assert SEED in store["seed"].values.tolist()
    assert (store["duty"] == 20 + store["lags"] + store["seed"] % 2).all()


def test_a_code_that_is_taken_for_a_number_is_noted(sweep, tmp_path):
    (tmp_path / "rows.csv").write_text("code\n07\n12\n")
    design = {"method": "table", "file": str(tmp_path / "rows.csv")}
    with pytest.warns(UserWarning, match="07 becomes 7.*`code: str`"):
        sweep(lambda code: {"y": 1.0 * code}, design=design)


def linear(x=0.5, n: int = 2, on=False, size=1.0, kind="a"):
    return {"y": 3.5 * x + 2 * n + on - size + 5 * (kind == "b")}


@pytest.mark.parametrize("levels", [4, 6])
def test_morris_effects_of_discrete_factors_are_per_whole_range(sweep, levels):
    vary = {
        "x": {"low": 0, "high": 1},
        "n": {"low": 1, "high": 3},
        "on": {"values": [True, False]},
        "size": {"values": [1, 2, 10]},
        "kind": {"values": ["a", "b"]},
    }
    store = sweep(linear, vary=vary, design={"method": "morris", "n": 8, "levels": levels})
    effects = sensitivity(store, "y")
    assert_allclose(effects["mu"], [3.5, 4, 1, -9, 5])
    assert_allclose(effects["sigma"], 0, atol=1e-12)


def test_a_claims_share_in_a_morris_design_is_said_to_be_the_grids(sweep, cli, unrendered):
    vary = {"x": {"low": 0, "high": 1}, "n": {"low": 1, "high": 3}}
    store = sweep(linear, vary=vary, design={"method": "morris", "n": 8}, claims={"big": "y > 4"})
    assert "of the Morris design's grid" in cli("report", store.encoding["source"]).out


def test_an_adaptive_run_says_how_large_a_region_it_may_have_missed(cli, unrendered):
    study = {
        "model": lambda a=0.5, b=0.5: {"y": a + b / 2},
        "vary": {name: {"low": 0, "high": 1} for name in "ab"},
        "design": {"method": "adaptive"},
    }
    with pytest.warns(UserWarning, match="125 draws are enough.*up to 2.4% of the parameter space"):
        montecarlo.run(study, "a.zarr", workers=0)
    assert "up to 2.4% of the parameter space" in cli("report", "a.zarr").out
