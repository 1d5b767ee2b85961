"""`montecarlo new`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def new(
    model: Annotated[
        str, Argument(help="A model's name, a .mod file, or my_model.py:MyModel.")
    ] = "ishise",
    out: Annotated[
        Path | None,
        Option(help="The file to write [default: NAME.toml for NAME.mod; else print it]."),
    ] = None,
) -> None:
    """Write a commented study file for a model."""
    import os

    from montecarlo.planning.mistakes import explained
    from solvers.interface.errors import InputError
    from sweeps.catalogue import find_model
    from sweeps.dynare_files import SUFFIXES
    from sweeps.template import study_template

    kind, files = find_model(model)
    if out is None and model.lower().endswith(SUFFIXES):
        out = Path(f"{Path(model).stem}.toml")
    if files and out:  # a study's paths are relative to the study file
        name = next(iter(files))
        model = model.replace(name, Path(os.path.relpath(name, out.parent)).as_posix(), 1)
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
