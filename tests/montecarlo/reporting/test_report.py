"""Whole reports, on disk and as figures."""

import csv
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import matplotlib as mpl
import pytest

import montecarlo
from montecarlo.reporting import outline
from montecarlo.reporting.blocks import Finding
from montecarlo.reporting.report import write_comparison, write_report
from support.examples import ishigami, random_world

NASTY = '=<script>x</script> & 50%_a $\\b{ "#~^'
AB = {name: {"low": 0.5, "high": 1.5} for name in "ab"}


def steep(a=1.0, b=1.0, kind="plain"):
    return {"y": 5 * a + 0.002 * b + 100 * (kind != "plain") * b}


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


@pytest.mark.slow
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


def test_a_reports_tables_compile(sweep, unrendered, pdflatex):
    labels = {"a": r"Slope, $\kappa$", "b": NASTY, "y": r"$\sigma_p / \sigma_y$ (ü, \u03c1 ≤ 1)"}
    design = {"method": "sobol", "n": 32}
    store = sweep(steep, vary=AB, design=design, claims={NASTY: "y > 5"}, report={"labels": labels})
    folder, findings = report(store)
    assert "Slope κ (" in findings
    assert "Slope, <i>κ</i>" in (folder / "index.html").read_text(encoding="utf-8")
    tables = {p.stem: p.read_text(encoding="utf-8") for p in (folder / "tables").glob("*.tex")}
    for name in ("indices", "sobol-indices", "factors", "claim-failures"):
        assert r"Slope, $\kappa$" in tables[name]
    assert all(text.count(r"\toprule") == 1 for text in tables.values())
    assert "Overfull" not in pdflatex("\n\n".join(tables.values()))


def test_a_folder_with_other_files_is_left_alone(sweep, tmp_path):
    (mine := tmp_path / "index.html").write_text("mine")
    with pytest.raises(montecarlo.InputError, match="not a report's"):
        report(sweep(ishigami), out=tmp_path)
    assert mine.read_text() == "mine"


@pytest.mark.slow
def test_figures_follow_the_users_style_and_the_studys_page(sweep):
    look = {"width": 3.3, "labels": {"a": "Price in $", "y": "Revenue"}, "font": "serif"}
    store = sweep(steep, vary=AB, design={"method": "latin", "n": 40}, report=look)
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["red", "green"]), "font.size": 6}):
        figure = montecarlo.figures(store.encoding["source"])["by-factor"]
    panel = figure.axes[0]
    assert (figure.get_figwidth(), figure.get_suptitle()) == (3.3, "Revenue")
    assert (panel.get_xlabel(), panel.xaxis.label.get_fontsize()) == (r"Price in \$", 6)
    assert panel.xaxis.label.get_fontfamily()[0] == "serif"
    assert "red" in [line.get_color() for line in panel.lines]
    with pytest.raises(montecarlo.InputError, match=r"report\.labels: unknown name 'c'"):
        sweep(steep, report={"labels": {"c": "x"}})


@pytest.mark.slow
def test_stores_are_set_side_by_side(sweep, cli):
    stores = [
        sweep(steep, vary=AB, design={"method": "latin", "n": 10}, parameters={"kind": kind})
        for kind in ("plain", "odd")
    ]
    result = cli("compare", *(store.encoding["source"] for store in stores))
    assert re.search(r"parameters\.kind +plain +odd", result.out)
    assert re.search(r"y +baseline +5\.00 +105", result.out)
    assert Path("comparison/figures/distributions.png").is_file()
    assert "two or more different stores" in cli("compare", stores[0].encoding["source"]).err


def test_a_later_report_removes_the_files_that_it_no_longer_has(sweep, tmp_path):
    table = {
        "title": "Theirs",
        "rows": {"Y": "y"},
        "columns": [{"title": "A", "published": {"Y": 2.5}}],
    }
    folder, printed = report(sweep(steep, report={"comparison": table}), out=tmp_path / "out")
    assert re.search(r"Ours beside the published values:.*Y +2\.50", printed, re.DOTALL)
    assert "comparison" in names(folder, "tables")
    assert names(report(sweep(steep), out=folder)[0], "tables") == {"outputs"}


def test_a_section_that_is_listed_once_is_in_reports_and_comparisons(sweep, monkeypatch, tmp_path):
    def count(data):
        yield Finding(f"There is {data.ok.sum()} draw.")

    entry = outline.Section(count, outline.About.CASE, compared=True)
    monkeypatch.setitem(outline.OUTLINE, "Counts", [entry])
    stores = [sweep(steep, parameters={"a": a}) for a in (1.0, 2.0)]
    assert "There is 1 draw." in report(stores[0])[1]
    printed = write_comparison([store.encoding["source"] for store in stores], tmp_path / "both")[1]
    assert "- Throughout: there is 1 draw." in printed


def test_one_draw_is_not_plural(sweep):
    def half(a=1.0):
        return {"y": a if a < 3 else float("nan"), "z": a}

    vary = {"a": {"values": [1.0, 3.0]}}
    for study in ({}, {"vary": vary, "design": {"method": "grid"}}):
        store = sweep(half, claims={"up": "y > 0"}, report={"outputs": ["y"]}, **study)
        text = Page(report(store)[0] / "index.html").text
        assert "1 draw" in text
        assert not re.search(r"\b1 (solved )?draws", text)
