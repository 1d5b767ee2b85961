"""Running commands as a user would, and watching their time and memory."""

import argparse
import os
import platform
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
    own_cpu: float  # seconds
    all_cpu: float  # with all that it started


def measure(
    *arguments: object,
    awaited: Callable[[], bool] | None = None,
    env: Mapping[str, str] | None = None,
    stop_then: bool = False,
) -> Measured:
    """Run Python with these arguments; stop the benchmark if it fails."""
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    memory = 0
    first = None
    cpu: dict[int, float] = {}  # by process, as last seen
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(command, stdout=log, stderr=log, env=env)
        while process.poll() is None:
            memory = max(memory, _peak_memory(process))
            cpu |= _processor_times(process)
            if awaited and first is None and awaited():
                first = time.perf_counter() - start
                if stop_then:
                    process.terminate()
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(_LOOK)
        if process.returncode and not (stop_then and first):
            log.seek(0)
            raise SystemExit(f"{' '.join(command)} failed:\n{log.read()}")
    return Measured(time.perf_counter() - start, memory, first, cpu[process.pid], sum(cpu.values()))


def _processor_times(process: psutil.Process) -> dict[int, float]:
    times = {}
    with suppress(psutil.Error):
        for member in [process, *process.children(recursive=True)]:
            times[member.pid] = sum(member.cpu_times()[:2])
    return times


def _peak_memory(process: psutil.Process) -> int:
    """Linux keeps the true peak; elsewhere one between two looks is missed."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    with suppress(psutil.Error):
        return int(process.memory_info().rss)
    return 0


def has_results(store: Path) -> bool:
    """Whether any batch can be read. Only the first few are looked at, to disturb the run less."""
    try:
        stored = StoreReader(locate(store))
        return any(stored.batch_status(batch).any() for batch in stored.status_array.chunks[:4])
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


def run_parts(title: str, *functions: Callable[[Path, float, Scorecard], None]) -> None:
    """Run the parts that the command line names, or all."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=title)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--fraction", type=float, default=1.0, help="of the full sizes")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    load = psutil.getloadavg()[0]
    print(f"{os.cpu_count()} cores, load {load:.1f}, Python {platform.python_version()}")
    card = Scorecard()
    for name in options.parts or parts:
        print(f"{name}: {parts[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.fraction, card)
    raise SystemExit(card.missed)
