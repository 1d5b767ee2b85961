"""`--cluster` and the files in cluster/, with stand-ins on loopback for the queues and for SSH."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import tomllib
from contextlib import suppress
from pathlib import Path

import asyncssh
import dask
import pytest
import tomli_w
import yaml
from distributed.cli import dask_scheduler, dask_worker

from montecarlo.workers.clusters import supervisor
from montecarlo.workers.clusters.cluster_file import ClusterFile
from support import ROOT
from support.harness import wait_until

pytestmark = pytest.mark.usefixtures("forked_children", "no_survey")

READY = ROOT / "cluster"

SUBMIT = """#!/bin/sh
cp "$1" "$0.$$"
sed 's|^[^#]* -m distributed.cli.dask_worker|exec &|' "$1" > "$0.$$.sh"
sh "$0.$$.sh" > "$0.$$.log" 2>&1 &
echo $! >> "$0.jobs"
echo "{}"
"""
CANCEL = '#!/bin/sh\necho "$1" >> "$0.jobs"\nkill -9 "$1"\nexit 0\n'


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """A folder on the search path, for stand-in commands."""
    (folder := tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def add(name, script):
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)
        return folder / name

    return add


def on_loopback(kind, folder, **changes):
    """A ready file, shrunk to one core a job and kept to this machine."""
    content = tomllib.loads((READY / f"{kind}.toml").read_text()) | changes
    content["options"] |= {
        "cores": 1,
        "nanny": False,
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1"],
    }
    (file := folder / "cluster.toml").write_text(tomli_w.dumps(content))
    return file


def jobs(command):
    listed = Path(f"{command}.jobs")
    return sorted(listed.read_text().split()) if listed.exists() else []


@pytest.mark.slow
def test_a_fixed_slurm_cluster_is_started_and_stopped(
    sweep, tmp_path, commands, processes, undisturbed
):
    sbatch = commands("sbatch", SUBMIT.format("Submitted batch job $!"))
    scancel = commands("scancel", CANCEL)
    run = processes.montecarlo(*sweep.command("--cluster", on_loopback("slurm", tmp_path, jobs=2)))
    assert "Traceback" not in run.finish()
    sweep.assert_finished(undisturbed)
    assert len(jobs(sbatch)) == 2
    assert jobs(scancel) == jobs(sbatch)
    script = next(sbatch.parent.glob("sbatch.*.sh")).read_text()
    assert "#SBATCH -t 02:00:00" in script
    assert "tls://127.0.0.1:" in script
    run.await_no_survivors()


@pytest.mark.slow
def test_an_adaptive_pbs_cluster_replaces_a_preempted_job(
    sweep, tmp_path, commands, processes, undisturbed
):
    qsub = commands("qsub", SUBMIT.format("$!.server"))
    qdel = commands("qdel", CANCEL)
    file = on_loopback("pbs", tmp_path, jobs={"min": 0, "max": 1})
    sweep.hold(32)
    env = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "0.2s"}
    run = processes.montecarlo(*sweep.command("--cluster", file), env=env)
    sweep.await_start(32)
    os.kill(int(jobs(qsub)[0]), signal.SIGKILL)
    checkpoint = sweep.checkpoint()
    sweep.await_start(32, 2)
    sweep.release()
    assert "Traceback" not in run.finish()
    sweep.assert_finished(undisturbed, checkpoint)
    assert len(jobs(qsub)) == 2
    assert jobs(qdel) == jobs(qsub)
    run.await_no_survivors()


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_no_queued_job_and_no_key(sweep, tmp_path, commands, processes, number):
    commands("sbatch", "#!/bin/sh\necho Submitted batch job 41")
    scancel = commands("scancel", '#!/bin/sh\necho "$1" >> "$0.jobs"')
    run = processes.montecarlo(*sweep.command("--cluster", on_loopback("slurm", tmp_path, jobs=1)))
    wait_until(lambda: "waiting for workers" in run.output, "the run waits")
    assert list(processes.folder.glob(".dask-jobqueue*"))
    os.kill(run.pid, number)
    assert "resume" in run.finish(1)
    assert set(jobs(scancel)) == {"41"}
    assert not list(processes.folder.glob(".dask-jobqueue*"))


@pytest.mark.slow
def test_jobs_that_die_are_replaced_until_the_run_gives_up(cli, sweep, commands, monkeypatch):
    monkeypatch.setattr(supervisor, "_POLL_INTERVAL", 0.05)
    log = "echo 'module: not found' > montecarlo-logs/dask-worker-$$.err"
    sbatch = commands("sbatch", f'#!/bin/sh\n{log}\necho $$ >> "$0.jobs"\necho Submitted $$')
    scancel = commands("scancel", '#!/bin/sh\necho "$1" >> "$0.jobs"')
    commands("squeue", '#!/bin/sh\necho "$7|FAILED|NonZeroExitCode"')
    with dask.config.set({"distributed.adaptive.interval": "50ms"}):
        result = cli(*sweep.command("--cluster", on_loopback("slurm", Path(), jobs=1)))
    assert result.code == 1
    assert "failed 3 times in a row" in result.err
    assert result.err.count("(FAILED, NonZeroExitCode)") == result.err.count("module: not") == 2
    assert len(jobs(sbatch)) == 3
    assert set(jobs(scancel)) == set(jobs(sbatch))


@pytest.mark.slow
def test_a_queues_refusal_is_shown(sweep, tmp_path, commands, processes):
    commands("sbatch", "#!/bin/sh\necho 'invalid partition' >&2\nexit 1")
    run = processes.montecarlo(*sweep.command("--cluster", on_loopback("slurm", tmp_path)))
    output = run.finish(2)
    assert "invalid partition" in output
    assert "Traceback" not in output


@pytest.mark.parametrize(
    ("kind", "command", "directive"),
    [("sge", "qsub", "#$ -q long"), ("lsf", "bsub", "#BSUB -q long")],
)
def test_the_other_queues_get_a_job_script(
    tmp_path, commands, monkeypatch, kind, command, directive
):
    monkeypatch.chdir(tmp_path)
    commands(command, f'#!/bin/sh\ncat "$1" > {tmp_path}/script\necho "Job <7>"')
    commands("qdel" if kind == "sge" else "bkill", "#!/bin/sh")
    options = {"cores": 2, "memory": "1GB", "queue": "long"}
    options |= {"scheduler_options": {"host": "127.0.0.1"}}
    options |= {"use_stdin": False} if kind == "lsf" else {}
    Path("c.toml").write_text(tomli_w.dumps({"kind": kind, "options": options}))
    with ClusterFile.read("c.toml").start():
        script = Path("script").read_text()
    assert directive in script
    assert "--dashboard-address 127.0.0.1:0" in script


def test_a_sites_settings_are_kept_and_security_may_be_off(tmp_path, commands, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands("sbatch", f'#!/bin/sh\ncat "$1" > {tmp_path}/script\necho "Job 7"')
    commands("scancel", "#!/bin/sh")
    options = {"cores": 1, "memory": "1GB", "security": False}
    options["scheduler_options"] = {"host": "127.0.0.1"}
    Path("c.toml").write_text(tomli_w.dumps({"kind": "slurm", "options": options}))
    file = ClusterFile.read("c.toml")
    site = {
        "jobqueue.slurm.worker-extra-args": ["--lifetime", "55m"],
        "jobqueue.slurm.scheduler-options": {"idle_timeout": "7 minutes"},
        "jobqueue.slurm.shared-temp-directory": "/scratch",
    }
    with dask.config.set(site), file.start() as (cluster, _):
        assert cluster.scheduler.idle_timeout == 420
        assert cluster.shared_temp_directory == "/scratch"
    assert "--lifetime 55m" in Path("script").read_text()
    assert "tcp://127.0.0.1:" in Path("script").read_text()


@pytest.fixture
def ssh_server(tmp_path):
    """A server that runs its one user's commands here. It gives the options to connect with."""
    key, host_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    key.write_private_key(tmp_path / "key")
    started = []

    async def execute(session):
        child = await asyncio.create_subprocess_shell(
            f"exec {session.command}", stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
        started.append(child)

        async def await_signal():
            with suppress(asyncssh.SignalReceived):
                await session.stdin.read()
                await session.wait_closed()
            with suppress(ProcessLookupError):
                child.kill()

        watching = asyncio.create_task(await_signal())
        while line := await child.stderr.readline():
            with suppress(BrokenPipeError):
                session.stderr.write(line.decode())
        session.exit(await child.wait() % 256)
        watching.cancel()

    async def listen():
        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_host_keys=[host_key],
            authorized_client_keys=asyncssh.import_authorized_keys(
                key.export_public_key().decode()
            ),
            process_factory=execute,
        )

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(listen())
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    port = server.sockets[0].getsockname()[1]
    (known := tmp_path / "known").write_text(
        f"[127.0.0.1]:{port} {host_key.export_public_key().decode()}"
    )
    own = {"client_keys": [str(tmp_path / "key")], "agent_path": "", "config": []}
    yield {"port": port, "known_hosts": str(known)} | own, started
    for child in started:
        with suppress(ProcessLookupError):
            child.kill()
    loop.call_soon_threadsafe(server.close)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.mark.slow
def test_an_ssh_cluster_is_started_and_stopped(sweep, tmp_path, ssh_server, processes, undisturbed):
    connect_options, started = ssh_server
    content = tomllib.loads((READY / "ssh.toml").read_text())
    content["options"] |= {
        "hosts": ["127.0.0.1", "127.0.0.1"],
        "remote_python": sys.executable,
        "connect_options": connect_options,
        "scheduler_options": {"port": 0, "host": "127.0.0.1"},
        "worker_options": {"nthreads": 1, "host": "127.0.0.1"},
    }
    (file := tmp_path / "ssh.toml").write_text(tomli_w.dumps(content))
    assert "Traceback" not in processes.montecarlo(*sweep.command("--cluster", file)).finish()
    sweep.assert_finished(undisturbed)
    wait_until(lambda: all(child.returncode is not None for child in started), "all have ended")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "slrum"', "did you mean 'slurm'?"),
        ('kind = "slurm"\njob = 2', "unknown key 'job'; did you mean 'jobs'?"),
        ('kind = "slurm"\njobs = 0', "jobs must be a count"),
        ('kind = "slurm"\njobs = { min = 3, max = 2 }', "jobs must be a count"),
        ('kind = "pbs"\noptions.waltime = "1:00"', "did you mean 'walltime'?"),
        ('kind = "ssh"\noptions.hosts = ["127.0.0.1"]', "options.hosts must list"),
        ('kind = "ssh"\njobs = 2', "jobs has no meaning for ssh"),
        ('kind = "slurm"\noptions.scheduler_options.host = "127.0.0.1"', "cores"),
        ('kind = "lsf"', "bsub is not found"),
    ],
)
def test_mistakes_in_a_cluster_file_are_messages(cli, sweep, commands, monkeypatch, text, message):
    monkeypatch.setenv("PATH", str(commands("sbatch", "#!/bin/sh\nexit 1").parent))
    Path("c.toml").write_text(text)
    result = cli(*sweep.command("--cluster", "c.toml"))
    assert result.code == 2
    assert result.err.startswith("error: c.toml: ")
    assert message in result.err


def test_the_kubernetes_files_agree_with_dask_and_with_each_other():
    manifest = yaml.safe_load((READY / "kubernetes.yaml").read_text())
    roles = manifest["spec"]
    (scheduler,), (worker,) = (roles[r]["spec"]["containers"] for r in ("scheduler", "worker"))
    listening = dask_scheduler.main.make_context("", scheduler["args"][2:]).params
    working = dask_worker.main.make_context("", worker["args"][2:]).params
    service = roles["scheduler"]["service"]
    assert service["selector"]["dask.org/cluster-name"] == manifest["metadata"]["name"]
    assert int(listening["port"]) == scheduler["ports"][0]["containerPort"]
    ports = {port["name"]: port["containerPort"] for port in scheduler["ports"]}
    assert {port["targetPort"]: port["port"] for port in service["ports"]} == ports
    assert listening["dashboard_address"] == f":{ports['http-dashboard']}"
    assert working["nthreads"] == int(worker["resources"]["requests"]["cpu"])
    assert scheduler["image"] == worker["image"]

    lines = [line.split() for line in (READY / "Dockerfile").read_text().splitlines()]
    copied = {name for words in lines if words[:1] == ["COPY"] for name in words[1:-1]}
    project = tomllib.loads((READY.parent / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert copied == {"pyproject.toml", project["project"]["readme"], *packages}
