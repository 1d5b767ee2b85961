"""Resuming an existing store: checking that it is this study's, then repairing and extending it."""

import json
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from montecarlo.store.arrays import METADATA
from montecarlo.store.comparison import differs
from montecarlo.store.description import Description
from montecarlo.store.layout import PENDING, Field, Layout
from montecarlo.store.location import Folder
from montecarlo.store.manifest import BASELINE_GROUP
from montecarlo.store.reader import StoreReader
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import rewrite_store, update_store
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import Draws

Schema = TypeVar("Schema", bound=StoreSchema)

_MAX_LISTED = 12
_DESIGN_RTOL, _DESIGN_ATOL = 1e-9, 1e-12  # another machine may round a quantile differently


def check_same_study(description: Description, stored: StoreReader) -> None:
    """Refuse a study that would give other results than those in the store."""
    changes = description.differences(stored.description)
    old_n, new_n = changes.get("design.n", (None, None))
    if old_n and new_n and new_n > old_n and description.study.design.is_extensible:
        del changes["design.n"]
    if changes:
        lines = [f"{k}: {_shown(a)} in the store, {_shown(b)} now" for k, (a, b) in changes.items()]
        damage = "" if stored.is_unaltered else f", or its {METADATA} is damaged"
        raise cannot_resume(stored, f"holds another study{damage}", *lines)


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def cannot_resume(stored: StoreReader, problem: str, *lines: str) -> InputError:
    """Return the error that says why a store cannot be resumed, and what to do."""
    if len(lines) > _MAX_LISTED:
        lines = (*lines[:_MAX_LISTED], f"and {len(lines) - _MAX_LISTED} more")
    details = "".join(f"\n  {line}" for line in lines)
    return InputError(
        f"{stored.location} {problem}:{details}\n"
        "Nothing in it was changed. Choose another store with --out, or delete this one"
    )


def reconcile(planned: Schema, stored: StoreReader) -> Schema:
    """Return the planned schema with the store's draws, arrays, labels, statuses and versions.

    This writes nothing, and refuses a store that holds another study.
    """
    check_same_study(planned.description, stored)
    layout = _stored_layout(planned.layout, stored)
    try:
        layout.extend(planned.layout)
    except InputError as error:
        problem = "holds other arrays than the model now gives"
        raise cannot_resume(stored, problem, str(error)) from None
    history = {"versions": stored.description.versions, "workers": stored.description.workers}
    description = planned.description.model_copy(update=history)
    draws = _stored_draws(planned.draws, stored)
    baseline = planned.baseline.reindexed(layout)
    schema = replace(planned, description=description, draws=draws, baseline=baseline)
    batch_size = _batch_size(planned, stored)
    in_place = replace(schema, batch_size=batch_size, folders=stored.manifest.folders)
    return in_place if fits_in_place(in_place, stored) else schema


def fits_in_place(schema: StoreSchema, stored: StoreReader) -> bool:
    """Whether the store's files can stay as they are, with more added for further draws."""
    names = schema.manifest.names
    if {*names} != {*stored.manifest.names} or schema.manifest.folders != stored.manifest.folders:
        return False
    pairs = [(stored.array(name), schema.arrays[name]) for name in names]
    return all(old is None or old.chunking == new.chunking for old, new in pairs)


def _batch_size(planned: StoreSchema, stored: StoreReader) -> int:
    """Keep the store's, unless the study sets one or the store would grow to twice the files."""
    will_grow = stored.pending or planned.draws.count > len(stored.status)
    is_too_small = will_grow and 2 * stored.batch_size <= planned.batch_size
    is_set = planned.description.study.run.batch_size is not None
    return planned.batch_size if is_set or is_too_small else stored.batch_size


def _stored_layout(planned: Layout, stored: StoreReader) -> Layout:
    """Return the store's layout. The planned one supplies the wording, and whatever is damaged."""
    statuses = list(dict.fromkeys(stored.statuses + planned.statuses))
    layout = Layout(statuses=statuses, core=planned.core)
    for name in stored.manifest.results:
        if array := stored.array(name):
            field = Field(array.dims[1:], array.attrs["long_name"], array.attrs.get("units"))
            layout.fields[name] = replace(planned.fields.get(name, field), dims=field.dims)
        elif name in planned.fields:
            layout.fields[name] = planned.fields[name]
        else:
            raise cannot_resume(stored, "cannot be repaired", f"{name}/{METADATA} is lost")
    for dim in stored.manifest.design:
        if dim in layout.dims:
            layout.axes[dim] = stored.labels(dim) or list(planned.axes.get(dim, ()))
            if not layout.axes[dim]:
                raise cannot_resume(stored, "cannot be repaired", f"the labels of {dim} are lost")
    return layout


def _stored_draws(redrawn: Draws, stored: StoreReader) -> Draws:
    """Return the stored design, completed from the redrawn one if they agree where both exist."""
    columns = redrawn.columns | ({} if redrawn.unit is None else {"unit_draw": redrawn.unit})
    columns = {name: values.copy() for name, values in columns.items()}
    conflicts = []
    is_complete = True
    for name, values in columns.items():
        array = stored.array(name)
        if array is None:
            is_complete = False
            continue
        old, intact = stored.read(array)
        rows = np.flatnonzero(intact[: min(len(stored.status), redrawn.count)])
        is_complete &= len(rows) == redrawn.count
        if differs(old[rows], values[rows], rtol=_DESIGN_RTOL, atol=_DESIGN_ATOL).any():
            conflicts.append(f"{name} would now be drawn differently")
        values[rows] = old[rows]
    if conflicts and not is_complete:
        problem = "has a design that these versions of the libraries cannot extend or repair"
        raise cannot_resume(stored, problem, *conflicts)
    unit = columns.pop("unit_draw", None)
    return replace(redrawn, columns=columns, unit=unit)


def resume_store(
    schema: StoreSchema, stored: StoreReader, retried: Collection[str], warn: Callable[[str], None]
) -> Array:
    """Bring the store into line with its reconciled schema, and return each draw's status.

    Draws in damaged batches become pending, as do those that failed with a cause in `retried`.
    """
    if isinstance(stored.location, Folder):
        stored.location.remove_partial_files()
    in_place = fits_in_place(schema, stored)
    stale = set(stored.find_damage(schema.arrays if in_place else {}))
    if stale:
        warn(f"repairing {len(stale)} damaged or missing file(s), such as {min(stale)}")
    array = stored.status_array
    status = schema.all_pending()
    old_draws = status[: len(stored.status)]  # a view
    old_draws[:] = stored.status
    status[np.isin(status, schema.layout.codes(retried))] = PENDING
    batches = _damaged_batches(stored, stale)
    for batch in batches:
        old_draws[array.span(batch)] = PENDING
    if not in_place:
        if not all(map(stored.array, stored.manifest.results)):
            status[:] = PENDING
        rewrite_store(stored, schema, status)
        return status
    batches.update((np.flatnonzero(old_draws != stored.status) // array.rows).tolist())
    stored.location.write({array.key(k): array.encode(old_draws[array.span(k)]) for k in batches})
    if retried:  # the baseline too may have failed with a cause that no longer holds
        stale |= {a.key(0) for k, a in schema.arrays.items() if k.startswith(f"{BASELINE_GROUP}/")}
    update_store(stored, schema, stale)
    return status


def _damaged_batches(stored: StoreReader, damaged: Collection[str]) -> set[int]:
    folders = {"status", *stored.manifest.result_folders}
    parts = (key.rpartition("/c.") for key in damaged)
    return {int(chunk.partition(".")[0]) for folder, _, chunk in parts if folder in folders}
