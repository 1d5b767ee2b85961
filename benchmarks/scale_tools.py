"""Running commands as a user would, and watching their time and memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from montecarlo.store.location import locate
from montecarlo.store.lock import RunRecord, Throughput
from montecarlo.store.reader import StoreReader
from solvers.interface.errors import InputError

_LOOK = 0.1  # seconds between looks at a command


@dataclass(frozen=True)
class Measured:
    """`memory` is the peak of the command's own process, in bytes, without its workers."""

    seconds: float
    memory: int
    first: float | None  # seconds until the awaited thing happened


def measure(
    *arguments: object,
    awaited: Callable[[], bool] | None = None,
    env: Mapping[str, str] | None = None,
) -> Measured:
    """Run Python with these arguments; stop the benchmark if it fails."""
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    memory = 0
    first = None
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log, env=env)
        while process.poll() is None:
            memory = max(memory, _peak_memory(process))
            if awaited and first is None and awaited():
                first = time.perf_counter() - start
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(_LOOK)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()}")
    return Measured(time.perf_counter() - start, memory, first)


def _peak_memory(process: psutil.Process) -> int:
    """Linux keeps the true peak; elsewhere one between two looks is missed."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    with suppress(psutil.Error):
        return int(process.memory_info().rss)
    return 0


def has_results(store: Path) -> bool:
    """Whether any batch is saved."""
    try:
        return bool(StoreReader(locate(store)).status.any())
    except InputError:
        return False


def throughput(store: Path) -> Throughput:
    """What the store's last run recorded."""
    record = RunRecord.read(locate(store))
    assert record, f"{store} has no record of a run"
    return record.throughput


class Scorecard:
    """Prints figures as they come, and remembers whether any missed its target."""

    def __init__(self) -> None:
        self.missed = False

    def show(
        self,
        what: str,
        value: float,
        unit: str = "",
        *,
        under: float | None = None,
        least: float | None = None,
    ) -> None:
        """One figure, and its target if it has one."""
        verdict = ""
        if under is not None or least is not None:
            met = (under is None or value < under) and (least is None or value >= least)
            target = f"under {under:g}" if under is not None else f"at least {least:g}"
            verdict = f"{'met' if met else 'MISSED'}: {target}"
            self.missed = self.missed or not met
        figure = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        print(f"  {what:<58}{figure:>9} {unit:<4}{verdict}".rstrip(), flush=True)
