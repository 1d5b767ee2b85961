"""`montecarlo replay`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def replay(
    store: Annotated[str, Argument(help="A store.")],
    draw: Annotated[int, Argument(help="The draw's number, from 0.")],
    folder: Annotated[
        Path | None, Option(help="Where the study's files are, if they have moved.")
    ] = None,
) -> None:
    """Solve one draw again in this process, with full diagnostics."""
    from montecarlo.running.isolation.threads import one_blas_thread
    from montecarlo.store.reading import open_store
    from montecarlo.tasks.replay import replay_draw

    with one_blas_thread():  # as in a run, so that the results agree to the bit
        for line in replay_draw(open_store(store), draw, folder):
            print(line, flush=True)
