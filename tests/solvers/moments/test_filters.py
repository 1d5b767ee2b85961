import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from solvers.interface.errors import InputError
from solvers.moments.comovement import pairs, regress_on_intensity
from solvers.moments.filters import BandPass, BaxterKing, HodrickPrescott, OneSidedHP

WALK = np.random.default_rng(1).standard_normal((120, 3)).cumsum(axis=0)


@pytest.mark.parametrize("band", [(6, 32, 12), (2, 96, 18), (2.5, 8, 3)])
def test_baxter_king_matches_statsmodels(band):
    assert_allclose(BaxterKing(*band).apply(WALK), sm.tsa.filters.bkfilter(WALK, *band), atol=1e-12)


@pytest.mark.parametrize("smoothing", [6.25, 1600, 129600])
def test_hp_matches_statsmodels(smoothing):
    expected = sm.tsa.filters.hpfilter(WALK[:, 0], smoothing)[0]
    assert_allclose(HodrickPrescott(smoothing).apply(WALK)[:, 0], expected, atol=1e-8)


def test_a_samples_band_pass_is_christiano_and_fitzgeralds():
    expected = sm.tsa.filters.cffilter(WALK[:, 0], 8, 40)[0]
    assert_allclose(BandPass(8, 40).apply(WALK)[:, 0], expected, atol=1e-12)


def test_one_sided_hp_is_the_end_of_the_hp_cycle_of_the_data_so_far():
    expected = [sm.tsa.filters.hpfilter(WALK[:t, 0], 1600)[0][-1] for t in range(3, 121, 9)]
    assert_allclose(OneSidedHP().apply(WALK)[2::9, 0], expected, atol=1e-8)


def test_a_short_sample_is_refused():
    with pytest.raises(InputError, match="27 are needed"):
        BaxterKing().apply(WALK[:26])


def test_the_slope_matches_statsmodels_and_skips_pairs_without_trade():
    correlation, intensity = np.random.default_rng(2).uniform(size=(2, 6, 6))
    intensity[0, 1] = 0
    fit = sm.OLS(pairs(correlation)[1:], sm.add_constant(np.log(pairs(intensity)[1:]))).fit()
    line = regress_on_intensity(correlation, intensity)
    assert_allclose([line.intercept, line.slope, line.slope_se], [*fit.params, fit.bse[1]])
