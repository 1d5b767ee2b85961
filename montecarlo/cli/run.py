"""`montecarlo run`"""

import sys
from typing import Annotated

from typer import Argument, Option


def run(
    study: Annotated[str, Argument(help="A study file, or a shipped study's name.")],
    out: Annotated[str | None, Option(help="The store [default: STUDY.zarr, here].")] = None,
    workers: Annotated[
        int | None, Option(min=0, help="Local workers; 0 runs in this process.")
    ] = None,
    scheduler: Annotated[str | None, Option(help="The address of a running Dask cluster.")] = None,
    cluster: Annotated[str | None, Option(help="A file that describes a cluster to start.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Only fill the store.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Check the study and estimate its cost.")
    ] = False,
) -> None:
    """Run or resume a study, and write its report."""
    from montecarlo.cli.report import report
    from montecarlo.planning import make_plan
    from montecarlo.running.sweep import run_plan
    from sweeps.study import Study

    plan = make_plan(Study.load(study))
    for note in plan.notes:
        print(f"note: {note}", file=sys.stderr)
    out = out or f"{plan.description.name}.zarr"
    run_plan(plan, out, workers=workers, scheduler=scheduler, cluster=cluster, progress=True)
    if not no_report:
        report(out)
    print(f"Store: {out}")
