"""The interactive page, in headless Chromium."""

import json
import re
import shutil

import numpy as np
import pytest

import montecarlo
from montecarlo.reporting import explorer
from montecarlo.reporting.report import open_report_data

NASTY = "</script><img src=x onerror=alert(1)><a href='x'>b</a> &lt; \"q\""
VARY = {
    "a": {"low": 0.0, "high": 1.0},
    "b": {"distribution": "log-uniform", "low": 0.01, "high": 100.0},
    "kind": {"values": ["plain", NASTY]},
}


def model(a=0.5, b=1.0, kind="plain"):
    if a > 0.95:
        raise montecarlo.SolveFailure("explosive", "too large")
    return {"y": a + 0.1 * np.log10(b), "z": a * a}


@pytest.fixture
def store(sweep):
    return sweep(
        model,
        title=NASTY,
        vary=VARY,
        design={"method": "latin", "n": 300},
        claims={NASTY: "y > 0.6"},
        report={"outputs": ["y"], "labels": {"a": NASTY}},
    )


@pytest.fixture
def page(store, unrendered):
    """The page, opened offline. Any error, dialogue or request fails the test."""
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    report = montecarlo.report(store.encoding["source"])
    assert 'href="explore.html"' in report.read_text(encoding="utf-8")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(offline=True, viewport={"width": 1400, "height": 900})
        page.goto(report.with_name("explore.html").as_uri())
        page.locator("#factors .bars").first.wait_for()
        yield page
        assert not page.page_errors()
        assert not page.console_messages()  # a blocked request would be reported there
        browser.close()


@pytest.mark.slow
def test_a_reader_picks_brushes_and_sees_the_shares_follow(store, page):
    from playwright.sync_api import expect

    a, b, y, kind = (store[name].values for name in ("a", "b", "y", "kind"))

    def traces(locator):
        return locator.evaluate("plot => plot.data")

    def drag(figure, start, end):
        box = figure.locator(".plot").bounding_box()
        page.mouse.move(box["x"] + start * box["width"], box["y"] + 20)
        page.mouse.down()
        page.mouse.move(box["x"] + end * box["width"], box["y"] + 20, steps=2)
        page.mouse.up()
        expect(figure).to_have_class("brushed")

    def check(selected):
        expect(page.locator("#count")).to_have_text(f"{selected.sum()} of 300 draws selected.")
        judged = selected & np.isfinite(y)
        holding = (y[judged] > 0.6).sum()
        expect(page.locator("#shares td").nth(1)).to_contain_text(f"({holding} of {judged.sum()})")
        assert sum(traces(page.locator("#outputs .plot").first)[1]["y"]) == judged.sum()

    everything = np.ones(300, dtype=bool)
    check(everything)
    of_a, of_b, of_kind = page.locator("#factors figure").all()
    drag(of_b, 0.5, 0.75)
    low, high = (float(field.input_value()) for field in of_b.locator("input").all())
    assert (low, high) == pytest.approx((1, 12), rel=0.25)
    check((low <= b) & (b <= high))
    of_a.get_by_placeholder("from").fill("0.4")
    page.keyboard.press("Enter")
    check((low <= b) & (b <= high) & (a >= 0.4))
    of_b.locator(".plot").click()
    check(a >= 0.4)
    drag(of_kind, 0.1, 0.45)
    check((a >= 0.4) & (kind == kind[0]))
    page.get_by_role("button", name="Select all").click()
    check(everything)

    for choice, label in {"#x": NASTY, "#y": "z", "#colour": "kind"}.items():
        page.locator(choice).select_option(label=label)
    points = traces(page.locator("#scatter"))[1]
    assert points["x"] == pytest.approx(a[a <= 0.95])
    assert points["y"] == pytest.approx(a[a <= 0.95] ** 2)
    expect(page.locator("#outputs figcaption")).to_have_text(["y", "z"])

    for place in ("h1", "#scatter .xtitle", "#scatter .legend", "#shares", "#factors"):
        expect(page.locator(place)).to_contain_text(NASTY)
    assert page.locator("img, svg a").count() == 0


def test_a_large_store_gives_a_sample_and_says_so(store, monkeypatch):
    monkeypatch.setattr(explorer, "MAX_DRAWS", 50)
    monkeypatch.setattr("montecarlo.analysis.stream.MAX_HELD", 100)
    html = explorer.explorer_page(open_report_data(store))
    contents = json.loads(re.search(r'application/json">(.*?)</script>', html)[1])
    assert "a random 50 of the 300 finished draws" in html
    assert contents["factors"][0]["values"] == pytest.approx(store["a"].values[contents["draws"]])
