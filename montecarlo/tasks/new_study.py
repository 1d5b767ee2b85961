"""Trying a few draws of a first study, so that `new` writes one that solves."""

import tomllib
from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from montecarlo.draws.batch import solve_draws
from solvers.interface.arrays import Array
from solvers.interface.parameters import Parametrised
from sweeps.sampling import draw_design
from sweeps.study import Study
from sweeps.template import study_template

_TRIALS = 12


def breaking_factors(name: str, kind: type[Parametrised]) -> dict[str, str]:
    """Try the factors that a model suggests; return those that no draw solves with, and why."""
    if not getattr(kind, "suggested", {}).get("vary"):
        return {}
    content = tomllib.loads(study_template(name, kind))
    content["design"] = {"method": "latin", "n": _TRIALS}
    return dict(_Trials(Study.load(content)).breaking_factors())


class _Trials:
    """A few draws, in which some factors move and the others stay at the baseline."""

    def __init__(self, study: Study) -> None:
        self._study = study
        draws = draw_design(study)
        self._baseline = draws.baseline
        self._columns = draws.take(np.arange(_TRIALS)).columns

    def breaking_factors(self) -> Iterator[tuple[str, str]]:
        """Yield each factor with which every draw fails, though some solve without it, and why."""
        if not self._failure(self._columns) or self._failure({}):
            return
        kept: dict[str, Array] = {}
        failures = {}
        for name, values in self._columns.items():
            if cause := self._failure(kept | {name: values}):
                failures[name] = cause
            else:
                kept[name] = values
        partners = dict(self._tied(failures))
        for name, cause in failures.items():
            reason = f"every trial draw fails with it ({cause})"
            if name in partners:
                reason += f"; to vary it, write {name} = {partners[name]} in the model file"
            yield name, reason

    def _tied(self, names: Collection[str]) -> Iterator[tuple[str, str]]:
        """Yield the pairs of factors that are equal at the baseline, and solve if they stay so."""
        for first, second in combinations(names, 2):
            together = dict.fromkeys((first, second), self._columns[first])
            if self._baseline[first] == self._baseline[second] and not self._failure(together):
                yield second, first

    def _failure(self, moved: dict[str, Array]) -> str:
        """The cause of a failure if no draw solves, and otherwise nothing."""
        columns = {name: np.full(_TRIALS, x) for name, x in self._baseline.items()} | moved
        cause = ""
        for _, outcome in solve_draws(self._study, columns, np.arange(_TRIALS)):
            if outcome.status == "ok":
                return ""
            cause = outcome.status
        return cause
