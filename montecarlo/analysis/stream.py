"""Analysing a store of any size in bounded memory, in this process or on a cluster.

A long sample is cut into spans of draws. Counts and sums are added up over all the spans, and
whatever needs its draws together uses the first ones, which are a fair sample of the rest.
"""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from functools import partial, reduce
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from montecarlo.analysis.sweep import Sweep
from montecarlo.store.location import locate
from montecarlo.workers.connection import Connection
from montecarlo.workers.pool import Pool, cluster_pool, connected
from sweeps.reading import at
from sweeps.toml_table import MAX_DRAWS

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
Totals = Mapping[str, Any]  # added up, except that `min_*` and `max_*` keep their extremes

MAX_HELD = 2**20  # draws; a store with more is long
_SPANS_HELD = 4  # a span has this part of that

_Filter = tuple[str, Any, bool]  # the arguments of `Sweep.select`


class Stream:
    """The draws of a store that pass some filters, and the pool that reads them."""

    def __init__(
        self, store: xr.Dataset, pool: Pool | None = None, filters: tuple[_Filter, ...] = ()
    ) -> None:
        self.unread = Sweep(store)  # for its study and its labels
        self.store = store
        self.pool = pool or Pool()
        self.filters = filters
        # Whether there are too many draws to hold, and the first ones can stand for the rest.
        self.is_long = (
            self.unread.design.has_random_order
            and len(store.indexes.get("draw", ())) > MAX_HELD
            and store.indexes["draw"].is_monotonic_increasing
        )
        self.head = store.isel(draw=slice(self._cut(MAX_HELD))) if self.is_long else store

    def where(self, by: str, level: Any, *, whole_blocks: bool = False) -> "Stream":
        """Return the draws in which a factor has one value."""
        part = copy(self)  # which shares what has been read of the head
        part.filters = (*self.filters, (by, level, whole_blocks))
        return part

    def held(self) -> "Stream":
        """Return the same draws, to be analysed all at once however many they are."""
        whole = copy(self)
        whole.is_long, whole.head = False, self.store
        return whole

    def first(self, draws: int) -> "Stream":
        """Return those among the store's first draws."""
        return Stream(self.store.isel(draw=slice(draws)), self.pool, self.filters)

    def on_head(self, function: Callable[[Sweep], T]) -> T:
        """Call a function on the filtered `head`."""
        return self.pool.submit(partial(_apply, function, self.filters), self.head)()

    def on_all(self, function: Callable[[Sweep], T]) -> T:
        """Call a function on all the draws at once, whatever memory that takes."""
        return self.pool.submit(partial(_apply, function, self.filters), self.store)()

    def map(self, function: Callable[[Sweep], T]) -> Iterator[T]:
        """Call a function on each span in turn, which the filters may leave empty."""
        if not self.is_long:
            return iter([self.on_all(function)])
        count, step = self.store.sizes["draw"], MAX_HELD // _SPANS_HELD
        cuts = dict.fromkeys([0, *map(self._cut, range(step, count, step)), count])
        spans = (self.store.isel(draw=slice(*ends)) for ends in pairwise(cuts))
        return self.pool.map(partial(_apply, function, self.filters), spans)

    def total(self, function: Callable[[Sweep], Totals]) -> Totals:
        """Combine what a function finds in each span."""
        return combined(self.map(function))

    def by_case(
        self,
        analyse: Callable[["Stream"], xr.Dataset],
        by: str | None = None,
        *,
        whole_blocks: bool = False,
    ) -> xr.Dataset:
        """Analyse each crossed case, and each value of the factor `by`, and stack the results."""
        cases = self.on_head(lambda sweep: sweep.cases) if self.unread.study.crossed else []
        dim, inner = ("case", by) if len(cases) > 1 else (by, None)
        if dim is None or (dim == "case" and len(cases) == 1):
            return analyse(self)
        results = {}
        for label in self.on_head(lambda sweep: sweep.levels(dim, whole_blocks=whole_blocks)):
            part = self.where(dim, label, whole_blocks=whole_blocks)
            with at(f"{dim} {label}"):
                results[label] = part.by_case(analyse, inner, whole_blocks=whole_blocks)
        return _stacked(results, dim)

    def _cut(self, position: int) -> int:
        """Return the last position, up to this one, that parts no draws with values in common."""
        study = self.unread.study
        cases = len(study.crossed) or 1
        start = max(0, position - cases * (2 * len(study.vary) + 2))  # the longest block
        draws = np.asarray(self.store.indexes["draw"][start : position + 1])
        clusters = study.design.clusters(draws // cases, study.vary)
        return start + int(np.argmax(clusters == clusters[-1]))


def _apply(function: Callable[[Sweep], T], filters: Iterable[_Filter], store: xr.Dataset) -> T:
    for by, level, whole_blocks in filters:
        store = Sweep(store).select(by, level, whole_blocks=whole_blocks)
    return function(Sweep(store))


def combined(parts: Iterable[Totals]) -> Totals:
    """Return the totals over several parts."""
    operations: dict[str, Callable[..., Any]] = {"min_": np.fmin, "max_": np.fmax}
    return reduce(lambda a, b: {k: operations.get(k[:4], np.add)(a[k], b[k]) for k in a}, parts)


def _stacked(results: Mapping[Any, xr.Dataset], dim: str) -> xr.Dataset:
    labels = pd.Index(list(results), name=dim, dtype=object)
    joined = xr.concat(list(results.values()), labels, join="outer", data_vars="all")
    if "note" in joined.attrs:
        notes = {label: result.attrs["note"] for label, result in results.items()}
        joined.attrs["note"] = " ".join(f"{label}: {text}" for label, text in notes.items() if text)
        for key in ("draws_used", "blocks_dropped"):
            joined.attrs[key] = sum(result.attrs[key] for result in results.values())
    return joined


@contextmanager
def reading(store: xr.Dataset, connection: Connection | None) -> Iterator[Stream]:
    """Provide a store's draws, to be read by the connection's workers if there is one."""
    source = Sweep(store).store.encoding.get("source")
    if connection is None or source is None:  # a data set made in memory is analysed where it is
        yield Stream(store)
        return
    with cluster_pool(connection, locate(os.fspath(source))) as pool:
        yield Stream(store, pool)


@contextmanager
def streaming(
    store: xr.Dataset, client: "Client | None", *, only_sums: bool = False
) -> Iterator[Stream]:
    """Do the same for a public function, given a user's Dask client or None.

    Streaming changes whatever is not a sum. So that users' programs keep their numbers, it is then
    left to the designs that are always streamed, and to stores of over `MAX_DRAWS`.
    """
    with connected(client, warnings.warn) as connection, reading(store, connection) as stream:
        if stream.is_long and not (only_sums or stream.unread.design.is_always_streamed):
            yield stream if store.sizes["draw"] > MAX_DRAWS else stream.held()
        else:
            yield stream
