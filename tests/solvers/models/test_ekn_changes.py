"""The change formulation and the recovery of shocks, against paths solved in levels."""

from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from numpy.testing import assert_allclose

from solvers.interface.errors import InputError, SolveFailure
from solvers.interface.scenario import Scenario
from solvers.models.ekn import EKN, backing_out
from solvers.models.ekn.backing_out import back_out
from solvers.models.ekn.changes import Changes
from solvers.models.ekn.economy import Economy
from solvers.solution import Solution
from support import REFERENCE_CASES
from sweeps.files import InputFile

WORLD = InputFile.read(REFERENCE_CASES / "ekn" / "n4_asymmetric.json")
MOVING, KEPT = 6, 30  # periods in which shocks move, and periods compared
CASES = {
    "closed": (1, {"alpha": 1}),
    "closed-with-costs": (1, {"delta": 0.4}),
    "open": (4, {}),
    "open-without-costs": (2, {"alpha": 1, "theta": 3}),
    "open-elsewhere": (3, {"theta": 6, "alpha": 0.3, "delta": 0.05, "rho": 0.97, "beta_L": 0.6}),
}


def hat(x):
    return x[1:] / x[:-1]


@cache
def in_levels(case):
    """A path away from the steady state, with every shock moving."""
    n, parameters = CASES[case]
    random = np.random.default_rng(n)
    model = EKN(world=WORLD, n_countries=n, **parameters)
    size = 0.01 if model.alpha == 1 else 0.04
    z = {x: random.normal(0, size, (MOVING, n)).cumsum(0) for x in ("T", "phi", "chi", "L")}
    z["d"] = random.normal(0, size, (MOVING, n, n)).cumsum(0) * (1 - np.eye(n))
    omega = model.means.omega
    z["phi"] -= np.log(np.exp(z["phi"]) @ omega)[:, None]
    initial = {"K": np.exp(random.normal(-0.1, 5 * size, n))}
    path = Solution(model).path(Scenario(KEPT + 2, initial=initial, exogenous_paths=z))
    p, K = path.periods, path.initial["K"] * np.exp(path.values["K"])
    b = p.Y / (np.exp(model.means.log_L + p.L) ** model.beta_L * K**model.beta_K)
    pull = (
        np.exp(model.means.log_T + p.T)[:, None]
        * (b[:, None] * np.exp(model.means.log_d + p.d)) ** -model.theta
    )
    shares = pull / pull.sum(axis=2, keepdims=True)
    return SimpleNamespace(
        model=Changes(**parameters),
        start=Economy.from_gdp(p.Y[0], shares[0], omega * np.exp(z["phi"][0])),
        data=Economy.from_spending(p.Y[:MOVING], p.XD[:MOVING], shares[:MOVING]),
        changes={name: hat(np.exp(exogenous_path)) for name, exogenous_path in z.items()},
        Y=p.Y, XD=p.XD, pD=p.pD, K=K, L=np.exp(p.L), shares=shares,
    )  # fmt: skip


@pytest.fixture(scope="module", params=CASES)
def truth(request):
    return in_levels(request.param)


@pytest.fixture(scope="module")
def four():
    return in_levels("open")


@pytest.fixture(scope="module")
def recover():
    """Capital growth does not depend on employment or prices, so each economy's is found once."""
    capital_growth = cache(backing_out._capital_growth)

    def run(truth, *known):
        extra = {"employment": 7 * truth.L[:MOVING], "prices": 3 * truth.pD[:MOVING]}
        with patch.object(backing_out, "_capital_growth", capital_growth):
            return back_out(truth.model, truth.data, **{name: extra[name] for name in known})

    return run


@pytest.mark.slow
def test_changes_equal_levels(truth):
    path = truth.model.solve(truth.start, truth.changes, KEPT)
    assert_allclose(path.Y, truth.Y[:-1], rtol=1e-8)
    assert_allclose(path.XD, truth.XD[:-1], rtol=1e-8)
    assert_allclose(path.trade_shares, truth.shares[:-1], rtol=1e-8)
    assert_allclose(path.K_hat, hat(truth.K), rtol=1e-8)
    assert_allclose(path.pD_hat, hat(truth.pD[:-1]), rtol=1e-8)


@pytest.mark.slow
def test_the_path_obeys_the_papers_equations_in_changes(four):
    m, z = four.model, four.changes
    path = m.solve(four.start, z, MOVING - 1)
    K, p, X, pi = path.K_hat[:-1], path.pD_hat, hat(path.XD), path.trade_shares
    new = path.K_hat - (1 - m.delta)
    b = hat(path.Y) / (z["L"] ** m.beta_L * K ** (1 - m.beta_L))
    cost = (b / z["T"] ** (1 / m.theta))[:, None] * z["d"]
    assert_allclose(p, (pi[:-1] * cost**-m.theta).sum(axis=2) ** (-1 / m.theta))
    assert_allclose(hat(pi), (cost / p[..., None]) ** -m.theta)
    assert_allclose(hat(path.YS), z["phi"])
    assert_allclose(new[1:], z["chi"] * (X / (p * K)) ** m.alpha * new[:-1])
    resale = 1 - m.alpha + (K * p / X) ** m.alpha / z["chi"] * (1 - m.delta) / new[:-1]
    rent = m.alpha * (1 - m.beta_L) * path.Y[1:] / path.XD[:-1]
    assert_allclose(K / new[:-1] / m.rho, X * resale + rent)


@pytest.mark.slow
def test_recovered_shocks_are_the_true_ones(truth, recover):
    found = recover(truth, "employment", "prices")
    assert_allclose(found.K_hat, hat(truth.K)[:MOVING], rtol=1e-8)
    assert list(found.changes) == ["T", "phi", "chi", "L", "d"]
    for name, changes in truth.changes.items():
        assert_allclose(found.changes[name], changes, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("known", [(), ("employment",)])
def test_without_prices_only_composites_are_recovered(truth, recover, known):
    found, m, z = recover(truth, *known).changes, truth.model, truth.changes
    A = z["T"] ** (1 / m.theta) * (1 if known else z["L"] ** m.beta_L)
    assert "T" not in found
    assert ("L" in found) == bool(known)
    assert_allclose(found["chi"], z["chi"] * A**m.alpha, rtol=1e-8)
    assert_allclose(found["d"], z["d"] * A[..., None] / A[:, None], rtol=1e-8)
    assert_allclose(found["phi"], z["phi"], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_recovered_shocks_reproduce_data_that_no_model_made(seed):
    random, shape = np.random.default_rng(seed), (5, seed + 1)
    gdp = random.uniform(1, 3, shape[1]) * random.uniform(0.9, 1.1, shape)
    purchases = random.uniform(1, 2, (*shape, shape[1])) + 8 * np.eye(shape[1])
    purchases[:, 2:, 0] = 0  # some pairs never trade
    data = Economy.from_spending(gdp, gdp * random.uniform(0.15, 0.25, shape), purchases)
    known = {name: random.uniform(0.95, 1.05, shape) for name in ("employment", "prices")[:seed]}
    found = back_out(Changes(theta=4), data, **known)
    foreseen = found.model.solve(data.at(0), found.changes, 4)
    for path in (found.without(), foreseen):
        for name in ("Y", "XD", "trade_shares"):
            assert_allclose(getattr(path, name), getattr(data, name), rtol=1e-8)


@pytest.mark.slow
def test_a_counterfactual_is_a_surprise_in_the_same_economy():
    solution, years = Solution(EKN(world=WORLD)), np.minimum(np.arange(MOVING), 3)
    exogenous_paths = {
        "chi": -0.05 * years[:, None] * [1, 0, 2, 1],
        "d": 0.05 * years[:, None, None] * (1 - np.eye(4)),
    }
    actual = solution.path(Scenario(MOVING, exogenous_paths=exogenous_paths))
    p, K = actual.periods, actual.initial["K"] * np.exp(actual.values["K"])
    means = solution.model.means
    b = p.Y / (np.exp(means.log_L) ** (2 / 3) * K ** (1 / 3))
    pull = np.exp(means.log_T) * (b[:, None] * np.exp(means.log_d + p.d)) ** -2.0
    found = back_out(Changes(), Economy.from_spending(p.Y, p.XD, pull), prices=p.pD)

    inherited = {"K": K[1] / actual.initial["K"]}
    other = Scenario(
        MOVING - 1, initial=inherited, exogenous_paths={"chi": exogenous_paths["chi"][1:]}
    )
    assert_allclose(found.without("d").XD[1:], solution.path(other).periods.XD, rtol=1e-8)
    assert not np.allclose(found.without("d").XD, p.XD, rtol=1e-3)


def test_negative_investment_has_its_own_status_in_changes_too():
    start, later = Economy.from_gdp(1.25, 1.0, 1.0), np.ones((30, 1))
    later[-1] = 8
    with pytest.raises(SolveFailure, match="negative_investment"):
        Changes(alpha=1).solve(start, {"chi": later})


@pytest.mark.slow
def test_investment_that_no_return_justifies_is_a_failure():
    def recover_from(*investment):
        back_out(Changes(alpha=0.1), Economy.from_spending([[1], [1]], investment, [[[1]], [[1]]]))

    with pytest.raises(SolveFailure, match="c0 invests more in period 0"):
        recover_from([0.6], [0.1])
    with pytest.raises(SolveFailure, match="no growth of capital that justifies"):
        recover_from([0.1], [0.6])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Chi": np.ones((2, 4))}, "did you mean 'chi'"),
        ({"T": np.ones(4)}, r"must be \[period, 4\]"),
        ({"L": np.zeros((2, 4))}, "positive ratios"),
        ({"d": np.full((1, 4, 4), 0.9)}, "1 on the diagonal"),
        ({"phi": np.full((1, 4), 1.1)}, "keep world spending"),
    ],
)
def test_bad_changes_are_refused(four, changes, message):
    with pytest.raises(InputError, match=message):
        four.model.solve(four.start, changes)


@pytest.mark.parametrize(
    ("Y", "shares", "message"),
    [
        ([0.6, 0.6], [[0.7, 0.4], [0.3, 0.7]], "must sum to 1"),
        ([0.6, 0.6], [[0.5, 0.5], [0.5, 0.5]], "too alike"),
        ([0.7, 0.5], [[0.7, 0.3], [0.3, 0.7]], "c1: investment must be positive"),
        ([0.6, 0.6], [[1.0]], "the shapes are"),
    ],
)
def test_an_impossible_start_is_refused(Y, shares, message):
    with pytest.raises(InputError, match=message):
        Economy.from_gdp(Y, shares, [0.5, 0.5])
