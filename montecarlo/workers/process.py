"""Starting, watching and restarting child processes, so that a crash or a hang costs one draw."""

import ctypes
import os
import pickle
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from mmap import mmap
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any

from montecarlo.workers.child import IDLE
from montecarlo.workers.errors import Unfinished

_START = "import sys; from montecarlo.workers.child import serve; serve(sys.argv[1])"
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
_POLL_INTERVAL = 0.2  # seconds
_DEATHS_PER_CRASH = 2  # at the same draw, since one death may be the machine's doing
_MAX_IDLE_DEATHS = 5
_MARKER = struct.Struct("q")
_NO_REPLY = object()
_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1


class ProcessEnded(Exception):
    """The child died, or was killed for taking too long, at `position`; None is between draws."""

    def __init__(self, position: int | None, *, timed_out: bool = False) -> None:
        self.position = position
        self.timed_out = timed_out
        self.cause = "timed_out" if timed_out else "crashed"


class ProcessSupervisor:
    """Keeps a child for each thread that calls it, and replaces a child that dies."""

    def __init__(self, packed_service: bytes) -> None:
        self._service = packed_service
        self._processes: dict[int, SolvingProcess] = {}
        self._mutex = threading.Lock()
        self._is_closed = False

    def process(self) -> "SolvingProcess":
        """Return this thread's child, starting one if there is none."""
        thread = threading.get_ident()
        with self._mutex:
            self._check_open()
            if thread not in self._processes:
                self._processes[thread] = SolvingProcess(self._service)
            return self._processes[thread]

    def run(
        self,
        make_request: Callable[[], object],
        on_reply: Callable[[Any], None],
        time_limit: float,
        on_wait: Callable[[float], None] | None = None,
        split: Callable[[int], bool] | None = None,
    ) -> None:
        """Have a child serve a request, making the request anew each time that the child dies.

        Raises `ProcessEnded` if a draw times out, or crashes again when retried. No draw is blamed
        if `split(position)` finds several there, and has them solved apart from now on.
        """
        deaths = Counter[int | None]()
        while True:
            process = self.process()
            try:
                for reply in process.ask(make_request(), time_limit, on_wait):
                    on_reply(reply)
                return
            except BaseException as error:
                with self._mutex:
                    del self._processes[threading.get_ident()]
                process.stop()
                if not isinstance(error, ProcessEnded):
                    raise
                end = error
            self._check_open()
            if end.position is not None and split and split(end.position):
                continue
            deaths[end.position] += 1
            if end.position is None:
                if deaths[None] >= _MAX_IDLE_DEATHS:
                    raise Unfinished("the solving process keeps ending before it starts on a draw")
            elif end.timed_out or deaths[end.position] >= _DEATHS_PER_CRASH:
                raise end

    def close(self) -> None:
        """Stop every child, and start no more."""
        with self._mutex:
            self._is_closed = True
            processes = list(self._processes.values())
        for process in processes:
            process.stop()

    def _check_open(self) -> None:
        if self._is_closed:
            raise Unfinished("the run was stopped")


class SolvingProcess:
    """A child that runs a service, and shows in shared memory which draws it is solving."""

    def __init__(self, packed_service: bytes) -> None:
        with tempfile.NamedTemporaryFile(prefix="montecarlo-", buffering=0, delete=False) as file:
            file.write(_MARKER.pack(IDLE))
            self._marker = mmap(file.fileno(), 0)
        self._marker_file = Path(file.name)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, file.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=solving_environment(),
            start_new_session=True,  # Ctrl-C is for the client to act on
            creationflags=_NEW_PROCESS_GROUP if sys.platform == "win32" else 0,  # the same there
        )
        assert self._process.stdin
        self._stdin = self._process.stdin
        # In a thread, since the pipe fills before the child reads, and the caller need not wait.
        self._loading = threading.Thread(target=self._send, args=(packed_service,), daemon=True)
        self._loading.start()
        self._replies: SimpleQueue[bytes | ProcessEnded] = SimpleQueue()
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def ask(
        self, request: object, time_limit: float, on_wait: Callable[[float], None] | None = None
    ) -> Iterator[Any]:
        """Yield the replies to a request. After any exception, the child is of no further use.

        `on_wait` is told now and then how many seconds the current draws have taken.
        """
        self._loading.join()
        self._send(pickle.dumps(request))
        last_position, last_time = None, time.monotonic()
        elapsed = 0.0  # at that position
        while (reply := self._receive()) is not None:
            if isinstance(reply, Exception):
                raise reply
            if reply is not _NO_REPLY:
                yield reply
            position, now = self._position(), time.monotonic()
            # A long gap between polls means that the job was suspended; that time does not count.
            gap = min(now - last_time, 2 * _POLL_INTERVAL)
            elapsed = elapsed + gap if position == last_position else 0.0
            last_position, last_time = position, now
            if on_wait:
                on_wait(elapsed)
            if position is not None and elapsed > time_limit:
                raise ProcessEnded(position, timed_out=True)

    def stop(self) -> None:
        """End the child, and any program that the model has started."""
        if self._process.returncode is None:
            _kill_descendants(self._process.pid)
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._stdin.close()
        self._marker.close()  # Windows deletes no file that is mapped
        with suppress(OSError):
            self._marker_file.unlink()

    def _position(self) -> int | None:
        try:
            (position,) = _MARKER.unpack(self._marker[:])
        except ValueError:  # `stop` has closed it
            return None
        return None if position == IDLE else position

    def _send(self, message: bytes) -> None:
        with suppress(OSError, ValueError):  # the child has ended, as `_receive` will find
            pickle.dump(message, self._stdin)
            self._stdin.flush()

    def _receive(self) -> Any:
        try:
            reply = self._replies.get(timeout=_POLL_INTERVAL)
        except Empty:
            # A process that the model forked may hold the pipe open after the child's death.
            return _NO_REPLY if self._process.poll() is None else ProcessEnded(self._position())
        return pickle.loads(reply) if isinstance(reply, bytes) else reply

    def _listen(self, stdout: IO[bytes]) -> None:
        with stdout, suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(stdout))
        self._replies.put(ProcessEnded(self._position()))
        self._process.wait()


def _kill_descendants(pid: int) -> None:
    if sys.platform == "win32":
        import psutil

        with suppress(psutil.Error):
            for descendant in psutil.Process(pid).children(recursive=True):
                with suppress(psutil.Error):
                    descendant.kill()
    else:
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)


def solving_environment() -> dict[str, str]:
    """Return this process's environment and import path, with `SOLVING_ENVIRONMENT` added."""
    imports = {"PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)}
    return os.environ | SOLVING_ENVIRONMENT | imports


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit this process to one BLAS thread. A child gets that limit from its environment."""
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, to be loaded first)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), ExitStack() as stack:
        if sys.platform == "darwin":  # threadpoolctl cannot limit Apple's library
            with suppress(OSError, AttributeError):  # the switch came with macOS 15
                accelerate = ctypes.CDLL(_ACCELERATE)
                stack.callback(accelerate.BLASSetThreading, accelerate.BLASGetThreading())
                accelerate.BLASSetThreading(_SINGLE_THREADED)
        yield
