"""A report's first screen answers what the study asked, with the numbers of the store."""

import html
import re
import tomllib
from importlib.resources import files

import numpy as np
import pytest

import montecarlo
from montecarlo.display.mathematics import typeset
from montecarlo.reporting.blocks import Answer, Topic
from montecarlo.reporting.opening import MAX_WORDS, choose_opening
from montecarlo.reporting.report import open_report_data, write_report
from montecarlo.reporting.sections.answer_figure import preferred
from montecarlo.reporting.wording import rounded, share_words

FINDING, DRIVERS = "Does the finding hold?", "Which parameters drive it?"
AB = {name: {"low": 0.0, "high": 2.0} for name in "ab"}
GRID = {"vary": {"a": {"values": [0.0, 0.5, 1.5, 2.0]}}, "design": {"method": "grid"}}


def linear(a=1.0, b=1.0, shift=0.0):
    if a > 2.5:
        raise montecarlo.SolveFailure("explosive", "too large")
    return {"aside": b, "y": 3 * a + b + shift}


def test_the_page_answers_before_its_first_figure(sweep):
    design = {"method": "latin", "n": 200}
    store = sweep(
        linear,
        title="Is y large?",
        vary=AB,
        design=design,
        claims={"large": "y > 2"},
        report={"question": "large"},
    )
    page, (answer, *_) = write_report(store.encoding["source"])
    text = page.read_text(encoding="utf-8")
    top = html.unescape(re.sub("<[^>]*>", "", text[text.index("<body>") : text.index("<img")]))
    assert top.split() == ["Is", "y", "large?", *answer.split()]
    share, (low, high) = (store["y"] > 2).mean().item(), np.quantile(store["y"], [0.05, 0.95])
    assert answer.startswith("It depends: the claim")
    assert f"holds at the baseline and in {share:.0%} of" in answer
    assert f"y is 4.00; in 90% of the draws it lies between {low:.1f} and {high:.1f}." in answer
    assert "y depends most on a (90% of its variance" in answer
    assert "figures/answer.pdf" in text.partition("</header>")[0]
    method = text.partition("<blockquote>")[2].partition("</ul>")[0]
    assert "That gives 200 draws" in method
    for author in ("McKay", "Sudret", "Pianosi"):
        assert method.count(author) == 2  # cited, and listed


@pytest.mark.parametrize(
    ("claim", "opening"), [("y > 0", "Yes: "), ("y > 9", "No: "), ("y > 2", "It depends: ")]
)
def test_the_verdict_follows_the_share(contents, sweep, claim, opening):
    claims = {"other": "aside > 0", "asked": claim}
    store = sweep(linear, **GRID, claims=claims, report={"question": "asked"})
    assert contents(store, FINDING).answer.startswith(f"{opening}the claim \u201casked")


def test_a_question_may_be_what_drives_an_output(contents, sweep):
    store = sweep(linear, **GRID, claims={"up": "aside > 0"}, report={"question": "-y"})
    assert contents(store).answer.startswith("Over the draws, -y falls with a.")
    with pytest.raises(montecarlo.InputError, match=r"report\.question: .*did you mean 'large'"):
        sweep(linear, claims={"large": "y > 2"}, report={"question": "lage"})


def test_a_study_of_one_countrys_welfare_is_about_that(sweep):
    boom = {"periods": 4, "welfare": True, "shocks": [{"name": "productivity", "country": "USA"}]}
    for claims, country in (({}, "USA"), ({"gains": 'welfare["boom", "JPN"] > 0'}, "JPN")):
        store = sweep(
            "ishise",
            parameters={"rest_of_world": 0},
            observables=["Y"],
            paths={"boom": boom},
            claims=claims,
        )
        assert open_report_data(store).outputs[0].expression == f"welfare['boom', '{country}']"


def test_what_changes_the_answer_is_in_its_warning(contents, sweep):
    store = sweep(linear, vary={"a": {"values": [1.0, 2.0, 3.0]}}, design={"method": "grid"})
    assert (
        contents(store, FINDING).warning
        == "1 of 3 draws failed to solve; the answer is about the rest."
    )
    assert contents(sweep(linear, **GRID), FINDING).warning == ""


def test_cases_are_answered_together_and_tabulated(contents, sweep):
    cases = {"low": {}, "high": {"shift": 10.0}}
    report = contents(sweep(linear, **GRID, cases=cases, claims={"large": "y > 9"}), FINDING)
    assert "holds in no draw under low, and in every draw under high" in report.answer
    assert "y is 4.0 (low) and 14 (high)" in report.answer
    assert report.findings == ""
    assert [row[:3] for row in report.tables["outputs"].rows[::2]] == [
        ["low", "y", 4],
        ["high", "y", 14],
    ]


def test_a_study_may_choose_the_figure_that_opens_it(sweep):
    entries = [
        {"title": title, "map": ["a", "b"], "quantity": "y", "opens": title == "B"}
        for title in "AB"
    ]
    store = sweep(
        linear,
        vary=AB,
        design={"method": "grid", "n": 2},
        claims={"up": "y > 2"},
        report={"figures": entries},
    )
    assert preferred(open_report_data(store))[0] == "B"


def test_the_least_important_sentences_give_way():
    answers = [
        Answer(topic, f"{topic.name} {'word ' * 44}.")
        for topic in Topic
        if topic is not Topic.WARNING
    ]
    answer = choose_opening(answers, "A title").answer
    assert len(answer.split()) <= MAX_WORDS
    assert re.findall("[A-Z_]+", answer) == ["CLAIM", "PUBLISHED", "LEVEL"]


def test_no_more_digits_are_given_than_an_estimate_has():
    assert share_words(0.031, 0.0309, 0.0311) == ("3.1%", "")
    assert share_words(0.031, 0.012, 0.072) == ("3%", "1% to 7%")
    assert share_words(0.998, 0.95, 0.9996) == ("99.8%", "95% to 99.96%")
    assert [rounded(x, 0.138) for x in (0.0212, 0.0902, 0.159)] == ["0.021", "0.090", "0.16"]
    assert rounded(0.000996, 0.007) == "0.0010"


def test_a_formula_that_is_set_twice_is_unchanged():
    once = typeset(r"$N_\mathrm{ROW}$", str)
    assert typeset(once, str) == once == r"$N_{\mathrm{ROW}}$"


@pytest.mark.slow
def test_the_puzzle_sets_real_gdp_beside_the_data(contents, tmp_path):
    study = tomllib.loads((files("sweeps") / "studies/puzzle.toml").read_text(encoding="utf-8"))
    del study["fit"], study["moments"]
    study["vary"] = {"trade_elasticity": {"values": [0.9]}}
    store = montecarlo.run(study, tmp_path / "puzzle.zarr", workers=0)
    low = store.isel(draw=store["trade_elasticity"] == 0.9).swap_dims(draw="case")
    # The same, from the CES exponent: rho = 1 - 1 / 0.9.
    by_exponent = montecarlo.solve("ishise", calibration="table-a2", rho=-1 / 9).moments()["slope"]
    assert low["slope"].sel(case="table-a2").item() == pytest.approx(by_exponent.item(), rel=1e-9)
    assert low["slope"].sel(case=["table-a2", "g7-data"]).values == pytest.approx(
        [0.0311, 0.0224], abs=1e-4
    )
    report = contents(store, FINDING)
    assert report.answer.startswith("No: ")
    assert "only with trade elasticity = 0.9 under Table A.2 and G7 moments" in report.answer
    assert report.figures["answer"].axes[1].get_ylim()[1] > 0.159  # the data's band is in view

    estimate = study["report"]["estimates"]["slope_GDP"]
    x, y = ([pair[key] for pair in estimate["pairs"]] for key in ("intensity", "correlation"))
    assert np.polyfit(np.log(x), y, 1)[0] == pytest.approx(estimate["value"], abs=1e-4)
