"""What the commands that use a cluster share: their options, and stopping it on a signal."""

import os
import signal
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from typer import Option

Scheduler = Annotated[str | None, Option(help="The address of a running Dask cluster.")]
Cluster = Annotated[str | None, Option(help="A file that describes a cluster to start.")]


def warn(text: str) -> None:
    """Tell the user something that does not stop the command."""
    print(f"note: {text}", file=sys.stderr)


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Treat any request to stop like Ctrl-C, so that whatever was started is stopped too."""
    before = {number: signal.signal(number, _interrupt) for number in _stopping_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stopping_signals() -> list[int]:
    """List the signals that stop a run. Under `nohup`, SIGHUP stays ignored."""
    # Windows has no SIGHUP, and only it has SIGBREAK.
    optional = [getattr(signal, name) for name in ("SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    active = [number for number in optional if signal.getsignal(number) != signal.SIG_IGN]
    return [signal.SIGINT, signal.SIGTERM, *active]


def _interrupt(number: int, frame: object) -> None:
    if number == getattr(signal, "SIGHUP", None):
        # It may come twice, and the terminal is gone: neither must cut the cleaning up short.
        signal.signal(number, signal.SIG_IGN)
        for stream in (1, 2):
            if stat.S_ISCHR(os.fstat(stream).st_mode):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    raise KeyboardInterrupt
