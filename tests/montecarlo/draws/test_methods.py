"""A solution method is one class, which the stages find by its name."""

from typing import get_args

import numpy as np
import pytest

import montecarlo
from montecarlo.draws.methods import METHODS, FirstOrder
from montecarlo.store.layout import Field, Layout
from support.examples import BrockMirman
from sweeps.schema.study_file import SOLUTION_METHODS, Solver


def test_the_study_file_offers_every_method_and_no_other():
    assert (
        [*get_args(Solver.model_fields["method"].annotation)] == [*SOLUTION_METHODS] == [*METHODS]
    )


class Doubled(FirstOrder):
    """Samples that are twice as large, and an array of its own."""

    def layout(self, context):
        return Layout({"capital": Field((), "Log capital in the steady state")})

    def moments(self, group):
        return super().moments(group) | {"capital": group.solved.steady[:, 2]}

    def samples(self, *arguments):
        return ({k: 2 * v for k, v in block.items()} for block in super().samples(*arguments))


def test_a_new_method_needs_no_change_to_the_stages(sweep, monkeypatch):
    simulation = {"periods": 20, "replications": 3}
    usual = sweep(BrockMirman, simulation=simulation).load()
    monkeypatch.setitem(METHODS, "first-order", Doubled())
    doubled = sweep(BrockMirman, simulation=simulation)
    assert doubled["capital"].item() == pytest.approx(np.log(0.3 * 0.95) / 0.7)
    assert doubled["sample_sd_Y"].values == pytest.approx(2 * usual["sample_sd_Y"].values)


def test_the_global_method_refuses_what_only_first_order_computes(sweep):
    with pytest.raises(montecarlo.InputError, match="need a first- or second-order solver"):
        sweep(BrockMirman, solver={"method": "global"}, moments={"decompose": True})
