import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import least_squares

from montecarlo.data.calibration import calibrate_world
from montecarlo.tasks.calibration import regressions
from solvers.interface.errors import InputError
from solvers.models.ishise import calibration as estimator
from support.synthetic import COUNTRIES, SECTORS, YEARS, equilibrium, geography, long, noisy_tables

FILES = "trade", "accounts", "gravity"
N, M = len(COUNTRIES), len(SECTORS)
ABROAD = ~np.eye(N, dtype=bool)


@pytest.fixture
def without_pyfixest(monkeypatch):
    monkeypatch.setattr(regressions, "find_spec", lambda name: None)


def known_world(seed):
    """Costs that follow gravity, plus a disturbance that OLS sees as pure error."""
    rng = np.random.default_rng(seed)
    between = geography(rng, N)
    x = np.log(between["distance"])
    origin, destination = np.nonzero(ABROAD)
    terms = np.stack([x, x**2, x**3, between["border"], between["language"]], axis=2)[ABROAD]
    design = np.hstack([np.eye(N)[origin], np.eye(N)[destination], terms])
    noise = rng.normal(0, 0.03, (len(design), M))
    log_cost = np.zeros((N, N, M))
    log_cost[ABROAD] = noise - design @ np.linalg.lstsq(design, noise)[0]
    log_cost[ABROAD] += terms[:, [0, 3, 4]] @ (
        [[0.06], [-0.03], [-0.03]] * rng.uniform(0.8, 1.2, M)
    )
    return rng.lognormal(0, 0.1, (N, M)), np.exp(log_cost), between


@pytest.mark.parametrize(("seed", "theta", "rho"), [(0, 1 / 3, 0.9), (1, -0.5, 0.8), (2, 0.6, 0.5)])
@pytest.mark.usefixtures("without_pyfixest")
def test_estimator_recovers_a_known_world_from_foreign_trade_alone(seed, theta, rho):
    price, cost, between = known_world(seed)
    flows, level = equilibrium(price, cost, 1, theta, rho)
    growth, pairs = np.array([1, 1.1, 1.3]), {"exporter": COUNTRIES, "importer": COUNTRIES}
    tables = noisy_tables()
    trade = long({"value": np.multiply.outer(growth, flows)}, year=YEARS, **pairs, sector=SECTORS)
    tables.trade = trade.query("exporter != importer")
    tables.accounts["gdp_usd"] = np.outer(growth, flows.sum(axis=(0, 2))).ravel()
    tables.accounts["price_level"] = np.outer(growth, level).ravel()
    tables.gravity = long(between, **pairs)

    options = {"countries": COUNTRIES, "core": "all", "theta": theta, "rho": rho}
    result = calibrate_world(*tables.files(*FILES), method="gravity", **options)
    np.testing.assert_allclose(result.world["trade_cost"], cost, rtol=1e-7)
    scale = np.exp(np.log(price).mean())
    np.testing.assert_allclose(result.world["price"], price / scale, rtol=1e-7)
    assert all(error["worst"] < 1 + 1e-6 for error in result.fit["error_factor"].values())
    assert not any("no solution" in note or "Warning" in note for note in result.notes)


def test_fixed_effects_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(N, N, 1)), rng.normal(size=(N, N, 2))
    rows = long({"y": y, "a": x[..., 0], "b": x[..., 1]}, j=range(N), i=range(N)).query("j != i")
    fit = smf.ols("y ~ a + b + C(j, Sum) + C(i, Sum)", rows).fit()
    useless = np.stack([np.ones((N, N)), np.eye(N)[[0] * N]], axis=2)
    effects = estimator.fixed_effects(y, np.concatenate([x, useless], axis=2))
    for effect, name in zip(effects, "ji", strict=True):
        np.testing.assert_allclose(effect[:-1, 0], fit.params.filter(like=f"C({name}"), atol=1e-12)


def test_minimum_distance_agrees_with_a_nonlinear_search():
    rng, kappa = np.random.default_rng(0), -0.3
    gamma, lambda_ = rng.normal(0, 0.3, (2, N))
    domestic, total = np.exp(gamma + lambda_), np.exp(kappa * lambda_)
    imports = 2 * total - 0.5 * domestic + rng.normal(0, 0.05, N)

    def v(bars):  # (A.7)
        return imports + np.exp(gamma + lambda_ + sum(bars)) - np.exp(kappa * (lambda_ + bars[1]))

    bars = least_squares(v, [0, 0], xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    found = estimator.minimum_distance(*(x[None, :, None] for x in (domestic, total, imports)))
    np.testing.assert_allclose(np.ravel(found), np.exp([sum(bars), kappa * bars[1]]), rtol=1e-6)


def test_home_spending_sets_the_levels_where_there_is_no_minimum(monkeypatch):
    price, cost, between = known_world(0)
    flows, level = equilibrium(price, cost, 1, 1 / 3, 0.9)
    shifter = estimator.demand_shifter(flows.sum(axis=(0, 2)), level, 1 / 3)
    x = np.log(between["distance"])
    regressors = np.stack([x, between["border"], between["language"]], axis=2)
    monkeypatch.setattr(estimator, "minimum_distance", lambda *_: -np.ones((2, 1, M)))
    found = estimator.estimate((flows / shifter[:, None])[None], regressors[None], 1 / 3, 0.9)
    assert not found.has_minimum.any()
    np.testing.assert_allclose(found.trade_cost, cost, rtol=1e-9)
    np.testing.assert_allclose(found.price, price / np.exp(np.log(price).mean()), rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"theta": 0}, "cannot identify"), ({"countries": "USA,CAN,JPN"}, "needs 6 countries")],
)
def test_estimator_refuses_what_is_not_identified(options, message):
    with pytest.raises(InputError, match=message):
        calibrate_world(*noisy_tables().files(*FILES), method="gravity", **options)


@pytest.mark.usefixtures("without_pyfixest")
def test_without_the_extra_the_world_is_still_made(cli, tmp_path):
    printed = cli("calibrate", *noisy_tables().save(tmp_path, *FILES), "--out=w.json")
    assert "pip install pyfixest" in " ".join(printed.out.split())
    assert "trade_cost" in json.loads((tmp_path / "w.json").read_text())


@pytest.fixture(scope="module")
def table_a1():
    """The product's regressions, and the same observations put together with pandas."""
    pytest.importorskip("pyfixest")
    tables = noisy_tables()
    tables.trade.loc[::17, "value"] = 0
    result = calibrate_world(*tables.files(*FILES), zeros_as=2.0)

    accounts, year = tables.accounts, tables.accounts["year"]
    log_price = np.log(accounts["price_level"])
    country = accounts[["year", "country"]].assign(
        P=log_price - log_price.groupby(year).transform("mean"),
        pi=np.log(accounts["pop"] / accounts["pop"].groupby(year).transform("sum")),
    )
    country["Z"] = np.log(accounts["gdp_usd"]) - country["P"] - country["pi"]
    rows = tables.trade.query("exporter != importer").merge(tables.gravity)
    for role, suffix in (("exporter", "j"), ("importer", "i")):
        names = {"country": role} | {name: name + suffix for name in ("P", "pi", "Z")}
        rows = pd.merge(rows, country.rename(columns=names))
    rows["d"] = np.log(rows["distance"]) - 8
    rows["mt"] = rows["sector"] + rows["year"].astype(str)
    rows["jmt"], rows["imt"] = rows["exporter"] + rows["mt"], rows["importer"] + rows["mt"]
    return result, rows


@pytest.mark.slow
@pytest.mark.parametrize("method", ["OLS", "PPML"])
@pytest.mark.parametrize("column", [1, 2, 3, 4, 5])
def test_table_a1_agrees_with_statsmodels(table_a1, method, column):
    result, rows = table_a1
    (ours,) = (r for r in result.regressions if (r["method"], r["column"]) == (method, column))
    rows = rows.query("value > 0") if column == 1 else rows
    scale = np.exp(rows.eval("pii + Zi + 1.5 * Pi")) if column > 3 else 1
    both, importer = "Zj + Pj + pij + Zi + Pi + pii + mt", "Zi + Pi + pii + jmt"
    terms = [both, both, importer, "jmt", "importer:mt + exporter:mt"][column - 1]
    formula = f"y ~ d + I(d**2) + I(d**3) + border + language + {terms}"
    if method == "OLS":
        model = smf.ols(formula, rows.assign(y=np.log(rows["value"].replace(0, 2.0) / scale)))
    else:
        model = smf.glm(formula, rows.assign(y=rows["value"] / scale), family=sm.families.Poisson())
    theirs = model.fit(cov_type="HC0")
    # pyfixest corrects for degrees of freedom, and counts every fixed effect but one.
    effects = {4: 72, 5: 143, 3: 72}.get(column, 9)
    correction = np.sqrt(len(rows) / (len(rows) - len(ours["coefficients"]) - effects))

    assert ours["observations"] == len(rows)
    names = {"log_distance_3": "I(d ** 3)", "border": "border", "language": "language"}
    names |= {"log_price_importer": "Pi", "log_spending_importer": "Zi"} if column <= 3 else {}
    names |= {"log_population_exporter": "pij"} if column <= 2 else {}
    for name, other in names.items():
        assert ours["coefficients"][name] == pytest.approx(theirs.params[other], abs=1e-5)
        assert ours["standard_errors"][name] == pytest.approx(
            theirs.bse[other] * correction, rel=1e-3
        )
    if method == "OLS":
        assert ours["r_squared"] == pytest.approx(theirs.rsquared)


@pytest.mark.slow
def test_command_prints_both_tables(cli, tmp_path):
    pytest.importorskip("pyfixest")
    options = noisy_tables().save(tmp_path, *FILES)
    printed = cli("calibrate", *options, "--years=2000", "--sectors=AGR", "--out=w.json").out
    assert "OLS (robust s.e.)" in printed
    assert "PPML (robust s.e.)" in printed
