import csv
import json
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import zarr

import montecarlo
from montecarlo.display.tables import Symbol, Table, number
from montecarlo.display.typesetting import as_latex
from montecarlo.reporting.report import write_report
from montecarlo.reporting.wording import percent
from support.examples import ISHIGAMI_RANGES, NewKeynesian, ishigami, random_world

pytestmark = pytest.mark.slow

NASTY = '=<script>x</script> & 50%_a $\\b{ "#~^'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources, self.links = set(), "", [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for key, value in attrs if key == "src"]
        self.links += [value for key, value in attrs if key == "href" and not value.startswith("#")]

    def handle_data(self, data):
        self.text += data


def report(store, **options):
    path, findings = write_report(store.encoding["source"], **options)
    page = Page(path)
    assert all(source.startswith("data:") for source in page.sources)
    assert all((path.parent / link).is_file() for link in page.links)
    return path.parent, " ".join(findings)


def names(folder, kind="figures"):
    return {path.stem for path in (folder / kind).iterdir()}


def rows(folder, name):
    return list(
        csv.reader((folder / "tables" / f"{name}.csv").read_text(encoding="utf-8").splitlines())
    )


@pytest.mark.parametrize(
    ("design", "figures", "finding"),
    [
        (
            {"method": "sobol", "n": 256, "second_order": True},
            {"indices", "convergence"},
            "intervals): x1 (",
        ),
        ({"method": "morris", "n": 20}, {"indices", "convergence"}, "mean absolute effect"),
        ({"method": "fast", "n": 200}, {"indices"}, "constant does not vary"),
        ({"method": "latin", "n": 300}, {"indices", "effects", "claim-up"}, "x1 (55.8%; "),
        ({"method": "grid", "n": 4}, {"grid"}, "of 64 draws"),
        (
            {"method": "one-at-a-time"},
            {"robustness-x1", "robustness-x3"},
            "moves most with x2 (0 to 7.00)",
        ),
    ],
    ids=["sobol", "morris", "fast", "latin", "grid", "one-at-a-time"],
)
def test_the_report_suits_the_design(sweep, design, figures, finding):
    store = sweep(
        ishigami,
        vary=ISHIGAMI_RANGES,
        design=design,
        claims={"up": "y > 1"},
        report={"outputs": ["y", "constant"]},
    )
    folder, findings = report(store)
    assert figures <= names(folder)
    assert finding in findings


def test_failures_are_mapped_and_dropped_only_on_request(sweep):
    vary = {"phi_pi": {"low": 0.8, "high": 3}, "debt_root": {"low": 0, "high": 0.9}}
    store = sweep(
        NewKeynesian, vary=vary, design={"method": "sobol", "n": 32}, report={"outputs": ["sd_Y"]}
    )
    folder, findings = report(store, drop_failed=True)
    assert "were dropped" in findings
    assert {"failures", "indices"} <= names(folder)
    folder, findings = report(store)
    assert "no sensitivity indices" in findings
    assert "indeterminate (in 100% of draws with the response to inflation below 1" in findings
    assert "indices" not in names(folder) | names(folder, "tables")


@pytest.mark.parametrize("finished", [0, 50])
def test_an_unfinished_store_says_so(sweep, finished):
    store = sweep(
        ishigami,
        vary=ISHIGAMI_RANGES,
        design={"method": "sobol", "n": 16},
        claims={"up": "y > 1"},
        report={"outputs": ["y"]},
    )
    with zarr.config.set({"array.write_empty_chunks": True}):
        zarr.open_array(Path(store.encoding["source"]) / "status")[finished:] = 0
    assert report(store)[1].startswith(
        f"This store is unfinished: {80 - finished} of 80 draws are pending"
    )


@pytest.fixture
def nasty(sweep, tmp_path):
    (world := tmp_path / "world.json").write_text(
        json.dumps(random_world(3, 1, countries=[NASTY, "_b", "$c$"]))
    )
    experiment = {"periods": 8, "shocks": [{"name": "productivity", "country": NASTY}]}
    store = sweep(
        "ishise",
        title=NASTY,
        observables=["Y"],
        parameters={"world": str(world)},
        design={"method": "cases"},
        cases={NASTY: {"rho": 0.8}, "[../b": {}},
        paths={NASTY: experiment},
        responses={"../up": experiment},
        simulation={"replications": 3},
        claims={NASTY: "slope < -9"},
    )
    return report(store)[0]


def test_users_text_stays_text(nasty, tmp_path):
    page = Page(nasty / "index.html")
    assert NASTY in page.text
    assert "script" not in page.tags
    assert rows(nasty, "cases")[1][0] == f"'{NASTY}"
    assert r"\& 50\%\_a \$\textbackslash{}b\{" in (nasty / "tables" / "cases.tex").read_text(
        encoding="utf-8"
    )
    again = montecarlo.run(nasty / "study.toml", tmp_path / "again.zarr", workers=0)
    assert [float(row[2]) for row in rows(nasty, "cases")[1:]] == (again["slope"].values).tolist()
    if shutil.which("pdflatex"):
        inputs = "\n\n".join(rf"\input{{tables/{name}}}" for name in names(nasty, "tables"))
        (nasty / "all.tex").write_text(
            rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
        )
        subprocess.run(
            ["pdflatex", "-halt-on-error", "all"], cwd=nasty, check=True, stdin=subprocess.DEVNULL
        )


def test_a_folder_with_other_files_is_left_alone(sweep, tmp_path):
    (mine := tmp_path / "index.html").write_text("mine")
    with pytest.raises(montecarlo.InputError, match="not a report's"):
        report(sweep(ishigami), out=tmp_path)
    assert mine.read_text() == "mine"


def test_table_a2_stands_beside_the_published_one(cli):
    result = cli("run", "table-a2", "--workers", 0)
    assert "0.28\u2020" in result.out
    header, *body = rows(Path("table-a2-report"), "comparison")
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
    assert (
        len([name for name in names(Path("table-a2-report")) if name.startswith("Figure-A")]) == 2
    )


def test_data_stand_beside_the_model(sweep, real_data):
    files = {"gdp": "gdp_quarterly", "trade": "trade_sectoral", "accounts": "national_accounts"}
    data = {key: str(real_data / f"{name}.csv") for key, name in files.items()}
    data |= {"years": "1970-2006", "trade_years": "1995-2006", "sectors": "-SRV"}
    store = sweep("ishise", observables=["Y"], data=data)
    folder, findings = report(store)
    below = (store["replicated_slope"] < 0.0902).mean().item()
    assert f"The data's slope, 0.0902, exceeds that of {percent(below)}" in findings
    assert {"data-and-model", "data-slope"} <= names(folder)


def test_numbers_are_rounded_without_misleading():
    assert [number(x) for x in (0.04789, 9.996, -1234.5, 0.0, 2e-7, np.nan)] == [
        "0.0479",
        "10.0",
        "-1,234",
        "0",
        "2.00e-07",
        "\u2013",
    ]
    assert number(-0.001, 2) == "0.00"
    assert [percent(x) for x in (1, 0.9996, 0.92, 0.0004, 0)] == [
        "100%",
        "99.96%",
        "92%",
        "0.04%",
        "0%",
    ]


def test_latex_sets_symbols_and_minus_signs():
    table = Table("t", "c", ["a", "b"], [[Symbol("rho", r"\rho"), -0.5]], digits=1)
    assert r"$\rho$ & $-$0.5 \\" in as_latex(table)
