"""Real processes are killed, and the finished store must equal an undisturbed run's."""

import os
import random
import resource
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from montecarlo.workers import roster
from support.harness import BATCH, DRAWS, wait_until

pytestmark = pytest.mark.slow

LAST = DRAWS - 1
DYING_AFTER_A_BATCH = """
import os
replace = os.replace
def replace_and_die(source, target):
    replace(source, target)
    if "status" in str(target):
        os._exit(9)
os.replace = replace_and_die
"""


def await_random_moment(sweep):
    """Some batches are saved, and the run cannot have ended, since its last draw is held."""
    started = random.randrange(3 * BATCH, DRAWS - 2 * BATCH)
    print(f"striking after {started} draws have started")
    wait_until(lambda: sweep.saved() and len(sweep.starts()) >= started, "the run is under way")


def resume(cli, sweep, undisturbed):
    checkpoint = sweep.checkpoint()
    assert 0 < len(checkpoint) < DRAWS
    sweep.release()
    result = cli(*sweep.command("--workers", 0))
    assert result.code == 0, result.err
    sweep.assert_finished(undisturbed, checkpoint)


def test_a_killed_client_leaves_no_process_and_no_lock(cli, sweep, processes, undisturbed):
    sweep.hold(LAST)
    sweep.slow_down()
    run = processes.montecarlo(*sweep.command("--workers", 2))
    await_random_moment(sweep)
    assert run.listening_on() == {"127.0.0.1"}
    run.kill()
    run.await_no_survivors()
    assert "unfinished" in cli("status", sweep.store).out
    resume(cli, sweep, undisturbed)


@pytest.mark.parametrize(
    ("number", "send", "workers"),
    [(signal.SIGINT, os.killpg, 1), (signal.SIGTERM, os.kill, 1), (signal.SIGTERM, os.kill, 0)],
    ids=["ctrl-c", "sigterm", "sigterm-without-workers"],
)
def test_a_signal_stops_the_run_in_mid_draw(
    cli, sweep, processes, undisturbed, number, send, workers
):
    sweep.hold(32)
    run = processes.montecarlo(*sweep.command("--workers", workers))
    sweep.await_start(32)
    wait_until(sweep.saved, "a batch is saved")
    send(run.pid, number)
    output = run.finish(1)
    assert "interrupted" in output
    assert "Run the same command again to resume" in output
    assert "Traceback" not in output
    run.await_no_survivors()
    resume(cli, sweep, undisturbed)


def test_a_run_under_nohup_goes_on_after_a_hangup(sweep, processes, undisturbed):
    nohup = "import signal; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    sweep.hold(32)
    run = processes.montecarlo(*sweep.command("--workers", 0), env=processes.starting_with(nohup))
    sweep.await_start(32)
    os.kill(run.pid, signal.SIGHUP)
    sweep.release()
    run.finish()
    sweep.assert_finished(undisturbed)


def test_workers_may_join_late_be_killed_and_all_vanish(cli, sweep, processes, undisturbed):
    # With no failures allowed, Dask gives up the lost worker's tasks, as it would after several.
    scheduler = processes.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"})
    sweep.hold(LAST)
    sweep.slow_down()
    run = processes.montecarlo(*sweep.command("--scheduler", scheduler.address))
    wait_until(lambda: "waiting for workers" in run.output, "the run waits")

    worker = processes.worker(scheduler)
    await_random_moment(sweep)
    worker.kill()
    worker.await_no_survivors()
    checkpoint = sweep.checkpoint()
    starts = sweep.starts()[LAST]

    worker = processes.worker(scheduler)
    sweep.await_start(LAST, starts + 1)
    worker.kill()
    worker.await_no_survivors()
    sweep.release()

    worker = processes.worker(scheduler, threads=2)
    assert "0 failed" in run.finish().splitlines()[-2]
    sweep.assert_finished(undisturbed, checkpoint)
    wait_until(lambda: len(worker.family()) == 1, "the solving processes have ended")


def test_a_batch_that_is_saved_but_never_reported_is_not_solved_again(
    sweep, processes, undisturbed
):
    scheduler = processes.scheduler()
    processes.worker(scheduler, env=processes.starting_with(DYING_AFTER_A_BATCH))
    run = processes.montecarlo(*sweep.command("--scheduler", scheduler.address))
    wait_until(sweep.saved, "a batch is saved")
    processes.worker(scheduler)
    assert "60/60 draws" in run.finish()
    sweep.assert_finished(undisturbed, dict.fromkeys(range(DRAWS), 1))


def test_a_killed_scheduler_stops_the_run(cli, sweep, processes, undisturbed):
    scheduler, worker = processes.cluster()
    sweep.hold(LAST)
    sweep.slow_down()
    run = processes.montecarlo(*sweep.command("--scheduler", scheduler.address))
    await_random_moment(sweep)
    scheduler.kill()
    output = run.finish(1)
    assert "connection to the scheduler was lost" in output
    assert "resume" in output
    assert "Traceback" not in output
    worker.await_no_survivors()
    resume(cli, sweep, undisturbed)


def test_a_new_client_takes_over_from_a_killed_one(sweep, processes, undisturbed):
    scheduler, _ = processes.cluster()
    command = sweep.command("--scheduler", scheduler.address)
    sweep.hold(32)
    run = processes.montecarlo(*command)
    sweep.await_start(32)
    run.kill()
    checkpoint = sweep.checkpoint()
    run = processes.montecarlo(*command)
    sweep.await_start(32, 2)  # so the worker's only thread has been freed from the old task
    sweep.release()
    run.finish()
    sweep.assert_finished(undisturbed, checkpoint)


def test_a_failed_write_stops_the_run_and_damages_nothing(cli, sweep, processes, undisturbed):
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs to limit the size of another process's files")
    sweep.hold(32)
    scheduler, worker = processes.cluster()
    run = processes.montecarlo(*sweep.command("--scheduler", scheduler.address))
    sweep.await_start(32)
    for process in [*run.family(), *worker.family()]:  # a chunk of `noise` has 40 kB
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    sweep.release()
    output = run.finish(1)
    assert "cannot write to" in output
    assert "File too large" in output
    assert "Traceback" not in output
    assert not list(sweep.store.rglob("*.partial"))
    resume(cli, sweep, undisturbed)


def test_a_store_in_use_shows_its_progress_and_refuses_a_second_run(cli, sweep, processes):
    sweep.hold(32)
    run = processes.montecarlo(*sweep.command("--workers", 0))
    sweep.await_start(32)
    second = cli(*sweep.command("--workers", 0))
    assert second.code == 2
    assert f"in use by another run (process {run.pid}" in second.err

    wait_until(lambda: "Time left" in cli("status", sweep.store).out, "the heartbeat has a rate")
    status = cli("status", sweep.store, "--verify")
    assert status.code == 1
    assert f"running, as process {run.pid}" in status.out
    assert "30 of 60 done (50%): 30 ok, 0 failed, 30 pending" in status.out
    assert "every file is intact" in status.out

    shutil.move(sweep.store, sweep.folder / "moved.zarr")
    sweep.release()
    assert "resume" in run.finish(1)
    assert not sweep.store.exists()


@pytest.mark.usefixtures("forked_children", "no_survey")
@pytest.mark.parametrize("in_mid_run", [False, True])
def test_a_frozen_worker_holds_nobody_up(
    cli, sweep, processes, undisturbed, monkeypatch, in_mid_run
):
    monkeypatch.setattr(roster, "_MAX_SILENCE", 2.0)
    monkeypatch.setattr(roster, "_TEARDOWN_TIMEOUT", 0.3)
    scheduler, frozen = processes.cluster()

    def freeze():
        if in_mid_run:
            sweep.await_start(32)
        for process in frozen.family():
            process.suspend()
        sweep.release()
        processes.worker(scheduler)

    sweep.hold(32)
    with ThreadPoolExecutor() as threads:
        freezing = threads.submit(freeze)
        if not in_mid_run:
            freezing.result()
        result = cli(*sweep.command("--scheduler", scheduler.address))
    assert result.code == 0, result.err
    assert "nothing was heard from tcp://127.0.0.1:" in result.err
    sweep.assert_finished(undisturbed)
