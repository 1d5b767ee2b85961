"""Checking that a store was filled by the model as it is now, by solving some draws again."""

import time
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from montecarlo.draws.batch import solve_draw
from montecarlo.draws.context import BASELINE
from montecarlo.planning.plan import Plan
from montecarlo.planning.trials import UNREPEATABLE, TrialRunner, time_limited
from montecarlo.store import comparison
from montecarlo.store.layout import INTERRUPTED, OK, PENDING, Layout
from montecarlo.store.manifest import BASELINE_GROUP
from montecarlo.store.reader import StoreReader
from montecarlo.store.results import LayoutTooSmall, Outcome, Results
from montecarlo.store.resuming import cannot_resume
from montecarlo.workers.errors import Warn
from solvers.interface.arrays import Array
from solvers.interface.errors import listed
from sweeps.catalogue import FunctionModel

_MIN_DRAWS = 4  # that are solved again, however long they take
_RANDOM_DRAWS = 256
_MAX_SCALARS = 8  # whose extremes are looked for
_MAX_FILES_READ, _MAX_BYTES_READ = 1000, 30_000_000  # of the batches that the draws are taken from
_MAX_BYTES = 200_000_000  # of results that are compared
_TIME_BUDGET, _TIME_BUDGET_IF_EDITED = 2.0, 20.0  # seconds
_REPEATS = 3  # so that a coin's toss is seen to be one
_MAX_REPEATED_DRAWS = 32
_PERTURBATIONS = (1 - 2e-15, 1 - 7e-14, 1 - 3e-13)  # towards zero, and so within most bounds


def check_same_model(plan: Plan, stored: StoreReader, runner: TrialRunner, warn: Warn) -> set[str]:
    """Solve stored draws again, and refuse the store if they come out otherwise.

    Returns the causes of failure that no longer hold. Such draws have no numbers to be mixed with
    new ones, so they can simply be solved again.
    """
    edited = listed(plan.description.edits(stored.description), 5)
    max_draws = max(_MIN_DRAWS, _MAX_BYTES // plan.job.layout.bytes_per_draw)

    def compare(numbers: list[int], seconds: float) -> _Recomputation:
        draws = plan.draws.rows(numbers[:max_draws])
        timed = time_limited(seconds, draws.items(), at_least=_MIN_DRAWS)
        sample = _Recomputation(plan, stored, runner, timed)
        if lines := sample.differences():
            cause = f"; {edited} changed" if edited else ""
            problem = f"was filled by a model that gave other results{cause}"
            raise cannot_resume(stored, problem, *lines)
        return sample

    layout = plan.job.layout
    solved = stored.done - int(stored.counts[:, layout.codes(INTERRUPTED)].sum())
    sample = compare(_informative_draws(stored, layout), _TIME_BUDGET)
    if edited:
        if sample.count < solved and solved * sample.seconds < _TIME_BUDGET_IF_EDITED:
            everything = np.flatnonzero(_is_solved(stored.status, layout)).tolist()
            sample = compare(everything, 2 * _TIME_BUDGET_IF_EDITED)
        if sample.count < solved or sample.unrepeatable:
            reason = "the draws that were solved again agree, but the others may not"
            raise cannot_resume(stored, "was filled by other code", f"{edited} changed", reason)
    if sample.unrepeatable and not any(UNREPEATABLE in text for text in plan.description.caveats):
        warn(f"{UNREPEATABLE} ({listed(sorted(sample.unrepeatable), 5)})")
    return sample.outdated_failures()


def _is_solved(status: Array, layout: Layout) -> Array:
    """Mark the draws that the model itself ended, with results or with a numerical failure."""
    return ~np.isin(status, [PENDING, *layout.codes(INTERRUPTED)])


def _informative_batches(stored: StoreReader, layout: Layout) -> list[int]:
    """Choose a batch with each status, and then random ones, as far as they are quickly read."""
    counts = stored.counts.copy()
    counts[:, [PENDING, *layout.codes(INTERRUPTED)]] = 0
    with_each = (counts > 0).argmax(axis=0)[counts.any(axis=0)]
    others = np.random.default_rng(0).permutation(np.flatnonzero(counts.any(axis=1)))
    by_files = _MAX_FILES_READ // len(stored.manifest.names)
    by_bytes = _MAX_BYTES_READ // (stored.batch_size * layout.bytes_per_draw)
    count = max(len(set(with_each)) + 1, min(by_files, by_bytes))
    return sorted([*dict.fromkeys([*with_each.tolist(), *others.tolist()])][:count])


def _informative_draws(stored: StoreReader, layout: Layout) -> list[int]:
    """Choose a draw of each status, the extremes of results and factors, and then random ones."""
    spans = [stored.status_array.span(batch) for batch in _informative_batches(stored, layout)]
    if not spans:
        return []
    numbers = np.r_[*spans]
    status = stored.read_rows(stored.status_array, numbers)[0]
    is_solved = _is_solved(status, layout)
    solved = numbers[is_solved]
    chosen = solved[np.unique(status[is_solved], return_index=True)[1]].tolist()
    arrays = map(stored.array, stored.manifest.results)
    scalars = [array for array in arrays if array and len(array.dims) == 1][:_MAX_SCALARS]
    for array in [*scalars, *filter(None, map(stored.array, stored.description.factors))]:
        values = stored.read_rows(array, solved)[0]
        if values.dtype != object and np.isfinite(values).any():
            chosen += [solved[np.nanargmax(values)], solved[np.nanargmin(values)]]
    # In no order, so that any first part is a spread, and misses no place in a design's blocks.
    count = min(_RANDOM_DRAWS, len(solved))
    chosen += np.random.default_rng(0).choice(solved, count, replace=False).tolist()
    return list(dict.fromkeys(map(int, chosen)))


def _read_results(stored: StoreReader, layout: Layout, numbers: Array) -> Results:
    """Read some draws, the baseline among them. A draw in a damaged file is pending."""
    results = Results(layout, 0, len(numbers))
    is_intact = np.ones(len(numbers), dtype=bool)
    for name, target in results.with_status.items():
        for path, rows in [(f"{BASELINE_GROUP}/{name}", numbers < 0), (name, numbers >= 0)]:
            target[rows], intact = stored.read_reindexed(path, layout, np.maximum(numbers[rows], 0))
            is_intact[rows] &= intact
    results.status[~is_intact] = PENDING
    return results


class _Recomputation:
    """The baseline and some draws, as they are stored and as they come out now."""

    def __init__(
        self,
        plan: Plan,
        stored: StoreReader,
        runner: TrialRunner,
        draws: Iterable[tuple[int, dict[str, Any]]],
    ) -> None:
        self._plan = plan
        self._runner = runner
        self._layout = layout = plan.job.layout
        self._stored_names = ["status", *stored.manifest.results]
        self._numbers = [BASELINE]
        self._values = [plan.draws.baseline]
        outcomes = [plan.baseline.outcome(0)]
        start = time.monotonic()
        for number, values in draws:
            self._numbers.append(number)
            self._values.append(values)
            outcomes.append(runner.solve(plan.job.study, values, number))
        self.seconds = (time.monotonic() - start) / len(outcomes)  # for each draw
        self._old = _read_results(stored, layout, np.array(self._numbers))
        self._new, self._additions = self._record(outcomes)
        is_solved_now = _is_solved(self._new.status, layout)
        self._is_comparable = _is_solved(self._old.status, layout) & is_solved_now
        self._floors = {}  # none for a plain function, one of whose arrays may mix units
        if not issubclass(plan.job.study.model, FunctionModel):
            self._floors = comparison.rounding_floors(self._old, plan.description.model.observables)
        self.count = int(is_solved_now[1:].sum())  # of draws, without the baseline
        self.unrepeatable: set[str] = set()  # the results that differ each time

    def differences(self) -> list[str]:
        """Return a line for each result that has changed, scalars first."""
        changed = self._changed()
        if not changed and not self._additions:
            return []
        suspects = [_marked_rows(entries)[:_MIN_DRAWS] for entries in changed.values()]
        rows = list(dict.fromkeys(chain(self._additions, *suspects, range(len(self._numbers)))))
        rows = rows[: max(_MIN_DRAWS, min(len(self._numbers) // 2, _MAX_REPEATED_DRAWS))]
        for _ in range(_REPEATS):
            self._find_unrepeatable(rows)
        changed = {name: changed[name] for name in changed if name not in self.unrepeatable}
        changed = self._beyond_noise(changed, rows)
        lines = [] if self.unrepeatable else [*self._additions.values()][:1]
        by_size = sorted(changed, key=lambda name: 0 if name == "status" else changed[name].size)
        return lines + [self._describe(name, changed[name]) for name in by_size]

    def outdated_failures(self) -> set[str]:
        """Return the causes with which some draw failed in the store, but does not now."""
        old, new = self._old.status, self._new.status
        codes = old[self._is_comparable & (old > OK) & (old != new)]
        return set() if self.unrepeatable else {self._layout.statuses[code] for code in codes}

    def _record(self, outcomes: Sequence[Outcome]) -> tuple[Results, dict[int, str]]:
        """Return the results, and a line for each row that has something which the store lacks."""
        results = Results(self._layout, 0, len(outcomes))
        additions = {}
        for k, outcome in enumerate(outcomes):
            try:
                results.record(k, outcome, store=self._plan.job.study.spec.store)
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
            if outcome := self._runner.attempt(solve_draw, self._plan.job.study, values, number):
                results.record(k, outcome, drop_extra=True)
        return results

    def _real_values(self, k: int) -> dict[str, float]:
        values = self._plan.description.parameters | self._values[k]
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

    def _find_unrepeatable(self, rows: list[int]) -> None:
        again = self._solve_again(rows)
        tolerances = self._tolerances(self._new, again)
        for k in np.flatnonzero(again.status != PENDING).tolist():
            atol = {name: tolerance[k] for name, tolerance in tolerances.items()}
            first = self._new.outcome(k)
            self.unrepeatable |= comparison.unrepeatable(first, again.outcome(k), atol)

    def _beyond_noise(self, changed: dict[str, Array], rows: list[int]) -> dict[str, Array]:
        """Drop the changes that are only rounding noise around zero."""
        names = changed.keys() - {"status"}
        if not names:
            return changed
        perturbed = [self._solve_again(rows, factor).arrays for factor in _PERTURBATIONS]
        inputs = [self._real_values(k).values() for k in range(len(self._numbers))]
        largest_inputs = [max(map(abs, values), default=0.0) for values in inputs]
        scale = np.maximum(comparison.max_by_draw(self._new.arrays.values()), largest_inputs)
        for name in names:
            old, new = self._old.arrays[name], self._new.arrays[name]
            changed[name] &= ~comparison.is_noise(old, new, (p[name] for p in perturbed), scale)
        return {name: entries for name, entries in changed.items() if entries.any()}

    def _describe(self, name: str, entries: Array) -> str:
        """Describe the first of an array's changed entries."""
        k, *positions = index = tuple(np.argwhere(entries)[0])
        if name not in self._stored_names:
            return f"{name} is new, in {self._draw_name(k)}"
        if name == "status":
            old, new = "ok", self._layout.statuses[self._new.status[k]]
        else:
            old, new = (f"{results.arrays[name][index]:.8g}" for results in (self._old, self._new))
            axes = [self._layout.axes[dim] for dim in self._layout.fields[name].dims]
            labels = ", ".join(str(axis[j]) for axis, j in zip(axes, positions, strict=True))
            name += f"[{labels}]" if labels else ""
        share = f"{len(_marked_rows(entries))} of the {self._is_comparable.sum()} compared differ"
        return f"{name}: {old} in the store, {new} now, in {self._draw_name(k)} ({share})"

    def _draw_name(self, k: int) -> str:
        number = self._numbers[k]
        return "the baseline" if number == BASELINE else f"draw {number}"


def _marked_rows(entries: Array) -> list[int]:
    return np.flatnonzero(entries.reshape(len(entries), -1).any(axis=1)).tolist()
