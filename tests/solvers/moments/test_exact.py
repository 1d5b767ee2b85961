import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from solvers.interface.shocks import Shock
from solvers.models.ishise import Ishise
from solvers.moments.filters import (
    BandPass,
    BaxterKing,
    Difference,
    HodrickPrescott,
    OneSidedHP,
    Unfiltered,
)
from solvers.solution import Solution
from support.examples import BrockMirman, random_world

FREQUENCY = (np.arange(40_000) + 0.5) * np.pi / 40_000
LAG = np.exp(-1j * FREQUENCY)


def hp_gain(smoothing):
    penalty = 4 * smoothing * (1 - np.cos(FREQUENCY)) ** 2
    return penalty / (1 + penalty)


GAINS = {
    Unfiltered(): np.ones_like(FREQUENCY),
    Difference(): np.abs(1 - LAG),
    BaxterKing(): np.abs(np.polyval(BaxterKing().weights, LAG)),
    **{HodrickPrescott(smoothing): hp_gain(smoothing) for smoothing in (6.25, 1600, 129600)},
    OneSidedHP(): np.abs(np.polyval(OneSidedHP().apply(np.eye(1, 900, 500)[0])[:499:-1], LAG)),
}


def by_integration(space, gain):
    """The same moments from the spectrum, which shares no algebra with the solver's."""
    X, z = space.X[0], LAG[:, None, None]
    through_states = z * space.H[0] @ np.linalg.inv(np.eye(len(X)) - z * X)
    spectrum = 0
    for process in space.processes:
        response = (through_states @ process.Q + process.G) / (1 - (process.rho or 0) * z)
        spectrum += response @ process.S @ response.conj().transpose(0, 2, 1)
    return [(gain[:, None, None] ** 2 * spectrum / z**lag).mean(axis=0).real for lag in range(4)]


@pytest.mark.parametrize("cycle", GAINS, ids=lambda cycle: cycle.label)
@pytest.mark.parametrize("persistence", [0, 0.95, 0.999, 1])
def test_moments_equal_the_integral_of_the_spectrum(cycle, persistence):
    model = Ishise(world=random_world(2, 1), rho_a=persistence, rho_tau=0.5)
    view = Solution(model).view(["Y", "NX"])
    by_lag = [matrix[0] for matrix in view.covariances(cycle, lags=3).by_lag]
    if persistence == 1 and not cycle.differences:
        assert np.isnan(by_lag[0][:2]).all()
        return
    for found, expected in zip(by_lag, by_integration(view.space, GAINS[cycle]), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("band", [(6, 32), (2, 8), (32, 200)])
@pytest.mark.parametrize("persistence", [0.95, 1])
def test_ideal_band_pass_moments_equal_the_integral_over_the_band(band, persistence):
    """Output follows (1 - 0.3 L)(1 - persistence L) y = e."""

    def spectrum(frequency):
        lag = np.exp(-1j * frequency)
        return 1e-4 / np.pi / abs((1 - 0.3 * lag) * (1 - persistence * lag)) ** 2

    view = Solution(BrockMirman(rho=persistence)).view(["Y"])
    found = view.covariances(BandPass(*band), lags=60).by_lag
    ends = 2 * np.pi / band[1], 2 * np.pi / band[0]
    expected = [quad(spectrum, *ends, weight="cos", wvar=k, epsabs=1e-15)[0] for k in range(61)]
    assert_allclose(np.ravel(found), expected, rtol=0, atol=1e-9 * expected[0])


def test_brock_mirman_output_is_an_ar2():
    found = Solution(BrockMirman()).view().statistics(Unfiltered())
    variance = 0.01**2 * (1 + 0.27) / ((1 - 0.27) * (1 - 0.09) * (1 - 0.81))
    assert found["mean_sd_Y"] == pytest.approx(variance**0.5, rel=1e-11)
    assert found["mean_autocorr_Y"] == pytest.approx(1.2 / 1.27, rel=1e-11)


def test_common_components_set_the_correlation_of_innovations():
    shock = Shock(0.9, 2.0, ("country", "sector"), common={("country",): 0.3, (): 0.2})
    expected = 4 * (0.5 * np.eye(6) + 0.3 * np.kron(np.eye(2), np.ones((3, 3))) + 0.2)
    assert_allclose(shock.covariance((2, 3)), expected)
    drawn = shock.draw((2, 3), 100_000, np.random.default_rng(1)).reshape(-1, 6)
    assert_allclose(np.cov(drawn.T), expected, atol=0.06)


@pytest.mark.parametrize("cycle", [BaxterKing(), HodrickPrescott(), Difference()], ids=str)
@pytest.mark.parametrize("persistence", [0.95, 1])
def test_long_samples_converge_on_the_exact_moments(cycle, persistence):
    model = Ishise(world=random_world(3, 2), rho_a=persistence, a_world=0.3)
    view = Solution(model).view(["Y", "C", "TFP"])
    blocks = [view.sample_statistics(s, cycle) for s in view.samples(4000, 12, seed=1)]
    for name, exact in view.statistics(cycle).items():
        if name != "slope_se":  # it also measures the sample's own noise
            drawn = np.concatenate([block[name] for block in blocks])
            error = drawn.std(axis=0, ddof=1) / len(drawn) ** 0.5
            assert (np.abs(drawn.mean(axis=0) - exact) <= 5 * error + 1e-12).all(), name


def test_samples_start_from_the_stationary_distribution():
    view = Solution(Ishise(world=random_world(2, 2))).view(["Y", "K"])
    first = np.concatenate([np.hstack([s["Y"][0], s["K"][0]]) for s in view.samples(2, 40_000, 1)])
    exact = view.covariances(Unfiltered()).by_lag[0][0]
    assert_allclose(np.cov(first.T), exact, atol=0.03 * exact.max())


def test_more_replications_extend_the_same_ones():
    view = Solution(BrockMirman()).view(["Y"])
    few, many = (np.concatenate([s["Y"] for s in view.samples(30, n, 7)], axis=1) for n in (3, 200))
    assert_allclose(few, many[:, :3], rtol=1e-12)
