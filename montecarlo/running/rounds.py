"""Choosing the rounds of an adaptive design. Each follows from the finished store alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from montecarlo.analysis import claims, quantity, sensitivity
from montecarlo.analysis.headlines import Headlines, unseen_region
from montecarlo.analysis.indices import half_width
from montecarlo.analysis.polynomial.fitting import MAX_FITTED
from montecarlo.analysis.polynomial.indices import MAX_UNEXPLAINED, NoFit
from montecarlo.analysis.stream import reading
from montecarlo.running.estimate import resized
from montecarlo.store.location import Location
from montecarlo.store.ownership import has_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.reading import open_store
from montecarlo.workers.connection import Connection
from montecarlo.workers.errors import Warn
from solvers.interface.errors import InputError
from sweeps.design.adaptive import SCRAMBLES
from sweeps.design.indices import SobolDesign
from sweeps.study import Study

_MAX_UNFITTED_DRAWS = 500  # after which an output that no polynomial fits needs another method
_FIRST_BLOCKS = 128


@dataclass(frozen=True)
class _Precision:
    """The half-width of a result's widest interval, and the error of its worst polynomial."""

    result: str
    half_width: float
    error: float = 0.0


def adaptive_rounds(
    study: Study, location: Location, warn: Warn, connection: Connection | None = None
) -> Iterator[Study]:
    """Yield the study at each round's size. The caller finishes the store between rounds."""
    design = study.spec.design
    stored = StoreReader(location).description.study.design if has_store(location) else None
    if stored and stored.runs_in_rounds:
        study = resized(study, n=stored.n, blocks=stored.blocks)
    elif not design.n:
        study = resized(study, n=max(1, min(design.phases()[0].n or 0, _max_draws(study))))
    yield study
    while larger := next_round(study, location, warn, connection):
        study = larger
        yield study


def next_round(
    study: Study, location: Location, warn: Warn, connection: Connection | None = None
) -> Study | None:
    """Return a larger study, or None if the results are precise enough or can get no better."""
    design = study.spec.design
    store = Headlines(open_store(str(location)), open_store(str(location), baseline=True))
    count = store.store.sizes["draw"]
    draws = f"{count:,} draws"
    target = f"\u00b1{design.tolerance:g}"
    try:
        with reading(store.store, connection and connection.for_analysis(count)) as stream:
            precisions, factors = stream.pool.submit(_assess, store)()
    except InputError as error:
        warn(f"stopped at {draws}, short of {target}: {error}")
        return None
    imprecise = [p for p in precisions if p.half_width > design.tolerance]
    if not imprecise:
        warn(f"{draws} are enough for {target}, {unseen_region(store)}")
        return None
    worst = max(imprecise, key=lambda precision: precision.half_width)
    reached = f"\u00b1{worst.half_width:.2g} on" if worst.half_width < 1 else "no fit for"
    allow_saltelli = not store.is_dependent and factors > 1
    n, blocks = _next_size(study, max(p.error for p in imprecise), allow_saltelli=allow_saltelli)
    if (n, blocks) == (design.n, design.blocks):
        warn(f"max_draws is reached at {draws}, with {reached} {worst.result}, short of {target}")
        return None
    switch = "; Saltelli's design takes over" if blocks and not design.blocks else ""
    warn(f"{draws} give {reached} {worst.result}{switch}")
    return resized(study, n=n, blocks=blocks)


def _assess(store: Headlines) -> tuple[list[_Precision], int]:
    """Return the results' precisions, and the number of factors."""
    return list(_precisions(store)), len(store.factors)


def _precisions(store: Headlines) -> Iterator[_Precision]:
    """Yield the precision of each headline result's indices and of each claim, in every case."""
    outputs = store.headlines if len(store.study.vary) > 1 else ()
    for case in store.split("case").values() if len(store.cases) > 1 else [store.store]:
        for output in outputs:
            if not np.isfinite(quantity(case, output, over="period")).any():
                continue
            try:
                indices = sensitivity(case, output, drop_failed=store.study.report.drop_failed)
            except NoFit:
                yield _Precision(output, np.inf, error=1.0)
            else:
                error = indices["error"].max().item() if "error" in indices else 0.0
                yield _Precision(f"the indices of {output}", half_width(indices), error)
        shares = claims(case)
        for name, width in ((shares["high"] - shares["low"]) / 2).to_series().dropna().items():
            yield _Precision(f"the claim {name!r}", width)


def _max_draws(study: Study) -> int:
    """Return each crossed case's share of `max_draws`."""
    return study.spec.design.max_draws // (len(study.spec.crossed) or 1)


def _next_size(study: Study, error: float, *, allow_saltelli: bool) -> tuple[int, int]:
    """Return `n` and `blocks` for about half as many draws again, or for twice the blocks."""
    design = study.spec.design
    n = design.n or 0
    # What a polynomial misses is part of every interval, and past so many draws it stays.
    is_poor = n >= _MAX_UNFITTED_DRAWS and error > MAX_UNEXPLAINED
    is_stuck = is_poor or (n > MAX_FITTED and error > design.tolerance)
    smallest = SobolDesign.of(n=SCRAMBLES).sample_size(study.spec.vary)
    max_blocks = SCRAMBLES * ((_max_draws(study) - n) // smallest)
    if design.blocks or (is_stuck and allow_saltelli and max_blocks > 0):
        return n, max(design.blocks, min(max_blocks, 2 * design.blocks or _FIRST_BLOCKS))
    sizes = (start * 2**k for k in range(30) for start in (250, 375))
    return max(n, min(_max_draws(study), next(size for size in sizes if size > n))), 0
