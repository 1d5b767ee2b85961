"""Roots of covariance matrices."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from solvers.numerics.linear_algebra import square_root


def test_a_tiny_variance_is_kept_and_leaves_the_others_their_symmetric_root():
    loadings = np.random.default_rng(0).normal(size=(4, 4)) * [[1], [3], [0.2], [1e-9]]
    covariance = loadings @ loadings.T
    root = square_root(covariance)
    assert_allclose(root @ root.T, covariance, rtol=1e-10)
    assert_allclose(root[:3, :3], sqrtm(covariance[:3, :3]), atol=1e-7)
