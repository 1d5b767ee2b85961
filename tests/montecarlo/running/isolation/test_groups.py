"""Draws that are solved together: only the one at fault fails for a crash or a hang."""

import os
import time
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import cloudpickle
import numpy as np
import pytest

import montecarlo
from montecarlo.draws.batch import Job
from montecarlo.planning import plan
from montecarlo.running import executor, worker
from montecarlo.running.isolation.solving import DirectSolver, IsolatedSolver, PackedJob, solve_rows
from montecarlo.store.layout import STATUSES, Field, Layout
from montecarlo.store.results import Results
from support.harness import assert_same_bits
from support.stores import run, study

LAYOUT = Layout({"y": Field((), "y"), "group_size": Field((), "group_size")})


def job(group_size, crashes=(), hangs=(), slow=()):
    @dataclass
    class Grouping:
        layout: Layout
        group_size: int

        def solve_into(self, results, batch, positions):
            results.arrays["y"][positions] = -1  # what a crash must not leave behind
            if {*crashes} & {*positions}:
                os._exit(1)
            if {*hangs} & {*positions} or len({*slow} & {*positions}) > 1:
                time.sleep(3600)
            results.arrays["y"][positions] = batch.first + batch.columns["x"][positions]
            results.arrays["group_size"][positions] = len(positions)
            results.status[positions] = 1

    return Grouping(LAYOUT, group_size)


def filled(solver, count, done=()):
    results = Results(LAYOUT, 100, count)
    results.status[list(done)] = 1
    with closing(solver):
        solver.fill(results.with_status, 100, {"x": np.arange(count)})
    return results


def test_the_direct_solver_passes_pending_draws_in_groups():
    group_size = filled(DirectSolver(job(4)), 11, done=[1]).arrays["group_size"]
    np.testing.assert_array_equal(group_size, [4, np.nan, 4, 4, 4, 4, 4, 4, 4, 2, 2])


@pytest.mark.slow
@pytest.mark.usefixtures("forked_children")
def test_only_the_faulty_draws_of_a_group_get_a_status():
    faulty = job(5, crashes=[2], hangs=[9], slow=[10, 11])
    service = cloudpickle.dumps(partial(solve_rows, faulty))
    results = filled(IsolatedSolver(PackedJob(service, list(STATUSES), 1.0, 5)), 20)
    failed = {k: list(STATUSES)[code] for k, code in enumerate(results.status) if code != 1}
    assert failed == {2: "crashed", 9: "timed_out"}
    expected = np.where(results.status == 1, 100 + np.arange(20), np.nan)
    np.testing.assert_array_equal(results.arrays["y"], expected)
    assert results.arrays["group_size"][15:].tolist() == [5] * 5


def test_a_batch_that_is_solved_in_parts_is_the_same(tmp_path, monkeypatch):
    whole, _ = run(study(), tmp_path / "whole")
    monkeypatch.setattr(worker, "_MAX_BYTES_HELD", 70)
    assert_same_bits(run(study(), tmp_path / "parts")[0], whole)


@pytest.mark.slow
@pytest.mark.usefixtures("forked_children")
def test_a_cluster_takes_over_from_the_first_quick_batches(tmp_path, monkeypatch):
    content = study(model=lambda a=0.5, b=0.5: {"y": a * b})
    alone, _ = run(content, tmp_path / "alone")
    monkeypatch.setattr(plan, "Job", lambda *given: replace(Job(*given), group_size=100))
    monkeypatch.setattr(executor, "_MIN_CLUSTER_WORK", -99.0)
    environment = dict(os.environ)
    assert_same_bits(montecarlo.run(content, tmp_path / "together", workers=1), alone)
    assert dict(os.environ) == environment  # which a local cluster of Dask's would change
