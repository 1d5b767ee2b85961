"""Adding results to a finished store, from a second store of the same draws that lies inside it."""

from collections.abc import Iterator
from copy import deepcopy

import numpy as np

from montecarlo.store.arrays import StoredArray
from montecarlo.store.layout import OK, PENDING, Layout, failure_counts
from montecarlo.store.ownership import STAGING
from montecarlo.store.reader import StoreReader
from montecarlo.store.resuming import cannot_resume, check_same_study, stored_draws, stored_layout
from montecarlo.store.schema import StoreSchema
from montecarlo.store.writing import (
    finish_rewrite,
    known_chunks,
    rechunk,
    write_files,
    write_groups,
)
from solvers.interface.arrays import Array
from solvers.interface.errors import listed
from sweeps.schema.study_file import StudyFile

_MAX_BATCH_BYTES = 1_500_000_000


def check_addition(whole: StoreSchema, earlier: StudyFile, stored: StoreReader) -> None:
    """Refuse to add results, unless the `earlier` study is the store's and nothing would go."""
    check_same_study(whole.description.model_copy(update={"study": earlier}), stored)
    is_declared = bool(whole.description.model.observables)  # a function's results may vary
    lost = [name for name in stored.manifest.results if name not in whole.layout.fields]
    if lost and is_declared:
        raise cannot_resume(stored, "has results that the study would not keep", listed(lost, 5))
    if stored_draws(whole.draws, stored) is not whole.draws:
        problem = "has a design that these versions of the libraries cannot draw again"
        raise cannot_resume(stored, problem, "so no result can be added to it")


def merge_stores(planned: StoreSchema, old: StoreReader, new: StoreReader) -> dict[str, int]:
    """Give the `old` store the results of the `new` one; count by cause the draws that now fail.

    Arrays that gain nothing keep their files. The others are staged and committed as in a rewrite.
    """
    schema = _merged_schema(planned, old, new)
    before, after = (_status(store, schema.layout) for store in (old, new))
    status = np.where(before == OK, after, before)
    # Which of two causes comes first is seen only by solving the whole study for that draw.
    status[(before > OK) & (after > OK) & (before != after)] = PENDING
    failed = failure_counts(status[before == OK], schema.layout.statuses)

    def is_kept(path: str) -> bool:
        array = schema.arrays[path]
        if path not in schema.manifest.names or path == "status" or not array.is_by_draw:
            return False
        if path in schema.manifest.results and (failed or path not in old.manifest.results):
            return False
        axes = (dim for dim in array.dims if dim in schema.layout.axes)
        return old.array(path) == array and all(
            old.labels(k) == schema.layout.axes[k] for k in axes
        )

    staged = {path: array for path, array in schema.arrays.items() if not is_kept(path)}
    staging = old.location.subfolder(STAGING)
    write_files(staging, ((array.metadata_key, array.metadata()) for array in staged.values()))
    known = staged.keys() - {*schema.deferred}
    write_files(staging, known_chunks(schema, status, lambda path, _: path in known))
    for name in staged.keys() & schema.deferred:
        write_files(staging, rechunk(old, schema, name, np.ones(old.count, dtype=bool)))
    for name in staged.keys() & schema.manifest.results:
        write_files(staging, _merged_chunks(name, staged[name], schema.layout, [new, old], status))
    write_groups(staging, schema)
    finish_rewrite(old.location)
    return failed


def _merged_schema(planned: StoreSchema, old: StoreReader, new: StoreReader) -> StoreSchema:
    """Return a fresh store's schema, with the old one's batches and history."""
    layout = deepcopy(planned.layout)
    for store in (old, new):
        found = stored_layout(planned.layout, store)
        if planned.description.model.observables:  # its own layout has all that it should store
            found.fields = {k: field for k, field in found.fields.items() if k in layout.fields}
            found.axes = {dim: labels for dim, labels in found.axes.items() if dim in found.dims}
        layout.extend(found)
        layout.statuses = list(dict.fromkeys(layout.statuses + found.statuses))
    workers = [*old.description.workers]
    workers += [libraries for libraries in new.description.workers if libraries not in workers]
    history = {"versions": old.description.versions, "workers": workers}
    fits = old.batch_size * layout.bytes_per_draw <= _MAX_BATCH_BYTES
    return StoreSchema(
        planned.description.model_copy(update=history),
        planned.draws,
        planned.baseline.reindexed(layout),
        old.batch_size if fits else planned.batch_size,
    )


def _status(store: StoreReader, layout: Layout) -> Array:
    """Return a store's statuses under a layout's codes."""
    return np.array(layout.codes(store.statuses), dtype=np.int8)[store.status]


def _merged_chunks(
    name: str, array: StoredArray, layout: Layout, stores: list[StoreReader], status: Array
) -> Iterator[tuple[str, bytes]]:
    """Yield an array's chunks. Where several stores have a number, that of the last stands."""
    sources = []
    for store in stores:
        if source := store.array(name):
            places = [{k: i for i, k in enumerate(layout.axes[dim])} for dim in source.dims[1:]]
            labels = map(store.labels, source.dims[1:])
            indices = [[place[k] for k in axis] for place, axis in zip(places, labels, strict=True)]
            sources.append((store, source, indices))
    for chunk in array.chunks:
        span = array.span(chunk)
        values = array.blank(span.stop - span.start)
        solved = np.flatnonzero(status[span] == OK)
        for store, source, indices in sources:
            found, intact = store.read_rows(source, span.start + solved)
            if not intact.all():
                raise OSError(f"a file of {name} is damaged; run again with --verify")
            cells = np.ix_(solved.tolist(), *indices)
            values[cells] = np.where(np.isnan(found), values[cells], found)
        yield array.key(chunk), array.encode(values)
