"""A real Slurm of one node, which listens on loopback in a network of its own."""

import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.system import await_that, command

PACKAGES = ("slurmctld", "slurmd", "slurm-client", "slurm-wlm-basic-plugins", "munge")
_CONFIGURATION = """\
ClusterName=loopback
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={state}/munge.socket
PluginDir={libraries}/slurm-wlm
PlugStackConfig={state}/plugstack.conf
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=8 RealMemory=16000
PartitionName=main Nodes={host} Default=YES MaxTime=60 State=UP
"""


@contextmanager
def running_slurm(packages: Path, state: Path) -> Iterator[None]:
    """Start it, with its commands on this process's path. The process must have its own network."""
    command("ip", "link", "set", "lo", "up")
    command("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # or Slurm resolves no name
    libraries = next(packages.glob("usr/lib/*/slurm-wlm")).parent
    host = socket.gethostname().partition(".")[0]
    compiled = packages / "usr" / "sbin"
    (state / "spool").mkdir(parents=True)
    (state / "slurm.conf").write_text(
        _CONFIGURATION.format(host=host, state=state, libraries=libraries)
    )
    os.environ["SLURM_CONF"] = str(state / "slurm.conf")
    os.environ["PATH"] = f"{packages / 'usr' / 'bin'}:{os.environ['PATH']}"
    os.environ["LD_LIBRARY_PATH"] = f"{libraries}:{libraries / 'slurm-wlm'}"
    command(compiled / "mungekey", "--create", "--keyfile", state / "munge.key")
    files = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed", "log")]
    with ExitStack() as stack:
        log = stack.enter_context((state / "daemons.log").open("w"))

        def start(program: str, *arguments: object) -> None:
            words = [str(word) for word in (compiled / program, *arguments)]
            process = stack.enter_context(subprocess.Popen(words, stdout=log, stderr=log))
            stack.callback(process.terminate)

        start("munged", "--foreground", "--force", f"--socket={state}/munge.socket", *files)
        await_that((state / "munge.socket").exists, "munge is up")
        start("slurmctld-wlm", "-D", "-c")
        start("slurmd-wlm", "-D", "-d", compiled / "slurmstepd-wlm")
        await_that(lambda: "idle" in command("sinfo", "-h", "-o", "%t"), "the node is up")
        stack.callback(empty_the_queue)
        yield


def jobs(states: str = "PENDING,RUNNING,COMPLETING") -> list[str]:
    """The numbers of those in these states."""
    return command("squeue", "-h", "-t", states, "-o", "%i").split()


def empty_the_queue() -> None:
    """Cancel every job of this Slurm, and wait until they have gone."""
    if left := jobs():
        command("scancel", *left)
    await_that(lambda: not jobs(), "the queue is empty")
