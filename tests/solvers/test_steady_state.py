"""The search for steady states."""

import numpy as np
from numpy.testing import assert_allclose

from montecarlo import Model, Variable
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.numerics.batch import DrawStatus
from solvers.steady_state import steady_states


class TwoRoots(Model):
    def variables(self):
        return {"x": Variable(1.0, log=False)}

    def steady_state(self):
        return {"x": 1.0}

    def equations(self, last, now, ahead):
        return {"x": (now.x - 1) * (now.x - 5)}


def test_a_given_guess_replaces_the_models_own_steady_state():
    models = LoopedBatch.join([LoopedBatch.one(System(TwoRoots()))] * 2)
    found = steady_states(models, DrawStatus(2), np.array([[4.0], [2.0]]))
    assert_allclose(found.y, [[5], [1]])
