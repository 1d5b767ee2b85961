"""The process that solves draws for one worker thread. `process.py` is the other end.

It reads the packed job and then requests from its standard input, and answers on its standard
output: with rows as they are solved, then with None; or with an exception.
"""

import ctypes
import mmap
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, TYPE_CHECKING, Any

import cloudpickle

from solvers.arrays import Array
from solvers.errors import InputError

if TYPE_CHECKING:
    from montecarlo.draws.batch import Job

IDLE = -1  # the marker between draws; otherwise it is the draw's position in its batch

Request = tuple[int, int, Mapping[str, Array], list[int]]  # first, count, columns, positions
Rows = tuple[list[int], dict[str, Array]]  # positions, and each array's rows for them

_REPORTING = 0.5  # seconds of solved draws that a crash can take with it
_PATIENCE = 120.0  # seconds without a request, after which the run is taken to be gone
_PR_SET_PDEATHSIG = 1


def serve(marker_file: str) -> None:
    """Answer requests until the parent goes."""
    _die_with_parent()
    inbox, outbox = _take_standard_streams()
    with Path(marker_file).open("r+b") as file:
        marker = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
    if os.name == "posix":  # now nothing is left behind, however the two processes end
        Path(marker_file).unlink()
    requests: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, requests), daemon=True).start()
    try:
        job = pickle.loads(requests.get())
        while request := _next(requests):
            for rows in _solve(job, request, marker):
                _send(outbox, rows)
            _send(outbox, None)
    except Exception as error:
        _send(outbox, _portable(error))
    os._exit(0)  # an orderly exit would wait for the listening thread


def _die_with_parent() -> None:
    """On Linux this works even while a draw hangs in compiled code; `_listen` does elsewhere."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Keep them from the model: what it prints goes to standard error."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return inbox, outbox


def _listen(inbox: IO[bytes], requests: SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(inbox))
    finally:
        os._exit(0)


def _next(requests: SimpleQueue[Any]) -> Request | None:
    try:
        return requests.get(timeout=_PATIENCE)
    except Empty:
        return None


def _solve(job: "Job", request: Request, marker: memoryview) -> Iterator[Rows]:
    from montecarlo.draws.batch import Batch, Results  # the parent imports this module too

    first, count, columns, positions = request
    batch, results = Batch(first, count, columns), Results(job.layout, first, count)
    solved, reported = [], time.monotonic()
    for position in positions:
        marker[0] = position
        job.solve_into(results, batch, position)
        marker[0] = IDLE
        solved.append(position)
        if position == positions[-1] or time.monotonic() - reported > _REPORTING:
            yield solved, results.rows(solved)
            solved, reported = [], time.monotonic()


def _send(outbox: IO[bytes], message: Rows | Exception | None) -> None:
    cloudpickle.dump(message, outbox)
    outbox.flush()


def _portable(error: Exception) -> Exception:
    """The exception with its traceback as a note, or a stand-in if it cannot be pickled."""
    if isinstance(error, InputError):
        return InputError(str(error))
    frames = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        copy = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    notes = getattr(error, "__notes__", [])
    copy.__notes__ = [f"Traceback in the solving process:\n{frames}", *notes]
    return copy
