"""Reading some of a store's draws, and choosing those that show whether its model has changed."""

from collections.abc import Iterable, Sequence

import numpy as np

from montecarlo.store.layout import PENDING, Layout
from montecarlo.store.manifest import BASELINE_GROUP
from montecarlo.store.reader import StoreReader
from montecarlo.store.results import Results
from solvers.interface.arrays import Array

_MAX_SCALARS = 8  # whose extremes are looked for; each is read whole


def telling_draws(
    stored: StoreReader, usable: Array, columns: Iterable[Array], count: int
) -> list[int]:
    """The `usable` draws that tell the most come first, then `count` from all over the design.

    Those are one of each status, and those where a result or a factor is at its lowest or highest.
    """
    numbers = np.flatnonzero(usable)
    if not numbers.size:
        return []
    chosen = numbers[np.unique(stored.status[numbers], return_index=True)[1]].tolist()
    arrays = [stored.usable(name) for name in stored.manifest.results]
    scalars = [array for array in arrays if array and len(array.dims) == 1][:_MAX_SCALARS]
    for values in [*(stored.read(array)[0] for array in scalars), *columns]:
        if values.dtype != object and np.isfinite(among := values[numbers]).any():
            chosen += [numbers[np.nanargmax(among)], numbers[np.nanargmin(among)]]
    # In no order, so that any first part is a spread, and misses no place in a design's blocks.
    chosen += np.random.default_rng(0).choice(numbers, min(count, len(numbers)), False).tolist()
    return list(dict.fromkeys(map(int, chosen)))


def stored_results(stored: StoreReader, layout: Layout, numbers: Sequence[int]) -> Results:
    """These draws, of which -1 is the baseline. A draw in a damaged file is pending."""
    results, wanted = Results(layout, 0, len(numbers)), np.array(numbers, dtype=int)
    intact = np.ones(len(numbers), dtype=bool)
    for name, target in (results.arrays | {"status": results.status}).items():
        for path, rows in ((f"{BASELINE_GROUP}/{name}", wanted < 0), (name, wanted >= 0)):
            target[rows], found = read_as(stored, path, layout, np.maximum(wanted[rows], 0))
            intact[rows] &= found
    results.status[~intact] = PENDING
    return results


def read_as(stored: StoreReader, path: str, layout: Layout, rows: Array) -> tuple[Array, Array]:
    """Rows of a result under the labels of `layout`, and which of them are intact.

    The layout has all that the store has. What the store lacks is NaN.
    """
    name, array = path.rpartition("/")[2], stored.usable(path)
    shape = (len(rows), *(layout.shape(name) if name in layout.fields else ()))
    if array is None:
        gaps = np.full(shape, np.nan if name in layout.fields else PENDING)
        return gaps, np.full(len(rows), path not in stored.arrays)
    values, intact = stored.read_rows(array, rows)
    if values.shape == shape:
        return values, intact
    places = [np.arange(len(rows))]
    for dim in array.dims[1:]:
        place = {label: k for k, label in enumerate(layout.axes[dim])}
        places.append(np.array([place[label] for label in stored.labels(dim)], dtype=int))
    if tuple(map(len, places)) != values.shape:  # the labels are lost
        return np.full(shape, np.nan), np.zeros(len(rows), dtype=bool)
    wider = np.full(shape, np.nan)
    wider[np.ix_(*places)] = values
    return wider, intact
