"""`montecarlo run`"""

import os
import signal
import stat
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Annotated

from typer import Argument, Option

from montecarlo.workers.errors import Unfinished
from solvers.interface.errors import listed

_RESUME = "Finished batches are saved. Run the same command again to resume."


def run(
    study: Annotated[str, Argument(help="A study file, or a shipped study's name.")],
    out: Annotated[
        str | None, Option(help="The store: a folder or an s3:// URL [default: STUDY.zarr, here].")
    ] = None,
    workers: Annotated[
        int | None,
        Option(min=0, help="Local workers; 0 runs in this process [default: one a core]."),
    ] = None,
    scheduler: Annotated[str | None, Option(help="The address of a running Dask cluster.")] = None,
    cluster: Annotated[str | None, Option(help="A file that describes a cluster to start.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Only fill the store.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the study and estimate its cost.")
    ] = False,
    retry_crashed: Annotated[
        bool, Option("--retry-crashed", help="Solve the store's crashed draws again.")
    ] = False,
    verify: Annotated[
        bool, Option("--verify", help="Read every file of the store, and repair any damage.")
    ] = False,
) -> None:
    """Run or resume a study, and write its report."""
    with _resumable():
        from montecarlo.running.run import dry_run_study, run_study
        from montecarlo.store.location import locate
        from montecarlo.workers.clusters.cluster_file import ClusterFile
        from montecarlo.workers.clusters.resources import Resources
        from montecarlo.workers.connection import Connection
        from sweeps.study import Study

        resources = Resources(workers, scheduler, ClusterFile.read(cluster) if cluster else None)
        loaded = Study.load(study)
        out = out or f"{loaded.name}.zarr"
        location = locate(out)
        if dry_run:
            lines = dry_run_study(
                loaded, location, resources, warn=_warn, retry_crashed=retry_crashed
            )
            print(*lines, sep="\n")
            return
        options = {"show_progress": True, "retry_crashed": retry_crashed, "verify": verify}
        with closing(Connection(resources, _warn)) as connection:
            run_study(loaded, location, connection, warn=_warn, **options)
        _summarise(out, with_report=not no_report)


def _warn(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def _summarise(out: str, *, with_report: bool) -> None:
    from montecarlo.cli.stores import report
    from montecarlo.store.location import locate
    from montecarlo.store.reader import StoreReader

    stored = StoreReader(locate(out))
    if counts := stored.failures:
        causes = listed((f"{count:,} {cause}" for cause, count in counts.items()), 20, last=", ")
        print(f"Failed: {sum(counts.values()):,} of {stored.count:,} draws ({causes})")
    if "crashed" in counts:
        _warn("--retry-crashed solves the crashed draws again, as on a machine with more memory")
    try:
        if with_report:
            report(out)
    finally:  # the store is finished, whatever becomes of its report
        print(f"Store: {out}")


@contextmanager
def _resumable() -> Iterator[None]:
    """Treat any request to stop like Ctrl-C, and follow any early end with how to go on."""
    before = {number: signal.signal(number, _interrupt) for number in _stopping_signals()}
    try:
        yield
    except KeyboardInterrupt:
        raise Unfinished(f"the run was interrupted.\n{_RESUME}") from None
    except Unfinished as error:
        ending = "" if "\n" in str(error) else "."  # its last lines may be a log's
        raise Unfinished(f"{error}{ending}\n{_RESUME}") from None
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
