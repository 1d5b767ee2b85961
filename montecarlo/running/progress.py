"""Counting what a run has done, and showing it."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import rich.progress
from rich.console import Console
from rich.progress import BarColumn, TextColumn

from montecarlo.display.amounts import duration, number
from montecarlo.running.batches import BatchResult
from montecarlo.store.layout import OK, PENDING
from montecarlo.store.lock import Throughput
from solvers.interface.arrays import Array

_LOG_INTERVAL = 15.0  # seconds between lines in a log file
_LONGEST_SILENCE = 60.0


class Progress:
    """The store's counts, and this run's throughput. Its clock starts with the first worker."""

    def __init__(self, status: Array) -> None:
        self.total = len(status)
        self.done, self.failed = int((status != PENDING).sum()), int((status > OK).sum())
        self.throughput = Throughput()
        self._workers = 0
        self._started: float | None = None

    def count(self, receipt: BatchResult | None, workers: int) -> None:
        """Take in a finished batch, or only the number of workers."""
        run, now = self.throughput, time.monotonic()
        self._workers, run.workers = workers, workers or run.workers
        if self._started is None and (workers or receipt):
            self._started = now - (receipt.solving + receipt.writing if receipt else 0.0)
        if receipt is None or self._started is None:
            return
        self.done += receipt.draws
        self.failed += receipt.failed
        run.draws += receipt.draws
        run.batches += 1
        run.relayed += bool(receipt.unwritten)
        run.solving += receipt.solving
        run.writing += receipt.writing
        run.seconds = now - self._started

    def __str__(self) -> str:
        parts, rate = [f"{self.done:,}/{self.total:,} draws"], self.throughput.rate
        if rate:
            parts.append(f"{number(rate)} a second")
        if self.done < self.total and not self._workers:
            parts.append("waiting for workers")
        elif self.done < self.total and rate:
            parts.append(f"{duration((self.total - self.done) / rate)} left")
        return ", ".join([*parts, f"{self.failed:,} failed"])


@contextmanager
def display(tally: Progress, *, visible: bool) -> Iterator[Callable[[], None]]:
    """A function that shows the tally: as a bar on a terminal, and as occasional lines in a log."""
    console = Console(stderr=True)
    if not visible:
        yield lambda: None
    elif _can_redraw(console):
        with _bar(tally, console) as show:
            yield show
    else:
        yield _log(tally)


def _can_redraw(console: Console) -> bool:
    return find_spec("ipywidgets") is not None if console.is_jupyter else console.is_terminal


@contextmanager
def _bar(tally: Progress, console: Console) -> Iterator[Callable[[], None]]:
    columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
    # Output is not redirected through the bar, since that would get in a debugger's way.
    bar = rich.progress.Progress(
        *columns,
        console=console,
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    with bar:
        task = bar.add_task(str(tally), total=tally.total, completed=tally.done)
        yield lambda: bar.update(task, description=str(tally), completed=tally.done)


def _log(tally: Progress) -> Callable[[], None]:
    shown, last = -math.inf, ""

    def show() -> None:
        nonlocal shown, last
        line, now = str(tally), time.monotonic()
        due = now - shown >= _LOG_INTERVAL or tally.done == tally.total
        if (line != last and due) or now - shown >= _LONGEST_SILENCE:
            print(line, file=sys.stderr, flush=True)
            shown, last = now, line

    return show
