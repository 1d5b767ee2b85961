"""Draws that crash, hang or meet a bug, and what a solving process is like."""

import ctypes
import os
import signal
import subprocess
import time
import traceback
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import montecarlo
from montecarlo.running import estimate
from montecarlo.workers import process
from support.harness import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("forked_children")]

OWN_CHILDREN = """
import subprocess
from montecarlo.workers import process
process.subprocess = subprocess  # a forked child would have another parent
"""


def grid(model, count=8, **tables):
    return {
        "model": model,
        "vary": {"x": {"values": np.arange(float(count)).tolist()}},
        "design": {"method": "grid"},
    } | tables


def statuses(dataset):
    names = dataset["status"].attrs["flag_meanings"].split()
    return [names[code] for code in dataset["status"].values]


def test_crashes_and_hangs_get_a_status_and_their_batch_is_kept(tmp_path):
    def model(x=0.0):
        if "solve_into" not in [frame.name for frame in traceback.extract_stack()]:
            return {"y": 2 * x}  # in a trial
        if x == 2 and not (tmp_path / "quick").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        if x == 4 and not (tmp_path / "quick").exists():
            ctypes.PyDLL(None).sleep(3600)  # holds the interpreter's lock, as compiled code may
        if x == 5 and not (once := tmp_path / "died").exists():
            once.touch()
            os._exit(0)
        print("what a model prints must not garble the results")
        return {"y": 2 * x}

    study = grid(model, run={"batch_size": 8, "time_limit": 1.5})
    found = montecarlo.run(study, tmp_path / "s.zarr")
    assert statuses(found) == ["ok", "ok", "crashed", "ok", "timed_out", "ok", "ok", "ok"]
    np.testing.assert_array_equal(found["y"], [0, 2, np.nan, 6, np.nan, 10, 12, 14])

    (tmp_path / "quick").touch()
    assert statuses(montecarlo.run(study, tmp_path / "s.zarr", workers=0)) == statuses(found)
    study["run"]["time_limit"] = 60.0
    found = montecarlo.run(study, tmp_path / "s.zarr", workers=0)
    np.testing.assert_array_equal(found["y"], [0, 2, np.nan, 6, 8, 10, 12, 14])
    found = montecarlo.run(study, tmp_path / "s.zarr", workers=0, retry_crashed=True)
    np.testing.assert_array_equal(found["y"], [0, 2, 4, 6, 8, 10, 12, 14])


def test_the_time_limit_is_for_each_draw_and_not_for_the_batch(tmp_path):
    def model(x=-1.0):
        time.sleep(
            0.05 if "solve_into" in [frame.name for frame in traceback.extract_stack()] else 0
        )
        return {"y": x}

    study = grid(model, 30, run={"batch_size": 30, "time_limit": 1.0})
    assert set(statuses(montecarlo.run(study, tmp_path / "s.zarr"))) == {"ok"}


def test_a_trial_draw_that_crashes_does_not_end_the_planning(tmp_path):
    def model(kind="plain"):
        if kind == "fatal":
            os._exit(3)
        return {"y": 1.0} | ({"z": 2.0} if kind == "rich" else {})

    study = grid(model) | {"vary": {"kind": {"values": ["plain", "fatal", "rich"]}}}
    found = montecarlo.run(study | {"run": {"batch_size": 3}}, tmp_path / "s.zarr")
    assert statuses(found) == ["ok", "crashed", "ok"]
    np.testing.assert_array_equal(found["z"], [np.nan, np.nan, 2.0])


def test_a_baseline_whose_process_dies_once_is_tried_again(tmp_path):
    def model(x=0.0):
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return {"y": x}

    assert statuses(montecarlo.run(grid(model, 1), tmp_path / "s.zarr")) == ["ok"]


@pytest.mark.parametrize(
    ("fault", "cause"), [("ctypes.string_at(0)", "crashed"), ("time.sleep(3600)", "timed_out")]
)
def test_a_baseline_that_crashes_or_hangs_is_a_message(cli, fault, cause):
    Path("m.py").write_text(f"import ctypes, time\ndef f(x=0.0):\n    {fault}")
    Path("s.toml").write_text(
        f'model = "m.py:f"\nrun.time_limit = {0.3 if "sleep" in fault else 99}'
    )
    result = cli("run", "s.toml")
    assert result.code == 2
    assert f"the baseline fails ({cause})" in result.err
    assert not Path("s.zarr").exists()


@pytest.mark.usefixtures("no_survey")
def test_a_dry_run_outlives_a_draw_that_hangs(cli, monkeypatch):
    monkeypatch.setattr(estimate, "_DRAW_TIMEOUT", 0.3)
    Path("m.py").write_text("import time\ndef f(x=0.0):\n    time.sleep(x)\n    return {'y': x}")
    Path("s.toml").write_text('model = "m.py:f"\nvary.x.values = [3600.0]\ndesign.method = "grid"')
    result = cli("run", "s.toml", "--dry-run")
    assert result.code == 0
    assert result.out.endswith("ended\nNot timed: 1 trial draw(s) ran past 300 ms\n")


def test_a_hung_draw_dies_with_its_parent(tmp_path, processes):
    hung = tmp_path / "hung"
    (tmp_path / "model.py").write_text(
        "import ctypes, pathlib\n"
        "def model(x=0.0):\n"
        f"    x and (pathlib.Path({str(hung)!r}).touch() or ctypes.PyDLL(None).sleep(3600))\n"
        "    return {'y': x}\n"
    )
    (study := tmp_path / "s.toml").write_text(
        'model = "model.py:model"\nvary.x.values = [1.0]\ndesign.method = "grid"'
    )
    run = processes.montecarlo("run", study, env=processes.starting_with(OWN_CHILDREN))
    wait_until(hung.exists, "the draw hangs")
    assert len(run.family()) == 3  # the client, and the children for trial draws and the audit
    run.kill()
    run.await_no_survivors()


def test_a_bug_stops_the_run_with_its_line_and_its_draw(tmp_path, where):
    def model(x=0.0):
        return {"y": {}["absent"] if x == 5 else x}

    with pytest.raises(KeyError, match="absent") as raised:
        montecarlo.run(grid(model, run={"batch_size": 2}), tmp_path / "s.zarr", **where)
    shown = str(raised.getrepr(style="native"))
    assert "This happened in draw 5, with {'x': 5.0}" in shown
    assert 'return {"y": {}["absent"]' in shown
    assert statuses(montecarlo.open(tmp_path / "s.zarr"))[4:6] == ["pending", "pending"]


def test_a_mistake_found_in_a_later_draw_stays_a_message(cli):
    Path("m.py").write_text("def f(x=0.0):\n    return {'y': 'two' if x == 2 else x}")
    Path("s.toml").write_text(
        'model = "m.py:f"\nvary.x.values = [1.0, 2.0]\ndesign.method = "grid"\nrun.batch_size = 2'
    )
    result = cli("run", "s.toml")
    assert result.code == 2
    assert result.err.endswith("error: draw 1: the result y must hold numbers, not 'two'\n")


@pytest.mark.parametrize("workers", [0, 1])
def test_draws_have_one_blas_thread_whatever_the_environment(tmp_path, monkeypatch, workers):
    from threadpoolctl import threadpool_limits

    def model(x=0.0):
        return {"threads": max(pool["num_threads"] for pool in threadpool_info())}

    monkeypatch.setattr(process, "subprocess", subprocess)  # a fork has loaded BLAS already
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2):
        found = montecarlo.run(grid(model, 1), tmp_path / "s.zarr", workers=workers)
    assert found["threads"].item() == 1
    assert montecarlo.open(tmp_path / "s.zarr", baseline=True)["threads"].item() == 1


def test_a_model_that_cannot_be_sent_is_a_message(tmp_path):
    numbers = (k for k in range(3))

    def model(x=0.0):
        return {"y": x + bool(numbers)}

    with pytest.raises(montecarlo.InputError, match=r"cannot be sent.*generator.*--workers 0"):
        montecarlo.run(grid(model), tmp_path / "s.zarr")
