import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import montecarlo
from montecarlo import InputError, Model, Parameter, Shock, SolveFailure, Variable, statistic
from solvers.equations.system import System
from solvers.interface.scenario import Innovations, Scenario
from solvers.paths.scenarios import ScenarioArrays

OWN = np.array([[0.9, 0.05], [0.05, 0.9]])
BY_COUNTRY = ("country",)


def pair(**shocks):
    class Pair(Model):
        countries = ("H", "F")

        def variables(self):
            return dict.fromkeys("YV", Variable(0.0, BY_COUNTRY, log=False))

        def shocks(self):
            return {"g": Shock(0.0, 0.0, BY_COUNTRY)} | shocks

        def equations(self, last, now, ahead):
            return {
                "output": now.Y - last.Y @ OWN - now.z - now.g,
                "value": now.V - 0.9 * ahead.V - ahead.z,
            }

    return montecarlo.solve(Pair)


def by_lyapunov(P, S):
    """The covariance of Y and V, for (z, g) with the transition P."""
    z = np.eye(2, 4)
    V = z @ P @ np.linalg.inv(np.eye(4) - 0.9 * P)
    push = np.hstack([np.eye(2), np.eye(2)])
    A, B = np.block([[OWN, push @ P], [np.zeros((4, 2)), P]]), np.vstack([push, np.eye(4)])
    seen = np.block([[np.eye(2, 6)], [np.zeros((2, 2)), V]])
    return seen @ solve_discrete_lyapunov(A, B @ S @ B.T) @ seen.T


def blocks(z, g=0, cross=0):
    z, g, cross = (m if np.ndim(m) == 2 else m * np.eye(2) for m in map(np.array, (z, g, cross)))
    return np.block([[z, cross], [cross.T, g]])


VAR = [[0.9, 0.08], [-0.2, 0.5]]
LAWS = {
    "negative": (
        {"z": Shock(0, 1, BY_COUNTRY, correlation=-0.3)},
        0,
        blocks([[1, -0.3], [-0.3, 1]]),
    ),
    "negative share": (
        {"z": Shock(0, 1, BY_COUNTRY, common={(): -0.3})},
        0,
        blocks([[1, -0.3], [-0.3, 1]]),
    ),
    "each its own": (
        {"z": Shock([0.9, 0.2], {"F": 2, "H": 1}, BY_COUNTRY, correlation=[[1, 0.5], [0.5, 1]])},
        blocks([[0.9, 0], [0, 0.2]]),
        blocks([[1, 1], [1, 4]]),
    ),
    "spillovers": ({"z": Shock(VAR, 1, BY_COUNTRY)}, blocks(VAR), blocks(1)),
    "two names": (
        {
            "z": Shock(0.8, 1, BY_COUNTRY, correlated_with={"g": -0.4}),
            "g": Shock(0.3, 2, BY_COUNTRY),
        },
        blocks(0.8, 0.3),
        blocks(1, 4, -0.8),
    ),
    "two names by a matrix": (
        {
            "z": Shock(VAR, 1, BY_COUNTRY, correlated_with={"g": [[0, 0.5], [0, 0]]}),
            "g": Shock(0, 1, BY_COUNTRY),
        },
        blocks(VAR),
        blocks(1, 1, [[0, 0.5], [0, 0]]),
    ),
}


@pytest.mark.parametrize(("shocks", "P", "S"), LAWS.values(), ids=LAWS)
def test_moments_samples_and_paths_follow_the_stated_law(shocks, P, S):
    solution, P = pair(**shocks), P + np.zeros((4, 4))
    expected = by_lyapunov(P, S)
    assert_allclose(solution.covariance("none"), expected, rtol=1e-9, atol=1e-9)
    samples = solution.simulate(4, 6000)
    first = np.hstack([samples[name].values[..., 0] for name in "YV"])
    assert_allclose(np.cov(first.T), expected, atol=0.07 * expected.max())

    z = np.array([np.linalg.matrix_power(P, t)[:2, 0] for t in range(400)])
    Y = [sum(np.linalg.matrix_power(OWN, t - s) @ z[s] for s in range(t + 1)) for t in range(6)]
    path = solution.path([{"name": "z", "country": "H", "size": 1.0}], periods=6)
    for found in (path, solution.response("z", country="H", periods=6)):
        assert_allclose(found["Y"].T, Y, atol=1e-9)
        assert_allclose(found["V"][:, 0], 0.9 ** np.arange(399) @ z[1:], atol=1e-9)


def test_random_innovations_in_a_path_are_correlated_too():
    z = Shock(0, 1, BY_COUNTRY, correlation=-0.3, correlated_with={"g": 0.4})
    system = System(pair(z=z, g=Shock(0, 2, BY_COUNTRY)).model)
    drawn = ScenarioArrays.of(system, Scenario(1, innovations=Innovations(10_000, 1))).jumps
    z, g = (next(e for key, e in drawn.items() if key.name == name) for name in "zg")
    expected = blocks([[1, -0.3], [-0.3, 1]], 4, 0.8)
    assert_allclose(np.cov(np.vstack([z, g])), expected, atol=0.12)


@pytest.mark.parametrize(
    ("shock", "error", "message"),
    [
        (Shock(0, 1, BY_COUNTRY, correlation=-1.2), SolveFailure, "invalid_parameters"),
        (Shock(0, 1, BY_COUNTRY, correlation=[[1, 0.5], [0, 1]]), SolveFailure, "invalid_param"),
        (Shock(0, 1, BY_COUNTRY, correlation=[[4, 0], [0, 4]]), SolveFailure, "invalid_param"),
        (Shock([[0.9, 0.2], [0.2, 0.9]], 1, BY_COUNTRY), SolveFailure, "explosive"),
        (Shock(0, [1, -1], BY_COUNTRY), SolveFailure, "sd >= 0"),
        (Shock([0.9] * 3, 1, BY_COUNTRY), InputError, "2 component"),
        (Shock(0, {"H": 1, "G": 1}, BY_COUNTRY), InputError, "unknown country 'G'"),
        (Shock(0, 1, BY_COUNTRY, correlated_with={"G": 0.1}), InputError, "did you mean 'g'"),
        (Shock(0, 1, BY_COUNTRY, common={(): 0.1}, correlation=0.1), InputError, "not both"),
    ],
)
def test_an_impossible_law_is_refused(shock, error, message):
    with pytest.raises(error, match=message):
        pair(z=shock)


class Debt(Model):
    guess = Parameter(0.3)
    ϕ = Parameter(0.8)
    countries = ("H", "F")

    def variables(self):
        return {
            "B": Variable(self.guess, log=False),
            "NX": Variable(0.0, log=False),
            "K": Variable(2.0, BY_COUNTRY),
        }

    def equations(self, last, now, ahead):
        return {
            "debt": now.B - self.φ * last.B,
            "trade": now.NX - now.B + 1.04 * last.B,
            "capital": now.log.K - 0.5 * last.log.K - np.log([2, 3]) / 2,
        }

    @statistic("Capital", dims=BY_COUNTRY)
    def series(self, steady):
        return pd.Series(steady.K, self.countries).sort_index()

    @statistic("Ratios", dims=("country", "partner"))
    def ratios(self, steady):
        labels = {"country": list(self.countries), "partner": list(self.countries)}
        return xr.DataArray(steady.K[:, None] / steady.K, labels).T.sortby("country")


def test_a_path_starts_from_a_level():
    start = {"B": {"level": 0.1}, "K": {"level": {"F": 12.0}}}
    path = montecarlo.solve(Debt).path(initial=start, periods=3)
    assert_allclose(path["B"], [0.08, 0.064, 0.0512], rtol=1e-10)
    assert_allclose(path["K"][:, 0], [0, np.log(2)], atol=1e-10)


@pytest.mark.parametrize("guess", [0, 0.3, 1e-9, 1e9])
def test_zero_to_rounding_has_no_multiples(guess):
    with pytest.raises(InputError, match="B is zero in the steady state"):
        montecarlo.solve(Debt, guess=guess).path(initial={"B": 0.1})


def test_statistics_are_aligned_by_label_and_greek_letters_are_read_as_python_does(sweep):
    store = sweep(
        Debt,
        vary={"\u03d5": {"values": [0.5, 0.6]}},
        design={"method": "grid"},
        paths={"repay": {"initial": {"B": {"level": 1.0}}}},
        claims={"slow": "\u03d5 > 0.55"},
    )
    assert_allclose(store["path_B"][:, 0, 0], [0.5, 0.6])
    assert_allclose(store["series"].sel(country="F"), 3)
    assert_allclose(store["ratios"].sel(country="F", partner="H"), 1.5)
    assert montecarlo.analysis.claims(store)["share"] == 0.5
    assert montecarlo.solve(Debt, ϕ=0.1).roots[2] == pytest.approx(0.1)
