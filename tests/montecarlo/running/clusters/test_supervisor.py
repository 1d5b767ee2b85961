"""Jobs that wait or fail, on a queue that is played here with a clock of its own."""

import itertools
import subprocess
from types import SimpleNamespace

import pytest

from montecarlo.workers.clusters import supervisor
from montecarlo.workers.clusters.queues import JobState, Phase, QueueJob, job_states
from montecarlo.workers.clusters.supervisor import QueueSupervisor, WorkerMonitor
from montecarlo.workers.errors import Unfinished

CONNECTED, REFUSED = "connected", "refused"
FAILED = JobState(Phase.ENDED, "FAILED, NonZeroExitCode")
CANCELLED = JobState(Phase.ENDED, "CANCELLED")
KILLED = JobState(Phase.ENDED, "TIMEOUT")  # after it has connected
QUEUED = JobState(Phase.WAITING, "PENDING, Resources")


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Each job ends up in the next of the `states`, the last of which repeats."""

    def play(slots, *states, seconds=60, progressed=False):
        coming = itertools.chain(states, itertools.repeat(states[-1]))
        jobs = {}
        by_number = {}
        history = SimpleNamespace(messages=[], submitted=0, stop=None, asked=0)

        def current():
            for name in {f"cluster-{k}" for k in range(slots)} - jobs.keys():
                history.submitted += 1
                number = str(history.submitted)
                by_number[number] = state = next(coming)
                flags = state == CONNECTED, state in (CONNECTED, KILLED)
                jobs[name] = QueueJob(name, None if state == REFUSED else number, "limit", *flags)
                (tmp_path / f"dask-worker-{number}.err").write_text(f"\x1b[2Jlog of {number}\n")
            return list(jobs.values())

        def ask(kind, numbers):
            history.asked += 1
            return by_number

        monkeypatch.setattr(supervisor, "job_states", ask)
        queue = SimpleNamespace(current=current, cancel=jobs.pop, log_folder=tmp_path)
        monitor = QueueSupervisor("slurm", queue)
        for now in range(5, seconds + 1, 5):
            try:
                monitor.poll(now)
            except Unfinished as stop:
                history.stop = str(stop)
                break
            history.messages += monitor.messages(0, progressed=progressed)
        return history

    return play


@pytest.mark.parametrize(
    ("state", "reason"),
    [
        (FAILED, "ended before it connected (FAILED, NonZeroExitCode)"),
        (
            JobState(Phase.UNSCHEDULABLE, "PENDING, PartitionConfig"),
            "never start (PENDING, Partition",
        ),
        (REFUSED, "refused a job: limit"),
    ],
)
@pytest.mark.parametrize("slots", [1, 20])
def test_repeated_failures_stop_the_run_within_a_minute(play, slots, state, reason):
    history = play(slots, state)
    assert history.submitted == 3 * slots
    (first,) = history.messages
    assert reason in first
    assert reason in history.stop
    assert state == REFUSED or history.stop.endswith(f".err ends:\n     [2Jlog of {3 * slots}")


def test_jobs_that_are_all_cancelled_in_the_queue_are_replaced(play):
    history = play(5, *[CANCELLED] * 5, CONNECTED)
    assert (history.submitted, history.stop) == (10, None)
    assert ["(CANCELLED)" in text for text in history.messages] == [True]


def test_a_long_wait_is_reported_once_and_left_alone(play):
    assert play(3, QUEUED).messages[0].startswith("job 1 has not started (PENDING, Resources)")
    history = play(3, QUEUED, seconds=1800)
    assert (len(history.messages), history.submitted, history.stop) == (1, 3, None)
    assert history.asked < 90


def test_a_job_that_runs_but_never_connects_is_reported_and_then_replaced(play):
    running = JobState(Phase.RUNNING, "RUNNING")
    assert "is not connected" in play(1, running).messages[0]
    assert play(1, running, CONNECTED, seconds=700).submitted == 2


def test_lost_workers_are_replaced_for_as_long_as_batches_get_done(play):
    assert "10 jobs in a row ended before any batch" in play(2, KILLED).stop
    history = play(2, KILLED, progressed=True)
    assert (history.stop, history.submitted) == (None, 24)
    assert ["has ended (TIMEOUT)" in text for text in history.messages] == [True]


@pytest.mark.parametrize(("first", "rest"), [(CONNECTED, FAILED), (QUEUED, REFUSED)])
def test_a_run_with_prospects_goes_on_and_spares_the_queue(play, first, rest):
    history = play(2, first, rest, seconds=3600)
    assert history.stop is None
    assert 5 < history.submitted < 20


def sge(state, job=7):
    header = "job-ID  prior   name       user   state submit/start at     queue  slots\n"
    return f"{header}{'-' * 70}\n {job:>6} 0.55500 dask-worke me     {state:<5} 01/02/2026\n"


@pytest.mark.parametrize(
    ("kind", "out", "err", "phase", "reason"),
    [
        ("slurm", "7|PENDING|Priority\n", "", Phase.WAITING, "PENDING, Priority"),
        (
            "slurm",
            "7|PENDING|QOSMaxCpuPerJobLimit\n",
            "",
            Phase.UNSCHEDULABLE,
            "QOSMaxCpuPerJobLimit",
        ),
        ("slurm", "7|PENDING|QOSMaxJobsPerUserLimit\n", "", Phase.WAITING, "PerUser"),
        ("slurm", "7|TIMEOUT|TimeLimit\n", "", Phase.ENDED, "TIMEOUT"),
        ("slurm", "", "slurm_load_jobs error: Invalid job id specified", Phase.ENDED, "no longer"),
        ("slurm", "", "Unable to contact slurm controller", Phase.UNKNOWN, "Unable to contact"),
        (
            "pbs",
            " job_state = Q\n comment = Can Never Run: nc\n\tpus",
            "",
            Phase.UNSCHEDULABLE,
            "ncpus",
        ),
        ("pbs", "", "qstat: 7.server Job has finished, use -x or -H", Phase.ENDED, "no longer"),
        ("slurm", "7|PENDING|PartitionNodeLimit\n", "", Phase.WAITING, "PartitionNodeLimit"),
        ("pbs", "Job Id: 7.server\n    job_state = X\n", "", Phase.ENDED, "state X"),
        ("pbs", "Job Id: 7.server\n    job_state = H\n", "", Phase.WAITING, "state H"),
        ("sge", sge("Eqw") + "error reason    1:   can't chdir", "", Phase.UNSCHEDULABLE, "chdir"),
        ("sge", sge("hqw") + "scheduling info:  job is in hold", "", Phase.WAITING, "in hold"),
        *(("sge", sge(state), "", Phase.RUNNING, state) for state in ("r", "t", "hr", "Rr", "Rt")),
        *(("sge", sge(state), "", Phase.WAITING, state) for state in ("qw", "Rq", "ts", "RtS")),
        ("sge", sge("dr"), "", Phase.ENDED, "dr"),
        ("sge", sge("r", job=77), "", Phase.ENDED, "no longer"),
        ("lsf", "ZOMBI - -\n", "", Phase.ENDED, "ZOMBI"),
        ("lsf", "UNKWN - -\n", "", Phase.RUNNING, "UNKWN"),
        ("lsf", "", "Job <7> is not found", Phase.ENDED, "no longer"),
        ("lsf", "PEND Job slot limit reached -\n", "", Phase.WAITING, "slot limit"),
        ("lsf", "EXIT - TERM_OWNER\n", "", Phase.ENDED, "EXIT TERM_OWNER"),
    ],
)
def test_each_queues_answer_is_understood(monkeypatch, kind, out, err, phase, reason):
    answer = SimpleNamespace(stdout=out, stderr=err, returncode=bool(err))
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: answer)
    state = job_states(kind, ["7"])["7"]
    assert state.phase == phase
    assert reason in state.reason


def test_a_cluster_without_workers_is_reported_and_may_be_given_up(monkeypatch):
    clock = iter([0, 10, 31, 40, 51])
    monkeypatch.setattr(supervisor, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monitor = WorkerMonitor("they have ended", timeout=50)
    assert [len(list(monitor.messages(0, progressed=False))) for _ in range(3)] == [0, 1, 0]
    with pytest.raises(Unfinished, match="no worker for 51 s; they have ended"):
        list(monitor.messages(0, progressed=False))
