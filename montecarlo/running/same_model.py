"""Whether a store was filled by the model as it is now."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from montecarlo.draws.context import BASELINE
from montecarlo.draws.solve import solve_draw
from montecarlo.planning import Plan
from montecarlo.planning.probing import INTERRUPTED, UNREPEATABLE, Trial, TrialRunner, within
from montecarlo.running.agreement import differing, floors, is_noise, largest_numbers
from montecarlo.store.adopting import cannot_resume
from montecarlo.store.excerpts import stored_results, telling_draws
from montecarlo.store.layout import OK, PENDING
from montecarlo.store.reader import StoreReader
from montecarlo.store.results import LayoutTooSmall, Outcome, Results
from solvers.interface.arrays import Array
from sweeps.functions import FunctionModel

_FEWEST, _SPREAD, _SECONDS = 4, 256, 2.0  # draws that are solved again, and the time for them
_TIME_BUDGET_IF_EDITED = 20.0
_MAX_BYTES = 200_000_000  # of results that are compared
_REPEATS, _MAX_REPEATED = 3, 32  # times and draws, so that a coin's toss is seen to be one
_NUDGES = (1 - 2e-15, 1 - 7e-14, 1 - 3e-13)  # towards zero, and so within most bounds


def check_same_model(
    plan: Plan, stored: StoreReader, runner: TrialRunner, warn: Callable[[str], None]
) -> set[str]:
    """Solve stored draws again, and refuse the store if they come out otherwise.

    Returns the causes of failure that no longer hold. Such draws have no numbers to be mixed with
    new ones, so they can simply be solved again.
    """
    edited = plan.description.edits(stored.description)
    interrupted = [stored.statuses.index(cause) for cause in INTERRUPTED]
    usable = ~np.isin(stored.status, [PENDING, *interrupted])
    most = max(_FEWEST, _MAX_BYTES // plan.job.layout.bytes_per_draw)

    def compare(numbers: list[int], seconds: float) -> _Comparison:
        points = (Trial.of(plan.draws, number) for number in numbers[:most])
        found = _Comparison(plan, stored, runner, within(seconds, points, at_least=_FEWEST))
        if lines := found.differences():
            cause = f"; {_listed(edited)} changed" if edited else ""
            raise cannot_resume(
                stored, f"was filled by a model that gave other results{cause}", lines
            )
        return found

    spread = telling_draws(stored, usable, plan.draws.columns.values(), _SPREAD)
    comparison, count = compare(spread, _SECONDS), int(usable.sum())
    if edited:
        if comparison.solved < count and count * comparison.pace < _TIME_BUDGET_IF_EDITED:
            comparison = compare(np.flatnonzero(usable).tolist(), 2 * _TIME_BUDGET_IF_EDITED)
        if comparison.solved < count or comparison.erratic:
            reason = "the draws that were solved again agree, but the others may not"
            raise cannot_resume(
                stored, "was filled by other code", [f"{_listed(edited)} changed", reason]
            )
    if comparison.erratic and not any(UNREPEATABLE in text for text in plan.description.caveats):
        warn(f"{UNREPEATABLE} ({_listed(sorted(comparison.erratic))})")
    return comparison.outdated_failures()


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


class _Comparison:
    """The baseline and some draws, as they are stored and as they come out now."""

    def __init__(
        self, plan: Plan, stored: StoreReader, runner: TrialRunner, points: Iterator[Trial]
    ) -> None:
        self._plan, self._trial_runner, self._layout = plan, runner, plan.job.layout
        self._stored_names = stored.manifest.results
        self.points = [Trial(BASELINE, plan.draws.baseline)]
        outcomes, start = [plan.baseline.outcome(0)], time.monotonic()
        for point in points:
            self.points.append(point)
            outcomes.append(runner.solve(plan.job.study, point))
        self.pace = (time.monotonic() - start) / len(outcomes)  # seconds for a draw
        self._old = stored_results(stored, self._layout, [point.number for point in self.points])
        self._new, self._misfits = self._recorded(outcomes)
        silent = [PENDING, *map(self._layout.statuses.index, INTERRUPTED)]
        self._known = ~np.isin(self._old.status, silent) & ~np.isin(self._new.status, silent)
        self.solved = int((~np.isin(self._new.status[1:], silent)).sum())  # but the baseline
        self._floors = {}  # one array of a plain function may mix units
        if not issubclass(plan.job.study.model, FunctionModel):
            self._floors = floors(self._old, plan.description.model.observables)
        self.erratic: set[str] = set()  # the results that differ each time

    def differences(self) -> list[str]:
        """A line for each result that has changed, scalars first."""
        changed = self._changed(self._old, self._new)
        if not changed and not self._misfits:
            return []
        suspects = [np.flatnonzero(_by_draw(each))[:_FEWEST].tolist() for each in changed.values()]
        rows = list(dict.fromkeys(chain(self._misfits, *suspects, range(len(self.points)))))
        rows = rows[: max(_FEWEST, min(len(self.points) // 2, _MAX_REPEATED))]
        for _ in range(_REPEATS):
            again = self._again(rows, 1.0)
            self.erratic |= self._changed(self._new, again).keys()
            if ((again.status != PENDING) & (again.status != self._new.status)).any():
                self.erratic.add("status")
        lines = [] if self.erratic else [*self._misfits.values()][:1]
        changed = {name: each for name, each in changed.items() if name not in self.erratic}
        changed = self._beyond_noise(changed, rows)
        return lines + [self._line(k, changed[k]) for k in sorted(changed, key=self._size)]

    def outdated_failures(self) -> set[str]:
        """The causes with which a draw failed in the store, but does not now."""
        old, new = self._old.status, self._new.status
        codes = old[self._known & (old > OK) & (old != new)]
        return set() if self.erratic else {self._layout.statuses[code] for code in codes}

    def _recorded(self, outcomes: Sequence[Outcome]) -> tuple[Results, dict[int, str]]:
        """The results, and what the store has no place for in any of them."""
        results, misfits = Results(self._layout, 0, len(outcomes)), {}
        for k, outcome in enumerate(outcomes):
            try:
                results.record(k, outcome, store=self._plan.job.study.spec.store)
            except LayoutTooSmall as misfit:
                results.record(k, outcome, leave_out=True)
                if self._old.status[k] == OK:
                    misfits[k] = f"{misfit.news} is new, in {_called(self.points[k])}"
        return results, misfits

    def _again(self, rows: Sequence[int], nudge: float) -> Results:
        """Some rows, solved with every real parameter multiplied by `nudge`; others are pending."""
        results = Results(self._layout, 0, len(self.points))
        for k in rows:
            values = dict(self.points[k].values)
            if nudge != 1:
                values |= {name: value * nudge for name, value in self._reals(k).items()}
            point = Trial(self.points[k].number, values)
            if outcome := self._trial_runner.attempt(solve_draw, self._plan.job.study, point):
                results.record(k, outcome, leave_out=True)
        return results

    def _reals(self, k: int) -> dict[str, Any]:
        values = self._plan.description.parameters | dict(self.points[k].values)
        return {name: value for name, value in values.items() if isinstance(value, float)}

    def _changed(self, old: Results, new: Results) -> dict[str, Array]:
        """For each array that differs in a draw which was solved before, the entries that do."""
        compared = self._known & (old.status == OK) & (new.status != PENDING)
        found = {"status": compared & (new.status != OK)}
        for name, values in old.arrays.items():
            found[name] = differing(values, new.arrays[name], self._floors.get(name))
            found[name][~compared | found["status"]] = False
        return {name: entries for name, entries in found.items() if entries.any()}

    def _beyond_noise(self, changed: dict[str, Array], rows: list[int]) -> dict[str, Array]:
        if not changed.keys() - {"status"}:
            return changed
        nudged = [self._again(rows, nudge).arrays for nudge in _NUDGES]
        inputs = [max(map(abs, [0.0, *self._reals(k).values()])) for k in range(len(self.points))]
        largest = np.maximum(largest_numbers(self._new.arrays.values()), inputs)
        for name in changed.keys() - {"status"}:
            old, new = self._old.arrays[name], self._new.arrays[name]
            changed[name] &= ~is_noise(old, new, (each[name] for each in nudged), largest)
        return {name: entries for name, entries in changed.items() if entries.any()}

    def _size(self, name: str) -> int:
        return self._old.arrays[name].size if name in self._old.arrays else 0

    def _line(self, name: str, entries: Array) -> str:
        k, *entry = place = tuple(np.argwhere(entries)[0])
        if name not in ["status", *self._stored_names]:
            return f"{name} is new, in {_called(self.points[k])}"
        if name == "status":
            old, new = "ok", self._layout.statuses[self._new.status[k]]
        else:
            old, new = (f"{each.arrays[name][place]:.8g}" for each in (self._old, self._new))
            axes = [self._layout.axes[dim] for dim in self._layout.fields[name].dims]
            labels = ", ".join(str(axis[j]) for axis, j in zip(axes, entry, strict=True))
            name += f"[{labels}]" if labels else ""
        share = f"{_by_draw(entries).sum()} of the {self._known.sum()} compared differ"
        return f"{name}: {old} in the store, {new} now, in {_called(self.points[k])} ({share})"


def _by_draw(entries: Array) -> Array:
    return np.asarray(entries.reshape(len(entries), -1).any(axis=1))


def _called(point: Trial) -> str:
    return "the baseline" if point.number == BASELINE else f"draw {point.number}"
