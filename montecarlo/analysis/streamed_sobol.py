"""Sobol indices of a store that is too long to hold, from sums over its spans."""

import numpy as np
import xarray as xr

import montecarlo.analysis.estimators as estimators
from montecarlo.analysis.descriptive import Rounding
from montecarlo.analysis.index_sample import (
    OutputOf,
    as_columns,
    labelled,
    note_on_blocks,
    present_outputs,
    usable_blocks,
)
from montecarlo.analysis.stream import Stream, Totals
from montecarlo.analysis.sweep import Sweep
from solvers.interface.arrays import Array
from sweeps.draws import derive_seed

_RESAMPLED_SUMS = 2000  # into which the blocks of a long store are dealt


@np.errstate(all="ignore")
def streamed_sobol(stream: Stream, values: OutputOf, drop_failed: bool) -> xr.Dataset:
    """Estimate Sobol indices in two passes: for the output's mean, and for the sums of terms.

    The blocks are dealt at random into sums, and the bootstrap resamples those.
    """
    whole = stream.unread
    size, groups, scrambles = whole.block_size, len(whole.groups), whole.design.scrambles
    seed = derive_seed(whole.study.seed, "bootstrap")
    per_scramble = _RESAMPLED_SUMS if scrambles == 1 else 1  # the jackknife needs no more

    def survey(sweep: Sweep) -> tuple[xr.DataArray, Array, Array]:
        output = values(sweep)
        y = as_columns(sweep, output, "sobol")
        present = present_outputs(sweep, y, output.name)
        known = np.isfinite(y)
        centre = np.where(known, y, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        return output.isel(draw=0, drop=True).load().copy(), present, centre

    one_draw, present, centre = stream.on_head(survey)
    rounding = Rounding.of(whole.model, one_draw)

    def blocks_of(span: Sweep) -> tuple[Array, Array, Totals]:
        y = as_columns(span, values(span), "sobol")
        used, counts = usable_blocks(span, y, present, size)
        return np.where(present, y, 0).reshape(-1, size, len(present))[used], used, counts

    def moments(span: Sweep) -> Totals:
        blocks, _, counts = blocks_of(span)
        y = blocks.reshape(-1, len(present))
        sums = {"sum": (y - centre).sum(axis=0), "squares": ((y - centre) ** 2).sum(axis=0)}
        return {**counts, **sums, **Rounding.extent(y)}

    totals = stream.total(moments)
    note = note_on_blocks(totals, "sobol", size, drop_failed)
    dropped = int(totals["failed"] + totals["pending"])
    draws = size * (int(totals["blocks"]) - dropped)
    shift = totals["sum"] / draws
    mean, sd = centre + shift, np.sqrt(totals["squares"] / draws - shift**2)
    sd = np.where(sd > 0, sd, np.nan)

    def terms(span: Sweep) -> Totals:
        y, used, _ = blocks_of(span)
        numbers = span.clusters[::size][used]
        dealt = np.random.default_rng([seed, *numbers[:1]]).integers(per_scramble, size=len(y))
        places = numbers % scrambles + dealt
        by_block = estimators.sobol_terms((y - mean) / sd, groups)
        sums = np.zeros((scrambles * per_scramble, *by_block.shape[1:]))
        np.add.at(sums, places, by_block)
        return {"sums": sums, "blocks": np.bincount(places, minlength=len(sums))}

    found = stream.total(terms)
    filled = np.flatnonzero(found["blocks"])
    sums, blocks = found["sums"][filled], found["blocks"][filled]
    arrays = estimators.sobol_from_sums(sums, blocks, groups, seed, filled % scrambles)
    attrs = {"method": "sobol", "note": note, "draws_used": draws, "blocks_dropped": dropped}
    return labelled(arrays, rounding.exceeded_in(totals), one_draw, list(whole.groups), attrs)
