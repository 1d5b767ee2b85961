"""What a careful reader needs of a report: honest axes and words, and pages that fit."""

import re
import shutil
import subprocess
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest

import montecarlo
from montecarlo import Fitted, statistic
from montecarlo.display.tables import Table, as_text
from montecarlo.display.typesetting import as_latex, fitted
from montecarlo.reporting.report import write_report
from support.examples import BrockMirman, NewKeynesian

pytestmark = pytest.mark.slow


def steep(a=1.0, b=1.0, kind="plain"):
    return {"y": 5 * a + 0.002 * b + 100 * (kind != "plain") * b}


class Candid(BrockMirman):
    caveats = (Fitted(["sigma"], ["sd_Y"], "Trust it little."),)

    @statistic("Saving rate", "fraction")
    def saving(self, steady):
        return steady.K / steady.Y if self.alpha < 0.45 else np.nan


AB = {name: {"low": 0.5, "high": 1.5} for name in "ab"}


def findings(store):
    return " ".join(write_report(store.encoding["source"])[1])


def test_panels_of_one_output_share_an_axis_and_only_samples_have_percentiles(sweep):
    store = sweep(steep, vary=AB, design={"method": "one-at-a-time"}, claims={"big": "y > 6"})
    figures = montecarlo.figures(store)
    assert figures["robustness-a"].axes[0].get_ylim() == figures["robustness-b"].axes[0].get_ylim()
    page, said = write_report(store.encoding["source"])
    assert "The baseline itself fails it" in " ".join(said)
    assert (
        (page.parent / "tables" / "outputs.csv").read_text().startswith("Output,Baseline,Lowest,")
    )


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


def test_a_users_statistics_caveats_and_gaps_are_reported_in_words(sweep):
    store = sweep(
        Candid, vary={"alpha": {"low": 0.2, "high": 0.5}}, design={"method": "latin", "n": 90}
    )
    text = findings(store)
    assert "the saving rate is 28.5%" in text
    assert "s.d. of innovations were fitted to the standard deviation of Y" in text
    assert "Trust it little." in text
    assert re.search(
        r"saving rate is missing in 15 draws, mostly with the capital share above 0\.45", text
    )


def test_findings_about_cases_name_them(sweep):
    cases = {"hawk": {"phi_pi": 3.0}, "mild": {"phi_pi": 1.1}, "dove": {"phi_pi": 0.5}}
    text = findings(sweep(NewKeynesian, cases=cases, claims={"calm": "sd_Y < 0.01"}))
    assert "holds in the case hawk; it fails in the case mild" in text
    assert "1 indeterminate (in the case dove)" in text
    assert re.search(r"runs from \S+ \(hawk\) to \S+ \(mild\)", text)


def test_crossed_cases_and_a_telling_listed_factor_are_not_pooled(sweep):
    design = {"method": "sobol", "n": 128}
    cases = {"plain": {}, "odd": {"kind": "odd"}}
    text = findings(sweep(steep, vary=AB, design=design, cases=cases))
    assert re.search(r"plain: what drives y[^:]*: a \(.*odd: what drives y[^:]*: b \(", text)
    vary = AB | {"kind": {"values": ["plain", "odd"]}}
    text = findings(sweep(steep, vary=vary, design=design, claims={"big": "y > 20"}))
    assert "That depends on kind: 100% with odd and 0% with plain" in text
    assert re.search(r"kind = plain: what drives y[^:]*: a \(", text)


def test_spillovers_are_visible_and_their_gap_is_relative_to_their_own_move(sweep):
    boom = {"periods": 12, "shocks": [{"name": "productivity", "country": "USA", "size": 0.05}]}
    store = sweep(
        "ishise", observables=["Y"], parameters={"rest_of_world": 0}, paths={"boom": boom}
    )
    own, others = montecarlo.figures(store)["path-boom"].axes
    assert others.get_ylim()[1] < own.get_ylim()[1] / 4
    worst = (store["gap_Y"] / abs(store["path_Y"]).max("period")).squeeze()
    expected = (
        f"{worst.max().item():.0%} of a country's own largest move ({worst.to_series().idxmax()})"
    )
    assert expected in findings(store)


def test_stores_are_set_side_by_side(sweep, cli):
    stores = [
        sweep(steep, vary=AB, design={"method": "latin", "n": 40}, parameters={"kind": kind})
        for kind in ("plain", "odd")
    ]
    result = cli("compare", *(store.encoding["source"] for store in stores))
    assert re.search(r"parameters\.kind +plain +odd", result.out)
    assert re.search(r"y +baseline +5\.00 +105", result.out)
    assert Path("comparison/figures/distributions.png").is_file()
    assert "two or more different stores" in cli("compare", stores[0].encoding["source"]).err


def test_a_wide_table_is_split_and_loses_nothing(tmp_path):
    header = [
        "Statistic",
        *(f"Column {k} {kind}" for k in range(8) for kind in ("ours", "published")),
    ]
    rows = [["The correlation of a very long name, mean(corr_Y['USA'])", *np.linspace(-99, 1, 16)]]
    table = Table("t", "c", header, rows, 2, tied=range(2, 17, 2))
    parts = fitted(table, 345)
    assert [title for part in parts for title in part.header[1:]] == header[1:]
    assert all(part.header[0] == "Statistic" and len(part.header) % 2 for part in parts)
    assert max(map(len, as_text(table).splitlines())) <= 100
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex to measure the width")
    (tmp_path / "t.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\noindent"
        f"\n{as_latex(table)}\\end{{document}}"
    )
    log = subprocess.check_output(
        ["pdflatex", "-halt-on-error", "t"], cwd=tmp_path, stdin=subprocess.DEVNULL
    )
    assert b"Overfull" not in log
