"""Whether a store was filled by the model as it is now."""

from collections.abc import Callable, Mapping

from montecarlo.draws.batch import Batch
from montecarlo.draws.context import BASELINE
from montecarlo.planning import Plan
from montecarlo.store.inventory import BASELINE_GROUP, Inventory
from montecarlo.store.resuming import agree, refusal
from solvers.interface.arrays import Array
from sweeps.draws import column

_BASELINE_TOLERANCE = 1e-6


def check_same_baseline(plan: Plan, stored: Inventory, note: Callable[[str], None]) -> None:
    """Catch what no digest covers: a changed function, imported file or solver."""
    now = plan.baseline.rows([0])
    before: dict[str, Array] = {}
    for name in now:
        if array := stored.arrays.get(f"{BASELINE_GROUP}/{name}"):
            values, intact = stored.read(array)
            before |= {name: values} if intact.all() else {}
    if not (lines := _differences(before, now)):
        return
    columns = {name: column([value]) for name, value in plan.draws.baseline.items()}
    if _differences(plan.job.solve(Batch(BASELINE, 1, columns)).rows([0]), now):
        note("the model gives other results each time it is solved, so no draw can be replayed")
        return
    raise refusal(stored, "was made by a model that gave another baseline", lines)


def _differences(before: Mapping[str, Array], now: Mapping[str, Array]) -> list[str]:
    changed = [k for k, old in before.items() if not agree(old, now[k], _BASELINE_TOLERANCE)]
    return [
        f"{name}: {before[name].item():.8g} in the store, {now[name].item():.8g} now"
        if now[name].size == 1
        else f"{name} differs"
        for name in sorted(changed, key=lambda name: now[name].size)
    ]
