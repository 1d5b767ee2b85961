"""Each case runs a study across the hosts, lets something go wrong, and says what came of it.

Afterwards its store must equal a local run's.
"""

import shutil
import socket
import sys
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import psutil
import tomli_w

from benchmarks.hosts.network import family, kill
from benchmarks.hosts.runs import Trial
from benchmarks.hosts.servers import ssh_servers
from benchmarks.system import await_that, command

_SILENT = "nothing was heard from"
_PROMISE = 120.0  # seconds within which a run stops that cannot go on
_MIN_EFFICIENCY = 0.85
_SSH_FILE = Path(__file__).parents[2] / "cluster" / "ssh.toml"


def nothing(trial: Trial) -> str:
    """Nothing"""
    trial.write_study(400)
    trial.start_cluster(pause=0.2)
    seconds = trial.run().ends(0)
    for node in trial.nodes:
        assert trial.draws_on(node), f"{node.name} solved nothing"
        assert not node.run("find", node.home, node.disk.parent, "-name", "model.py")
    done = trial.throughput
    assert done.relayed == (0 if trial.on_s3 else done.batches), "the wrong hosts wrote"
    return f"finishes in {seconds:.0f} s"


def delay(trial: Trial) -> str:
    """The links of the client, the scheduler and the store each take 50 ms each way"""
    trial.write_study(400)
    for name in ("client", "head", "storage"):
        trial.enter_context(trial.hosts[name].delayed(50))
    trial.start_cluster(pause=0.2)
    start = time.perf_counter()
    with socket.create_connection((trial.hosts["head"].address, 8786), timeout=10):
        assert time.perf_counter() - start >= 0.1, "the link is not delayed"
    return f"finishes in {trial.run().ends(0):.0f} s"


def loss(trial: Trial) -> str:
    """Every link loses 2% of its packets each way"""
    trial.write_study(400)
    trial.start_cluster(pause=0.2)
    with ExitStack() as stack:
        for host in trial.hosts.values():
            stack.enter_context(host.losing(2))
        return f"finishes in {trial.run().ends(0):.0f} s"


def worker_cut_off(trial: Trial) -> str:
    """A worker is cut off, and returns after its batches were done elsewhere"""
    trial.write_study(1000)
    trial.start_cluster(pause=0.5)
    run = trial.run()
    trial.await_work()
    node = trial.nodes[0]
    with node.losing(100):
        start = time.monotonic()
        await_that(lambda: _SILENT in run.output, "the run notices", 60)
        noticed = time.monotonic() - start
        time.sleep(8)  # its batches go first, and take 2 s each
    solved = len(trial.draws_on(node))
    run.ends(0)
    later = len(trial.draws_on(node)) - solved
    return f"says so after {noticed:.0f} s, and finishes; the worker solves {later} more draws"


def worker_frozen(trial: Trial) -> str:
    """One worker is frozen from the start, and another as it solves; both wake after the run"""
    trial.write_study(400)
    trial.start_cluster(pause=0.3)
    first, second = (trial.workers[node.name] for node in trial.nodes[:2])
    first.suspend()
    run = trial.run()
    await_that(lambda: trial.draws_on(trial.nodes[1]), "the second worker solves")
    frozen = [first, *family(second)]
    for process in frozen:
        process.suspend()
    seconds = run.ends(0)
    assert _SILENT in run.output, "the run did not mention them"
    for process in frozen:
        process.resume()
    time.sleep(5)  # for whatever they still have to write
    return f"says so, and finishes {seconds:.0f} s later"


def store_blinks(trial: Trial) -> str:
    """The store's host is cut off for 10 s"""
    trial.write_study(600)
    trial.start_cluster(pause=0.3)
    run = trial.run()
    trial.await_work()
    with trial.hosts["storage" if trial.on_s3 else "client"].losing(100):
        time.sleep(10)
    return f"finishes {run.ends(0):.0f} s later"


def store_cut_off(trial: Trial) -> str:
    """The store's host is cut off until the run stops"""
    trial.write_study(600)
    trial.start_cluster(pause=0.3)
    run = trial.run()
    trial.await_work()
    with trial.hosts["storage" if trial.on_s3 else "client"].losing(100):
        seconds = run.ends(1, _PROMISE)
    trial.run().ends(0)
    assert trial.throughput.draws < 600, "nothing was kept"
    return f"stops after {seconds:.0f} s and says how to resume; the same command finishes"


def client_killed(trial: Trial) -> str:
    """The client is killed, and the run is resumed at once from another host"""
    trial.write_study(600)
    trial.start_cluster(pause=0.3)
    run = trial.run()
    trial.await_work()
    kill(run.process)
    if not trial.on_s3:
        shutil.copytree(run.host.disk / trial.out, trial.hosts["laptop"].disk / trial.out)
    seconds = trial.run("laptop").ends(0)
    assert trial.throughput.draws < 600, "nothing was kept"
    return f"finishes in {seconds:.0f} s, with {600 - trial.throughput.draws} draws kept"


def report(trial: Trial) -> str:
    """Nothing, with 60,000 draws and the report"""
    trial.write_study(60_000, batch_size=None)
    trial.start_cluster(pause=0)
    run = trial.run(report=True)
    run.ends(0)
    on_workers = "this process does their part" not in run.output
    assert on_workers == trial.on_s3, "the wrong hosts made the report"
    command(sys.executable, "-m", "montecarlo", "report", "study.zarr", cwd=trial.folder)
    folders = [run.host.disk / f"{trial.folder.name}-report", trial.folder / "study-report"]
    there, here = ({p.name: p.read_bytes() for p in f.glob("*/*.csv")} for f in folders)
    assert "claims.csv" in here, "the local report lacks a table"
    assert there == here, "its tables are not a local report's"
    return f"the {'workers make' if on_workers else 'client makes'} a local report's tables"


def ssh(trial: Trial) -> str:
    """Nothing, on the cluster that cluster/ssh.toml starts"""
    trial.write_study(400)
    hosts = [trial.hosts["head"], *trial.nodes]
    cluster = tomllib.loads(_SSH_FILE.read_text())
    options = cluster["options"]
    options["connect_options"] = trial.enter_context(ssh_servers(hosts, trial.folder, PAUSE="0.2"))
    options |= {"hosts": [host.name for host in hosts], "remote_python": sys.executable}
    # Without a host, Dask looks for a route out.
    options["scheduler_options"] |= {"host": hosts[0].address, "protocol": "tls"}
    options["worker_options"] = {"nthreads": 1}
    (trial.hosts["client"].disk / "ssh.toml").write_text(tomli_w.dumps(cluster))
    trial.cluster = "--cluster", "ssh.toml"
    seconds = trial.run().ends(0)
    assert all(map(trial.draws_on, trial.nodes)), "some hosts solved nothing"

    def is_stopped() -> bool:  # this process sees only those that it has started
        commands = (process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"]))
        return not any("distributed.cli.dask_spec" in words for words in commands)

    await_that(is_stopped, "the cluster has stopped", 30)
    return f"finishes in {seconds:.0f} s, and leaves no process"


def _throughput(trial: Trial, threads: int) -> str:
    """Compare the time that threads spend on draws with all that they have, once all are up."""
    draws, pause = 120 * threads, 1.0
    trial.write_study(draws, batch_size=None)
    trial.start_cluster(pause, threads // len(trial.nodes))
    seconds = trial.run().ends(0, 600)
    end = time.time()
    solved = [draw for node in trial.nodes for draw in trial.draws_on(node)]
    first_starts = {pid: start for pid, start, _ in reversed(solved)}
    assert len(first_starts) == threads, f"only {len(first_starts)} threads had work"
    assert len(solved) == draws, "some draws were solved twice"
    all_up = max(first_starts.values())
    steady = pause * sum(start >= all_up for _, start, _ in solved) / (threads * (end - all_up))
    whole = pause * draws / (threads * seconds)
    words = f"{steady:.1%} of ideal once all are up, and {whole:.1%} for the whole command"
    assert steady >= _MIN_EFFICIENCY, words
    return words


def threads_8(trial: Trial) -> str:
    """8 threads each have 120 draws of a second"""
    return _throughput(trial, 8)


def threads_32(trial: Trial) -> str:
    """32 threads each have 120 draws of a second"""
    return _throughput(trial, 32)


def threads_64(trial: Trial) -> str:
    """64 threads each have 120 draws of a second"""
    return _throughput(trial, 64)


CASES = [
    nothing,
    delay,
    loss,
    worker_cut_off,
    worker_frozen,
    store_blinks,
    store_cut_off,
    client_killed,
    report,
    ssh,
    threads_8,
    threads_32,
    threads_64,
]
