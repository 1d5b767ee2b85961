"""Taking over an existing store: is it this study's, and how must it be laid out from now on?"""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from montecarlo.store.arrays import METADATA
from montecarlo.store.description import Description
from montecarlo.store.layout import Field, Layout
from montecarlo.store.reader import StoreReader
from montecarlo.store.schema import StoreSchema
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.draws import Draws

_EXTENSIBLE = ("sobol", "morris", "random")  # a larger n begins with a smaller n's draws
_MAX_LISTED = 12
_DESIGN_TOLERANCE = 1e-9  # another machine may round a quantile differently


def reconcile(fresh: StoreSchema, stored: StoreReader) -> StoreSchema:
    """The blueprint with the store's draws, statuses and versions, and its arrays and labels too.

    It changes nothing, and refuses a store that holds another study.
    """
    check_same_study(fresh.description, stored)
    layout = _stored_layout(fresh.layout, stored)
    try:
        layout.extend(fresh.layout)
    except InputError as error:
        raise cannot_resume(
            stored, "holds other arrays than the model now gives", [str(error)]
        ) from None
    history = {key: getattr(stored.description, key) for key in ("versions", "workers")}
    schema = StoreSchema(
        fresh.description.model_copy(update=history),
        _stored_draws(fresh.draws, stored),
        fresh.baseline_results.laid_out_as(layout),
        fresh.batch_size,
    )
    in_place = replace(
        schema, batch_size=_batch_size(fresh, stored), folders=stored.manifest.folders
    )
    return in_place if fits_in_place(in_place, stored) else schema


def fits_in_place(schema: StoreSchema, stored: StoreReader) -> bool:
    """Whether the store's files can stay as they are, with more added for further draws."""
    manifest, known = schema.manifest, stored.manifest
    if sorted(manifest.names) != sorted(known.names) or manifest.folders != known.folders:
        return False
    pairs = [(schema.arrays[name], stored.usable(name)) for name in manifest.names]
    return all(old is None or old.chunk_form == new.chunk_form for new, old in pairs)


def _batch_size(fresh: StoreSchema, stored: StoreReader) -> int:
    """The study's own; by default the store's, unless it would grow to twice a new one's files."""
    rows = stored.status_array.rows
    grows = stored.pending or fresh.draws.count > len(stored.status)
    chosen = fresh.description.study.run.batch_size is not None
    return fresh.batch_size if chosen or (grows and 2 * rows <= fresh.batch_size) else rows


def check_same_study(description: Description, stored: StoreReader) -> None:
    """Refuse a study that would give other results than those in the store."""
    changes = description.differences(stored.description)
    before, now = changes.get("design.n", (None, None))
    if before and now and now > before and description.study.design.method in _EXTENSIBLE:
        del changes["design.n"]
    if changes:
        lines = [f"{k}: {_shown(a)} in the store, {_shown(b)} now" for k, (a, b) in changes.items()]
        damage = "" if stored.is_unaltered else f", or its {METADATA} is damaged"
        raise cannot_resume(stored, f"holds another study{damage}", lines)


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def cannot_resume(stored: StoreReader, problem: str, lines: list[str]) -> InputError:
    """Why the store cannot be resumed, and what to do."""
    if len(lines) > _MAX_LISTED:
        lines = [*lines[:_MAX_LISTED], f"and {len(lines) - _MAX_LISTED} more"]
    details = "".join(f"\n  {line}" for line in lines)
    return InputError(
        f"{stored.location} {problem}:{details}\n"
        "Nothing in it was changed. Choose another store with --out, or delete this one"
    )


def _stored_layout(fresh: Layout, stored: StoreReader) -> Layout:
    """What the store has room for. `fresh` supplies the wording, and whatever is damaged."""
    fields = {}
    for name in stored.manifest.results:
        array, now = stored.usable(name), fresh.fields.get(name)
        if array is not None:
            known = Field(array.dims[1:], array.attrs["long_name"], array.attrs.get("units"))
            fields[name] = replace(now or known, dims=known.dims)
        elif now is not None:
            fields[name] = now
        else:
            raise cannot_resume(stored, "cannot be repaired", [f"{name}/{METADATA} is lost"])
    used = {dim for field in fields.values() for dim in field.dims}
    axes = {}
    for dim in filter(used.__contains__, stored.manifest.design):
        if not (labels := stored.labels(dim) or fresh.axes.get(dim)):
            raise cannot_resume(stored, "cannot be repaired", [f"the labels of {dim} are lost"])
        axes[dim] = list(labels)
    statuses = list(dict.fromkeys([*stored.statuses, *fresh.statuses]))
    return Layout(fields, axes, statuses, fresh.core)


def _stored_draws(draws: Draws, stored: StoreReader) -> Draws:
    """The stored design. The redrawn one adds to it only if the two agree where both exist."""
    redrawn = draws.columns | ({} if draws.unit is None else {"unit_draw": draws.unit})
    count = min(len(stored.status), draws.count)
    merged, disagreeing, complete = {}, [], count == draws.count
    for name, values in redrawn.items():
        merged[name] = values.copy()
        array = stored.usable(name)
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
        raise cannot_resume(stored, problem, disagreeing)
    unit = merged.pop("unit_draw", None)
    return replace(draws, columns=merged, unit=unit)


def _agree(old: Array, new: Array, tolerance: float) -> bool:
    """Whether stored and recomputed values are the same, to a relative tolerance."""
    if old.dtype != float or new.dtype != float:
        return np.array_equal(old, new)
    return np.allclose(old, new, rtol=tolerance, atol=tolerance * 1e-3, equal_nan=True)
