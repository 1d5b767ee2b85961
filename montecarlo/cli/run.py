"""`montecarlo run`"""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from montecarlo.cli.clusters import Cluster, Scheduler, stopping_cleanly, warn
from montecarlo.workers.errors import Unfinished
from solvers.interface.errors import listed

if TYPE_CHECKING:
    from montecarlo.workers.connection import Connection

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
    scheduler: Scheduler = None,
    cluster: Cluster = None,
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
    with stopping_cleanly(), _resumable():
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
                loaded, location, resources, warn=warn, retry_crashed=retry_crashed
            )
            print(*lines, sep="\n")
            return
        options = {"show_progress": True, "retry_crashed": retry_crashed, "verify": verify}
        with closing(Connection(resources, warn)) as connection:
            run_study(loaded, location, connection, warn=warn, **options)
            _summarise(out, connection, with_report=not no_report)


def _summarise(out: str, connection: "Connection", *, with_report: bool) -> None:
    from montecarlo.cli.stores import print_report
    from montecarlo.store.location import locate
    from montecarlo.store.reader import StoreReader

    stored = StoreReader(locate(out))
    if counts := stored.failures:
        causes = listed((f"{count:,} {cause}" for cause, count in counts.items()), 20, last=", ")
        print(f"Failed: {sum(counts.values()):,} of {stored.count:,} draws ({causes})")
    if "crashed" in counts:
        warn("--retry-crashed solves the crashed draws again, as on a machine with more memory")
    try:
        if with_report:
            print_report(out, None, False, connection.for_analysis(stored.count))
    finally:  # the store is finished, whatever becomes of its report
        print(f"Store: {out}")
    if sum(counts.values()) == stored.count:
        print("error: no draw solves", file=sys.stderr)
        raise SystemExit(1)


@contextmanager
def _resumable() -> Iterator[None]:
    """Follow any early end with how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        raise Unfinished(f"the run was interrupted.\n{_RESUME}") from None
    except Unfinished as error:
        ending = "" if "\n" in str(error) else "."  # its last lines may be a log's
        raise Unfinished(f"{error}{ending}\n{_RESUME}") from None
