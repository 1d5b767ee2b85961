from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from montecarlo.accounting import Changes, Economy
from support.synthetic import long

COUNTRIES, YEARS = ["=SUM(A1)", "DEU", "USA"], [2007, 2008, 2009, 2010]


@pytest.fixture(scope="module")
def world():
    """Tables, in a currency that inflates, of an economy where trade costs and labour moved."""
    random = np.random.default_rng(3)
    purchases = random.uniform(1, 2, (3, 3)) + 6 * np.eye(3)
    start = Economy.from_spending([1, 2, 5], [0.18, 0.33, 0.9], purchases)
    rise = np.array([0.02, 0.1, -0.04])[:, None, None] * random.uniform(0.5, 1.5, (3, 3))
    changes = {"d": np.exp(rise * (1 - np.eye(3))), "L": random.uniform(0.98, 1.02, (3, 3))}
    path = Changes().solve(start, changes, periods=3)
    dollars = 1000 * 1.07 ** np.arange(4)[:, None]

    def index(hats):
        return np.vstack([np.ones(3), hats.cumprod(axis=0)])

    flows = path.trade_shares * (dollars * path.XD)[..., None]
    accounts = {
        "gdp_usd": dollars * path.Y,
        "investment_usd": dollars * path.XD,
        "emp": index(changes["L"]),
        "deflator": dollars * index(path.pD_hat),
    }
    return SimpleNamespace(
        trade=long({"value": flows}, year=YEARS, importer=COUNTRIES, exporter=COUNTRIES),
        accounts=long(accounts, year=YEARS, country=COUNTRIES),
        path=path,
        changes=changes,
    )


@pytest.fixture
def shocks(cli, world):
    def run(*options, trade=world.trade, accounts=world.accounts, out="out"):
        trade.to_csv("trade.csv", index=False)
        accounts.to_csv("accounts.csv", index=False)
        files = ["--trade", "trade.csv", "--accounts", "accounts.csv", "--out", out]
        return cli("shocks", *files, *options)

    return run


@pytest.mark.slow
def test_it_finds_the_shocks_that_made_the_tables(shocks, world, tmp_path):
    result = shocks("--prices", "deflator")
    assert result.code == 0, result.err
    found = pd.read_csv("out/shocks.csv")
    assert_allclose(found[["T_hat", "phi_hat", "chi_hat"]], 1, rtol=1e-7)
    assert_allclose(found.L_hat, world.changes["L"].ravel(), rtol=1e-7)
    assert_allclose(found.K_hat, world.path.K_hat[:3].ravel(), rtol=1e-7)
    assert list(found.country[:3]) == ["'=SUM(A1)", "DEU", "USA"]
    costs = pd.read_csv("out/trade_costs.csv").query("importer == 'DEU' and exporter == 'USA'")
    assert_allclose(costs.d_hat, world.changes["d"][:, 1, 2], rtol=1e-7)

    trade = pd.read_csv("out/world_trade.csv").pivot(
        index="year", columns="off", values="trade_gdp"
    )
    for off in ("none", "T", "phi", "chi"):
        assert_allclose(trade[off], world.path.trade_gdp, rtol=1e-7)
    change = 100 * np.log(trade.loc[2009] / trade.loc[2007])
    assert change["none"] < -10 < -1 < change["d"]
    printed = next(line for line in result.out.splitlines() if "due to trade costs" in line)
    assert float(printed.split()[-2]) == pytest.approx(change["none"] - change["d"], abs=0.051)

    levels = pd.read_csv("out/counterfactuals.csv").query("off == 'none'")
    assert_allclose(levels.imports, world.path.trade.sum(axis=2).ravel(), rtol=1e-7)
    assert (tmp_path / "out" / "world_trade.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_it_says_what_is_identified_only_jointly(shocks, world, unrendered):
    result = shocks(accounts=world.accounts.assign(emp=[np.nan, *world.accounts.emp[1:]]))
    assert "chi A^alpha and d_ni A_n / A_i, where A = T^(1/theta) L^beta_L" in result.out
    assert "no employment for =SUM(A1) in 2007" in result.out
    found = pd.read_csv("out/shocks.csv")
    assert list(found.filter(like="_hat")) == ["K_hat", "phi_hat", "chi_hat"]
    assert_allclose(found.chi_hat, world.changes["L"].ravel() ** (0.55 * 2 / 3), rtol=1e-7)


@pytest.mark.slow
def test_a_sweep_runs_every_combination_and_keeps_its_failures(shocks, world, unrendered):
    accounts = world.accounts.copy()
    accounts.loc[0, "investment_usd"] *= 3  # more than a low alpha can justify
    result = shocks("--theta", "4,2", "--alpha", "0.55,0.1", accounts=accounts)
    assert result.code == 0, result.err
    assert "over 2 of 4 combinations of theta, alpha" in result.out
    assert "Warning: to explain their investment" in result.out
    table = pd.read_csv("out/world_trade.csv").query("off == 'none' and year == 2008")
    assert table[["theta", "alpha", "status"]].to_numpy().tolist() == [
        [4, 0.55, "ok"],
        [4, 0.1, "path_not_found"],
        [2, 0.55, "ok"],
        [2, 0.1, "path_not_found"],
    ]
    assert table.trade_gdp.isna().tolist() == [False, True, False, True]
    alone = shocks("--alpha", "0.1", accounts=accounts, out="other")
    assert (alone.code, "invests more" in alone.err) == (1, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--theta", "2;4"], "theta must be numbers with commas"),
        (["--alpha", "0.5,1.2"], "alpha = 1.2 is out of range"),
        (["--delta", "1"], "delta must be below 1"),
        (["--years", "2009"], "two or more years in a row"),
        (["--prices", "deflater"], "did you mean 'deflator'"),
        (["--out", "trade.csv"], "is not a folder"),
    ],
)
def test_bad_options_are_refused(shocks, options, message):
    result = shocks(*options)
    assert (result.code, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("table", "corrupt", "message"),
    [
        ("trade", lambda t: t.query("importer != exporter"), "no domestic flow for"),
        ("trade", lambda t: t.query("year != 2008"), "share 2007, 2009-2010"),
        ("trade", lambda t: t.assign(value=t.value * (t.index != 5)), "from USA to DEU are zero"),
        ("accounts", lambda a: a.drop(columns="investment_usd"), "no column for investment_usd"),
        ("accounts", lambda a: a.assign(investment_usd=a.investment_usd[1:]), "no investment_usd"),
        ("accounts", lambda a: a.assign(investment_usd=a.investment_usd / 1e3), "same currency"),
    ],
)
def test_unusable_tables_are_refused(shocks, world, table, corrupt, message):
    result = shocks(**{table: corrupt(getattr(world, table))})
    assert (result.code, message in result.err) == (2, True), result.err


def test_the_inputs_are_never_overwritten(cli, world):
    world.trade.to_csv("world_trade.csv", index=False)
    result = cli("shocks", "--trade", "world_trade.csv", "--accounts", "a.csv", "--out", ".")
    assert (result.code, "would overwrite" in result.err) == (2, True)


@pytest.mark.slow
def test_the_trade_collapse_of_2009(cli, real_data, unrendered):
    result = cli(
        "shocks",
        *("--trade", real_data / "trade_sectoral.csv", "--sectors=-SRV", "--countries", "G7"),
        *("--accounts", real_data / "national_accounts.csv", "--prices", "pl_i"),
        *("--years", "2008-2011", "--out", "out"),
    )
    assert result.code == 0, result.err
    # The fed-back path against the tables, read apart from the product's loaders.
    accounts = pd.read_csv(real_data / "national_accounts.csv").set_index(["year", "country"])
    path = pd.read_csv("out/counterfactuals.csv").query("off == 'none'")
    data = accounts.loc[list(zip(path.year, path.country, strict=True))]
    assert_allclose(path.XD / path.Y, data.investment_usd / data.gdp_usd, rtol=1e-7)
    trade = pd.read_csv("out/world_trade.csv").query("year == 2009").set_index("off").trade_gdp
    assert min(trade["chi"], trade["d"]) > trade["none"]
