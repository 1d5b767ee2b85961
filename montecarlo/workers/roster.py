"""Which of Dask's workers can take tasks. Each is checked and set up by calls of its own."""

import inspect
import pickle
import platform
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from distributed import Client

from montecarlo.release import numerical_libraries, release
from montecarlo.workers.errors import Unfinished, Warn
from montecarlo.workers.setup import WorkerSetup, setup_worker, teardown_worker
from solvers.interface.errors import InputError, listed

_MAX_LISTED = 5
_MAX_SETUPS = 32  # at a time
# In seconds:
REPLY_TIMEOUT = 10.0  # after which a question is asked again later
_MAX_SILENCE = 15.0  # between a worker's heartbeats; Dask itself waits for five minutes
_SCHEDULER_TIMEOUT = 60.0
_TEARDOWN_TIMEOUT = 3.0
_SETTLE_TIME = 3.0  # for other workers' answers, so that one error names them all


class OtherCode(Exception):
    """A worker has `found`. That differs from `ours` in the way that `problem` says."""

    def __init__(self, ours: str, problem: str, found: str, remedy: str) -> None:
        self.ours = ours
        self.problem = problem
        self.found = found
        self.remedy = remedy


class Roster:
    """Follows the workers as they join, fall silent, return and go. None can hold up another."""

    def __init__(self, client: Client, setup: WorkerSetup, warn: Warn, *, is_local: bool) -> None:
        self.threads: dict[str, int] = {}  # of each worker that is not silent
        self.silent: set[str] = set()
        self.libraries: SimpleQueue[dict[str, str]] = SimpleQueue()  # of each checked worker
        self._client = client
        self._name = setup.name
        self._pickled_setup = pickle.dumps(setup)
        self._warn = warn
        self._is_local = is_local
        self._setups: dict[str, threading.Thread] = {}  # those under way, and those that succeeded
        self._turn = threading.Semaphore(_MAX_SETUPS)
        self._errors: dict[str, Exception] = {}
        self._heartbeats: dict[str, tuple[float, float]] = {}  # by the scheduler's clock, and ours
        self._last_answer = time.monotonic()
        self._is_closed = False

    def refresh(self) -> None:
        """Ask the scheduler for its workers, and begin to set up any new ones."""
        self.check_connection()
        # Later versions of Dask list only a few workers unless they are asked for all.
        lists_few = "n_workers" in inspect.signature(Client.scheduler_info).parameters
        try:
            workers = self.ask("identity", **({"n_workers": -1} if lists_few else {}))["workers"]
        except (OSError, CancelledError):
            if time.monotonic() - self._last_answer > _SCHEDULER_TIMEOUT:
                problem = f"the scheduler has not answered for {_SCHEDULER_TIMEOUT:g} s"
                raise Unfinished(problem) from None
            return
        self._note_heartbeats({address: info["last_seen"] for address, info in workers.items()})
        self.threads = {k: info["nthreads"] for k, info in workers.items() if k not in self.silent}
        for address in {*self._setups} - workers.keys():
            self._setups.pop(address, None)
        for address in self.threads.keys() - {*self._setups}:
            thread = threading.Thread(target=self._set_up, args=(address,), daemon=True)
            self._setups[address] = thread
            thread.start()
        if self._errors:
            self.raise_errors()

    def ask(self, question: str, **arguments: Any) -> Any:
        """Call one of the scheduler's handlers; raise `OSError` if it does not answer in time."""
        if self._client.scheduler is None:
            raise OSError("the client is not connected")
        handler = getattr(self._client.scheduler, question)
        return self._client.sync(handler, callback_timeout=REPLY_TIMEOUT, **arguments)

    def check_connection(self) -> None:
        """Raise `Unfinished` if the client has lost its scheduler."""
        if self._client.status != "running":
            raise Unfinished("the connection to the scheduler was lost")

    def set_up_again(self, address: str) -> None:
        """Take note that a worker was not ready for a task, as after a restart."""
        if (thread := self._setups.get(address)) and not thread.is_alive():
            self._setups.pop(address, None)

    def raise_errors(self) -> None:
        """Wait briefly for the setups under way, and raise what went wrong in any."""
        deadline = time.monotonic() + _SETTLE_TIME
        for thread in [*self._setups.values()]:
            thread.join(max(0.0, deadline - time.monotonic()))
        errors = sorted(dict(self._errors).items())
        if others := {address: e for address, e in errors if isinstance(e, OtherCode)}:
            raise other_code_error(others)
        if errors:
            raise errors[0][1]

    def close(self) -> None:
        """End the solving processes, as far as the workers still answer."""
        self._is_closed = True
        with suppress(OSError, CancelledError):
            self._client.run(
                teardown_worker, self._name, on_error="ignore", callback_timeout=_TEARDOWN_TIMEOUT
            )

    def _note_heartbeats(self, last_seen: dict[str, float]) -> None:
        now = self._last_answer = time.monotonic()
        known = self._heartbeats
        self._heartbeats = {
            address: known[address] if known.get(address, (None,))[0] == seen else (seen, now)
            for address, seen in last_seen.items()
        }
        silent = {k for k, (_, since) in self._heartbeats.items() if now - since > _MAX_SILENCE}
        if fallen := sorted(silent - self.silent):
            self._warn(
                f"nothing was heard from {listed(fallen, _MAX_LISTED)} for {_MAX_SILENCE:g} s; "
                "any other workers take over"
            )
        self.silent = silent

    def _set_up(self, address: str) -> None:
        def call(function: Any, *arguments: Any, timeout: float = REPLY_TIMEOUT) -> Any:
            if self._is_closed:
                raise CancelledError
            reply = self._client.run(
                function, *arguments, workers=[address], on_error="return", callback_timeout=timeout
            )[address]
            if isinstance(reply, OSError):
                raise reply
            return reply

        try:
            with self._turn:
                if not self._is_local:
                    self.libraries.put(check_versions(call))
                # All setups together are allowed a megabyte a second.
                timeout = REPLY_TIMEOUT + len(self._pickled_setup) * _MAX_SETUPS / 1e6
                if error := call(setup_worker, self._name, self._pickled_setup, timeout=timeout):
                    raise error
        except (
            OSError,
            CancelledError,
        ):  # gone or frozen; if it stays, it is tried again
            self._setups.pop(address, None)
        except Exception as error:
            self._errors[address] = error


def check_versions(call: Callable[[Callable[[], Any]], Any]) -> dict[str, str]:
    """Raise `OtherCode` unless a worker runs this code; return its numerical libraries.

    `call(function)` returns the worker's result or exception. Python's version is asked for first,
    through the standard library: another minor version may crash on our compiled code.
    """

    def ask(function: Callable[[], Any]) -> Any:
        reply = call(function)
        return f"not installed ({reply})" if isinstance(reply, Exception) else reply

    here, there = platform.python_version(), ask(platform.python_version)
    if _minor(there) != _minor(here):
        remedy = f"Start the workers with Python {_minor(here)}, or this command with theirs"
        raise OtherCode(f"Python {here}", "another minor version", f"Python {there}", remedy)
    there = ask(release)
    if there != release():
        remedy = "Install the same version on every worker, and restart them"
        raise OtherCode(f"trade-montecarlo {release()}", "another version or none", there, remedy)
    libraries = call(numerical_libraries)
    if isinstance(libraries, Exception):
        raise libraries
    return libraries


def _minor(version: str) -> str:
    return ".".join(version.split(".")[:2])


def other_code_error(workers: dict[str, OtherCode]) -> InputError:
    """Return one error for the first of these workers, and all that differ in the same way."""
    first = next(iter(workers.values()))
    alike = [f"\n  {name}: {e.found}" for name, e in workers.items() if e.problem == first.problem]
    verb = "has" if len(alike) == 1 else "have"
    return InputError(
        f"this is {first.ours}, but {len(alike)} of the workers {verb} {first.problem}:"
        f"{''.join(alike[:_MAX_LISTED])}\n{first.remedy}"
    )
