"""Resuming an existing store: checking that it is this study's, then repairing and extending it."""

import json
from collections.abc import Collection, Iterable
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
_MAX_COMPARED = 256  # draws of a batch, with their redrawn values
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
    layout = stored_layout(planned.layout, stored)
    try:
        layout.extend(planned.layout)
    except InputError as error:
        problem = "holds other arrays than the model now gives"
        raise cannot_resume(stored, problem, str(error)) from None
    history = {"versions": stored.description.versions, "workers": stored.description.workers}
    description = planned.description.model_copy(update=history)
    draws = stored_draws(planned.draws, stored)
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
    will_grow = stored.pending or planned.draws.count > stored.count
    is_too_small = will_grow and 2 * stored.batch_size <= planned.batch_size
    is_set = planned.description.study.run.batch_size is not None
    return planned.batch_size if is_set or is_too_small else stored.batch_size


def stored_layout(planned: Layout, stored: StoreReader) -> Layout:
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


def stored_draws(redrawn: Draws, stored: StoreReader) -> Draws:
    """Return the redrawn design if it agrees with the store's, and else the store's if complete."""
    is_sampled = stored.description.study.design.is_sampled
    rows = _first_and_last_solved(stored) if is_sampled else np.arange(stored.count)
    conflicts = []
    for name, values in redrawn.take(rows).arrays.items():
        if array := stored.array(name):
            old, intact = stored.read_rows(array, rows)
            if differs(old[intact], values[intact], rtol=_DESIGN_RTOL, atol=_DESIGN_ATOL).any():
                conflicts.append(f"{name} would now be drawn differently")
    if not conflicts:
        return redrawn
    template = redrawn.template
    arrays = _whole_design(stored, template.arrays) if redrawn.count == stored.count else None
    if arrays is None:
        problem = "has a design that these versions of the libraries cannot extend or repair"
        raise cannot_resume(stored, problem, *conflicts)
    columns, labels = (
        {k: arrays[k] for k in names} for names in (template.columns, template.labels)
    )
    return replace(
        redrawn, columns=columns, labels=labels, unit=arrays.get("unit_draw"), sample=None
    )


def _first_and_last_solved(stored: StoreReader) -> Array:
    """Return some draws that are done, from the first and the last batch that has any."""
    rows = [np.arange(0)]
    for batch in dict.fromkeys(stored.begun_batches[:1] + stored.begun_batches[-1:]):
        done = np.flatnonzero(stored.batch_status(batch) != PENDING)
        rows.append(batch * stored.batch_size + done[-_MAX_COMPARED:])
    return np.concatenate(rows)


def _whole_design(stored: StoreReader, names: Iterable[str]) -> dict[str, Array] | None:
    """Read these arrays; return None if any of them is damaged, or lacks a pending draw."""
    arrays = {}
    is_blank = stored.status == PENDING
    for name in names:
        array = stored.array(name)
        if array is None:
            return None
        arrays[name], intact = stored.read(array)
        if not intact.all():
            return None
        is_blank &= ~differs(arrays[name], array.blank(1)).reshape(len(intact), -1).any(axis=1)
    return None if is_blank.any() else arrays


def resume_store(
    schema: StoreSchema,
    stored: StoreReader,
    damaged: Collection[str],
    retried: Collection[str],
) -> None:
    """Bring the store into line with its reconciled schema, and repair the `damaged` files.

    Draws in damaged batches become pending, as do those that failed with a cause in `retried`.
    """
    if isinstance(stored.location, Folder):
        stored.location.remove_partial_files()
    array = stored.status_array
    codes = schema.layout.codes(retried)
    lost = _damaged_batches(stored, damaged)

    def status_of(batch: int) -> Array:
        status = stored.batch_status(batch)
        status[np.isin(status, codes) | (batch in lost)] = PENDING
        return status

    if not fits_in_place(schema, stored):
        status = np.concatenate([*map(status_of, array.chunks)])
        if not all(map(stored.array, stored.manifest.results)):
            status[:] = PENDING
        rewrite_store(stored, schema, status)
        return
    batches = lost | set(np.flatnonzero(stored.counts[:, codes].any(axis=1)).tolist())
    stored.location.write({array.key(batch): array.encode(status_of(batch)) for batch in batches})
    stale = set(damaged)
    if retried:  # the baseline too may have failed with a cause that no longer holds
        stale |= {a.key(0) for k, a in schema.arrays.items() if k.startswith(f"{BASELINE_GROUP}/")}
    update_store(stored, schema, stale)


def _damaged_batches(stored: StoreReader, damaged: Collection[str]) -> set[int]:
    folders = {"status", *map(stored.manifest.folder, stored.manifest.results)}
    parts = (key.rpartition("/c.") for key in damaged)
    return {int(chunk.partition(".")[0]) for folder, _, chunk in parts if folder in folders}
