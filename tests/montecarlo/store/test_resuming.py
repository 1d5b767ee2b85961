"""Running a study on a store that exists: changes, extension, and kills at every step."""

import errno
import itertools
import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import montecarlo
from montecarlo.store.description import Description
from montecarlo.store.location import Folder
from montecarlo.workers.errors import Unfinished
from support.stores import files, fill, run, study
from sweeps.design.points import SaltelliPoints


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


def draws(dataset):
    return list(zip(dataset["a"].values.tolist(), dataset["b"].values.tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "n"), [("sobol", 4), ("morris", 4), ("random", 7)])
def test_raising_n_solves_only_the_new_draws(tmp_path, store, method, n):
    small, _ = run(study(method, n), store)
    assert small.sizes["draw"] % 5, "the old last batch must be only partly full"
    extended, solved = run(study(method, 2 * n), store)
    assert solved == draws(extended)[small.sizes["draw"] :]
    fill(study(method, 2 * n), tmp_path / "fresh")
    assert files(store) == files(tmp_path / "fresh")


@pytest.mark.slow
@pytest.mark.usefixtures("forked_children")
def test_a_worker_keeps_the_old_draws_of_a_batch_that_it_completes(tmp_path, store):
    fill(study("random", 7), store)
    extended = montecarlo.run(study("random", 9), store)
    xr.testing.assert_identical(extended, run(study("random", 9), tmp_path / "fresh")[0])


@pytest.mark.parametrize(
    ("first", "second", "shown"),
    [
        (study(n=8), study(n=4), "design.n: 8 in the store, 4 now"),
        (study("latin", 4), study("latin", 8), "design.n: 4 in the store, 8 now"),
        (study(), study(n=8, seed=2), "seed: 1 in the store, 2 now"),
        (study(), study(parameters={"kind": "odd"}), 'kind: "plain" in the store, "odd" now'),
    ],
    ids=["lower n", "latin", "seed", "parameter"],
)
def test_a_changed_study_is_refused_with_the_difference(store, first, second, shown):
    fill(first, store)
    before = files(store)
    with pytest.raises(montecarlo.InputError, match=shown):
        fill(second, store)
    assert files(store) == before


@pytest.mark.usefixtures("forked_children")
def test_a_changed_input_file_is_refused(cli):
    Path("m.py").write_text("def f(x=0.0):\n    return {'y': x}")
    Path("s.toml").write_text('model = "m.py:f"')
    assert cli("run", "s.toml", "--workers", 0, "--no-report").code == 0
    Path("m.py").write_text("def f(x=0.0):\n    return {'y': 2 * x}")
    result = cli("run", "s.toml")
    assert result.code == 2
    assert "SHA-256 of the file m.py" in result.err


@pytest.mark.parametrize(
    ("results", "shown"),
    [({"y": 2.0}, "y: 1 in the store, 2 now"), ({"y": 1.0, "z": 1.0}, "z is new")],
)
def test_a_function_that_now_gives_other_results_is_refused(store, results, shown):
    fill(study(model=lambda a=0.5, b=0.5: {"y": 1.0}), store)
    with pytest.raises(montecarlo.InputError, match=shown):
        fill(study(model=lambda a=0.5, b=0.5: results), store)


def test_a_function_with_unseeded_noise_resumes_with_a_warning(store):
    noisy = study(model=lambda a=0.5, b=0.5: {"y": np.random.default_rng().random()})
    with pytest.warns(UserWarning, match="other results each time"):
        first, _ = run(noisy, store)
    with pytest.warns(UserWarning, match="other results each time"):
        xr.testing.assert_identical(run(noisy, store)[0], first)


def test_new_draws_may_bring_new_labels(tmp_path, store):
    def model(a=0.5, count: int = 1):
        return {"v": a * np.arange(count)}

    vary = {"a": {"low": 0.0, "high": 1.0}, "count": {"low": 1, "high": 50}}
    fill(study("random", 1, model=model, vary=vary), store)
    solved = fill(study("random", 40, model=model, vary=vary), store)
    assert len(solved) == 39
    fill(study("random", 40, model=model, vary=vary), tmp_path / "fresh")
    assert files(store) == files(tmp_path / "fresh")


def test_presentation_may_change_and_by_default_the_batch_size_stays(store):
    fill(study(), store)
    changed = study(title="New", claims={"big": "y > 1"}, run={})
    dataset, solved = run(changed, store)
    assert not solved
    assert dataset["y"].encoding["chunks"] == (5,)
    for opened in (dataset, montecarlo.open(store, baseline=True)):
        description = Description.from_attrs(opened.attrs)
        assert (description.title, description.study.claims["big"].holds) == ("New", "y > 1")


def test_the_stored_design_is_used_even_if_the_sampler_has_changed(store, monkeypatch):
    finished, _ = run(study(), store)
    (store / "y" / "c.1").unlink()
    sample = SaltelliPoints.__call__
    monkeypatch.setattr(SaltelliPoints, "__call__", lambda *arguments: 1 - sample(*arguments))
    with pytest.warns(UserWarning, match="repairing"):
        resumed, solved = run(study(), store)
    assert solved == draws(finished)[5:10]
    xr.testing.assert_identical(resumed, finished)
    with pytest.raises(montecarlo.InputError, match="a would now be drawn differently"):
        fill(study(n=8), store)


def test_other_library_versions_are_noted_and_the_first_ones_kept(store):
    fill(study(), store)
    attrs = zarr.open_group(store).attrs
    attrs["versions"] = json.dumps(json.loads(attrs["versions"]) | {"numpy": "1.0"})
    with pytest.warns(UserWarning, match=r"begun with numpy 1\.0"):
        dataset, _ = run(study(n=8), store)
    assert Description.from_attrs(dataset.attrs).versions["numpy"] == "1.0"


def fail_from(monkeypatch, step):
    """Let so many files be written, and then none: the disk is full, or the process dead."""
    steps = itertools.count()
    write = Folder._write

    def failing(self, path, content):
        if next(steps) >= step:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.with_name("left.partial").write_bytes(content[:3])
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, path, content)

    monkeypatch.setattr(Folder, "_write", failing)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Object at left.partial")
@pytest.mark.parametrize("begun_with", [None, 7], ids=["creation", "extension"])
def test_a_run_cut_off_at_any_write_is_finished_by_the_next(tmp_path, monkeypatch, begun_with):
    def content(n):
        return study("random", n, model=model, vary={"a": {"values": [0.1, 0.2, 0.3]}})

    def model(a=0.5):
        return {"y": 2 * a}

    fresh = tmp_path / "fresh"
    fill(content(12), fresh)
    (start := tmp_path / "start").mkdir()
    if begun_with:
        fill(content(begun_with), start)
    for step in itertools.count():
        store = shutil.copytree(start, tmp_path / str(step))
        with monkeypatch.context() as patch:
            fail_from(patch, step)
            try:
                fill(content(12), store)
                break
            except (Unfinished, montecarlo.InputError) as error:
                stop = error
        assert "No space left on device" in str(stop)
        with suppress(montecarlo.InputError):  # what does open must agree with its description
            opened = montecarlo.open(store)
            assert opened.sizes["draw"] == Description.from_attrs(opened.attrs).study.design.n
        solved = fill(content(12), store)
        assert files(store) == files(fresh), step
        assert len(solved) <= 12 - (begun_with or 0)
    assert step > 10


def test_a_shipped_study_resumes_a_store_of_its_earlier_edition(tmp_path, monkeypatch):
    text = 'model = "two-sector"\ndesign.method = "grid"\nvary.{} = {{ values = [0.8, 0.9] }}'
    (tmp_path / "puzzle.toml").write_text(text.format("omega"))
    (tmp_path / "puzzle-exponents.toml").write_text(text.format("rho"))
    monkeypatch.setattr("sweeps.study.SHIPPED", tmp_path)
    montecarlo.run("puzzle-exponents", tmp_path / "old.zarr", workers=0)
    with pytest.warns(UserWarning, match="an earlier edition of puzzle"):
        assert "rho" in montecarlo.run("puzzle", tmp_path / "old.zarr", workers=0)
    assert "omega" in montecarlo.run("puzzle", tmp_path / "new.zarr", workers=0)
