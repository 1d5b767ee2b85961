"""Run studies across test hosts while things go wrong. It needs Debian's apt, micromamba and root.

    python -m benchmarks.hosts [CASE ...] [--store client | s3] [--show]

It exits with 1 if any case ends otherwise than it should.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.hosts import servers
from benchmarks.hosts.cases import CASES
from benchmarks.hosts.network import network
from benchmarks.hosts.runs import Trial

_PROGRAMS = Path(sys.prefix) / "hosts"
_HOSTS = ["client", "laptop", "head", "storage", *(f"node{k}" for k in range(1, 9))]
_STORES = ("client", "s3")
_INSIDE = "--in-its-own-network"
# In a tree of processes of its own, all that the check has started ends with it.
_UNSHARE = ("unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child")


def main() -> int:
    """Fetch the servers, and then start anew in a network that has nothing in it."""
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description="Run studies across test hosts.")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}")
    parser.add_argument("--store", choices=_STORES, help="where the store is; by default both")
    parser.add_argument("--show", action="store_true", help="print what each run prints")
    parser.add_argument(_INSIDE, dest="inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"no such case: {', '.join(unknown)}")
    if sys.platform != "linux" or os.geteuid():
        parser.error("this needs Linux, and root")
    if not options.inside:
        servers.fetch(_PROGRAMS)
        again = [sys.executable, "-m", "benchmarks.hosts", _INSIDE, *sys.argv[1:]]
        return subprocess.run([*_UNSHARE, *again], check=False).returncode
    if os.getpid() != 1:
        parser.error(f"{_INSIDE} is not for users: it would change this machine's network")
    servers.use(_PROGRAMS)
    results = []
    with tempfile.TemporaryDirectory() as name, network(Path(name), _HOSTS) as hosts:
        os.environ["DASK_TEMPORARY_DIRECTORY"] = str(hosts["client"].home)  # each host's own
        servers.require_tls(Path(name))
        with servers.s3_server(hosts["storage"]):
            for case in map(cases.__getitem__, options.cases or cases):
                for store in [options.store] if options.store else _STORES:
                    (folder := Path(name) / f"{case.__name__}-{store}").mkdir()
                    with Trial(hosts, folder, on_s3=store == "s3") as trial:
                        results.append(_check(case, trial, show=options.show))
    return not all(results)


def _check(case: Callable[[Trial], str], trial: Trial, *, show: bool) -> bool:
    try:
        verdict = f"{case(trial)}; equal to the bit"
        trial.check_store()
        is_right = True
    except (AssertionError, TimeoutError) as error:
        verdict = f"WRONG: {error}"
        is_right = False
    print(f"{case.__doc__} (store on {'S3' if trial.on_s3 else 'the client'}): {verdict}")
    for run in trial.runs if show or not is_right else ():
        print(run.output)
    sys.stdout.flush()
    return is_right


if __name__ == "__main__":
    raise SystemExit(main())
