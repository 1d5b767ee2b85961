"""Solving draws again, and naming the results that differ from earlier ones by more than noise."""

import math
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from montecarlo.draws.batch import solve_draw
from montecarlo.draws.context import BASELINE
from montecarlo.planning.trials import TrialRunner
from montecarlo.store import comparison
from montecarlo.store.description import Description
from montecarlo.store.layout import INTERRUPTED, OK, PENDING, Layout
from montecarlo.store.results import LayoutTooSmall, Outcome, Results
from solvers.interface.arrays import Array
from sweeps.catalogue import FunctionModel
from sweeps.study import Study

_MIN_REPEATED_DRAWS, _MAX_REPEATED_DRAWS = 4, 32
_REPEATS = 3  # so that a coin's toss is seen to be one
_PERTURBATIONS = (1 - 2e-15, 1 - 7e-14, 1 - 3e-13)  # towards zero, and so within most bounds


@dataclass(frozen=True)
class Earlier:
    """The results to compare with, which `read` gives for some draws' numbers.

    `names` are the arrays that they have, and `origin` says where they are, as in "in the store".
    """

    layout: Layout
    description: Description
    read: Callable[[Array], Results]
    names: Collection[str]
    origin: str


def is_solved(status: Array, layout: Layout) -> Array:
    """Mark the draws that the model itself ended, with results or with a numerical failure."""
    return ~np.isin(status, [PENDING, *layout.codes(INTERRUPTED)])


class Recomputation:
    """Some draws as they were `earlier`, and as they come out now. `known` ones are not solved.

    With a `timeout`, a draw that raises an error is passed over, as is any but the first that takes
    more seconds than that.
    """

    def __init__(
        self,
        study: Study,
        runner: TrialRunner,
        draws: Iterable[tuple[int, Mapping[str, Any]]],
        earlier: Earlier,
        known: Mapping[int, Outcome] | None = None,
        timeout: float | None = None,
    ) -> None:
        self._study = study
        self._runner = runner
        self._earlier = earlier
        self._layout = layout = earlier.layout
        self._numbers: list[int] = []
        self._values = []
        outcomes: list[Outcome] = []
        start = time.monotonic()
        for number, values in draws:
            self._numbers.append(number)
            self._values.append(dict(values))
            if known and number in known:
                outcomes.append(known[number])
            elif timeout is None:
                outcomes.append(runner.solve(study, values, number))
            else:
                limit = timeout if outcomes else math.inf
                outcomes.append(runner.try_to_solve(study, values, number, limit))
        self.seconds = (time.monotonic() - start) / len(outcomes)  # for each draw
        numbers = np.array(self._numbers)
        self._old = earlier.read(numbers)
        self._new, self._additions = self._record(outcomes)
        is_solved_now = is_solved(self._new.status, layout)
        self._is_comparable = is_solved(self._old.status, layout) & is_solved_now
        self._floors = {}  # none for a plain function, one of whose arrays may mix units
        if not issubclass(study.model, FunctionModel):
            observables = earlier.description.model.observables
            self._floors = comparison.rounding_floors(self._old, observables)
        self.count = int(is_solved_now[numbers > BASELINE].sum())  # of draws, without the baseline
        self.unrepeatable: set[str] = set()  # the results that differ each time

    def differences(self) -> list[str]:
        """Return a line for each result that has changed, scalars first."""
        changed = self._changed()
        if self._study.is_plain:
            changed = self._beyond_routes_rounding(changed)
            self._additions = {}  # the layout is yet to grow for them, by either route
        if not changed and not self._additions:
            return []
        suspects = [_marked_rows(entries)[:_MIN_REPEATED_DRAWS] for entries in changed.values()]
        rows = list(dict.fromkeys(chain(self._additions, *suspects, range(len(self._numbers)))))
        rows = [k for k in rows if self._is_comparable[k]]
        rows = rows[: max(_MIN_REPEATED_DRAWS, min(len(self._numbers) // 2, _MAX_REPEATED_DRAWS))]
        usual = self._new
        if self._study.pristine is not None:  # only a user's code can be unrepeatable
            # A new process may start otherwise than it goes on, which is no noise.
            usual = self._solve_again(rows) if self._study.is_plain else usual
            for _ in range(_REPEATS):
                self._find_unrepeatable(rows, usual)
        changed = {name: changed[name] for name in changed if name not in self.unrepeatable}
        changed = self._beyond_noise(changed, rows, usual)
        lines = [] if self.unrepeatable else [*self._additions.values()][:1]
        by_size = sorted(changed, key=lambda name: 0 if name == "status" else changed[name].size)
        return lines + [self._describe(name, changed[name]) for name in by_size]

    def outdated_failures(self) -> set[str]:
        """Return the causes with which some draw failed in the store, but does not now."""
        old, new = self._old.status, self._new.status
        codes = old[self._is_comparable & (old > OK) & (old != new)]
        return set() if self.unrepeatable else {self._layout.statuses[code] for code in codes}

    def lost_draw(self) -> str | None:
        """Describe a draw that failed earlier and is solved now, if there is one."""
        old = self._old.status
        is_lost = self._is_comparable & (old > OK) & (self._new.status == OK)
        if not is_lost.any():
            return None
        k = int(is_lost.argmax())
        return f"{self._draw_name(k)} is {self._layout.statuses[old[k]]} {self._earlier.origin}"

    def _record(self, outcomes: Sequence[Outcome]) -> tuple[Results, dict[int, str]]:
        """Return the results, and a line for each row that has something which the store lacks."""
        results = Results(self._layout, 0, len(outcomes))
        additions = {}
        for k, outcome in enumerate(outcomes):
            try:
                results.record(k, outcome, store=self._study.spec.store)
            except LayoutTooSmall as error:
                results.record(k, outcome, drop_extra=True)
                if self._old.status[k] == OK:
                    additions[k] = f"{error.missing} is new, in {self._draw_name(k)}"
        return results, additions

    def _solve_again(self, rows: Sequence[int], factor: float = 1.0) -> Results:
        """Solve some rows with every real parameter times `factor`, leaving the others pending."""
        results = Results(self._layout, 0, len(self._numbers))
        for k in rows:
            number = self._numbers[k]
            values = dict(self._values[k])
            if factor != 1:
                values |= {name: value * factor for name, value in self._real_values(k).items()}
            if outcome := self._runner.attempt(solve_draw, self._study, values, number):
                results.record(k, outcome, drop_extra=True)
        return results

    def _real_values(self, k: int) -> dict[str, float]:
        values = self._earlier.description.parameters | self._values[k]
        return {name: value for name, value in values.items() if isinstance(value, float)}

    def _tolerances(self, old: Results, new: Results) -> dict[str, Array]:
        return {
            name: comparison.absolute_tolerance(values, new.arrays[name], self._floors.get(name))
            for name, values in old.arrays.items()
        }

    def _changed(self) -> dict[str, Array]:
        """Mark the entries that differ in draws that were solved before, for each such array."""
        was_ok = self._is_comparable & (self._old.status == OK)
        changed = {"status": was_ok & (self._new.status != OK)}
        for name, atol in self._tolerances(self._old, self._new).items():
            old, new = self._old.arrays[name], self._new.arrays[name]
            changed[name] = comparison.differs(old, new, atol=atol)
            changed[name][~was_ok | changed["status"]] = False
        return {name: entries for name, entries in changed.items() if entries.any()}

    def _find_unrepeatable(self, rows: list[int], usual: Results) -> None:
        again = self._solve_again(rows)
        tolerances = self._tolerances(usual, again)
        for k in np.flatnonzero(again.status != PENDING).tolist():
            atol = {name: tolerance[k] for name, tolerance in tolerances.items()}
            self.unrepeatable |= comparison.unrepeatable(usual.outcome(k), again.outcome(k), atol)

    def _beyond_noise(
        self, changed: dict[str, Array], rows: list[int], usual: Results
    ) -> dict[str, Array]:
        """Drop the changes that are only rounding noise around zero."""
        names = changed.keys() - {"status"}
        if not (changed if self._study.is_plain else names):
            return changed
        nearby = [self._solve_again(rows, factor) for factor in _PERTURBATIONS]
        perturbed = [results.arrays for results in nearby]
        if self._study.is_plain:
            changed = self._well_conditioned(changed, usual, nearby)
        inputs = [self._real_values(k).values() for k in range(len(self._numbers))]
        largest_inputs = [max(map(abs, values), default=0.0) for values in inputs]
        scale = np.maximum(comparison.max_by_draw(self._new.arrays.values()), largest_inputs)
        for name in names:
            old, new = self._old.arrays[name], self._new.arrays[name]
            changed[name] &= ~comparison.is_noise(old, new, (p[name] for p in perturbed), scale)
        return {name: entries for name, entries in changed.items() if entries.any()}

    def _beyond_routes_rounding(self, changed: dict[str, Array]) -> dict[str, Array]:
        """Drop what any two routes differ by, before more draws are solved to judge the rest."""
        for name in changed.keys() - {"status"}:
            old, new = self._old.arrays[name], self._new.arrays[name]
            changed[name] &= ~comparison.is_ill_conditioned(old, new, np.zeros(()))
            # Whether a series is constant, or has a unit root, can hang on rounding.
            if self._study.pristine is None or (self._floors and comparison.is_correlation(name)):
                changed[name] &= ~np.isnan(old + new)
        return {name: entries for name, entries in changed.items() if entries.any()}

    def _well_conditioned(
        self, changed: dict[str, Array], usual: Results, nearby: Sequence[Results]
    ) -> dict[str, Array]:
        """Two routes round differently, so drop what `nearby` results show to hang on rounding."""
        is_firm = np.all([other.status == usual.status for other in nearby], axis=0)
        for name, entries in changed.items():
            entries[~is_firm] = False
            if name != "status":
                jumps = [comparison.distance(usual.arrays[name], x.arrays[name]) for x in nearby]
                old, new = self._old.arrays[name], self._new.arrays[name]
                entries &= ~comparison.is_ill_conditioned(old, new, np.max(jumps, axis=0))
        return changed

    def _describe(self, name: str, entries: Array) -> str:
        """Describe the first of an array's changed entries."""
        k, *positions = index = tuple(np.argwhere(entries)[0])
        if name not in ("status", *self._earlier.names):
            return f"{name} is new, in {self._draw_name(k)}"
        if name == "status":
            old, new = "ok", self._layout.statuses[self._new.status[k]]
        else:
            old, new = (f"{results.arrays[name][index]:.8g}" for results in (self._old, self._new))
            axes = [self._layout.axes[dim] for dim in self._layout.fields[name].dims]
            labels = ", ".join(str(axis[j]) for axis, j in zip(axes, positions, strict=True))
            name += f"[{labels}]" if labels else ""
        share = f"{len(_marked_rows(entries))} of the {self._is_comparable.sum()} compared differ"
        route = "by the plain route" if self._study.is_plain else "now"
        both = f"{old} {self._earlier.origin}, {new} {route}"
        return f"{name}: {both}, in {self._draw_name(k)} ({share})"

    def _draw_name(self, k: int) -> str:
        number = self._numbers[k]
        return "the baseline" if number == BASELINE else f"draw {number}"


def _marked_rows(entries: Array) -> list[int]:
    return np.flatnonzero(entries.reshape(len(entries), -1).any(axis=1)).tolist()
