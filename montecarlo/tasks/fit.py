"""`montecarlo fit`: choosing parameters to match target statistics, and writing the result."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from scipy.optimize import least_squares

from montecarlo.display.tables import Table, as_text
from montecarlo.draws.context import BASELINE
from montecarlo.draws.fitting import Case, FitProblem
from montecarlo.planning.plan import make_plan
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from solvers.numerics.newton import forward_differences
from sweeps.draws import column, derive_seed, row
from sweeps.schema.study_file import Fit
from sweeps.study import Study

_EDGE = 1e-4  # of a parameter's range
_STEP = 1e-5
_ONLY_DRAW = np.zeros(1, dtype=int)
_FLAT = 1e-6  # singular values below this share of the largest are finite-difference noise


@dataclass(frozen=True)
class FitResult:
    """The best parameters found, the statistics that they give, and any warnings."""

    settings: Fit
    parameters: dict[str, float]
    statistics: list[tuple[str, float, float, float]]  # name, model, target, miss in tolerances
    warnings: list[str]


def baseline_problem(study: Study) -> tuple[FitProblem, Array]:
    """The study's fit as one problem across its cases, and the point at the study's own values."""
    fit = study.checked_fit()
    targets: dict[Case, dict[str, float]] = {}
    for name, target in fit.targets.items():
        by_case: Any = target.value if isinstance(target.value, dict) else {None: target.value}
        for case, value in by_case.items():
            targets.setdefault(case, {})[name] = value
    middle = {name: b.low + (b.high - b.low) / 2 for name, b in fit.parameters.items()}
    unset = {k: v for k, v in middle.items() if study.parameters[k].default is None}
    spec = study.spec.model_copy(update={"parameters": unset | study.spec.parameters})
    bare = replace(study, spec=spec).without("vary", "cases", "design", "claims", "report")
    bare = make_plan(bare.without("data", "fit", "quantities")).job.study

    columns: dict[Case, dict[str, Array]] = {None: {}}
    for case in filter(None, targets):
        if both := spec.cases[case].keys() & fit.free_in(case).keys():
            raise InputError(f"cases.{case} sets {min(both)}, which is to be fitted")
        columns[case] = {name: column([value]) for name, value in spec.cases[case].items()}
    problem = FitProblem(bare, fit, [*fit.parameters], targets, columns, np.array([BASELINE]))
    start = problem.to_cube(spec.parameters | study.values_of(bare.build({})))
    return problem, np.clip(start, 0.01, 0.99)


def residuals_at(problem: FitProblem, x: Array) -> Array:
    """The residuals of a problem that has one draw."""
    return problem.residuals(_ONLY_DRAW, x[None])[0]


def jacobian_at(problem: FitProblem, x: Array) -> Array:
    """One-sided differences, from a side that is within the bounds and solves; else zero."""
    r = residuals_at(problem, x)
    J = np.full((len(r), len(x)), np.nan)
    for step in (_STEP, -_STEP):
        missing = ~np.isfinite(J).all(axis=0)
        if missing.any():
            h = np.where((x + step < 0) | (x + step > 1), -step, step)
            side = forward_differences(problem.residuals, _ONLY_DRAW, x[None], r[None], h[None])
            J[:, missing] = side[0][:, missing]
    return np.where(np.isfinite(J).all(axis=0), J, 0.0)


def fit_study(study: Study) -> FitResult:
    """Fit by SciPy's trust-region method, from the study's own values and from random ones."""
    fit = study.checked_fit()
    problem, first = baseline_problem(study)
    residuals, jacobian = partial(residuals_at, problem), partial(jacobian_at, problem)
    random = np.random.default_rng(derive_seed(study.spec.seed, "fit"))
    runs = [
        least_squares(residuals, start, jacobian, (0, 1), ftol=1e-10, xtol=1e-10, max_nfev=100)
        for start in [first, *random.uniform(0.1, 0.9, (fit.starts - 1, len(first)))]
        if np.isfinite(residuals(start)).all()
    ]
    if not runs:
        raise SolveFailure(
            "not_finite", "the model fails, or a target is undefined, at every starting point"
        )
    best = min(runs, key=lambda run: run.cost)
    reached = problem.targets + best.fun * problem.tolerances
    misses = [round(miss, 2) for miss in best.fun.tolist()]
    statistics = list(zip(problem.labels, reached, problem.targets, misses, strict=True))
    parameters = row(problem.from_cube(best.x[None]), 0)
    return FitResult(fit, parameters, statistics, list(_warnings(problem.free, best, runs)))


def _warnings(names: Sequence[str], best: Any, runs: list[Any]) -> Iterator[str]:
    """Diagnose identification from the Jacobian's singular values and from the other starts."""

    def among(weights: Array, least: float) -> str:
        return ", ".join(np.compress(weights > least, names))

    _, values, directions = np.linalg.svd(best.jac)
    values = np.pad(values, (0, len(names) - len(values)))
    flat = values <= _FLAT * max(values.max(), 1.0)
    weak = ~flat & (values < 1)
    if flat.any():
        few = " (there are fewer targets than parameters)" if len(best.fun) < len(names) else ""
        yield (
            f"not identified: {among(np.linalg.norm(directions[flat], axis=0), 0.05)} can change "
            f"without moving any target{few}"
        )
    if weak.any():
        yield (
            f"weakly identified: {among(np.linalg.norm(directions[weak], axis=0), 0.2)} can "
            "cross their range while the targets move by less than their tolerances"
        )
    rivals = [np.abs(run.x - best.x) for run in runs if run.cost < best.cost + 1e-4]
    if not flat.any() and (differing := among(np.max(rivals, axis=0), 0.02)):
        yield f"not identified: another start fits as well with other values of {differing}"
    if bound := among(np.abs(best.x - 0.5), 0.5 - _EDGE):
        yield f"at a bound: {bound}"
    if best.status == 0:
        yield "the search stopped before it had converged"
    if np.abs(best.fun).max() > 1:
        yield f"{(np.abs(best.fun) > 1).sum()} target(s) are missed by more than their tolerance"


def fit_report(result: FitResult) -> str:
    """The parameters, the statistics beside their targets, and any warnings."""
    bounds = result.settings.parameters
    fitted = [(k, v, bounds[k].low, bounds[k].high) for k, v in result.parameters.items()]
    tables = [
        Table("", "", ["Parameter", "Fitted", "Low", "High"], fitted),
        Table("", "", ["Statistic", "Model", "Target", "Miss/tolerance"], result.statistics),
    ]
    warnings = [f"warning: {text}" for text in result.warnings]
    return "\n".join([*map(as_text, tables), *warnings]).rstrip()


def fitted_study(study: Study, result: FitResult, folder: Path) -> str:
    """The study with the fitted values fixed, for saving in `folder`."""

    def relocate(value: Any) -> Any:
        """File names are relative to the study, so they change with its place."""
        if isinstance(value, dict):
            return {key: relocate(item) for key, item in value.items()}
        if isinstance(value, list):
            return [relocate(item) for item in value]
        if isinstance(value, str) and value in study.files and (study.folder / value).exists():
            return Path(os.path.relpath(study.folder / value, folder)).as_posix()
        return value

    content = relocate(study.spec.model_dump(mode="json", exclude_defaults=True))
    file, colon, member = study.spec.model.rpartition(":")
    if file.endswith(".py"):
        content["model"] = relocate(file) + colon + member
    for name, value in result.parameters.items():
        cases = result.settings.parameters[name].cases
        tables = [content["cases"][case] for case in cases or ()]
        for table in tables or [content.setdefault("parameters", {})]:
            table[name] = value
    comment = "".join(f"# {line}".rstrip() + "\n" for line in fit_report(result).splitlines())
    return f"# Written by montecarlo fit.\n#\n{comment}\n{tomli_w.dumps(content)}"
