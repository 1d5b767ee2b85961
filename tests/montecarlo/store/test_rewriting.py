"""Stores that grow: to other batches, and to results and labels that no trial draw had."""

import errno
import itertools
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import montecarlo
from montecarlo.store.location import Folder
from montecarlo.workers.errors import Unfinished
from support.stores import files, fill, frozen, run, study


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


def line(n, size=None):
    vary = {"a": {"values": [0.1, 0.2, 0.3]}}
    return study("random", n, model=lambda a=0.5: {"y": 2 * a}, vary=vary, run={"batch_size": size})


@pytest.mark.slow
def test_a_pilot_that_grows_by_any_steps_has_at_most_twice_a_new_stores_files(tmp_path, store):
    done = 0
    for n in (3, 16, 17, 90, 400, 700, 3000):
        grown, solved = run(line(n), store)
        assert len(solved) == n - done
        xr.testing.assert_identical(grown, run(line(n), tmp_path / str(n))[0])
        done = n
        assert len(files(store)) <= 2 * len(files(tmp_path / str(n)))


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3, 7, 100])
def test_a_new_batch_size_is_honoured_and_a_users_file_kept(tmp_path, store, size):
    fill(study(), store)
    fill(study(run={"batch_size": size}), tmp_path / "fresh")
    (store / "wave" / "c.1.0").unlink()
    (store / ".DS_Store").touch()
    with pytest.warns(UserWarning, match="repairing 1 damaged"):
        assert len(fill(study(run={"batch_size": size}), store)) == 5
    assert files(store) == files(tmp_path / "fresh") | {".DS_Store": b""}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the store was begun with")
def test_a_store_of_format_version_1_resumes_in_other_batches(tmp_path):
    store, content = frozen("version-1", tmp_path)
    before = montecarlo.open(store).load()
    for size in (None, 5):
        after, solved = run(content | {"run": {"batch_size": size}}, store)
        assert not solved
        assert after["y"].encoding["chunks"] == (size or 4,)
        xr.testing.assert_equal(after, before)


@pytest.mark.slow
@pytest.mark.usefixtures("no_survey")
def test_a_pilot_that_is_still_open_reads_the_same_after_its_store_has_grown(tmp_path, store):
    content = study("random", 2, model=changing, run={}, seed=2)
    pilot = montecarlo.run(content, store, workers=0)
    baseline = montecarlo.open(store, baseline=True)
    grown, _ = run(content | {"design": {"method": "random", "n": 300}}, store)
    assert grown.sizes["path_0"] > pilot.sizes["path_0"]
    assert grown["a"].encoding["chunks"] > pilot["a"].encoding["chunks"]
    xr.testing.assert_equal(pilot, run(content, tmp_path / "again")[0])
    xr.testing.assert_equal(baseline, montecarlo.open(tmp_path / "again", baseline=True))


@pytest.mark.slow
def test_a_rewrite_cut_off_at_any_step_loses_no_draw(tmp_path, monkeypatch):
    fresh = tmp_path / "fresh"
    fill(line(6, 6), fresh)
    start = tmp_path / "start"
    first, _ = run(line(4, 2), start)

    def failing(action):
        def act(*arguments):
            if next(steps) >= step:
                raise OSError(errno.EIO, "cut off")
            action(*arguments)

        return act

    for step in itertools.count():
        store = shutil.copytree(start, tmp_path / str(step))
        steps = itertools.count()
        with monkeypatch.context() as patch, suppress(Unfinished, montecarlo.InputError):
            for name in ("_write", "remove", "move"):
                patch.setattr(Folder, name, failing(getattr(Folder, name)))
            fill(line(6, 6), store)
            break
        with suppress(montecarlo.InputError):  # whatever opens is right
            xr.testing.assert_equal(montecarlo.open(store).isel(draw=range(4)), first)
        assert len(fill(line(6, 6), store)) <= 2
        assert files(store) == files(fresh), step
    assert step > 30


def changing(a=0.5, b=0.5):
    places = pd.Series(b, pd.Index(["USA", "CAN", "MEX", "BRA"][: 2 + int(3 * b)], name="place"))
    found = {"path": b * np.arange(int(3 + 10 * a)), "places": places}
    return found | ({"depth": b, "unwanted": [b]} if 0.6 < a < 0.8 else {})


@pytest.mark.usefixtures("no_survey")
def test_what_no_trial_draw_had_is_stored_all_the_same(store, where):
    content = study("random", 40, model=changing, store={"arrays": ["p*"]})
    found = montecarlo.run(content, store, **where)
    a, b, steps = found["a"], found["b"], found["path_0"]
    assert list(found) == ["a", "b", "status", "path", "places", "depth"]
    assert (found["status"] == 1).all()
    np.testing.assert_array_equal(found["depth"], b.where((a > 0.6) & (a < 0.8)))
    np.testing.assert_array_equal(found["path"], (b * steps).where(steps < (3 + 10 * a) // 1))
    np.testing.assert_array_equal(found["places"].sel(place="BRA"), b.where(b > 2 / 3))
    before = files(store)
    assert not fill(content, store)
    assert files(store) == before


def test_labels_that_differ_in_every_draw_are_refused_by_name(store):
    def model(a=0.5, b=0.5):
        return {"y": xr.DataArray(np.ones(50), {"grid": np.linspace(0, a, 50)})}

    with pytest.raises(montecarlo.InputError, match="labels along 'grid' differ from draw to draw"):
        fill(study("random", 40, model=model), store)
