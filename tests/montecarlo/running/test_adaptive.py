"""A design that adds draws until its results are as precise as asked."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import montecarlo
from montecarlo import analysis
from montecarlo.analysis.indices import half_width
from montecarlo.running import rounds

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("no_survey"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

UNIT = {name: {"low": 0.0, "high": 1.0} for name in "ab"}


def kinked(a=0.5, b=0.5):
    return {"y": abs(a - 0.3) + b / 2}


def run(path, model=kinked, client=None, claims=(), **design):
    study = {"model": model, "vary": UNIT, "design": {"method": "adaptive", **design}}
    where = {"client": client} if client else {"workers": 0}
    return montecarlo.run(study | {"claims": dict(claims)}, path / "s.zarr", **where).load()


def test_it_stops_when_indices_and_claims_are_precise_enough(tmp_path):
    store = run(tmp_path, tolerance=0.01, claims={"low": "y < 0.3"})
    assert store.sizes["draw"] <= 1000  # counting alone would take 7,000
    found = analysis.sensitivity(store, "y")
    parts = np.array([0.37 / 3 - 0.29**2, 1 / 48])
    assert half_width(found) <= 0.01
    assert_allclose(found["ST"], parts / parts.sum(), atol=0.01)
    claim = analysis.claims(store).isel(claim=0)
    assert claim["low"] <= 0.18 <= claim["high"] <= claim["low"] + 0.02


def test_it_ends_the_same_when_it_is_cut_off_or_asked_for_more(tmp_path, monkeypatch):
    whole = run(tmp_path / "whole", tolerance=0.001)
    assert whole.sizes["draw"] > run(tmp_path / "cut", tolerance=0.05).sizes["draw"] == 125
    decide = rounds.next_round

    def interrupted(study, *rest):
        if study.spec.design.n > 125:
            raise KeyboardInterrupt
        return decide(study, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(rounds, "next_round", interrupted)
        run(tmp_path / "cut", tolerance=0.001)
    assert_array_equal(run(tmp_path / "cut", tolerance=0.001)["y"], whole["y"])


def test_workers_change_nothing(tmp_path, client):
    def model(a=0.5, b=0.5):
        return {"y": abs(a - 0.3) + b / 2}

    stores = [
        run(tmp_path / str(k), model, c, tolerance=0.002) for k, c in enumerate([None, client])
    ]
    assert stores[0].sizes["draw"] > 125
    assert_array_equal(*(store["y"] for store in stores))


@pytest.mark.usefixtures("unrendered")
def test_saltellis_design_takes_over_where_no_polynomial_fits(tmp_path):
    def rough(a=0.5, b=0.5):
        return {"y": 2 * np.sin(400 * np.pi * a) + np.sin(600 * np.pi * b)}

    store = run(tmp_path, rough, n=375, tolerance=0.08, claims={"up": "y > 0"})
    found = analysis.sensitivity(store, "y")
    assert found.attrs["method"] == "sobol"
    assert half_width(found) <= 0.08
    assert_allclose(found["ST"], [0.8, 0.2], atol=0.08)
    assert "by share of its variance" in montecarlo.report(tmp_path / "s.zarr").read_text(
        encoding="utf-8"
    )


def test_it_says_when_it_stops_short(tmp_path):
    with pytest.warns(UserWarning, match=r"max_draws is reached at 300 draws, with .* short of"):
        run(tmp_path / "few", tolerance=0.0001, max_draws=300)
    with pytest.warns(UserWarning, match=r"stopped at 125 draws.*drop_failed"):
        run(tmp_path / "failing", lambda a=0.5, b=0.5: {"y": np.sqrt(a - 0.1) + b})
