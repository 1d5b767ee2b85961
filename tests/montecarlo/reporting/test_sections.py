"""What the sections say and draw: honest axes and words, to suit the design."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import zarr

import montecarlo
from montecarlo import Fitted, statistic
from montecarlo.display.tables import as_csv, as_text
from montecarlo.reporting.wording import percent
from support.examples import ISHIGAMI_RANGES, BrockMirman, NewKeynesian, ishigami

pytestmark = pytest.mark.slow  # each test runs a study and builds all its figures


def steep(a=1.0, b=1.0, kind="plain"):
    return {"y": 5 * a + 0.002 * b + 100 * (kind != "plain") * b}


class Candid(BrockMirman):
    caveats = (Fitted(["sigma"], ["sd_Y"], "Trust it little."),)

    @statistic("Saving rate", "fraction")
    def saving(self, steady):
        return steady.K / steady.Y if self.alpha < 0.45 else np.nan


AB = {name: {"low": 0.5, "high": 1.5} for name in "ab"}
FINDING, DRIVERS = "Does the finding hold?", "Which parameters drive it?"


def test_panels_of_one_output_share_an_axis_and_only_samples_have_percentiles(contents, sweep):
    store = sweep(steep, vary=AB, design={"method": "one-at-a-time"}, claims={"big": "y > 6"})
    report = contents(store)
    first, second = (report.figures[f"robustness-{name}"].axes[0] for name in "ab")
    assert first.get_ylim() == second.get_ylim()
    assert "The baseline itself fails it" in report.findings
    assert as_csv(report.tables["outputs"]).startswith("Output,Baseline,Lowest,")


def test_a_users_statistics_caveats_and_gaps_are_reported_in_words(contents, sweep):
    store = sweep(
        Candid, vary={"alpha": {"low": 0.2, "high": 0.5}}, design={"method": "latin", "n": 90}
    )
    report = contents(store, FINDING, "Method")
    text = report.findings
    assert "the saving rate is 28.5%" in text
    assert report.tables["fitted"].rows == [["s.d. of innovations", "the standard deviation of Y"]]
    assert "Trust it little." in report.notes
    assert re.search(
        r"saving rate is missing in 15 draws, mostly with the capital share above 0\.45", text
    )


def test_findings_about_cases_name_them(contents, sweep):
    cases = {"hawk": {"phi_pi": 3.0}, "mild": {"phi_pi": 1.1}, "dove": {"phi_pi": 0.5}}
    text = contents(sweep(NewKeynesian, cases=cases, claims={"calm": "sd_Y < 0.01"})).findings
    assert "holds in the case hawk; it fails in the case mild" in text
    assert "1 indeterminate (in the case dove)" in text
    assert re.search(r"runs from \S+ \(hawk\) to \S+ \(mild\)", text)


def test_crossed_cases_and_a_telling_listed_factor_are_not_pooled(contents, sweep):
    design = {"method": "sobol", "n": 128}
    cases = {"plain": {}, "odd": {"kind": "odd"}}
    text = contents(sweep(steep, vary=AB, design=design, cases=cases), DRIVERS).findings
    assert re.search(r"plain: what drives y[^:]*: a \(.*odd: what drives y[^:]*: b \(", text)
    vary = AB | {"kind": {"values": ["plain", "odd"]}}
    text = contents(
        sweep(steep, vary=vary, design=design, claims={"big": "y > 20"}), FINDING, DRIVERS
    ).findings
    assert "That depends on kind: 100% with odd and 0% with plain" in text
    assert re.search(r"kind = plain: what drives y[^:]*: a \(", text)


def test_spillovers_are_visible_and_their_gap_is_relative_to_their_own_move(contents, sweep):
    boom = {"periods": 12, "shocks": [{"name": "productivity", "country": "USA", "size": 0.05}]}
    store = sweep(
        "ishise", observables=["Y"], parameters={"rest_of_world": 0}, paths={"boom": boom}
    )
    report = contents(store)
    own, others = report.figures["path-boom"].axes
    assert others.get_ylim()[1] < own.get_ylim()[1] / 4
    worst = (store["gap_Y"] / abs(store["path_Y"]).max("period")).squeeze()
    expected = (
        f"{worst.max().item():.0%} of a country's own largest move ({worst.to_series().idxmax()})"
    )
    assert expected in report.findings


@pytest.mark.parametrize(
    ("design", "figures", "finding"),
    [
        (
            {"method": "sobol", "n": 256, "second_order": True},
            {"indices", "convergence"},
            "interactions included: x1 (56%)",
        ),
        ({"method": "morris", "n": 20}, {"indices", "convergence"}, "mean absolute effect"),
        ({"method": "fast", "n": 200}, {"indices"}, "constant does not vary"),
        ({"method": "latin", "n": 300}, {"indices", "effects", "claim-up"}, "x1 (56%"),
        ({"method": "grid", "n": 4}, {"grid"}, "of 64 draws"),
        (
            {"method": "one-at-a-time"},
            {"robustness-x1", "robustness-x3"},
            "moves most with x2 (0 to 7.0)",
        ),
    ],
    ids=["sobol", "morris", "fast", "latin", "grid", "one-at-a-time"],
)
def test_the_report_suits_the_design(contents, sweep, design, figures, finding):
    store = sweep(
        ishigami,
        vary=ISHIGAMI_RANGES,
        design=design,
        claims={"up": "y > 1"},
        report={"outputs": ["y", "constant"]},
    )
    report = contents(store)
    assert figures <= report.figures.keys()
    assert finding in report.findings


def test_failures_are_mapped_and_dropped_only_on_request(contents, sweep):
    vary = {"phi_pi": {"low": 0.8, "high": 3}, "debt_root": {"low": 0, "high": 0.9}}
    store = sweep(
        NewKeynesian, vary=vary, design={"method": "sobol", "n": 32}, report={"outputs": ["sd_Y"]}
    )
    report = contents(store, drop_failed=True)
    assert "were dropped" in report.findings
    assert {"failures", "indices"} <= report.figures.keys()
    report = contents(store)
    assert "no sensitivity indices" in report.findings
    assert (
        "indeterminate (in 100% of draws with the response to inflation below 1" in report.findings
    )
    assert "indices" not in report.figures | report.tables


@pytest.mark.parametrize("finished", [0, 50])
def test_an_unfinished_store_says_so(contents, sweep, finished):
    store = sweep(
        ishigami,
        vary=ISHIGAMI_RANGES,
        design={"method": "sobol", "n": 16},
        claims={"up": "y > 1"},
        report={"outputs": ["y"]},
    )
    with zarr.config.set({"array.write_empty_chunks": True}):
        zarr.open_array(Path(store.encoding["source"]) / "status")[finished:] = 0
    assert contents(store).findings.startswith(
        f"This store is unfinished: {80 - finished} of 80 draws are pending"
    )


def test_table_a2_stands_beside_the_published_one(contents, tmp_path):
    report = contents(montecarlo.run("table-a2", tmp_path / "a2.zarr", workers=0), FINDING)
    comparison = report.tables["comparison"]
    assert comparison.headline
    assert "0.28\u2020" in as_text(comparison)
    header, *body = csv.reader(as_csv(comparison).splitlines())
    table = {row[0]: dict(zip(header, row, strict=True)) for row in body}
    complete = montecarlo.solve("ishise", markets="complete").moments()
    assert float(table["Correlation of C"]["Complete ours"]) == pytest.approx(
        complete["mean_corr_C"].item()
    )
    assert table["Correlation of C"]["Complete published"] == "0.58"
    us = (
        montecarlo.solve("ishise")
        .moments()["corr_Y"]
        .sel(country="USA", partner=["CAN", "DEU", "FRA", "GBR", "ITA", "JPN"])
    )
    assert float(table["Correlation of Y"]["Baseline US ours"]) == pytest.approx(us.mean().item())
    assert sum(name.startswith("Figure A") for name in report.figures) == 2


def test_data_stand_beside_the_model(contents, sweep, real_data):
    files = {"gdp": "gdp_quarterly", "trade": "trade_sectoral", "accounts": "national_accounts"}
    data = {key: str(real_data / f"{name}.csv") for key, name in files.items()}
    data |= {"years": "1970-2006", "trade_years": "1995-2006", "sectors": "-SRV"}
    store = sweep("ishise", observables=["Y"], data=data)
    report = contents(store)
    below = (store["replicated_slope"] < 0.0902).mean().item()
    assert f"The data's slope, 0.0902, exceeds that of {percent(below)}" in report.findings
    assert {"data-and-model", "data-slope"} <= report.figures.keys()
