"""What runs on the test hosts: Dask with TLS, SeaweedFS for S3, and OpenSSH."""

import json
import os
import shutil
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Client
from s3fs import S3FileSystem

from benchmarks.hosts.network import Host
from benchmarks.system import await_that, command, unpack

BUCKET = "studies"

_DEBIAN = ("nftables", "vde-switch", "vde-wirefilter", "openssh-server", "openssh-client")
_DASK_PORT, _S3_PORT = 8786, 8333
_KEY, _SECRET = "test-key", "test-secret"
_NO_DASHBOARD = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def fetch(programs: Path) -> None:
    """Get the programs from Debian and from conda-forge, unless the folder has them already."""
    unpack(programs / "debian", _DEBIAN)
    if not (programs / "conda" / "bin" / "weed").exists():
        if not shutil.which("micromamba"):
            raise SystemExit("this needs micromamba, to fetch SeaweedFS from conda-forge")
        command("micromamba", "create", "-yp", programs / "conda", "-c", "conda-forge", "seaweedfs")


def use(programs: Path) -> None:
    """Put the fetched programs on this process's path."""
    debian = programs / "debian"
    folders = [os.environ["PATH"], debian / "usr/bin", debian / "usr/sbin", programs / "conda/bin"]
    os.environ["PATH"] = ":".join(map(str, folders))
    libraries = [*debian.glob("usr/lib/*-linux-*"), *debian.glob("lib/*-linux-*")]
    os.environ["LD_LIBRARY_PATH"] = ":".join(map(str, libraries))
    plugins = [folder / "vdeplug" for folder in libraries if (folder / "vdeplug").exists()]
    if plugins:
        os.environ["VDEPLUGIN_PATH"] = str(plugins[0])


def require_tls(folder: Path) -> None:
    """Make keys, and have Dask insist on them here and in all that this process starts."""
    import dask

    key, certificate = folder / "tls.key", folder / "tls.pem"
    command(
        *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", 1),
        *("-subj", "/CN=test-hosts", "-keyout", key, "-out", certificate),
    )
    roles = {
        r: {"key": str(key), "cert": str(certificate)} for r in ("client", "scheduler", "worker")
    }
    comm = {"require-encryption": True, "tls": {"ca-file": str(certificate), **roles}}
    settings = {"comm": comm, "worker": {"profile": {"enabled": False}}}
    (folder / "dask.json").write_text(json.dumps({"distributed": settings}))
    os.environ["DASK_CONFIG"] = str(folder / "dask.json")
    dask.config.update(dask.config.config, {"distributed": settings})


@contextmanager
def dask_cluster(
    head: Host, nodes: Sequence[Host], threads: int, **variables: str
) -> Iterator[tuple[str, dict[str, psutil.Popen]]]:
    """Provide a scheduler's address, and the worker of each node, once all have joined."""
    address = f"tls://{head.address}:{_DASK_PORT}"
    dask = (sys.executable, "-m", "dask")
    with ExitStack() as stack:
        scheduler = (*dask, "scheduler", "--host", address, *_NO_DASHBOARD)
        stack.enter_context(head.running(*scheduler, log="scheduler.log"))
        workers = {}
        for node in nodes:
            options = ("--host", node.address, "--nthreads", threads, "--no-nanny", *_NO_DASHBOARD)
            worker = node.running(*dask, "worker", address, *options, log="worker.log", **variables)
            workers[node.name] = stack.enter_context(worker)
        with Client(address, timeout=60) as client:
            client.wait_for_workers(len(nodes), timeout=180)
        yield address, workers


@contextmanager
def s3_server(host: Host) -> Iterator[None]:
    """Serve `BUCKET`, and point the AWS variables of this process at it and at nothing else."""
    credentials = [{"accessKey": _KEY, "secretKey": _SECRET}]
    identity = {"name": "test", "credentials": credentials, "actions": ["Admin"]}
    (host.disk / "s3.json").write_text(json.dumps({"identities": [identity]}))
    for name in [name for name in os.environ if name.startswith("AWS_") or "proxy" in name.lower()]:
        del os.environ[name]
    os.environ |= {
        "AWS_ENDPOINT_URL": f"http://{host.address}:{_S3_PORT}",
        "AWS_ACCESS_KEY_ID": _KEY,
        "AWS_SECRET_ACCESS_KEY": _SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    options = [f"-ip={host.address}", f"-dir={host.home}", "-s3", "-s3.config=s3.json"]
    options += ["-master.volumeSizeLimitMB=256", "-volume.max=64", "-master.telemetry=false"]
    with host.running("weed", "server", *options, log="s3.log"):
        await_that(lambda: _is_listening(host, _S3_PORT), "S3 is up")
        S3FileSystem().mkdir(BUCKET)
        yield


@contextmanager
def ssh_servers(
    hosts: Sequence[Host], folder: Path, **variables: str
) -> Iterator[dict[str, object]]:
    """Let root log in to these hosts with a new key; provide asyncssh's options for that."""
    for name in ("host", "user"):
        command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / name)
    (folder / "known").write_text(f"* {(folder / 'host.pub').read_text()}")
    # sshd wants a user and an empty folder of its own. These mounts are private to each host.
    accounts = "root:*:0:0::{}:/bin/sh\nsshd:*:100:65534::/run/sshd:/usr/sbin/nologin\n"
    (folder / "passwd").write_text(accounts.format(hosts[0].home))
    passed = {
        k: v for k, v in os.environ.items() if k.startswith(("AWS_", "DASK_", "PYTHON"))
    } | variables
    settings = [f"HostKey {folder / 'host'}", f"AuthorizedKeysFile {folder / 'user.pub'}"]
    settings += ["PasswordAuthentication no", "StrictModes no", "PidFile none"]
    settings.append(f"SetEnv {' '.join(f'{name}={value}' for name, value in passed.items())}")
    (folder / "sshd_config").write_text("\n".join([*settings, ""]))
    with ExitStack() as stack:
        for host in hosts:
            host.run("mount", "--bind", folder / "passwd", "/etc/passwd")
            host.run("mount", "-t", "tmpfs", "run", "/run")
            host.run("mkdir", "/run/sshd")
            sshd = (shutil.which("sshd"), "-D", "-e", "-f", folder / "sshd_config")
            stack.enter_context(host.running(*sshd, log="sshd.log"))
        await_that(lambda: all(_is_listening(host, 22) for host in hosts), "SSH is up", 30)
        keys = {"client_keys": [str(folder / "user")], "known_hosts": str(folder / "known")}
        yield {"username": "root", "agent_path": "", "config": [], **keys}


def _is_listening(host: Host, port: int) -> bool:
    with suppress(OSError), socket.create_connection((host.address, port), timeout=2):
        return True
    return False
