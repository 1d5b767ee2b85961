"""The commands that read a store: `report`, `compare`, `status`, `replay` and `export`."""

import errno
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from montecarlo.cli.clusters import Cluster, Scheduler, stopping_cleanly, warn
from montecarlo.workers.errors import Unfinished
from solvers.interface.errors import InputError

if TYPE_CHECKING:
    from montecarlo.workers.connection import Connection

AnyStore = Annotated[str, Argument(help="A store, finished or not.")]

_NOT_WRITABLE = (errno.EACCES, errno.EPERM, errno.EROFS)
_MAX_LISTED = 20


def report(
    store: AnyStore,
    out: Annotated[Path | None, Option(help="The report's folder [default: STORE-report].")] = None,
    drop_failed: Annotated[
        bool, Option("--drop-failed", help="Compute indices without the failed or pending draws.")
    ] = False,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
) -> None:
    """Write a store's report: one page, with its figures and tables beside it."""
    from montecarlo.workers.clusters.cluster_file import ClusterFile
    from montecarlo.workers.clusters.resources import Resources
    from montecarlo.workers.connection import Connection

    resources = Resources(None, scheduler, ClusterFile.read(cluster) if cluster else None)
    with stopping_cleanly(), closing(Connection(resources, warn)) as connection:
        print_report(store, out, drop_failed, None if resources.is_local else connection)


def print_report(
    store: str, out: Path | None, drop_failed: bool, connection: "Connection | None"
) -> None:
    """Write a report, and print its answer and findings."""
    from montecarlo.reporting.report import write_report

    try:
        page, (answer, *findings) = write_report(
            store, out, drop_failed=drop_failed, connection=connection
        )
    except OSError as error:
        if error.errno not in _NOT_WRITABLE:
            raise
        raise InputError(
            f"cannot write the report: {error.filename}: {error.strerror}. Choose another folder: "
            f"montecarlo report {store} --out FOLDER"
        ) from None
    print(f"\n{answer}\n", *findings, sep="\n")
    print(f"Report: {page}")


def compare(
    stores: Annotated[list[str], Argument(help="Two or more stores.")],
    out: Annotated[Path, Option(help="The folder for the page.")] = Path("comparison"),
    drop_failed: Annotated[
        bool, Option("--drop-failed", help="Compute indices without the failed draws.")
    ] = False,
) -> None:
    """Set stores side by side: their settings, outputs, claims and drivers."""
    from montecarlo.reporting.report import write_comparison

    page, lines = write_comparison(stores, out, drop_failed=drop_failed)
    print(*lines, f"Report: {page}", sep="\n")


def status(
    store: Annotated[str, Argument(help="A store, also one that a run is writing.")],
    verify: Annotated[
        bool, Option("--verify", help="Read every file and check it against its checksum.")
    ] = False,
) -> None:
    """Show a store's progress, its failures by cause, and the throughput of its run."""
    from montecarlo.running.progress import status_lines
    from montecarlo.store.location import locate
    from montecarlo.store.reader import StoreReader

    stored = StoreReader(locate(store))
    print(*status_lines(stored), sep="\n")
    if verify:
        _report_damage(stored.find_damage())
    if stored.pending:
        raise Exit(1)  # as an unfinished run does


def _report_damage(damaged: list[str]) -> None:
    for key in damaged[:_MAX_LISTED]:
        print(f"Damaged or missing: {key}")
    if damaged:
        raise Unfinished(
            f"{len(damaged):,} file(s) are damaged or missing. `run --verify` repairs them."
        )
    print("Verified: every file is intact")


def replay(
    store: Annotated[str, Argument(help="A store.")],
    draw: Annotated[int, Argument(help="The draw's number, from 0.")],
    folder: Annotated[
        Path | None, Option(help="Where the study's files are, if they have moved.")
    ] = None,
) -> None:
    """Solve one draw again in this process, with full diagnostics."""
    from montecarlo.store.reading import open_store
    from montecarlo.tasks.replay import replay_draw
    from montecarlo.workers.process import one_blas_thread

    with one_blas_thread():  # as in a run, so that the results agree to the bit
        for line in replay_draw(open_store(store), draw, folder):
            print(line, flush=True)


def export(
    store: AnyStore,
    out: Annotated[
        Path | None, Option(help="A .csv, .parquet or .dta file [default: STORE.csv].")
    ] = None,
    variables: Annotated[
        str,
        Option(help="Arrays to write in long form, separated by commas [default: all scalars]."),
    ] = "",
) -> None:
    """Write results as a table: CSV, Parquet or Stata."""
    from montecarlo.store.reading import open_store
    from montecarlo.tasks.export import export_table

    dataset = open_store(store)
    if out is None:
        out = Path(f"{Path(store).name.removesuffix('.zarr')}.csv")
        if out.exists():
            raise InputError(f"{out} exists already; name it with --out to replace it")
    names = [name.strip() for name in variables.split(",") if name.strip()]
    rows = export_table(dataset, out, names)
    print(f"Wrote {rows:,} rows to {out}")
