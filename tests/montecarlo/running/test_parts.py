"""Tasks that are shorter than a batch: how they are cut, saved, merged and resumed."""

import heapq
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import montecarlo
from montecarlo.planning.plan import make_plan
from montecarlo.running import backlog, worker, workload
from montecarlo.running.backlog import Backlog
from montecarlo.running.isolation.solving import PackedJob
from montecarlo.running.worker import BatchResult, Merge
from montecarlo.store.arrays import StoredArray
from support.stores import files, fill, run, study
from sweeps.draws import Draws
from sweeps.study import Study

pytestmark = pytest.mark.usefixtures("no_survey")

CASES = {"cases": {"few": {"count": 1}, "many": {"count": 3, "kind": "odd"}}}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "s.zarr"


@pytest.fixture
def hurried(monkeypatch):
    """Every task runs out of time after one draw."""
    monkeypatch.setattr(backlog, "_FIRST_TASK", 0.0)
    monkeypatch.setattr(backlog, "_MAX_TASK", 0.0)


def simulate(count, batch_size, threads, seconds_a_draw):
    """Play a run on workers that have no overhead; return its length, and its tasks' lengths."""
    array = StoredArray("status", ("draw",), (count,), batch_size, "int8", {})
    stored = SimpleNamespace(status_array=array, batch_size=batch_size, pending=count)
    stored.counts, stored.begun_batches = np.ones((len(array.chunks), 1)), []
    left = Backlog(stored, Draws(count, {}, {}), 1)
    now, running, lengths, covered, merged = 0.0, [], [], np.zeros(count, int), 0
    while True:
        while len(running) < threads and (task := left.next_task(threads)):
            if isinstance(task, Merge):
                merged += sum(map(len, task.parts))
                continue
            done = task.draws[: max(1, int(task.seconds / seconds_a_draw))]
            covered[done.start : done.stop] += 1
            lengths.append(len(done) * seconds_a_draw)
            is_part = slice(done.start, done.stop) != array.span(done.start // batch_size)
            merged -= len(done) if is_part else 0
            result = BatchResult(len(done), 0, done.stop, is_part, lengths[-1])
            heapq.heappush(running, (now + lengths[-1], done.start, task, result))
        if not running:
            assert (covered == 1).all()
            assert merged == 0
            return now, lengths
        now, _, task, result = heapq.heappop(running)
        left.accept(task, result)


@pytest.mark.parametrize("seconds_a_draw", [0.1, 1.0])
def test_a_thousand_workers_are_kept_busy_by_276_batches(seconds_a_draw):
    seconds, lengths = simulate(10**6, 3624, 1000, seconds_a_draw)
    assert sum(lengths) / 1000 / seconds > 0.9
    assert max(lengths) <= 120


def test_few_workers_take_quick_batches_whole():
    assert len(simulate(10**6, 3624, 2, 0.0003)[1]) == 276


@pytest.mark.parametrize("content", [study("morris", 3), study("quasi-random", 7, **CASES)])
def test_parts_end_up_as_the_same_files(tmp_path, store, request, where, content):
    montecarlo.run(content, tmp_path / "whole", **where)
    request.getfixturevalue("hurried")
    montecarlo.run(content, store, **where)
    assert files(store) == files(tmp_path / "whole")


def interrupt(content, store, monkeypatch, after):
    solve = worker.BatchRunner._solve

    def solve_or_stop(runner, task):
        if task.draws.start >= after:
            raise KeyboardInterrupt
        return solve(runner, task)

    with monkeypatch.context() as patch:
        patch.setattr(worker.BatchRunner, "_solve", solve_or_stop)
        with pytest.raises(KeyboardInterrupt):
            fill(content, store)


@pytest.mark.usefixtures("hurried")
@pytest.mark.parametrize(("n", "batch_size"), [(12, 5), (20, 5), (12, 4)])
def test_a_stopped_run_keeps_its_intact_parts(cli, tmp_path, store, monkeypatch, n, batch_size):
    interrupt(study("random", 12), store, monkeypatch, after=8)
    assert "Saved in parts of unfinished batches: 3 draws" in cli("status", store).out
    (part,) = store.glob("run/parts/6-7.*")
    part.write_bytes(part.read_bytes()[:-9])
    content = study("random", n, run={"batch_size": batch_size})
    assert len(fill(content, store)) == n - 7
    fill(content, tmp_path / "fresh")
    assert files(store) == files(tmp_path / "fresh")


@pytest.mark.slow
def test_an_unfinished_sample_is_analysed_and_replayed(cli, tmp_path, store, monkeypatch):
    (tmp_path / "m.py").write_text(
        "def f(a=0.5, k: int = 1, count=1, kind=''): return {'y': a * k}"
    )
    vary = {"a": {"low": 0, "high": 1}, "k": {"low": 1, "high": 2}}
    content = study("quasi-random", 80, model=f"{tmp_path}/m.py:f", vary=vary, **CASES)
    interrupt(content, store, monkeypatch, after=130)
    early = montecarlo.open(store).load()
    assert early["a"][130:].isnull().all()
    assert early["case"].values.tolist() == ["few", "many"] * 80
    indices = montecarlo.analysis.sensitivity(early, "y")
    assert "15 of 80 draws are not solved yet" in indices.attrs["note"]
    claims = montecarlo.analysis.claims(early, {"big": "y > 1"}, by="k")
    assert claims["k"].values.tolist() == [1, 2]
    assert montecarlo.figures(early)
    replayed = cli("replay", store, 151).out
    finished, _ = run(content, store)
    assert f"a = {finished['a'].values[151]}" in replayed
    xr.testing.assert_equal(early.isel(draw=slice(130)), finished.isel(draw=slice(130)))


@pytest.mark.filterwarnings("ignore:repairing")
def test_a_large_store_is_read_whole_only_on_request(store, monkeypatch, where):
    monkeypatch.setattr(workload, "_FEW_FILES", 0)
    montecarlo.run(study(), store, **where)
    before = files(store)
    (store / "y" / "c.0").unlink()
    (store / "a" / "c.1").write_bytes(b"")
    for key in ("status/c.2", "wave/c.1.0"):
        (store / key).write_bytes(before[key][::-1])
    montecarlo.run(study(), store, **where)
    assert [key for key, content in files(store).items() if content != before[key]] == [
        "wave/c.1.0"
    ]
    montecarlo.run(study(), store, verify=True, **where)
    assert files(store) == before


def test_workers_are_not_sent_the_table_of_draws(tmp_path):
    (table := tmp_path / "draws.csv").write_text(
        "a\n" + "".join(f"{k / 1e5}\n" for k in range(20_000))
    )
    content = {"model": lambda a=0.5: {"y": a}, "design": {"method": "table", "file": str(table)}}
    assert len(PackedJob.of(make_plan(Study.load(content)).job).service) < table.stat().st_size / 5
