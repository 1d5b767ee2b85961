"""Bounded least squares on a study's baseline, from several starts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from montecarlo.draws.context import BASELINE
from montecarlo.draws.refitting import read_targets
from montecarlo.planning import make_plan
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, SolveFailure
from sweeps.draws import column
from sweeps.schema.fit import Fit
from sweeps.seeds import derive_seed
from sweeps.study import Study

_EDGE = 1e-4  # of a parameter's range
_STEP = 1e-5
_FLAT = 1e-6  # singular values below this share of the largest are finite-difference noise


@dataclass(frozen=True)
class FitResult:
    """The best parameters found, the statistics that they give, and reasons for doubt."""

    settings: Fit
    parameters: dict[str, float]
    targets: dict[str, float]
    statistics: dict[str, float]
    residuals: dict[str, float]  # in tolerances
    warnings: list[str]


class _Problem:
    """Misses, in tolerances, as a function of the parameters scaled to the unit cube."""

    def __init__(self, study: Study, settings: Fit) -> None:
        self.settings = settings
        self.low, self.high = np.array([(b.low, b.high) for b in settings.parameters.values()]).T
        self.aims = _aims(settings)
        pairs = [(name, value) for each in self.aims.values() for name, value in each.items()]
        self.targets = np.array([value for _, value in pairs])
        self.tolerance = np.array([settings.targets[name].unit(value) for name, value in pairs])
        middle = self.parameters(np.full(len(self.low), 0.5))
        unset = {k: v for k, v in middle.items() if study.parameters[k].default is None}
        spec = study.spec.model_copy(update={"parameters": unset | study.spec.parameters})
        self.cases = spec.cases
        bare = replace(study, spec=spec).without("vary", "cases", "design", "claims", "report")
        self.study = make_plan(bare.without("data", "fit")).job.study
        for case in filter(None, self.aims):
            if both := self.cases[case].keys() & settings.free_in(case).keys():
                raise InputError(f"cases.{case} sets {min(both)}, which is to be fitted")
        values = spec.parameters | study.values_of(self.study.build({}))
        current = np.array([values[name] for name in middle])
        self.start = np.clip((current - self.low) / (self.high - self.low), 0.01, 0.99)

    @property
    def names(self) -> list[str]:
        """Those of the targets, with their cases."""
        aims = self.aims.items()
        return [f"{name} ({case})" if case else name for case, each in aims for name in each]

    def parameters(self, unit: Array) -> dict[str, float]:
        values = np.clip(self.low + unit * (self.high - self.low), self.low, self.high)
        return dict(zip(self.settings.parameters, values.tolist(), strict=True))

    def residuals(self, unit: Array) -> Array:
        fitted, found = self.parameters(unit), []
        for case, aims in self.aims.items():
            values = {name: fitted[name] for name in self.settings.free_in(case)}
            values |= self.cases[case] if case else {}
            columns = {name: column([value]) for name, value in values.items()}
            found += [*read_targets(self.study, [*aims], columns, np.array([BASELINE]))[0]]
        return (np.array(found) - self.targets) / self.tolerance

    def jacobian(self, unit: Array) -> Array:
        """One-sided differences, from whichever side lies within the bounds and solves."""
        base, columns = self.residuals(unit), []
        for move in np.eye(len(unit)):
            steps = [step for step in (_STEP, -_STEP) if 0 <= unit @ move + step <= 1]
            jacobian = ((self.residuals(unit + step * move) - base) / step for step in steps)
            columns.append(next((s for s in jacobian if np.isfinite(s).all()), 0 * base))
        return np.array(columns).T


def _aims(settings: Fit) -> dict[str | None, dict[str, float]]:
    """The targets by case; a plain number is for the baseline, under None."""
    aims: dict[str | None, dict[str, float]] = {}
    for name, target in settings.targets.items():
        by_case: Any = target.value if isinstance(target.value, dict) else {None: target.value}
        for case, value in by_case.items():
            aims.setdefault(case, {})[name] = value
    return aims


def fit_study(study: Study) -> FitResult:
    """Start from the study's own values, and from random ones."""
    settings = study.checked_fit()
    problem = _Problem(study, settings)
    random = np.random.default_rng(derive_seed(study.spec.seed, "fit"))
    starts = [problem.start, *random.uniform(0.1, 0.9, (settings.starts - 1, len(problem.start)))]
    runs = [
        least_squares(
            problem.residuals, start, problem.jacobian, (0, 1), ftol=1e-10, xtol=1e-10, max_nfev=100
        )
        for start in starts
        if np.isfinite(problem.residuals(start)).all()
    ]
    if not runs:
        raise SolveFailure(
            "not_finite", "the model fails, or a target is undefined, at every starting point"
        )
    best = min(runs, key=lambda run: run.cost)
    return FitResult(
        settings,
        problem.parameters(best.x),
        dict(zip(problem.names, problem.targets.tolist(), strict=True)),
        dict(
            zip(
                problem.names,
                (problem.targets + best.fun * problem.tolerance).tolist(),
                strict=True,
            )
        ),
        dict(zip(problem.names, best.fun.tolist(), strict=True)),
        list(_warnings(list(settings.parameters), best, runs)),
    )


def _warnings(names: list[str], best: Any, runs: list[Any]) -> Iterator[str]:
    def among(weights: Array, least: float) -> str:
        return ", ".join(
            name for name, weight in zip(names, weights, strict=True) if weight > least
        )

    _, values, directions = np.linalg.svd(best.jac)
    values = np.pad(values, (0, len(names) - len(values)))
    flat = values <= _FLAT * max(values.max(), 1.0)
    weak = ~flat & (values < 1)
    if flat.any():
        few = " (there are fewer targets than parameters)" * (len(best.fun) < len(names))
        yield (
            f"not identified: {among(np.linalg.norm(directions[flat], axis=0), 0.05)} can change "
            f"without moving any target{few}"
        )
    if weak.any():
        yield (
            f"weakly identified: {among(np.linalg.norm(directions[weak], axis=0), 0.2)} can "
            "cross their range "
            "while the targets move by less than their tolerances"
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
