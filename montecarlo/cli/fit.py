"""`montecarlo fit`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def fit(
    study: Annotated[str, Argument(help="A study with a [fit] table.")],
    out: Annotated[
        Path | None, Option(help="The study to write [default: STUDY-fitted.toml].")
    ] = None,
) -> None:
    """Choose parameters to match target statistics, and write a study that has them."""
    from montecarlo.running.isolation.threads import one_blas_thread
    from montecarlo.tasks.fitting.search import fit_study
    from montecarlo.tasks.fitting.writing import fit_report, fitted_study
    from solvers.interface.errors import InputError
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
