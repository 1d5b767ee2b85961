"""`montecarlo new`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def new(
    model: Annotated[str, Argument(help="A model's name, or my_model.py:MyModel.")] = "ishise",
    out: Annotated[Path | None, Option(help="The file to write [default: print it].")] = None,
) -> None:
    """Write a commented study file for a model."""
    import os

    from montecarlo.planning.mistakes import explained
    from solvers.interface.errors import InputError
    from sweeps.catalogue import find_model
    from sweeps.template import study_template

    kind, file = find_model(model)
    if file and out:  # a study's paths are relative to the study file
        model = model.replace(file.name, Path(os.path.relpath(file.name, out.parent)).as_posix(), 1)
    with explained(kind):
        text = study_template(model, kind)
    if out is None:
        print(text, end="")
    elif out.exists():
        raise InputError(f"{out} exists already; it was left as it is")
    else:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
        print(f"Wrote {out}. Run it with: montecarlo run {out}")
