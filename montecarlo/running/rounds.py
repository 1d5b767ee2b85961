"""An adaptive design's rounds. Each follows from the finished store, whatever the workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from montecarlo.analysis import claims, quantity, sensitivity
from montecarlo.analysis.headlines import Headlines
from montecarlo.analysis.indices import half_width
from montecarlo.analysis.polynomial.fitting import MAX_FITTED
from montecarlo.analysis.polynomial.indices import POOR, NoFit
from montecarlo.store.location import Location
from montecarlo.store.ownership import has_store
from montecarlo.store.reader import StoreReader
from montecarlo.store.reading import open_store
from solvers.interface.errors import InputError
from sweeps.sampling import ADAPTIVE_SCRAMBLES, phases, sample_size
from sweeps.schema.study_file import Design
from sweeps.study import Study

_HOPELESS_AT = 500  # draws, after which an output that no polynomial fits needs another method
_FIRST_BLOCKS = 128


@dataclass(frozen=True)
class _Precision:
    """The half-width of the widest interval, what it is of, and the worst polynomial's error."""

    width: float
    of: str
    error: float


def where_it_stands(study: Study, location: Location) -> Study:
    """The study at the size that its store has reached, or else at its first round's."""
    design = study.spec.design
    if (
        has_store(location)
        and (own := StoreReader(location).description.study.design).method == "adaptive"
    ):
        return _sized(study, own.n, own.blocks)
    share = design.max_draws // (len(study.spec.crossed) or 1)
    return _sized(study, design.n or max(1, min(phases(design)[0].n or 0, share)), design.blocks)


def _sized(study: Study, n: int | None, blocks: int) -> Study:
    design = study.spec.design.model_copy(update={"n": n, "blocks": blocks})
    return replace(study, spec=study.spec.model_copy(update={"design": design}))


def next_round(study: Study, location: Location, warn: Callable[[str], None]) -> Study | None:
    """A larger one, unless the results are precise enough or can get no better."""
    design = study.spec.design
    store = Headlines(open_store(str(location)), open_store(str(location), baseline=True))
    count, asked = len(store.status), f"\u00b1{design.tolerance:g}"
    try:
        found = [_Precision(0.0, "anything", 0.0), *_precisions(store)]
    except InputError as error:
        warn(f"stopped at {count:,} draws, short of {asked}: {error}")
        return None
    worst = max(found, key=lambda each: each.width)
    if worst.width <= design.tolerance:
        warn(f"{count:,} draws are enough for {asked}")
        return None
    error = max(each.error for each in found if each.width > design.tolerance)
    n, blocks = _larger(
        study, error, may_fall_back=not store.is_dependent and len(store.factors) > 1
    )
    where = (
        f"\u00b1{worst.width:.2g} on {worst.of}" if worst.width < 1 else f"no fit for {worst.of}"
    )
    if (n, blocks) == (design.n, design.blocks):
        warn(f"max_draws is reached at {count:,} draws, with {where}, short of {asked}")
        return None
    change = "; Saltelli's design takes over" * bool(blocks and not design.blocks)
    warn(f"{count:,} draws give {where}{change}")
    return _sized(study, n, blocks)


def _precisions(store: Headlines) -> Iterator[_Precision]:
    parts = store.split("case").values() if store.cases[1:] else [store.store]
    for part in parts:
        for expression in store.headlines if len(store.study.vary) > 1 else ():
            if not np.isfinite(quantity(part, expression, over="period")).any():
                continue
            try:
                found = sensitivity(part, expression, drop_failed=store.study.report.drop_failed)
            except NoFit:
                yield _Precision(np.inf, expression, 1.0)
            else:
                error = found["error"].max().item() if "error" in found else 0.0
                yield _Precision(half_width(found), f"the indices of {expression}", error)
        judged = claims(part)
        for name, width in ((judged["high"] - judged["low"]) / 2).to_series().dropna().items():
            yield _Precision(width, f"the claim {name!r}", 0.0)


def _larger(study: Study, error: float, *, may_fall_back: bool) -> tuple[int, int]:
    """Half as many draws again, or twice the blocks; at most `max_draws` in all."""
    design, factors = study.spec.design, [*study.spec.vary]
    n, most = design.n or 0, design.max_draws // (len(study.spec.crossed) or 1)
    # What a polynomial misses is part of every interval, and past so many draws it stays.
    stuck = (n >= _HOPELESS_AT and error > POOR) or (n > MAX_FITTED and error > design.tolerance)
    block = sample_size(Design(method="sobol", n=ADAPTIVE_SCRAMBLES), factors)
    room = ADAPTIVE_SCRAMBLES * ((most - n) // block)
    if design.blocks or (stuck and may_fall_back and room > 0):
        return n, max(design.blocks, min(room, 2 * design.blocks or _FIRST_BLOCKS))
    sizes = (250 * step << k for k in range(30) for step in (2, 3))
    return max(n, min(most, next(size // 2 for size in sizes if size // 2 > n))), 0
