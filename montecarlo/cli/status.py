"""`montecarlo status`"""

from typing import Annotated

from typer import Argument, Exit, Option

from montecarlo.cli.options import UNFINISHED
from montecarlo.running.errors import Unfinished

_MAX_LISTED = 20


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
        raise Exit(UNFINISHED)


def _report_damage(damaged: list[str]) -> None:
    for key in damaged[:_MAX_LISTED]:
        print(f"Damaged or missing: {key}")
    if damaged:
        raise Unfinished(
            f"{len(damaged):,} file(s) are damaged or missing. Run the study again to repair them."
        )
    print("Verified: every file is intact")
