"""Run studies on a real Slurm while things go wrong. It needs Debian's apt, and root.

    python -m benchmarks.slurm [CASE ...] [--show]

It exits with 1 if any case ends otherwise than it should.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.slurm.cases import CASES, Run
from benchmarks.slurm.queue import PACKAGES, empty_the_queue, running_slurm
from benchmarks.system import command, unpack

_PROGRAMS = Path(sys.prefix) / "slurm"
_INSIDE = "--in-its-own-network"


def main() -> int:
    """Fetch Slurm, and then start anew in a network that has nothing but loopback."""
    cases = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description="Run studies on a real Slurm.")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}")
    parser.add_argument("--show", action="store_true", help="print what each run prints")
    parser.add_argument(_INSIDE, dest="inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"no such case: {', '.join(unknown)}")
    if sys.platform != "linux" or os.geteuid():
        parser.error("this needs Linux, and root")
    if not options.inside:
        unpack(_PROGRAMS, PACKAGES)
        again = [sys.executable, "-m", "benchmarks.slurm", _INSIDE, *sys.argv[1:]]
        return subprocess.run(["unshare", "--net", *again], check=False).returncode
    failed = False
    with tempfile.TemporaryDirectory() as name, running_slurm(_PROGRAMS, Path(name) / "slurm"):
        print(command("sinfo", "--version").strip())
        for case in map(cases.__getitem__, options.cases or cases):
            (folder := Path(name) / case.__name__).mkdir()
            with Run(folder) as run:
                try:
                    case(run)
                    verdict = f"as it should; reported after {run.reported:.0f} s"
                    right = True
                except (AssertionError, TimeoutError, subprocess.TimeoutExpired) as error:
                    verdict = f"WRONG: {error}"
                    right = False
            print(f"{case.__doc__}: {verdict}", flush=True)
            if options.show or not right:
                print(run.output, flush=True)
            failed |= not right
            empty_the_queue()
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
