"""Going on with an existing store: is it this study's, and what is left to do?"""

import json
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.store.blueprint import Blueprint
from montecarlo.store.description import Description
from montecarlo.store.inventory import BASELINE_GROUP, Inventory
from montecarlo.store.layout import PENDING, Field
from montecarlo.store.location import Folder
from montecarlo.store.writing import update_store
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import Draws

_EXTENSIBLE = ("sobol", "morris", "random")  # a larger n begins with a smaller n's draws
_MOST_LISTED = 12
_DESIGN_TOLERANCE = 1e-9  # another machine may round a quantile differently


def adopt(fresh: Blueprint, stored: Inventory) -> Blueprint:
    """The blueprint with the store's draws, labels, statuses, batch size and versions.

    It changes nothing, and refuses a store that holds another study or other arrays.
    """
    check_same_study(fresh.description, stored)
    axes = {dim: _stored_labels(stored, dim, labels) for dim, labels in fresh.layout.axes.items()}
    statuses = list(dict.fromkeys([*stored.statuses, *fresh.layout.statuses]))
    fields = {name: _stored_order(stored, name, each) for name, each in fresh.layout.fields.items()}
    layout = replace(fresh.layout, fields=fields, axes=axes, statuses=statuses)
    blueprint = Blueprint(
        fresh.description.model_copy(update={"versions": stored.description.versions}),
        _stored_draws(fresh.draws, stored),
        fresh.baseline_results.laid_out_as(layout),
        stored.status_array.rows,
        stored.contents.folders,
    )
    _check_same_arrays(blueprint, stored)
    return blueprint


def reopen(
    blueprint: Blueprint, stored: Inventory, retried: Collection[str], note: Callable[[str], None]
) -> Array:
    """Repair and extend the store as `adopt` laid it out, and return each draw's status.

    Draws that failed with one of the causes `retried` become pending.
    """
    if isinstance(stored.location, Folder):
        stored.location.remove_partial_files()
    damaged = set(stored.find_damage(blueprint.arrays))
    if damaged:
        note(f"repairing {len(damaged)} damaged or missing file(s), such as {min(damaged)}")
    status = _reset(stored, blueprint, damaged, retried)
    if retried:  # the baseline may be among them
        arrays = blueprint.arrays.items()
        damaged |= {array.key(0) for path, array in arrays if path.startswith(f"{BASELINE_GROUP}/")}
    update_store(stored, blueprint, damaged)
    return status


def check_same_study(description: Description, stored: Inventory) -> None:
    """Refuse a study that would give other results than those in the store."""
    changes = description.differences(stored.description)
    before, now = changes.get("design.n", (None, None))
    if before and now and now > before and description.study.design.method in _EXTENSIBLE:
        del changes["design.n"]
    if changes:
        lines = [f"{k}: {_shown(a)} in the store, {_shown(b)} now" for k, (a, b) in changes.items()]
        raise refusal(stored, "holds another study", lines)


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def refusal(stored: Inventory, problem: str, lines: list[str]) -> InputError:
    """Why the store cannot be resumed, and what to do."""
    if len(lines) > _MOST_LISTED:
        lines = [*lines[:_MOST_LISTED], f"and {len(lines) - _MOST_LISTED} more"]
    details = "".join(f"\n  {line}" for line in lines)
    return InputError(
        f"{stored.location} {problem}:{details}\n"
        "Nothing in it was changed. Choose another store with --out, or delete this one"
    )


def _stored_order(stored: Inventory, name: str, field: Field) -> Field:
    """The field with its axes in the store's order."""
    array = stored.arrays.get(name)
    if array and sorted(array.dims[1:]) == sorted(field.dims):
        return replace(field, dims=array.dims[1:])
    return field


def _stored_labels(stored: Inventory, dim: str, labels: list[Any]) -> list[Any]:
    array = stored.arrays.get(dim)
    if array is None:
        return labels
    values, intact = stored.read(array)
    if not intact.all():
        return labels
    known = values.tolist()
    if added := sorted(set(labels) - set(known)):
        raise refusal(stored, "has no room for these draws", [f"{dim} lacks {added[0]!r}"])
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
        raise refusal(stored, problem, disagreeing)
    unit = merged.pop("unit_draw", None)
    return replace(draws, columns=merged, unit=unit)


def _agree(old: Array, new: Array, tolerance: float) -> bool:
    """Whether stored and recomputed values are the same, to a relative tolerance."""
    if old.dtype != float or new.dtype != float:
        return np.array_equal(old, new)
    return np.allclose(old, new, rtol=tolerance, atol=tolerance * 1e-3, equal_nan=True)


def _check_same_arrays(blueprint: Blueprint, stored: Inventory) -> None:
    """Refuse if the model, or this release, stores other things than the store holds."""
    now, before = blueprint.contents.names, stored.contents.names
    lines = [f"{name} is new" for name in now if name not in before]
    lines += [f"{name} is no longer computed" for name in before if name not in now]
    for name in now:
        old, new = stored.arrays.get(name), blueprint.arrays[name]
        if old and (old.dims, old.shape[1:], old.dtype) != (new.dims, new.shape[1:], new.dtype):
            lines.append(f"{name} has another shape or type")
    if lines:
        raise refusal(stored, "holds other arrays than the model now gives", lines)


def _reset(
    stored: Inventory, blueprint: Blueprint, damaged: set[str], retried: Collection[str]
) -> Array:
    """Each draw's status, once damaged batches and the draws to retry are pending."""
    arrays, old = blueprint.batch_arrays, stored.status_array
    status = arrays["status"].blank(blueprint.draws.count)
    kept = status[: len(stored.status)]
    kept[:] = stored.status
    kept[np.isin(kept, [blueprint.layout.statuses.index(cause) for cause in retried])] = PENDING
    files = {}
    for batch in old.chunks:
        rows = old.span(batch)
        if spoilt := any(array.key(batch) in damaged for array in arrays.values()):
            kept[rows] = PENDING
        if spoilt or (kept[rows] != stored.status[rows]).any():
            files[old.key(batch)] = old.encode(kept[rows])
    stored.location.write(files)
    return status
