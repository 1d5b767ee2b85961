import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.interface.errors import InputError
from solvers.interface.scenario import Impulse, Scenario
from solvers.models.two_sector import TwoSector
from solvers.models.two_sector.model import bundle_price
from solvers.moments.filters import BaxterKing, Unfiltered
from solvers.solution import Solution
from support import REFERENCE_CASES

CASES = sorted((REFERENCE_CASES / "two-sector").glob("*.json"))


@pytest.fixture(scope="module", params=CASES, ids=lambda path: path.stem)
def case(request):
    data = json.loads(request.param.read_text())
    return Solution(TwoSector(**data["parameters"])), data


def boom(country, size, periods=40):
    return Scenario(periods, [Impulse("productivity", size, {"country": country})])


def assert_matches(found, expected):
    """The reference names a country's series GDP_1 or, within a sector, K_A1."""
    columns = {name: found.pop(name) for name in ("rer", "trade")}
    for name, values in found.items():
        for i in range(2):
            columns[f"{name}{'' if '_' in name else '_'}{i + 1}"] = values[..., i]
    assert columns.keys() == expected.keys()
    for name, values in columns.items():
        assert_allclose(values, expected[name], rtol=1e-7, atol=1e-10, err_msg=name)


def random_model(seed):
    uniform = np.random.default_rng(seed).uniform
    return TwoSector(
        beta=uniform(0.95, 0.995),
        delta=uniform(0.01, 0.2),
        phi=uniform(0.5, 5),
        alpha_A=uniform(0.2, 0.5),
        alpha_B=uniform(0.2, 0.5),
        gamma=uniform(0.2, 0.8),
        theta=uniform(0.2, 4),
        eta=uniform(0.3, 10),
        omega=uniform(0.5, 0.97),
        rho=uniform(0, 0.97),
        L=uniform(0.2, 5),
        investment=("composite", "own")[seed % 2],
    )


def test_steady_state_matches_the_reference(case):
    solution, data = case
    assert_matches(solution.steady_observables(), data["steady_state"])
    assert solution.intensity[0, 1] == pytest.approx(data["trade_intensity"])


def test_stable_roots_match_the_reference(case):
    solution, data = case
    expected = [root for root in data["root_moduli"] if root < 1 and root != solution.model.rho]
    found = solution.roots
    assert_allclose(found[found > 1e-6][::-1], expected, rtol=1e-8)


def test_first_order_responses_match_the_reference(case):
    solution, data = case
    for country, expected in data["first_order"].items():
        assert_matches(solution.response(boom(country, data["shock_size"])), expected)


def test_nonlinear_paths_match_the_reference(case):
    solution, data = case
    for country, expected in data["nonlinear"].items():
        assert_matches(solution.path(boom(country, data["shock_size"])).values, expected)


@pytest.mark.parametrize("seed", range(12))
def test_the_accounts_add_up_along_any_path(seed):
    solution = Solution(random_model(seed))
    path = solution.path(boom("1", 0.02))
    level = {name: path.initial[name] * np.exp(x) for name, x in path.values.items()}
    assert_allclose(level["C"] + level["I"] + level["EX"] - level["IM"], level["GDP"], rtol=1e-8)
    assert_allclose(level["EX"][:, 0], level["rer"] * level["IM"][:, 1], rtol=1e-8)
    assert_allclose(path.initial["trade"] / path.initial["GDP"].sum(), solution.intensity[0, 1])


def test_without_home_bias_prices_and_consumption_are_equal():
    path = Solution(TwoSector(omega=0.5)).path(boom("1", 0.01))
    assert_allclose(path.values["rer"], 0, atol=1e-10)
    assert_allclose(*path.values["C"].T, atol=1e-10)


def test_a_common_shock_gives_the_one_sector_closed_form():
    model = TwoSector(alpha_A=0.3, alpha_B=0.3, delta=1, phi=1)
    path = Solution(model).path(Scenario(20, [Impulse("productivity", 0.3)]))
    output = [0.0]
    for t in range(20):
        output.append(0.7 * 0.3 * 0.95**t + 0.3 * output[-1])
    assert_allclose(path.values["GDP"][:, 0], output[1:], atol=1e-9)


@pytest.mark.parametrize("elasticity", [0.1, 0.75, 1.5, 30])
def test_the_price_index_is_ces(elasticity):
    x, y, power = np.array([0.3, 1.0, 4.0]), 1.7, 1 - elasticity
    expected = (0.8 * x**power + 0.2 * y**power) ** (1 / power)
    assert_allclose(bundle_price(0.8, x, y, elasticity), expected, rtol=1e-13)


@pytest.mark.parametrize("distance", [1e-15, 9e-7, 2e-6])
def test_unit_elasticities_are_the_limit_of_their_neighbours(distance):
    below, at, above = (
        Solution(TwoSector(theta=s, eta=s)).response(boom("1", 1.0))["nx"]
        for s in (1 - distance, 1.0, 1 + distance)
    )
    assert_allclose(above, at, atol=distance + 1e-11, rtol=0)
    assert_allclose((below + above) / 2, at, atol=1e-9, rtol=0)


def test_variances_are_sums_of_squared_responses():
    solution = Solution(TwoSector(sigma=0.02))
    responses = np.vstack([solution.response(boom(c, 0.02, 1000))["GDP"] for c in "12"])
    covariance = solution.view(["GDP"]).covariances(Unfiltered()).by_lag[0][0]
    assert_allclose(covariance, responses.T @ responses, rtol=1e-9)


def test_every_moment_is_a_number():
    statistics = Solution(TwoSector()).view().statistics(BaxterKing())
    moments = {k: v for k, v in statistics.items() if k.endswith(tuple(TwoSector.legend))}
    assert "mean_corr_GDP" in moments
    assert all(np.isfinite(values).all() for values in moments.values())


@pytest.mark.parametrize("given", [{"omega": 1}, {"eta": 0}, {"investment": "sectoral"}])
def test_bad_parameters_are_named(given):
    with pytest.raises(InputError, match=next(iter(given))):
        TwoSector(**given)
