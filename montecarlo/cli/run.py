"""`montecarlo run`"""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from typer import Argument, Option

from montecarlo.running.errors import Unfinished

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
) -> None:
    """Run or resume a study, and write its report."""
    with _resumable():
        from montecarlo.running.clusters.cluster_file import ClusterFile
        from montecarlo.running.clusters.resources import Resources
        from montecarlo.running.run import check_run, plan_study, run_plan
        from montecarlo.store.location import locate
        from sweeps.study import Study

        resources = Resources(workers, scheduler, ClusterFile.read(cluster) if cluster else None)
        loaded = Study.load(study)
        location = locate(out := out or f"{loaded.name}.zarr")
        plan = plan_study(loaded, location, isolated=workers != 0)
        for note in plan.notes:
            _note(note)
        if dry_run:
            sharing = resources.local_workers if resources.is_local else None
            print(*check_run(plan, location).describe(plan, sharing), sep="\n")
            return
        run_plan(plan, location, resources, note=_note, progress=True)
        _conclude(out, with_report=not no_report)


def _note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def _conclude(out: str, *, with_report: bool) -> None:
    from montecarlo.cli.report import report
    from montecarlo.store.inventory import Inventory
    from montecarlo.store.layout import failure_counts
    from montecarlo.store.location import locate

    stored = Inventory(locate(out))
    if counts := failure_counts(stored.status, stored.statuses):
        causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
        print(f"Failed: {sum(counts.values()):,} of {len(stored.status):,} draws ({causes})")
    try:
        if with_report:
            report(out)
    finally:  # the store is finished, whatever becomes of its report
        print(f"Store: {out}")


@contextmanager
def _resumable() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, and follow any early end with how to go on."""
    signals = signal.SIGINT, signal.SIGTERM
    before = [signal.signal(number, signal.default_int_handler) for number in signals]
    try:
        yield
    except KeyboardInterrupt:
        raise Unfinished(f"the run was interrupted.\n{_RESUME}") from None
    except Unfinished as stop:
        raise Unfinished(f"{stop}.\n{_RESUME}") from None
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
