"""The lock that admits one run at a time, and the record of that run for `montecarlo status`.

On a file system, the operating system's lock keeps a second run out and ends with its process.
S3 has no such lock and some cluster file systems keep it to one machine, so the run also writes
a heartbeat, which a newcomer from another machine watches. On S3 it is written only on condition
that nobody else has written it since it was read.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import psutil
from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from montecarlo.store.arrays import group_attrs, group_metadata
from montecarlo.store.location import Folder, Location
from montecarlo.store.ownership import LOCK, RECORD, current_token
from solvers.interface.errors import InputError

_HEARTBEAT_INTERVAL = 2.0  # seconds
_HEARTBEAT_TIMEOUT = 20.0  # a run that is silent for this long is dead
_MAX_CLOCK_SKEW = 600.0  # how far two machines' clocks may differ
_SETTLE_TIME = 0.5  # for two runs that start together to see which of them wrote last


class Throughput(BaseModel):
    """What one run has done. `solving` and `writing` are seconds, summed over the workers."""

    draws: int = 0
    batches: int = 0
    relayed: int = 0  # the batches that went through the client
    workers: int = 0
    seconds: float = 0.0
    solving: float = 0.0
    writing: float = 0.0

    @property
    def rate(self) -> float:
        """Draws a second."""
        return self.draws / self.seconds if self.seconds else 0.0


class RunRecord(BaseModel):
    """The run that holds a store, or that held it last."""

    token: str
    host: str
    pid: int
    process_started: float
    heartbeat: float
    ended: bool = False
    throughput: Throughput = Throughput()

    @classmethod
    def read(cls, location: Location) -> "RunRecord | None":
        """Return a store's record, or None if it has no readable one."""
        return cls.parse(location.read(RECORD))

    @classmethod
    def parse(cls, content: bytes | None) -> "RunRecord | None":
        """Return the record in a file's content, or None if there is no readable one."""
        try:
            return cls.model_validate(group_attrs(content))
        except ValidationError:
            return None

    @property
    def is_local(self) -> bool:
        """Whether the run was started on this machine."""
        return self.host == socket.gethostname()

    def seems_alive(self, timeout: float = _HEARTBEAT_TIMEOUT) -> bool:
        """Whether the run goes on, judged by its process if local, or else by its heartbeat."""
        if self.ended or not self.is_local:
            return not self.ended and time.time() - self.heartbeat < timeout
        try:
            process = psutil.Process(self.pid)
            is_same = abs(process.create_time() - self.process_started) < 2.0  # ids are reused
            return is_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False


class Lease:
    """A run's lock on a store, which is lost if the store is deleted or another run takes it."""

    def __init__(self, location: Location, previous: RunRecord | None) -> None:
        self.location = location
        self.is_lost = False
        self.last_reached = time.monotonic()  # when the storage last answered
        self._mutex = threading.Lock()
        self.record = RunRecord(
            token=uuid.uuid4().hex,
            host=socket.gethostname(),
            pid=os.getpid(),
            process_started=psutil.Process().create_time(),
            heartbeat=time.time(),
            # A run that finds nothing to solve leaves the last figures standing.
            throughput=previous.throughput if previous else Throughput(),
        )

    def publish(self, replacing: bytes | None) -> bool:
        """Write the record unless its file no longer holds `replacing`; say whether it did."""
        self.record.heartbeat = time.time()
        content = group_metadata(self.record.model_dump())
        return self.location.replace_if(RECORD, replacing, content)

    def renew(self) -> None:
        """Write a heartbeat if the store is still ours. A failed write only misses one beat."""
        with suppress(OSError):
            self._rewrite(None)

    def change_token(self) -> None:
        """Take a new token, so that workers which know the old one stop writing."""
        self._rewrite(uuid.uuid4().hex)

    def _rewrite(self, token: str | None) -> None:
        with self._mutex:
            content = self.location.read(RECORD)
            self.is_lost = self.is_lost or group_attrs(content).get("token") != self.record.token
            if not self.is_lost:
                self.record.token = token or self.record.token
                self.publish(content)
            self.last_reached = time.monotonic()


@contextmanager
def lock_store(location: Location) -> Iterator[Lease]:
    """Lock a store for one run; raise `InputError` if another run has it."""
    with ExitStack() as stack:
        with location.reporting_errors("write to"):
            lease = _acquire(location, has_os_lock=_take_os_lock(location, stack))
        stack.enter_context(_heartbeat(lease))
        yield lease


def _take_os_lock(location: Location, stack: ExitStack) -> bool:
    """Take the operating system's lock; return False if the storage has none."""
    if not isinstance(location, Folder):
        return False
    path = location.path / LOCK
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        # The fallback would be a marker file, which a killed run leaves behind for good.
        stack.enter_context(FileLock(path, timeout=0, fallback_to_soft=False))
    except Timeout:
        raise _in_use(location) from None
    except (NotImplementedError, OSError):
        return False
    return True


def _acquire(location: Location, *, has_os_lock: bool) -> Lease:
    previous = RunRecord.read(location)
    if previous and _is_running(location, previous, has_os_lock=has_os_lock):
        raise _in_use(location)
    content = location.read(RECORD)
    latest = RunRecord.parse(content)
    lease = Lease(location, previous)
    if (latest != previous and latest and not latest.ended) or not lease.publish(content):
        raise _in_use(location)
    if not has_os_lock:  # and the storage may have ignored the condition
        time.sleep(_SETTLE_TIME)
        if current_token(location) != lease.record.token:
            raise _in_use(location)
    return lease


def _is_running(location: Location, record: RunRecord, *, has_os_lock: bool) -> bool:
    """Whether the recorded run goes on. One on another machine is watched for a heartbeat."""
    if record.is_local:
        return not has_os_lock and record.seems_alive()
    deadline = time.monotonic() + _HEARTBEAT_TIMEOUT
    while record.seems_alive(_MAX_CLOCK_SKEW) and time.monotonic() < deadline:
        time.sleep(_HEARTBEAT_INTERVAL / 4)
        if (latest := RunRecord.read(location)) != record:
            return latest is not None and not latest.ended
    return False


def _in_use(location: Location) -> InputError:
    record = RunRecord.read(location)
    who = f" (process {record.pid} on {record.host})" if record and not record.ended else ""
    return InputError(f"{location} is in use by another run{who}; wait for it, or stop it")


@contextmanager
def _heartbeat(lease: Lease) -> Iterator[None]:
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(_HEARTBEAT_INTERVAL):
            lease.renew()

    thread = threading.Thread(target=beat, name="montecarlo heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        lease.record.ended = True
        # Storage that has long been silent would only keep the user waiting.
        if time.monotonic() - lease.last_reached < _HEARTBEAT_TIMEOUT:
            thread.join()
            lease.renew()
