"""The search for steady states."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from montecarlo import Model, Parameter, Variable
from solvers.equations.model_batch import LoopedBatch
from solvers.equations.system import System
from solvers.numerics.batch import DrawStatus
from solvers.numerics.trust_region import trust_region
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


def test_the_trust_region_ends_where_scipys_does():
    """Half of these problems have no root, so that the minimum is at a singular Jacobian."""
    c = np.random.default_rng(0).uniform(-1, 1, (12, 3))

    def residuals(k, x):
        a, b, d = x.T
        return np.stack([10 * (b - a * a), np.exp(a) + d * d, np.sin(d) + b], axis=1) - c[k]

    def jacobian(k, x, _=None):
        return np.stack([residuals(k, x + 1e-30j * e).imag / 1e-30 for e in np.eye(3)], axis=-1)

    start = np.zeros(c.shape)
    for k, ours in enumerate(trust_region(residuals, jacobian, start)):
        theirs = least_squares(
            lambda x, k=k: residuals([k], x[None])[0],
            start[k],
            lambda x, k=k: jacobian([k], x[None])[0],
            max_nfev=300,
        )
        assert_allclose(ours, theirs.x, atol=1e-6)


class Valley(Model):
    """Newton's method cycles from the guess, and there is a root only if `reach` is above zero."""

    reach = Parameter(1.0)

    def variables(self):
        return {"x": Variable(0.0, log=False), "y": Variable(1.0, log=False)}

    def equations(self, last, now, ahead):
        return {"x": now.x**3 - 2 * now.x + 2, "y": now.y**2 - self.reach}


@np.errstate(all="ignore")
def test_draws_that_need_other_starts_are_solved_together_as_they_are_alone():
    reaches = [4.0, -1.0, 0.25, -3.0]
    singles = [LoopedBatch.one(System(Valley(reach=reach))) for reach in reaches]
    status = DrawStatus(4)
    found = steady_states(LoopedBatch.join(singles), status).y
    assert status.ok.tolist() == [True, False, True, False]
    assert "at the closest point, the equation" in status.failures[1].detail
    assert_allclose(np.abs(found[status.ok]), [[1.76929235, 2], [1.76929235, 0.5]])
    for k in (0, 2):
        assert_array_equal(found[k], steady_states(singles[k], DrawStatus(1)).y[0])
