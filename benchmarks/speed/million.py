"""A million draws of the Smets-Wouters model from its priors, as a user would run them."""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.scale_tools import has_results, throughput
from benchmarks.speed.small import published
from montecarlo.store.layout import OK
from montecarlo.store.location import locate
from montecarlo.store.reader import StoreReader

_COMMAND = [sys.executable, "-m", "montecarlo"]
_RUNS = ((2000, 2), (100_000, 1), (100_000, 2), (1_000_000, 2))  # draws and workers


def _memory(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        return sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
    return 0


def smets_wouters() -> Iterator[list[str]]:
    """The study that `new` writes, with another n. Memory is that of all processes together."""
    yield ["draws", "workers", "first, s", "all, s", "draws a second", "GB", "files", "failed"]
    if not (found := published("Smets_Wouters_2007")):
        return
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        subprocess.run(
            [*_COMMAND, "new", found[0], "--out", study], check=True, capture_output=True
        )
        for draws, workers in _RUNS:
            study.write_text(re.sub(r"(?m)^n = \d+", f"n = {draws}", study.read_text()))
            store = Path(folder, f"{draws}-{workers}.zarr")
            start = time.perf_counter()
            command = [*_COMMAND, "run", str(study), "--out", str(store), f"--workers={workers}"]
            command += ["--no-report"] if draws < _RUNS[-1][0] else []
            process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            first = 0.0
            memory = 0
            while process.poll() is None:
                time.sleep(1.0 if first else 0.25)
                memory = max(memory, _memory(process))
                first = first or has_results(store) * (time.perf_counter() - start)
            seconds = time.perf_counter() - start
            status = StoreReader(locate(store)).status
            yield [
                f"{draws:,}",
                str(workers),
                f"{first:.1f}",
                f"{seconds:.0f}",
                f"{throughput(store).rate:,.0f}",
                f"{memory / 1e9:.1f}",
                f"{sum(1 for _ in store.rglob('*')):,}",
                f"{(status != OK).mean():.2%}",
            ]
