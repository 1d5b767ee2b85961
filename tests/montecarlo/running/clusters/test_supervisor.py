"""Jobs that wait or fail, on a queue that is played here with a clock of its own."""

import itertools
import subprocess
from types import SimpleNamespace

import pytest

from montecarlo.running.clusters import supervisor, watch
from montecarlo.running.clusters.queues import JobState, Phase, job_states
from montecarlo.running.clusters.supervisor import QueueJob, QueueSupervisor
from montecarlo.running.errors import Unfinished

CONNECTED, REFUSED = "connected", "refused"
FAILED = JobState(Phase.ENDED, "FAILED, NonZeroExitCode")
CANCELLED = JobState(Phase.ENDED, "CANCELLED")
KILLED = JobState(Phase.ENDED, "TIMEOUT")  # after it has connected
QUEUED = JobState(Phase.WAITING, "PENDING, Resources")


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Each job meets the next of the `fates`, the last of which repeats."""

    def play(slots, *fates, seconds=60, progressed=False):
        coming = itertools.chain(fates, itertools.repeat(fates[-1]))
        jobs, states, story = {}, {}, SimpleNamespace(news=[], submitted=0, stop=None, asked=0)

        def current():
            for name in {f"cluster-{k}" for k in range(slots)} - jobs.keys():
                story.submitted += 1
                states[number := str(story.submitted)] = fate = next(coming)
                flags = fate == CONNECTED, fate in (CONNECTED, KILLED)
                jobs[name] = QueueJob(name, None if fate == REFUSED else number, "limit", *flags)
                (tmp_path / f"dask-worker-{number}.err").write_text(f"\x1b[2Jlog of {number}\n")
            return list(jobs.values())

        def ask(kind, numbers):
            story.asked += 1
            return states

        monkeypatch.setattr(supervisor, "job_states", ask)
        guard = QueueSupervisor(
            "slurm", SimpleNamespace(current=current, withdraw=jobs.pop), tmp_path
        )
        for now in range(5, seconds + 1, 5):
            try:
                guard.look(now)
            except Unfinished as stop:
                story.stop = str(stop)
                break
            story.news += guard.news(0, progressed=progressed)
        return story

    return play


@pytest.mark.parametrize(
    ("fate", "reason"),
    [
        (FAILED, "ended before it connected (FAILED, NonZeroExitCode)"),
        (JobState(Phase.HOPELESS, "PENDING, PartitionConfig"), "never start (PENDING, Partition"),
        (REFUSED, "refused a job: limit"),
    ],
)
@pytest.mark.parametrize("slots", [1, 20])
def test_repeated_failures_stop_the_run_within_a_minute(play, slots, fate, reason):
    story = play(slots, fate)
    assert story.submitted == 3 * slots
    (first,) = story.news
    assert reason in first
    assert reason in story.stop
    assert fate == REFUSED or story.stop.endswith(f".err ends:\n     [2Jlog of {3 * slots}")


def test_jobs_that_are_all_cancelled_in_the_queue_are_replaced(play):
    story = play(5, *[CANCELLED] * 5, CONNECTED)
    assert (story.submitted, story.stop) == (10, None)
    assert ["(CANCELLED)" in text for text in story.news] == [True]


def test_a_long_wait_is_reported_once_and_left_alone(play):
    assert play(3, QUEUED).news[0].startswith("job 1 has not started (PENDING, Resources)")
    story = play(3, QUEUED, seconds=1800)
    assert (len(story.news), story.submitted, story.stop) == (1, 3, None)
    assert story.asked < 90


def test_a_job_that_runs_but_never_connects_is_reported_and_then_replaced(play):
    running = JobState(Phase.RUNNING, "RUNNING")
    assert "is not connected" in play(1, running).news[0]
    assert play(1, running, CONNECTED, seconds=700).submitted == 2


def test_lost_workers_are_replaced_for_as_long_as_batches_get_done(play):
    assert "10 jobs in a row ended before any batch" in play(2, KILLED).stop
    story = play(2, KILLED, progressed=True)
    assert (story.stop, story.submitted) == (None, 24)
    assert ["has ended (TIMEOUT)" in text for text in story.news] == [True]


@pytest.mark.parametrize(("first", "rest"), [(CONNECTED, FAILED), (QUEUED, REFUSED)])
def test_a_run_with_prospects_goes_on_and_spares_the_queue(play, first, rest):
    story = play(2, first, rest, seconds=3600)
    assert story.stop is None
    assert 5 < story.submitted < 20


@pytest.mark.parametrize(
    ("kind", "out", "err", "phase", "reason"),
    [
        ("slurm", "7|PENDING|Priority\n", "", Phase.WAITING, "PENDING, Priority"),
        ("slurm", "7|PENDING|QOSMaxCpuPerJobLimit\n", "", Phase.HOPELESS, "QOSMaxCpuPerJobLimit"),
        ("slurm", "7|PENDING|QOSMaxJobsPerUserLimit\n", "", Phase.WAITING, "PerUser"),
        ("slurm", "7|TIMEOUT|TimeLimit\n", "", Phase.ENDED, "TIMEOUT"),
        ("slurm", "", "slurm_load_jobs error: Invalid job id specified", Phase.ENDED, "no longer"),
        ("slurm", "", "Unable to contact slurm controller", Phase.UNKNOWN, "Unable to contact"),
        ("pbs", " job_state = Q\n comment = Can Never Run: nc\n\tpus", "", Phase.HOPELESS, "ncpus"),
        ("pbs", "", "qstat: 7.server Job has finished, use -x or -H", Phase.ENDED, "no longer"),
        ("sge", "error reason    1:   can't chdir\n", "", Phase.HOPELESS, "can't chdir"),
        ("sge", "", "Following jobs do not exist: 7", Phase.ENDED, "no longer"),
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
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    guard = watch.WorkerMonitor("they have ended", patience=50)
    assert [len(guard.news(0, progressed=False)) for _ in range(3)] == [0, 1, 0]
    with pytest.raises(Unfinished, match="no worker for 51 s; they have ended"):
        guard.news(0, progressed=False)
