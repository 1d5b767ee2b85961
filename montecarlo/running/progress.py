"""Showing how far a run has come: as it goes, or from its store for `montecarlo status`."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console

from montecarlo.display.terminal import duration, number
from montecarlo.running.worker import BatchResult
from montecarlo.store.batches import BatchWriter
from montecarlo.store.layout import MEANINGS
from montecarlo.store.lock import RunRecord, Throughput
from montecarlo.store.ownership import PARTS
from montecarlo.store.reader import StoreReader
from montecarlo.workers.errors import printable
from solvers.interface.errors import listed

_MIN_LOG_INTERVAL, _MAX_LOG_INTERVAL = 15.0, 60.0  # seconds between lines in a log file


class Progress:
    """The store's counts, and this run's throughput. Its clock starts with the first worker."""

    def __init__(self, total: int, done: int, failed: int) -> None:
        self.total = total
        self.done = done
        self.failed = failed
        self.throughput = Throughput()
        self._workers = 0
        self._start: float | None = None

    def update(self, result: BatchResult | None, workers: int) -> None:
        """Count a finished batch, or only note the number of workers."""
        now = time.monotonic()
        throughput = self.throughput
        throughput.workers = workers or throughput.workers
        self._workers = workers
        if self._start is None and (workers or result):
            self._start = now - (result.solving + result.writing if result else 0.0)
        if result is None or self._start is None:
            return
        self.done += result.draws
        self.failed += result.failed
        throughput.draws += result.draws
        throughput.batches += 1
        throughput.relayed += bool(result.unwritten)
        throughput.solving += result.solving
        throughput.writing += result.writing
        throughput.seconds = now - self._start

    def __str__(self) -> str:
        parts = [f"{self.done:,}/{self.total:,} draws"]
        if rate := self.throughput.rate:
            parts.append(f"{number(rate)} a second")
        if self.done < self.total and not self._workers:
            parts.append("waiting for workers")
        elif self.done < self.total and rate:
            parts.append(f"{duration((self.total - self.done) / rate)} left")
        return ", ".join([*parts, f"{self.failed:,} failed"])


@contextmanager
def display(progress: Progress, *, visible: bool) -> Iterator[Callable[[], None]]:
    """Provide a function that shows progress: as a bar on a terminal, or as lines in a log."""
    console = Console(stderr=True)
    can_redraw = find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal
    if not (visible and can_redraw):
        yield _logger(progress) if visible else lambda: None
        return
    import rich.progress

    with rich.progress.Progress(
        rich.progress.BarColumn(bar_width=20),
        rich.progress.TextColumn("{task.description}", markup=False),
        console=console,
        refresh_per_second=4,
        redirect_stdout=False,  # that would get in a debugger's way
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(str(progress), total=progress.total, completed=progress.done)
        yield lambda: bar.update(task, description=str(progress), completed=progress.done)


def _logger(progress: Progress) -> Callable[[], None]:
    last_time = -math.inf
    last_line = ""

    def log() -> None:
        nonlocal last_time, last_line
        line = str(progress)
        waited = time.monotonic() - last_time
        is_due = waited >= _MIN_LOG_INTERVAL or progress.done == progress.total
        if (line != last_line and is_due) or waited >= _MAX_LOG_INTERVAL:
            print(line, file=sys.stderr, flush=True)
            last_time = time.monotonic()
            last_line = line

    return log


def status_lines(stored: StoreReader) -> list[str]:
    """Return the lines that `montecarlo status` prints. No result is read."""
    record = RunRecord.read(stored.location)  # first, or a run that ends now would seem cut short
    is_running = record is not None and record.seems_alive()
    done, failed = stored.done, sum(stored.failures.values())
    total = done + stored.pending
    state = "unfinished; run the study again to resume" if stored.pending else "finished"
    if record and is_running:
        state = f"running, as process {record.pid} on {record.host}"
    lines = [
        f"Study: {stored.description.title}",
        f"State: {state}",
        f"Draws: {done:,} of {total:,} done ({100 * done // total}%): "
        f"{done - failed:,} ok, {failed:,} failed, {stored.pending:,} pending",
    ]
    for cause, count in stored.failures.items():
        meaning = f" ({MEANINGS[cause]})" if cause in MEANINGS else ""
        lines.append(f"  {cause}: {count:,}{meaning}")
    if stored.pending and stored.location.entries(PARTS):
        parts = BatchWriter(stored.location, stored.batch_arrays).saved_parts()
        lines.append(f"Saved in parts of unfinished batches: {sum(map(len, parts)):,} draws")
    for libraries in stored.description.workers:
        lines.append(f"Workers: {listed(map(' '.join, libraries.items()), last=', ')}")
    if record and record.throughput.rate:
        lines += _throughput_lines(record.throughput)
        if is_running and stored.pending:
            lines.append(f"Time left: about {duration(stored.pending / record.throughput.rate)}")
    return [printable(line) for line in lines]


def _throughput_lines(run: Throughput) -> Iterator[str]:
    yield (
        f"Throughput: {number(run.rate)} draws a second on {run.workers} worker(s), "
        f"over {duration(run.seconds)}"
    )
    yield (
        f"Cost: {duration(run.solving / run.draws)} to solve a draw, "
        f"{duration(run.writing / run.batches)} to write a batch"
    )
    if run.relayed:
        yield f"Written through the client: {run.relayed:,} of {run.batches:,} batches"
