"""Checking that a store was filled by the model as it is now, by solving some draws again."""

from functools import partial
from itertools import chain

import numpy as np

from montecarlo.draws.context import BASELINE
from montecarlo.planning.plan import Plan
from montecarlo.planning.recomputation import Earlier, Recomputation, is_solved
from montecarlo.planning.trials import UNREPEATABLE, TrialRunner, time_limited
from montecarlo.store.layout import INTERRUPTED, PENDING, Layout
from montecarlo.store.manifest import BASELINE_GROUP
from montecarlo.store.reader import StoreReader
from montecarlo.store.results import Results
from montecarlo.store.resuming import cannot_resume
from montecarlo.workers.errors import Warn
from solvers.interface.arrays import Array
from solvers.interface.errors import listed

_MIN_DRAWS = 4  # that are solved again, however long they take
_RANDOM_DRAWS = 256
_MAX_SCALARS = 8  # whose extremes are looked for
_MAX_FILES_READ, _MAX_BYTES_READ = 1000, 30_000_000  # of the batches that the draws are taken from
_MAX_BYTES = 200_000_000  # of results that are compared
_TIME_BUDGET, _TIME_BUDGET_IF_EDITED = 2.0, 20.0  # seconds


def check_same_model(plan: Plan, stored: StoreReader, runner: TrialRunner, warn: Warn) -> set[str]:
    """Solve stored draws again, and refuse the store if they come out otherwise.

    Returns the causes of failure that no longer hold. Such draws have no numbers to be mixed with
    new ones, so they can simply be solved again.
    """
    edited = listed(plan.description.edits(stored.description), 5)
    max_draws = max(_MIN_DRAWS, _MAX_BYTES // plan.job.layout.bytes_per_draw)

    def compare(numbers: list[int], seconds: float) -> Recomputation:
        draws = plan.draws.rows(numbers[:max_draws])
        timed = time_limited(seconds, draws.items(), at_least=_MIN_DRAWS)
        with_baseline = chain([(BASELINE, plan.draws.baseline)], timed)
        known = {BASELINE: plan.baseline.outcome(0)}
        sample = Recomputation(plan.job.study, runner, with_baseline, in_store(plan, stored), known)
        if lines := sample.differences():
            cause = f"; {edited} changed" if edited else ""
            problem = f"was filled by a model that gave other results{cause}"
            raise cannot_resume(stored, problem, *lines)
        return sample

    layout = plan.job.layout
    solved = stored.done - int(stored.counts[:, layout.codes(INTERRUPTED)].sum())
    sample = compare(informative_draws(stored, layout), _TIME_BUDGET)
    if edited:
        if sample.count < solved and solved * sample.seconds < _TIME_BUDGET_IF_EDITED:
            everything = np.flatnonzero(is_solved(stored.status, layout)).tolist()
            sample = compare(everything, 2 * _TIME_BUDGET_IF_EDITED)
        if sample.count < solved or sample.unrepeatable:
            reason = "the draws that were solved again agree, but the others may not"
            raise cannot_resume(stored, "was filled by other code", f"{edited} changed", reason)
    if sample.unrepeatable and not any(UNREPEATABLE in text for text in plan.description.caveats):
        warn(f"{UNREPEATABLE} ({listed(sorted(sample.unrepeatable), 5)})")
    return sample.outdated_failures()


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


def informative_draws(stored: StoreReader, layout: Layout) -> list[int]:
    """Choose a draw of each status, the extremes of results and factors, and then random ones."""
    spans = [stored.status_array.span(batch) for batch in _informative_batches(stored, layout)]
    if not spans:
        return []
    numbers = np.r_[*spans]
    status = stored.read_rows(stored.status_array, numbers)[0]
    is_known = is_solved(status, layout)
    solved = numbers[is_known]
    chosen = solved[np.unique(status[is_known], return_index=True)[1]].tolist()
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


def in_store(plan: Plan, stored: StoreReader) -> Earlier:
    """A store's results, to compare others with."""
    read = partial(_read_results, stored, plan.layout)
    return Earlier(plan.layout, plan.description, read, stored.manifest.results, "in the store")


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
