import numpy as np
import pytest

from montecarlo.analysis.descriptive import correlation_ratio, largest_variance_share, slice_factor


def test_a_factor_is_sliced_by_quantile_unless_it_has_few_values():
    x = np.array([1.0, 2, 3, 3, 4, 5])
    assert slice_factor(x, 2, 4, "left").tolist() == [0, 0, 0, 0, 1, 1]
    assert slice_factor(x, 2, 4, "right").tolist() == [0, 0, 1, 1, 1, 1]
    assert slice_factor(x, 2, 5, "left").tolist() == [0, 1, 2, 2, 3, 4]


def test_shares_of_variance():
    assert largest_variance_share(np.array([0.0, 0, 0, 4])) == pytest.approx(9 / 12)
    kind = np.array(list("aabbb"), dtype=object)
    assert correlation_ratio(kind, np.array([0, 2, 4, 6, np.nan])) == pytest.approx(4 / 5)
