"""The size of batches, over studies of many shapes."""

import itertools
import math

import numpy as np
import pytest

from montecarlo.draws.batch import Job
from montecarlo.planning.batching import batch_size
from montecarlo.planning.plan import make_plan
from montecarlo.store.layout import Field, Layout
from sweeps.draws import Draws
from sweeps.study import Study


def size_for(count, arrays, length, group_size, **keys):
    study = Study.load({"model": "two-sector"} | keys)
    fields = {f"x{k}": Field(("k",), "") for k in range(arrays)}
    job = Job(study, Layout(fields, {"k": list(range(length))}), group_size)
    return batch_size(job, Draws(count, dict.fromkeys("abcdefgh", np.zeros(1)), {}))


@pytest.mark.parametrize("keys", [{}, {"simulation": {}}, {"solver": {"method": "global"}}])
def test_a_million_draws_take_under_fifty_thousand_files(keys):
    shapes = [(1, 1), (25, 1), (160, 22), (160, 240), (900, 1)]
    for (arrays, length), group_size in itertools.product(shapes, [1, 64, 1000]):
        size = size_for(10**6, arrays, length, group_size, **keys)
        assert (math.ceil(10**6 / size) + 5) * (arrays + 10) < 50_000
        assert size * 8 * arrays * length <= 1.5e9


def test_cheap_draws_come_in_whole_groups_and_dear_ones_in_many_batches():
    assert size_for(10**6, 25, 1, 1000) == 5000
    assert size_for(20_000, 400, 1, 1) > 512
    assert size_for(4000, 25, 1, 1000) == 250
    assert size_for(4096, 25, 1, 1000, simulation={}) == 16
    assert size_for(10**6, 400, 1, 1000) == 64_000_000 // (400 * 8 + 1)
    assert size_for(64, 160, 1, 1, solver={"method": "global"}) == 1


def test_a_batch_size_that_the_memory_cannot_hold_is_cut_with_a_note():
    content = {
        "model": lambda x=0.0: {"y": [x] * 100_000},
        "vary": {"x": {"values": [1.0]}},
        "design": {"method": "random", "n": 500},
        "run": {"batch_size": 500},
    }
    plan = make_plan(Study.load(content))
    assert plan.batch_size == 79
    assert plan.notes == ("run.batch_size is cut to 79, since a batch is held in memory",)
