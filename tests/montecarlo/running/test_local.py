"""Runs on this machine, from the command line and from Python."""

import errno
import json
import os
import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import montecarlo
from montecarlo.running.progress import Progress, display
from montecarlo.running.worker import BatchResult
from montecarlo.workers.setup import max_in_flight
from support.examples import random_world
from support.harness import BATCH, DRAWS, assert_same_bits
from sweeps.design.sampled import LatinDesign

pytestmark = pytest.mark.usefixtures("forked_children", "no_survey")

FAILING = """
from montecarlo import SolveFailure
def model(x=0.0):
    if x > 2:
        raise SolveFailure("explosive" if x > 3 else "singular", "too far")
    return {"y": x}
"""


@pytest.mark.slow
def test_results_depend_on_neither_the_workers_nor_the_batch_size(tmp_path, client):
    (world := tmp_path / "world.json").write_text(json.dumps(random_world(4, 3)))
    study = {
        "model": "ishise",
        "parameters": {"world": str(world)},
        "vary": {"theta": {"low": -0.5, "high": 0.5}},
        "design": {"method": "random", "n": 5},
        "simulation": {"replications": 3, "periods": 30, "common_random_numbers": False},
        "paths": {"boom": {"periods": 8, "shocks": [{"name": "productivity", "size": 0.05}]}},
        "observables": ["Y", "C"],
    }
    direct, *others = (
        montecarlo.run(study | {"run": {"batch_size": size}}, tmp_path / str(size), **where)
        for where, size in [({"workers": 0}, 3), ({"workers": 1}, 5), ({"client": client}, 2)]
    )
    assert (direct["status"] == 1).all()
    for other in others:
        assert_same_bits(direct, other)


@pytest.mark.slow
def test_a_callers_client_gets_few_tasks_at_once_and_is_left_clean(tmp_path, client):
    from distributed import SchedulerPlugin

    class Peak(SchedulerPlugin):
        most = 0

        def transition(self, *_, **__):
            held = sum(bool(task.who_wants) for task in scheduler.tasks.values())
            self.most = max(self.most, held)

    scheduler = client.cluster.scheduler
    watch = Peak()
    scheduler.add_plugin(watch)
    (worker,) = client.cluster.workers.values()
    extensions = set(worker.extensions)
    study = {
        "model": lambda x=0.0: {"y": x * x},
        "vary": {"x": {"values": np.arange(50.0).tolist()}},
        "design": {"method": "grid"},
        "run": {"batch_size": 1},
    }
    found = montecarlo.run(study, tmp_path / "s.zarr", client)
    np.testing.assert_array_equal(found["y"], np.arange(50.0) ** 2)
    assert 1 < watch.most <= 2 * max_in_flight(2)  # releases may follow the next submissions
    assert set(worker.extensions) == extensions
    assert client.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_own_modules_travel(tmp_path, processes):
    (tmp_path / "helper.py").write_text(
        "import functools\n@functools.cache\ndef double(x):\n    return 2 * x"
    )
    (script := tmp_path / "script.py").write_text("""
import functools, os
import helper, montecarlo

class Scale:
    @functools.cached_property
    def factor(self):
        return 10

def model(x=0.0):
    return {"y": helper.double(x) * Scale().factor}

print("script started")
os.remove(helper.__file__)
study = {"model": model, "vary": {"x": {"values": [1.0, 2.0]}}, "design": {"method": "grid"}}
found = montecarlo.run(study | {"run": {"batch_size": 1}}, "s.zarr", workers=1)
print(found["y"].values)
""")
    assert processes.python(script, forked=False).finish() == "script started\n[20. 40.]\n"


def test_failures_are_counted_by_cause_and_the_run_still_succeeds(cli):
    Path("m.py").write_text(FAILING)
    Path("s.toml").write_text(
        'title = "[red]\\u001b[2J"\nmodel = "m.py:model"\ndesign.method = "grid"\n'
        "vary.x.values = [1.0, 2.0, 3.0, 4.0, 5.0]"
    )
    run = cli("run", "s.toml", "--workers", 0, "--no-report")
    assert run.code == 0
    assert run.out == "Failed: 3 of 5 draws (2 explosive, 1 singular)\nStore: s.zarr\n"
    assert re.search(r"5/5 draws, [\d,.]+ a second, 3 failed", run.err)

    status = cli("status", "s.zarr")
    assert status.code == 0
    assert status.out.splitlines()[:5] == [
        "Study: [red] [2J",
        "State: finished",
        "Draws: 5 of 5 done (100%): 2 ok, 3 failed, 0 pending",
        "  explosive: 2 (there is no stable solution)",
        "  singular: 1 (the linearised equations are not independent)",
    ]
    assert "draws a second on 1 worker" in status.out


@pytest.mark.slow
def test_a_finished_store_starts_no_cluster_and_solves_nothing(cli, sweep, undisturbed):
    cli(*sweep.command("--workers", 0))
    checkpoint = sweep.checkpoint()
    before = cli("status", sweep.store).out
    assert cli(*sweep.command("--scheduler", "nonsense://127.0.0.1:1")).code == 0
    sweep.assert_finished(undisturbed, checkpoint)
    assert cli("status", sweep.store).out == before


def test_the_bar_shows_rate_time_left_and_failures(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    progress = Progress(100, 12, 2)
    with display(progress, visible=True) as show:
        progress.update(BatchResult(draws=8, failed=1, stop=8, solving=3.0, writing=1.0), workers=1)
        show()
    shown = capsys.readouterr().err
    assert "\u2501" in shown
    assert "20/100 draws, 2 a second, 40 s left, 3 failed" in shown


@pytest.mark.slow
def test_a_dry_run_estimates_and_writes_nothing(cli, sweep):
    result = cli(*sweep.command("--dry-run", "--workers", 3))
    assert result.code == 0
    assert f"Draws: {DRAWS}, of which {DRAWS} are still to solve" in result.out
    assert f"Batches: {DRAWS // BATCH}" in result.out
    assert re.search(r"Time: about .* a draw, .* on one core, .* on 3 workers", result.out)
    assert not sweep.store.exists()

    cli(*sweep.command("--workers", 0))
    written = sum(path.stat().st_size for path in sweep.store.rglob("c.*"))
    estimate = 1000 * float(re.search(r"Disk: up to (\d+) kB", result.out)[1])
    assert written < estimate < 2 * written
    assert "of which 0 are still to solve" in cli(*sweep.command("--dry-run")).out


def test_a_run_too_large_for_the_disk_is_refused_before_anything_is_written(
    cli, sweep, monkeypatch
):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=100_000))
    result = cli(*sweep.command())
    assert result.code == 2
    assert re.search(r"60 draws need up to \d+ kB, but .* has 100 kB free", result.err)
    assert not sweep.store.exists()


def test_a_run_with_more_files_than_free_inodes_is_refused(cli, sweep, monkeypatch):
    real = os.statvfs(sweep.folder)
    counts = {name: getattr(real, name) for name in dir(real) if name.startswith("f_")}
    few = SimpleNamespace(**counts | {"f_files": 1000, "f_favail": 50})
    monkeypatch.setattr(os, "statvfs", lambda path: few)
    result = cli(*sweep.command("--workers", 0))
    assert result.code == 2
    assert re.search(r"60 draws need \d+ files, but .* has room for 50 more", result.err)
    assert not sweep.store.exists()
    few.f_files = 0  # as on file systems that have no such limit
    assert cli(*sweep.command("--workers", 0)).code == 0


def test_a_notebook_without_widgets_gets_lines_of_progress(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with display(Progress(2, 1, 0), visible=True) as show:
        show()
    assert "1/2 draws" in capsys.readouterr().err


def test_a_report_that_cannot_be_written_beside_its_store_points_to_out(cli, sweep, monkeypatch):
    def read_only(path, *_, **__):
        raise OSError(errno.EROFS, "Read-only file system", str(path))

    cli(*sweep.command("--workers", 0))
    monkeypatch.setattr(Path, "mkdir", read_only)
    result = cli("report", sweep.store)
    assert result.code == 2
    assert re.search(r"Read-only file system.*--out FOLDER", result.err)


def test_a_huge_sample_is_refused_before_it_is_drawn(tmp_path, monkeypatch):
    sizes = []
    sample = LatinDesign.unit_sample
    monkeypatch.setattr(
        LatinDesign, "unit_sample", lambda d, *rest: sizes.append(d.n) or sample(d, *rest)
    )
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**12))
    study = {
        "model": lambda x=0.0: {"y": np.full(10**5, x)},
        "vary": {"x": {"values": [1.0, 2.0]}},
        "design": {"method": "latin", "n": 20_000_000},
    }
    with pytest.raises(montecarlo.InputError, match="20,000,000 draws need up to 16 TB"):
        montecarlo.run(study, tmp_path / "s.zarr", workers=0)
    assert max(sizes) < 10_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", 2, "--scheduler", "tcp://127.0.0.1:1"], "either workers or scheduler"),
        (["--scheduler", "nonsense://127.0.0.1:1"], "cannot use the scheduler address"),
        (["--cluster", "absent.toml"], "cannot read absent.toml"),
        (["--out", "ftp://127.0.0.1/s.zarr"], "a folder, or a URL that starts with s3://"),
    ],
)
def test_bad_options_are_messages(cli, sweep, options, message):
    result = cli(*sweep.command(*options))
    assert result.code == 2
    assert message in result.err
