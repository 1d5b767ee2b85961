"""Solving in a child process, so that a draw which crashes or hangs costs only itself."""

import os
import pickle
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from mmap import mmap
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

import psutil

from montecarlo.running.isolation.child import IDLE

_START = "import sys; from montecarlo.running.isolation.child import serve; serve(sys.argv[1])"
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
# Dask has glibc return freed memory at once, and each draw would then fault it all in again.
_KEEP_MEMORY = {
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),  # the most that glibc takes
    "MALLOC_TOP_PAD_": str(2**26),
}
SOLVING_ENVIRONMENT = dict.fromkeys(_THREAD_LIMITS, "1") | _KEEP_MEMORY
_NEW_PROCESS_GROUP = 0x200  # which `subprocess` names on Windows only
_WATCH = 0.2  # seconds between looks at the child
_MARKER = struct.Struct("q")
_NOTHING_YET = object()


class ProcessEnded(Exception):
    """The child died, or was killed for taking too long, at `position`; None is between draws."""

    def __init__(self, position: int | None, *, timed_out: bool = False) -> None:
        self.position, self.timed_out = position, timed_out


class SolvingProcess:
    """A child that runs a service. It shows in shared memory which draws it is on."""

    def __init__(self, packed_service: bytes) -> None:
        with tempfile.NamedTemporaryFile(prefix="montecarlo-", buffering=0, delete=False) as file:
            file.write(_MARKER.pack(IDLE))
            self._marker, self._marker_file = mmap(file.fileno(), 0), Path(file.name)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, file.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=solving_environment(),
            start_new_session=True,  # Ctrl-C is for the client to act on
            creationflags=_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,  # the same there
        )
        # In a thread, since the pipe fills before the child reads, and the caller need not wait.
        self._loading = threading.Thread(target=self._send, args=(packed_service,), daemon=True)
        self._loading.start()
        self._answers: SimpleQueue[bytes | ProcessEnded] = SimpleQueue()
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def ask(
        self, request: object, time_limit: float, waiting: Callable[[float], None] | None = None
    ) -> Iterator[Any]:
        """Answers as they come. After any exception, the child is of no further use.

        `waiting` is told now and then how many seconds the draws in hand have taken.
        """
        self._loading.join()
        self._send(pickle.dumps(request))
        watched, spent, looked = None, 0.0, time.monotonic()
        while (answer := self._receive()) is not None:
            if isinstance(answer, Exception):
                raise answer
            if answer is not _NOTHING_YET:
                yield answer
            position, now = self._position(), time.monotonic()
            # A long gap between looks means that the job was suspended; that time does not count.
            spent = spent + min(now - looked, 2 * _WATCH) if position == watched else 0.0
            watched, looked = position, now
            if waiting:
                waiting(spent)
            if position is not None and spent > time_limit:
                raise ProcessEnded(position, timed_out=True)

    def stop(self) -> None:
        """End the child, and any program that the model has started."""
        if self._process.returncode is None:
            _kill_descendants(self._process.pid)
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._inbox.close()
        self._marker.close()  # Windows deletes no file that is mapped
        with suppress(OSError):
            self._marker_file.unlink()

    @property
    def _inbox(self) -> IO[bytes]:
        assert self._process.stdin
        return self._process.stdin

    def _position(self) -> int | None:
        try:
            (position,) = _MARKER.unpack(self._marker[:])
        except ValueError:  # `stop` has closed it
            return None
        return None if position == IDLE else position

    def _send(self, message: bytes) -> None:
        with suppress(OSError, ValueError):  # the child has ended, as `_receive` will find
            pickle.dump(message, self._inbox)
            self._inbox.flush()

    def _receive(self) -> Any:
        try:
            answer = self._answers.get(timeout=_WATCH)
        except Empty:
            # A process that the model forked may hold the pipe open after the child's death.
            return _NOTHING_YET if self._process.poll() is None else ProcessEnded(self._position())
        return pickle.loads(answer) if isinstance(answer, bytes) else answer

    def _listen(self, outbox: IO[bytes]) -> None:
        with outbox, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._answers.put(pickle.load(outbox))
        self._answers.put(ProcessEnded(self._position()))
        self._process.wait()


def _kill_descendants(pid: int) -> None:
    if sys.platform == "win32":
        with suppress(psutil.Error):
            for descendant in psutil.Process(pid).children(recursive=True):
                with suppress(psutil.Error):
                    descendant.kill()
    else:
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def solving_environment() -> dict[str, str]:
    """This process's variables and import path, with one BLAS thread and no memory handed back."""
    imports = {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}
    return os.environ | SOLVING_ENVIRONMENT | imports
