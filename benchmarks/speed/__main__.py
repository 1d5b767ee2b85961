"""`python -m benchmarks.speed [PART ...]`; all parts take about 90 minutes."""

import os
import subprocess
import sys

from benchmarks.speed import (
    dynare,
    growth,
    million,
    occbin,
    paths,
    second_order,
    small,
    tariffs,
    whole,
)
from montecarlo.display.terminal import columns
from montecarlo.workers.process import SOLVING_ENVIRONMENT

PARTS = {
    "small": small.models,
    "files": small.files,
    "paths": paths.files,
    "own-path": paths.own_path,
    "horizons": paths.horizons,
    "occbin": occbin.files,
    "second-order": second_order.files,
    "second-order-memory": second_order.memory,
    "tariffs": tariffs.worlds,
    "dynare": dynare.compare,
    "machine": growth.against_the_machine,
    "growth": growth.growth,
    "draws": whole.draws,
    "commands": whole.commands,
    "million": million.smets_wouters,
}


def main(names: list[str]) -> int:
    """Time under a worker's settings, which a process reads as it starts."""
    if not set(names) <= set(PARTS):
        raise SystemExit(f"the parts are {', '.join(PARTS)}")
    if not SOLVING_ENVIRONMENT.items() <= os.environ.items():
        command = [sys.executable, "-m", "benchmarks.speed", *names]
        return subprocess.run(command, env=os.environ | SOLVING_ENVIRONMENT).returncode
    for name in names or PARTS:
        print(f"\n{name}\n{columns(list(PARTS[name]()))}", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
