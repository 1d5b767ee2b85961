"""The `montecarlo` command. Subcommands import what they need when run, so `--help` is quick."""

import io
import sys
from collections.abc import Callable

import typer

from montecarlo.cli import run, stores, studies, tables
from montecarlo.workers.errors import Unfinished
from solvers.interface.errors import InputError, SolveFailure

COMMANDS: list[Callable[..., None]] = [
    run.run,
    *(stores.report, stores.compare, stores.status, stores.replay, stores.export),
    *(studies.new, studies.models),
    *(tables.calibrate, tables.comovement, studies.fit, tables.shocks),
]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _overview() -> None:
    """Monte Carlo and sensitivity analysis of trade and business-cycle models."""


for _command in COMMANDS:
    app.command()(_command)


def main(arguments: list[str] | None = None) -> None:
    """Run a subcommand and exit; expected trouble is a message, not a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack a user's letters, or ours
    try:
        app(arguments, prog_name="montecarlo")
    except (InputError, SolveFailure, Unfinished, OSError) as error:
        if isinstance(error, OSError) and hasattr(error, "__notes__"):
            raise  # from a draw: a bug in the model, which needs its traceback
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)  # bad input, or work left undone
