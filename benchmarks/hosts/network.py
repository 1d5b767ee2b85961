"""Test hosts on one bridge, each with a network, a name and a home folder of its own.

The process that builds them must be alone in its network and its mounts. No route leads out.
"""

import os
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.system import await_that, command

_SUBNET = "198.51.100"  # reserved for examples (RFC 5737)
_BRIDGE = "lan"


@dataclass(frozen=True)
class Host:
    """Its programs see its `disk` at `home`, a path that all hosts have, and no other's disk."""

    name: str
    address: str
    disk: Path
    home: Path
    pid: int  # of the process that keeps its namespaces

    def _inside(self, words: Sequence[object]) -> list[str]:
        namespaces = ["--target", self.pid, "--net", "--uts", "--mount", f"--wdns={self.home}"]
        return [*map(str, ["nsenter", *namespaces, *words])]

    def run(self, *words: object) -> str:
        """Run a command on this host, and return what it prints."""
        return command(*self._inside(words))

    @contextmanager
    def running(self, *words: object, log: str, **variables: str) -> Iterator[psutil.Popen]:
        """Start a program, whose output goes to `log` on the disk; kill all of it afterwards."""
        with (self.disk / log).open("w") as output:
            process = psutil.Popen(
                self._inside(words),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | variables,
            )
        try:
            yield process
        finally:
            kill(process)

    @contextmanager
    def losing(self, percent: int) -> Iterator[None]:
        """Drop this share of the packets to and from other hosts, with no word to the sender."""
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        chains = [
            f"chain {hook} {{ type filter hook {hook} priority 0; {way} eth0 {chance} drop; }};"
            for hook, way in {"input": "iifname", "postrouting": "oifname"}.items()
        ]
        self.run("nft", f"table ip loss {{ {' '.join(chains)} }}")
        try:
            yield
        finally:
            self.run("nft", "delete table ip loss")

    @contextmanager
    def delayed(self, milliseconds: int) -> Iterator[None]:
        """Delay its link in each direction. VDE does that, since not every kernel has netem."""
        near, far, bridge = (f"{self.name}-{end}" for end in ("near", "far", "br"))
        switch = self.disk / "vde"
        with ExitStack() as stack:
            command("ip", "link", "add", bridge, "up", "type", "bridge")
            stack.callback(command, "ip", "link", "delete", bridge)
            for tap, master in {near: bridge, far: _BRIDGE}.items():
                command("ip", "tuntap", "add", tap, "mode", "tap")
                stack.callback(command, "ip", "link", "delete", tap)
                command("ip", "link", "set", tap, "master", master, "up")

            def start(*words: object) -> None:
                quiet = subprocess.DEVNULL  # both programs end when their input does
                arguments = [*map(str, words)]
                process = psutil.Popen(arguments, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
                stack.callback(kill, process)

            (switch / "ctl").unlink(missing_ok=True)
            start("vde_switch", "--hub", "--tap", near, "--sock", switch)
            await_that((switch / "ctl").exists, "the switch is up", 20)
            start("wirefilter", "-v", f"{switch}:tap://{far}", "-d", milliseconds)
            command("ip", "link", "set", self.name, "master", bridge)
            stack.callback(command, "ip", "link", "set", self.name, "master", _BRIDGE)
            yield


def family(process: psutil.Process) -> list[psutil.Process]:
    """Return a process and all that it has started, as far as they are still there."""
    try:
        return [process, *process.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []


def kill(process: psutil.Popen) -> None:
    """End a process and all that it has started, with no warning."""
    for member in family(process):
        try:
            member.kill()
        except psutil.NoSuchProcess:
            continue
    process.wait()


@contextmanager
def network(root: Path, names: Sequence[str]) -> Iterator[Mapping[str, Host]]:
    """Build the hosts. This process is on their bridge too, and sees all their disks."""
    addresses = {name: f"{_SUBNET}.{k}" for k, name in enumerate(names, 2)}
    lines = ["127.0.0.1 localhost", *(f"{address} {name}" for name, address in addresses.items())]
    (root / "hosts").write_text("\n".join([*lines, ""]))
    command("mount", "--bind", root / "hosts", "/etc/hosts")
    command("ip", "link", "set", "lo", "up")
    command("ip", "link", "add", _BRIDGE, "address", "02:00:00:00:00:01", "up", "type", "bridge")
    command("ip", "address", "add", f"{_SUBNET}.1/24", "dev", _BRIDGE)
    (root / "home").mkdir()
    with ExitStack() as stack:
        yield {name: _host(root, name, address, stack) for name, address in addresses.items()}


def _host(root: Path, name: str, address: str, stack: ExitStack) -> Host:
    keeper = psutil.Popen(["unshare", "--net", "--uts", "--mount", "sleep", "infinity"])
    stack.callback(kill, keeper)
    await_that(lambda: keeper.name() == "sleep", f"{name} has its namespaces", 20)
    host = Host(name, address, root / "disks" / name, root / "home", keeper.pid)
    host.disk.mkdir(parents=True)
    host.run("mount", "--bind", host.disk, host.home)
    host.run("mount", "-t", "tmpfs", "hidden", host.disk.parent)
    host.run("hostname", name)
    command("ip", "link", "add", name, "type", "veth", "peer", "name", "eth0", "netns", host.pid)
    command("ip", "link", "set", name, "master", _BRIDGE, "up")
    host.run("ip", "address", "add", f"{address}/24", "dev", "eth0")
    host.run("ip", "link", "set", "lo", "up")
    # Otherwise one "packet" may be 64 kB, and losing it is not like losing one on a wire.
    host.run("ip", "link", "set", "eth0", "gso_max_segs", 1, "up")
    return host
