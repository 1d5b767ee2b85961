"""Calling functions that read a store: in this process, or on the workers that can reach it."""

import hashlib
import itertools
import math
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

import cloudpickle

from montecarlo.store.arrays import METADATA, group_attrs
from montecarlo.store.location import Location
from montecarlo.store.ownership import RECORD
from montecarlo.workers.child import IDLE
from montecarlo.workers.clusters.resources import Resources
from montecarlo.workers.connection import Connection
from montecarlo.workers.errors import Warn
from montecarlo.workers.process import ProcessEnded, ProcessSupervisor
from montecarlo.workers.setup import WorkerSetup
from solvers.interface.errors import InputError

if TYPE_CHECKING:
    from montecarlo.workers.dispatch import Dispatcher

A = TypeVar("A")
T = TypeVar("T")

_MAX_CALL_BYTES = 32_000_000  # a larger one holds its data, and is quicker to make than to send
_MAX_LOCAL_WORKERS = 8  # each holds a sample of the store


class Pool:
    """Makes each call in this process, when its result is asked for."""

    is_remote = False

    def submit(self, function: Callable[[A], T], argument: A) -> Callable[[], T]:
        """Return a function that waits for `function(argument)`. Call that at most once."""
        return partial(function, argument)

    def map(self, function: Callable[[A], T], arguments: Iterable[A]) -> Iterator[T]:
        """Yield the results in order, so that sums of them do not depend on the workers."""
        waiting: deque[Callable[[], T]] = deque()
        for argument in arguments:
            waiting.append(self.submit(function, argument))
            while len(waiting) > self._lookahead:
                yield waiting.popleft()()
        while waiting:
            yield waiting.popleft()()

    @property
    def _lookahead(self) -> int:
        return 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, ()  # a worker makes any further calls itself


@dataclass(frozen=True)
class _Call:
    number: int
    function: bytes
    argument: bytes


class _ClusterPool(Pool):
    """Sends calls to workers. One that they cannot make is made here, with the same result."""

    is_remote = True

    def __init__(self, dispatcher: "Dispatcher", on_refusal: Callable[[], None]) -> None:
        self._dispatcher = dispatcher
        self._on_refusal = on_refusal
        self._numbers = itertools.count()
        self._queue: deque[_Call] = deque()
        self._replies: dict[int, bytes | None] = {}
        self._events: Iterator[tuple[_Call, bytes | None] | None] = iter(())
        self._last: tuple[Any, bytes] | None = None  # an argument, and its pickle

    def submit(self, function: Callable[[A], T], argument: A) -> Callable[[], T]:
        if self._last is None or self._last[0] is not argument:
            self._last = argument, cloudpickle.dumps(argument)
        call = _Call(next(self._numbers), cloudpickle.dumps(function), self._last[1])
        if len(call.function) + len(call.argument) > _MAX_CALL_BYTES:
            return partial(function, argument)
        self._queue.append(call)
        return partial(self._result, call.number, partial(function, argument))

    @property
    def _lookahead(self) -> int:
        return self._dispatcher.capacity

    def _result(self, number: int, call_here: Callable[[], T]) -> T:
        while number not in self._replies and self._advance():
            pass
        reply = self._replies.pop(number, None)
        if reply is None:
            self._on_refusal()
            return call_here()
        if isinstance(result := pickle.loads(reply), InputError):
            raise result
        return result

    def _advance(self) -> bool:
        """Wait briefly for a reply; return False if no call is left that could give one."""
        try:
            event = next(self._events)
        except StopIteration:
            queue = self._queue
            self._events = self._dispatcher.run(lambda _: queue.popleft() if queue else None)
            return bool(queue)
        if event:
            self._replies[event[0].number] = event[1]
        return True


@contextmanager
def cluster_pool(connection: Connection, location: Location) -> Iterator[Pool]:
    """Provide a pool of the connection's workers, for calls that read the store at `location`."""
    runner = partial(_CallRunner, location, _fingerprint(location))
    setup = WorkerSetup(f"reading {location}", runner)
    message = f"some workers could not analyse {location}, so this process does their part"
    warn_once = lru_cache(connection.warn)
    with connection.dispatcher(setup, _MAX_LOCAL_WORKERS) as dispatcher:
        yield _ClusterPool(dispatcher, partial(warn_once, message))


@contextmanager
def connected(client: Any, warn: Warn) -> Iterator[Connection | None]:
    """Provide a connection by way of a user's Dask client, if there is one."""
    if client is None:
        yield None
        return
    with closing(Connection(Resources(client=client), warn)) as connection:
        yield connection


def _fingerprint(location: Location) -> str:
    """Return what tells a store from another, or an earlier copy, at the same path elsewhere."""
    metadata, record = location.read_many([METADATA, RECORD])
    run = group_attrs(record)
    return hashlib.sha256(repr([metadata, run.get("token"), run.get("ended")]).encode()).hexdigest()


class _CallRunner:
    """Makes calls in child processes, which have one BLAS thread and a Matplotlib of their own."""

    def __init__(self, location: Location, fingerprint: str) -> None:
        self._location = location
        self._fingerprint = fingerprint
        self._supervisor = ProcessSupervisor(pickle.dumps(_serve))

    def run(self, call: _Call) -> bytes | None:
        """Return the pickled result; None if the store is out of reach or the call crashes."""
        replies: list[bytes] = []
        if self._reaches_store:
            with suppress(OSError, ProcessEnded):
                self._supervisor.run(lambda: call, replies.append, math.inf)
        return replies[-1] if replies else None

    @cached_property
    def _reaches_store(self) -> bool:
        try:
            return _fingerprint(self._location) == self._fingerprint
        except (OSError, ImportError):  # a worker may lack s3fs
            return False

    def close(self) -> None:
        """Abandon any call in progress."""
        self._supervisor.close()


@lru_cache(maxsize=1)
def _unpickled(argument: bytes) -> Any:
    """Keep the last argument, and with it whatever it has read, for further calls about it."""
    return pickle.loads(argument)


def _serve(call: _Call, marker: memoryview) -> Iterator[bytes]:
    marker[0] = 0
    try:
        result = pickle.loads(call.function)(_unpickled(call.argument))
    except InputError as error:
        result = error
    marker[0] = IDLE
    yield cloudpickle.dumps(result)
