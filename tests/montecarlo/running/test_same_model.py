"""A store is never passed off as another model's, and rounding is no other model."""

import functools
import sys
from contextlib import closing

import numpy as np
import pytest

import montecarlo
from montecarlo import InputError, SolveFailure
from montecarlo.planning import plan
from montecarlo.planning.source import source_digests
from montecarlo.running import same_model
from montecarlo.running.isolation.trials import IsolatedTrialRunner
from support.examples import BrockMirman
from support.stores import files, fill, run, study
from sweeps.study import Study


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


@pytest.fixture
def without_source(monkeypatch):
    """As for a model in an installed package, or a store from before digests were kept."""
    monkeypatch.setattr(plan, "source_digests", lambda study: {})


def cell(code, n=400, **names):
    """A study of the function `f` that a notebook's cell defines."""
    names |= {"np": np, "__name__": "__main__"}
    exec(code, names)
    return study("random", n, model=names["f"], run={"batch_size": 100})


@pytest.mark.slow
@pytest.mark.usefixtures("without_source")
@pytest.mark.parametrize("n", [2000, 4000], ids=["finished", "extended"])
@pytest.mark.parametrize("unit", [1e-18, 1.0, 1e12])
def test_a_correction_far_from_the_baseline_is_refused_in_any_unit(store, n, unit):
    code = "def f(a=0.5, b=0.5): return {'big': 1e13 * b, 'y': unit * (a + slip * (.7 < a < .701))}"
    fill(cell(code, 2000, unit=unit, slip=100), store)
    before = files(store)
    with pytest.raises(InputError, match=r"(?s)y: \S+ in the store, \S+ now, in draw \d+.*--out"):
        fill(cell(code, n, unit=unit, slip=0), store)
    assert files(store) == before


@pytest.mark.slow
@pytest.mark.usefixtures("without_source")
@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("zero", ["(b + a) * 3 - 3 * b - 3 * a", "0.0"])
def test_last_bits_and_noise_around_zero_pass_in_any_unit(store, unit, zero):
    code = "def f(a=0.5, b=0.5): z = unit * ({}); return dict(y=unit * {}, z=z, v=[unit, z])"
    first, _ = run(cell(code.format("(a + b) - a - b", "a"), unit=unit), store)
    assert first["z"].any()
    assert len(fill(cell(code.format(zero, "a * (1 + 1e-11)"), 500, unit=unit), store)) == 100


@pytest.mark.parametrize(
    ("code", "changed"),
    [
        ("LIMIT = {}\ndef f(a=0.5, b=0.5): return dict(y=min(a, LIMIT))", "LIMIT"),
        ("P = dict(cap=[{}])\ndef f(a=0.5, b=0.5): return dict(y=min(a, P['cap'][0]))", "P"),
        ("def g(a): return min(a, {})\ndef f(a=0.5, b=0.5): return dict(y=g(a))", "g"),
    ],
)
def test_an_edit_that_no_compared_draw_shows_is_refused_unless_all_agree(
    store, monkeypatch, code, changed
):
    fill(cell(code.format(2)), store)
    with monkeypatch.context() as patch:
        patch.setattr(same_model, "_TIME_BUDGET_IF_EDITED", 0.0)
        assert not fill(cell("\n# a comment\n" + code.format(2)), store)
        with pytest.raises(InputError, match=rf"(?s)other code.*\b{changed} changed"):
            fill(cell(code.format(3)), store)
    assert not fill(cell(code.format(3)), store)


def test_an_imported_helper_that_was_corrected_is_named(tmp_path, store, monkeypatch):
    (tmp_path / "model.py").write_text("import aid\ndef f(a=0.5, b=0.5): return {'y': aid.g(a)}")
    content = study("random", 50, model=f"{tmp_path}/model.py:f")
    (tmp_path / "aid.py").write_text("def g(a): return a + 100 * (a > 0.9)")
    fill(content, store)
    (tmp_path / "aid.py").write_text("def g(a): return a")
    del sys.modules["aid"]
    with pytest.raises(InputError, match=r"other results; aid\.g changed"):
        fill(content, store)
    del sys.modules["aid"]


def test_a_cache_or_a_count_of_calls_is_no_edit(store, monkeypatch):
    monkeypatch.setattr(same_model, "_TIME_BUDGET_IF_EDITED", 0.0)
    content = cell("def f(a=0.5, b=0.5): calls.append(a); return {'y': a}", calls=[])
    fill(content, store)
    assert not fill(content, store)


@pytest.mark.usefixtures("without_source")
def test_failures_that_no_longer_happen_are_solved_again_and_new_ones_refused(tmp_path, store):
    def failing_above(limit):
        def model(a=0.5, b=0.5):
            if a > limit:
                raise SolveFailure("nonstationary", "a unit root")
            return {"y": a}

        return study("random", 40, model=model)

    with pytest.warns(UserWarning, match="baseline fails"):
        first, _ = run(failing_above(0.4), store)
    with pytest.warns(UserWarning, match="solving the nonstationary draws again"):
        solved = fill(failing_above(2), store)
    assert len(solved) == (first["a"] > 0.4).sum()
    fill(failing_above(2), tmp_path / "fresh")
    assert files(store) == files(tmp_path / "fresh")
    with pytest.raises(InputError, match="status: ok in the store, nonstationary now"):
        fill(failing_above(0.9), store)


@pytest.mark.usefixtures("without_source")
@pytest.mark.filterwarnings("ignore:the model gives other results each time")
def test_noise_in_one_result_does_not_hide_a_change_in_another(store):
    code = "def f(a=0.5, b=0.5): return {'noise': np.random.default_rng().random(), 'y': a * k}"
    fill(cell(code, k=1), store)
    with pytest.raises(InputError, match=r"results:\n  y: .*\nNothing"):
        fill(cell(code, k=2), store)


@pytest.mark.slow
@pytest.mark.usefixtures("forked_children")
def test_digests_are_the_same_in_a_solving_process():
    weights = np.arange(3.0)

    @functools.cache
    def helper(x):
        return weights.sum() * x

    class Mine(BrockMirman):
        @montecarlo.statistic("weighted output")
        def weighted(self, steady):
            """Docstrings are no part of it."""
            return helper(2) * steady.Y

    loaded = Study.load({"model": Mine})
    here = source_digests(loaded)
    assert {"Mine.equations", "Mine.weighted", "helper", "weights"} <= here.keys()
    with closing(IsolatedTrialRunner(print)) as runner:
        assert runner.call(source_digests, loaded) == here
