"""The commands that prepare a study: `new`, `models` and `fit`."""

import os
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from solvers.interface.errors import InputError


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
    from montecarlo.planning.mistakes import explained
    from montecarlo.tasks.new_study import breaking_factors
    from sweeps.catalogue import find_model
    from sweeps.files import DYNARE_SUFFIXES
    from sweeps.template import study_template

    kind, files = find_model(model)
    left_out = breaking_factors(model, kind)
    for factor, reason in left_out.items():
        print(f"note: {factor} is not varied: {reason}", file=sys.stderr)
    if out is None and model.lower().endswith(DYNARE_SUFFIXES):
        out = Path(f"{Path(model).stem}.toml")
    if files and out:  # a study's paths are relative to the study file
        name = next(iter(files))
        model = model.replace(name, Path(os.path.relpath(name, out.parent)).as_posix(), 1)
    with explained(kind):
        text = study_template(model, kind, left_out)
    if out is None:
        print(text, end="")
    elif out.exists():
        raise InputError(f"{out} exists already; it was left as it is")
    else:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
        print(f"Wrote {out}. Run it with: montecarlo run {out}")


def models(
    model: Annotated[str | None, Argument(help="One model to describe [default: all].")] = None,
) -> None:
    """List models, with their parameters, defaults and ranges, and the shipped studies."""
    from montecarlo.planning.mistakes import explained
    from montecarlo.tasks.list_model import describe_model
    from sweeps.catalogue import find_model, model_names
    from sweeps.study import shipped_studies

    for name in [model] if model else model_names():
        kind = find_model(name)[0]
        with explained(kind):
            print(describe_model(name, kind), end="\n\n")
    if not model:
        print(f"Shipped studies: {', '.join(shipped_studies())}")


def fit(
    study: Annotated[str, Argument(help="A study with a [fit] table.")],
    out: Annotated[
        Path | None, Option(help="The study to write [default: STUDY-fitted.toml].")
    ] = None,
) -> None:
    """Choose parameters to match target statistics, and write a study that has them."""
    from montecarlo.tasks.fit import fit_report, fit_study, fitted_study
    from montecarlo.workers.process import one_blas_thread
    from sweeps.study import Study

    loaded = Study.load(study)
    out = out or Path(f"{loaded.name}-fitted.toml")
    if out.exists():
        raise InputError(f"{out} exists already; remove it, or choose another name with --out")
    out.parent.mkdir(parents=True, exist_ok=True)
    with one_blas_thread():
        result = fit_study(loaded)
    out.write_text(fitted_study(loaded, result, out.parent), encoding="utf-8")
    print(f"{fit_report(result)}\n\nWrote {out}")
