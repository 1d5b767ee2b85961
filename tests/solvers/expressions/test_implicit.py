"""Roots that a trace finds for many draws."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import lambertw

from solvers.expressions.graph import symbol
from solvers.expressions.implicit import symbolic_root
from solvers.expressions.symbolic import Symbolic, Tape, recording


def test_each_draw_gets_its_own_root_or_nan():
    tape, a = Tape({"a": 1.0}, 0, 100), Symbolic(symbol("a"))
    with recording(tape):
        symbolic_root(lambda x: x * np.exp(x) - a, np.zeros(1))
    values = np.array([0.1, 1.0, -1.0, 50.0])  # there is no root below -1/e
    (root,) = tape.roots
    assert_allclose(root(values[None])[0], np.where(values > 0, lambertw(values).real, np.nan))
