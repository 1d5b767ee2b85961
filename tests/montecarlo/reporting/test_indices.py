"""Findings say no more than the draws show."""

import re

import numpy as np
import pytest

from montecarlo.analysis import sensitivity
from montecarlo.reporting.blocks import Finding
from montecarlo.reporting.report import open_report_data
from montecarlo.reporting.sections import drivers

UNIT, NORMAL = {"low": 0.0, "high": 1.0}, {"distribution": "normal", "mean": 0.0, "sd": 1.0}


def finding(store, output="y"):
    whole = open_report_data(store)
    blocks = drivers.indices(whole.part(whole.store, whole.baseline, [output]))
    return next(block for block in blocks if isinstance(block, Finding)).text


@pytest.mark.slow
def test_a_heavy_tail_is_too_few_draws_and_its_logarithm_is_not(sweep):
    def model(a, b):
        return {"y": np.exp(3 * a + 2 * b)}

    store = sweep(
        model, vary={"a": NORMAL, "b": NORMAL}, design={"method": "sobol", "n": 1024}, seed=3
    )
    assert re.search(r"too few draws to tell.*log\(y\)", finding(store))
    assert "a (69%), then" in finding(store, "log(y)")


@pytest.mark.parametrize("seed", range(8))
def test_no_share_is_impossible_however_few_the_draws(sweep, seed):
    vary, design = dict.fromkeys("abc", NORMAL), {"method": "sobol", "n": 4}
    text = finding(
        sweep(lambda a, b, c: {"y": a * b + np.exp(c)}, vary=vary, design=design, seed=seed)
    )
    assert "too few draws to tell" in text
    assert all(0 <= float(share) <= 100 for share in re.findall(r"(-?[\d.]+)%", text))


def test_pawn_finds_the_cause_of_a_rare_event_whatever_the_rounding(sweep):
    def model(a, b, c):
        return {"y": (a > 0.9) + 1.0, "rounded": ((a > 0.9) + 1 + 3 * b) - 3 * b}

    store = sweep(model, vary=dict.fromkeys("abc", UNIT), design={"method": "latin", "n": 500})
    assert len(np.unique(store["rounded"])) > 2
    for output in ("y", "rounded"):
        found = sensitivity(store, output)
        assert (found["median"] > found["threshold"]).values.tolist() == [True, False, False]


def test_an_idle_factor_is_no_driver_for_being_correlated_with_one(sweep, tmp_path):
    draws = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 300)
    np.savetxt(file := tmp_path / "draws.csv", draws, delimiter=",", header="a,c", comments="")
    text = finding(sweep(lambda a, c: {"y": a}, design={"method": "table", "file": str(file)}))
    assert re.search(r"given the others[^:]*: a \(\d+%; [^)]*\)\. .*0\.\d\d between a and c", text)


def test_a_table_names_a_factor_by_its_meaning_unless_another_has_the_same(
    sweep, contents, tmp_path
):
    (file := tmp_path / "m.mod").write_text(
        "var y; varexo e; parameters rho (long_name='persistence') a (long_name='scale') "
        "b (long_name='scale'); rho = 0.5; a = 1; b = 1;"
        "model(linear); y = rho * y(-1) + (a + b) * e; end; shocks; var e = 1; end;"
    )
    vary = {name: {"low": 0.1, "high": 0.8} for name in ("rho", "a", "b")}
    store = sweep(
        str(file), vary=vary, design={"method": "sobol", "n": 64}, report={"outputs": ["sd_y"]}
    )
    rows = contents(store, "Which parameters drive it?").tables["indices"].rows
    assert {row[0].name: row[0].text for row in rows} == {"rho": "Persistence", "a": "a", "b": "b"}


def test_intervals_are_announced_only_if_one_is_shown(sweep):
    vary, design = {"a": UNIT, "b": UNIT}, {"method": "quasi-random", "n": 256}
    exact = finding(sweep(lambda a, b: {"y": 2 * a + b}, vary=vary, design=design))
    assert exact.endswith("interactions included: a (80%), then b (20%).")
    rough = finding(sweep(lambda a, b: {"y": 2 * (a > 0.4) + b}, vary=vary, design=design))
    assert re.search(r"\(with 95% intervals\): a \(\d+%; \d+% to \d+%\)", rough)
