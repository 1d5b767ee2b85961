"""Going on with an existing store: is it this study's, and what is left to do?"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.draws.batch import Batch, Job
from montecarlo.draws.context import BASELINE
from montecarlo.planning import Plan
from montecarlo.store.inventory import BASELINE_GROUP, Inventory
from montecarlo.store.writing import Blueprint
from solvers.arrays import Array
from solvers.errors import InputError
from sweeps.designs import Draws
from sweeps.factors import column

_EXTENSIBLE = ("sobol", "morris", "random")  # a larger n begins with a smaller n's draws
_MOST_LISTED = 12
_DESIGN_TOLERANCE = 1e-9  # another machine may round a quantile differently
_BASELINE_TOLERANCE = 1e-6


def check_same_study(plan: Plan, stored: Inventory) -> None:
    """Refuse a study that would give other results than those in the store."""
    changes = plan.description.differences(stored.description)
    before, now = changes.get("design.n", (None, None))
    if before and now and now > before and plan.job.study.spec.design.method in _EXTENSIBLE:
        del changes["design.n"]
    if changes:
        lines = [f"{k}: {_shown(a)} in the store, {_shown(b)} now" for k, (a, b) in changes.items()]
        raise _refusal(stored, "holds another study", lines)


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _refusal(stored: Inventory, problem: str, lines: list[str]) -> InputError:
    if len(lines) > _MOST_LISTED:
        lines = [*lines[:_MOST_LISTED], f"and {len(lines) - _MOST_LISTED} more"]
    details = "".join(f"\n  {line}" for line in lines)
    return InputError(
        f"{stored.location} {problem}:{details}\n"
        "Nothing in it was changed. Choose another store with --out, or delete this one"
    )


def as_stored(plan: Plan, stored: Inventory) -> Plan:
    """The plan with the store's draws, labels, statuses, batch size and versions."""
    layout = plan.job.layout
    axes = {dim: _stored_labels(stored, dim, labels) for dim, labels in layout.axes.items()}
    statuses = list(dict.fromkeys([*stored.statuses, *layout.statuses]))
    layout = replace(layout, axes=axes, statuses=statuses)
    return replace(
        plan,
        job=Job(plan.job.study, layout),
        draws=_stored_draws(plan.draws, stored),
        description=plan.description.model_copy(update={"versions": stored.description.versions}),
        baseline=plan.baseline.laid_out_as(layout),
        batch_size=stored.status_array.rows,
    )


def _stored_labels(stored: Inventory, dim: str, labels: list[Any]) -> list[Any]:
    array = stored.arrays.get(dim)
    if array is None:
        return labels
    values, intact = stored.read(array)
    if not intact.all():
        return labels
    known = values.tolist()
    if added := sorted(set(labels) - set(known)):
        raise _refusal(stored, "has no room for these draws", [f"{dim} lacks {added[0]!r}"])
    return known


def _stored_draws(draws: Draws, stored: Inventory) -> Draws:
    """The stored design. The redrawn one adds to it only if the two agree where both exist."""
    redrawn = draws.columns | ({} if draws.unit is None else {"unit_draw": draws.unit})
    count = min(len(stored.status), draws.count)
    merged, disagreeing, complete = {}, [], count == draws.count
    for name, values in redrawn.items():
        merged[name] = values.copy()
        array = stored.arrays.get(name)
        if array is None:
            complete = False
            continue
        known, intact = stored.read(array)
        rows = np.flatnonzero(intact[:count])
        complete &= len(rows) == count
        if not _agree(known[rows], values[rows], _DESIGN_TOLERANCE):
            disagreeing.append(f"{name} would now be drawn differently")
        merged[name][rows] = known[rows]
    if disagreeing and not complete:
        problem = "has a design that these versions of the libraries cannot extend or repair"
        raise _refusal(stored, problem, disagreeing)
    unit = merged.pop("unit_draw", None)
    return replace(draws, columns=merged, unit=unit)


def _agree(old: Array, new: Array, tolerance: float) -> bool:
    if old.dtype != float or new.dtype != float:
        return np.array_equal(old, new)
    return np.allclose(old, new, rtol=tolerance, atol=tolerance * 1e-3, equal_nan=True)


def check_same_arrays(blueprint: Blueprint, stored: Inventory) -> None:
    """Refuse if the model, or this release, stores other things than the store holds."""
    now, before = blueprint.contents.names, stored.contents.names
    lines = [f"{name} is new" for name in now if name not in before]
    lines += [f"{name} is no longer computed" for name in before if name not in now]
    for name in now:
        old, new = stored.arrays.get(name), blueprint.arrays[name]
        if old and (old.dims, old.shape[1:], old.dtype) != (new.dims, new.shape[1:], new.dtype):
            lines.append(f"{name} has another shape or type")
    if lines:
        raise _refusal(stored, "holds other arrays than the model now gives", lines)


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
    raise _refusal(stored, "was made by a model that gave another baseline", lines)


def _differences(before: Mapping[str, Array], now: Mapping[str, Array]) -> list[str]:
    changed = [k for k, old in before.items() if not _agree(old, now[k], _BASELINE_TOLERANCE)]
    return [
        f"{name}: {before[name].item():.8g} in the store, {now[name].item():.8g} now"
        if now[name].size == 1
        else f"{name} differs"
        for name in sorted(changed, key=lambda name: now[name].size)
    ]
