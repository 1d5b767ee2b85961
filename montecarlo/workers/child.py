"""The process that solves draws for one worker thread. `process.py` is the other end.

It reads a packed service and then requests from its standard input. On its standard output it
follows each request with the service's replies and then None, or with an exception. Each message
is pickled twice, so that a listening thread gets bytes and never imports alongside the main one.
"""

import ctypes
import gc
import mmap
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

import cloudpickle

from solvers.interface.errors import InputError

IDLE = -1  # the marker between draws; otherwise the position of the first draw being solved

Service = Callable[[Any, memoryview], Iterator[Any]]  # replies to a request, and sets the marker

_IDLE_TIMEOUT = 120.0  # seconds without a request, after which the run is taken to be gone
_PR_SET_PDEATHSIG = 1


def serve(marker_file: str) -> None:
    """Serve requests until the parent goes."""
    _die_with_parent()
    inbox, outbox = _take_standard_streams()
    with Path(marker_file).open("r+b") as file:
        marker = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
    if os.name == "posix":  # now nothing is left behind, however the two processes end
        Path(marker_file).unlink()
    requests: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(inbox, requests), daemon=True).start()
    try:
        service = _unpack(requests.get())
        while (request := _next_request(requests)) is not None:
            for reply in service(pickle.loads(request), marker):
                _send(outbox, reply)
            _send(outbox, None)
    except Exception as error:
        _send(outbox, _picklable(error))
    os._exit(0)  # an orderly exit would wait for the listening thread


def _die_with_parent() -> None:
    """On Linux, end with the parent even if a draw hangs in compiled code; see also `_listen`."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))


def _take_standard_streams() -> tuple[IO[bytes], IO[bytes]]:
    """Reserve standard input and output for messages; a model then prints to standard error."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return inbox, outbox


def _listen(inbox: IO[bytes], requests: SimpleQueue[bytes]) -> None:
    """Queue the parent's messages, and end the process when the parent closes the pipe."""
    try:
        while True:
            requests.put(pickle.load(inbox))
    finally:
        os._exit(0)


def _unpack(packed: bytes) -> Service:
    gc.disable()  # this imports the libraries, whose many objects are no garbage
    try:
        return pickle.loads(packed)
    except ModuleNotFoundError as error:
        raise InputError(f"the model needs {error.name}, which a worker lacks") from None
    finally:
        gc.freeze()
        gc.enable()


def _next_request(requests: SimpleQueue[bytes]) -> bytes | None:
    try:
        return requests.get(timeout=_IDLE_TIMEOUT)
    except Empty:
        return None


def _send(outbox: IO[bytes], message: object) -> None:
    pickle.dump(cloudpickle.dumps(message), outbox)
    outbox.flush()


def _picklable(error: Exception) -> Exception:
    """Copy an exception with its traceback as a note, or stand in for one that will not pickle."""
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
