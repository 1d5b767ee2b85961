import json
from importlib.resources import files

import numpy as np
import pytest

from montecarlo.data.calibration import calibrate_world
from solvers.models.ishise.calibration import MIN_HOME_SHARE, balance
from solvers.models.ishise.world import IshiseWorld
from solvers.moments.comovement import pairs, trade_intensity
from support.synthetic import COUNTRIES, SECTORS, equilibrium, long, noisy_tables
from sweeps.files import InputFile

FILES = "trade", "accounts"
SHIPPED = json.loads((files("solvers.models.ishise") / "worlds/oecd.json").read_text())


def calibrate(tables, **options):
    return calibrate_world(*tables.files(*FILES), countries=COUNTRIES, core="all", **options)


def flows_of(content):
    world = IshiseWorld.from_json(content)
    return equilibrium(world.price, world.trade_cost, world.sector_weight, world.theta, world.rho)[
        0
    ]


@pytest.mark.parametrize(("seed", "theta", "rho"), [(0, 1 / 3, 0.9), (1, -1, 0.5), (2, 0.7, 0.7)])
def test_the_world_reproduces_balanced_flows(seed, theta, rho):
    rng, n, m = np.random.default_rng(seed), len(COUNTRIES), len(SECTORS)
    flows = balance(rng.lognormal(size=(n, n, m)) * (rng.random((n, n, m)) > 0.2))
    flows[range(n), range(n)] = rng.uniform(20, 200, (n, m))
    tables = noisy_tables()
    tables.trade = long({"value": flows}, exporter=COUNTRIES, importer=COUNTRIES, sector=SECTORS)
    tables.accounts = long({"gdp": flows.sum(axis=(0, 2)), "pop": np.ones(n)}, country=COUNTRIES)
    result = calibrate(tables, theta=theta, rho=rho)
    np.testing.assert_allclose(flows_of(result.world), flows / flows.sum(), rtol=1e-7)
    np.testing.assert_allclose(np.sum(result.world["sector_weight"], axis=1), m)
    assert all(e["worst"] < 1 + 1e-7 for e in result.fit["error_factor"].values())


def test_symmetric_costs_are_recovered():
    rng, n = np.random.default_rng(0), len(COUNTRIES)
    half = rng.uniform(0.7, 1.2, (n, n, 1))
    cost = np.where(np.eye(n)[..., None], 1, half + half.swapaxes(0, 1))
    price = rng.lognormal(0, 0.1, (n, 1))
    flows, _ = equilibrium(price, cost, 1, 1 / 3, 0.9)
    tables = noisy_tables()
    tables.trade = long({"value": flows}, exporter=COUNTRIES, importer=COUNTRIES)
    tables.accounts = long({"gdp": flows.sum(axis=(0, 2)), "pop": np.ones(n)}, country=COUNTRIES)
    world = calibrate(tables).world
    np.testing.assert_allclose(world["trade_cost"], cost, rtol=1e-8)
    np.testing.assert_allclose(world["price"], price / np.exp(np.log(price).mean()), rtol=1e-8)


@pytest.mark.parametrize("domestic", [True, False])
@pytest.mark.parametrize("sectors", [True, False])
def test_unbalanced_trade_keeps_sizes_and_intensities(domestic, sectors):
    tables, n = noisy_tables(), len(COUNTRIES)
    tables.trade = tables.trade.query("year == 2001")
    trade = tables.trade["value"].to_numpy().reshape(n, n, -1).sum(axis=2)
    gdp = tables.accounts.query("year == 2001")["gdp_usd"].to_numpy()
    if not sectors:
        tables.trade = long({"value": trade}, exporter=COUNTRIES, importer=COUNTRIES)
    if not domestic:
        tables.trade = tables.trade.query("exporter != importer")
    flows = flows_of(calibrate(tables, years="2001").world).sum(axis=2)
    size = flows.sum(axis=0)
    np.testing.assert_allclose(size, gdp / gdp.sum(), rtol=1e-7)
    np.testing.assert_allclose(trade_intensity(flows, size), trade_intensity(trade, gdp), rtol=1e-7)


def test_balancing_one_way_trade():
    trade = np.zeros((2, 2, 2))
    trade[0, 1] = 2, 6
    np.testing.assert_array_equal(balance(trade)[[0, 1], [1, 0]], [[1, 3], [1, 3]])


def test_an_entrepot_keeps_a_home_market():
    tables = noisy_tables()
    tables.accounts.loc[tables.accounts["country"] == "CAN", "gdp_usd"] /= 100
    result = calibrate(tables)
    spending = flows_of(result.world)[:, 0].sum(axis=1)
    assert spending[0] / spending.sum() == pytest.approx(MIN_HOME_SHARE)
    assert any("Imports exceed 95% of GDP in CAN" in note for note in result.notes)


def test_command_writes_a_world_that_its_own_source_line_remakes(cli, tmp_path):
    options = noisy_tables().save(tmp_path, *FILES)
    printed = cli("calibrate", *options, "--core=USA,JPN", "--sectors=-SRV", "--out=w.json")
    assert printed.code == 0
    assert "Mean intensity in the core" in printed.out
    first = (tmp_path / "w.json").read_text()
    content = json.loads(first)
    assert IshiseWorld.from_json(content).countries[:2] == ("USA", "JPN")

    again = cli(*content["source"].split("montecarlo ")[1].split(), "--out=w.json", "--json")
    assert json.loads(again.out)["core"] == ["USA", "JPN"]
    assert (tmp_path / "w.json").read_text() == first


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--out=trade.csv", "one of the input files"),
        ("--out=notes.txt", "not a world file"),
        ("--out=nowhere/w.json", "no folder"),
        ("--core=KOR", "--core: the world: unknown country"),
        ("--core=USA", "at least two"),
        ("--method=gravty", "did you mean 'gravity'"),
        ("--method=gravity", "give --gravity"),
        ("--rho=1", "rho must be"),
        ("--theta=nan", "theta must be"),
        ("--columns=value", "value=my_name"),
    ],
)
def test_bad_options_change_nothing(cli, tmp_path, option, message):
    options = noisy_tables().save(tmp_path, *FILES)
    (tmp_path / "notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = cli("calibrate", *options, "--out=w.json", option)
    assert printed.code == 2
    assert message in printed.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_shipped_world_has_the_g7_intensity_of_the_data():
    flows = flows_of(SHIPPED).sum(axis=2)
    assert SHIPPED["countries"][:7] == SHIPPED["core"] == COUNTRIES[:7]
    intensity = trade_intensity(flows, flows.sum(axis=0))[:7, :7]
    assert round(pairs(intensity).mean(), 4) == 0.0099


def test_shipped_world_is_what_its_source_line_makes(cli, tmp_path, real_data):
    command = SHIPPED["source"].split("montecarlo ")[1].split()
    located = [w.replace("=", f"={real_data}/") if w.endswith(".csv") else w for w in command]
    assert cli(*located, "--out=w.json").code == 0
    made = json.loads((tmp_path / "w.json").read_text())
    for key in ("population", "price", "sector_weight", "trade_cost"):
        np.testing.assert_allclose(*(np.array(w[key], float) for w in (made, SHIPPED)), rtol=2e-9)


def test_the_public_panel_of_69_countries(real_data):
    names = "trade_panel.csv", "national_accounts.csv"
    result = calibrate_world(*(InputFile.read(name, real_data) for name in names))
    assert len(result.world["countries"]) == 69
    assert all(error["median"] < 1.05 for error in result.fit["error_factor"].values())
