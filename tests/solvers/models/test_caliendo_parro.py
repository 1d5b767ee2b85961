"""Tariffs in changes, against the paper, a closed form, and the same economy solved in levels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import fsolve

import montecarlo
from benchmarks.speed.tariffs import nafta
from benchmarks.tariff_world import estimate
from montecarlo import InputError, SolveFailure
from solvers.models.caliendo_parro import CaliendoParro
from sweeps.files import InputFile

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COUNTRIES, SECTORS = ["A", "B", "C"], ["x", "y"]
WAR = {"war": {"importer": "USA", "exporter": "CHN", "add": 25, "answered": True}}


def solve(**parameters):
    return montecarlo.solve("caliendo-parro", **parameters)


class Levels:
    """Three countries and two sectors, with technologies and costs given. A's wage is one."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.theta = random.uniform(2, 8, 2)
        self.cost = random.uniform(1.2, 2, (2, 3, 3)) ** (1 - np.eye(3))
        self.cost[0, 1, 2] = np.inf  # a zero flow
        self.tariff = 1 + random.uniform(0, 0.2, (2, 3, 3)) * (1 - np.eye(3))
        self.gamma = random.uniform(0.3, 0.7, (2, 3))
        self.shares = random.dirichlet([2, 2], (3, 2))
        self.alpha = random.dirichlet([3, 3], 3).T
        self.labour = random.uniform(1, 4, 3)

    def at(self, z, tariff, cost):
        w, P, X = np.r_[1, z[:2]], z[2:8].reshape(2, 3), z[8:].reshape(2, 3)
        inputs = self.shares * (1 - self.gamma.T)[..., None]
        c = w**self.gamma * np.prod(P.T[:, None] ** inputs, axis=2).T
        terms = (c[:, None] * cost * tariff) ** -self.theta[:, None, None]
        flows = terms / terms.sum(axis=2, keepdims=True) * X[..., None] / tariff
        output, revenue = flows.sum(axis=1), (flows * (tariff - 1)).sum(axis=(0, 2))
        income = w * self.labour + revenue
        gaps = [
            ((self.gamma * output).sum(axis=0) / (w * self.labour))[1:],
            terms.sum(axis=2) ** (-1 / self.theta[:, None]) / P,
            (np.einsum("njk,jn->kn", inputs, output) + self.alpha * income) / X,
        ]
        prices = np.prod(P**self.alpha, axis=0)
        found = {"real_income": income / prices, "real_wage": w / prices, "flows": flows}
        return np.log(np.concatenate([*map(np.ravel, gaps)])), found | {"revenue": revenue / income}

    def solve(self, tariff, cost):
        z = fsolve(lambda z: self.at(np.exp(z), tariff, cost)[0], np.zeros(14), xtol=1e-13)
        return self.at(np.exp(z), tariff, cost)[1]

    def tables(self, folder, unit=1.0):
        flows = unit * self.solve(self.tariff, self.cost)["flows"]
        pairs = {"sector": SECTORS, "importer": COUNTRIES, "exporter": COUNTRIES}
        frames = {
            "trade": frame(pairs, value=flows),
            "accounts": frame(
                {"sector": SECTORS, "country": COUNTRIES},
                gross_output=flows.sum(axis=1),
                value_added_share=self.gamma,
            ),
            "input_output": frame(
                {"country": COUNTRIES, "sector": SECTORS, "input": SECTORS}, share=self.shares
            ),
            "elasticities": frame({"sector": SECTORS}, elasticity=self.theta),
            "tariffs": frame(pairs, tariff=100 * (self.tariff - 1)),
        }
        for name, table in frames.items():
            table.to_csv(folder / f"{name}.csv")
        return {name: str(folder / f"{name}.csv") for name in frames}


def frame(axes, **columns):
    index = pd.MultiIndex.from_product(axes.values(), names=axes)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


@pytest.mark.parametrize(("seed", "unit"), [(0, 1.0), (1, 1e-9), (2, 1e12)])
def test_changes_are_those_of_an_economy_in_levels_with_another_numeraire(tmp_path, seed, unit):
    economy = Levels(seed)
    (tmp_path / "new.csv").write_text("exporter,importer,sector,tariff\nC,A,y,80\n")
    rules = {
        "war": {"importer": "A", "exporter": "B", "add": 30, "answered": True},
        "free": {"importer": "C", "sector": "x", "set": 0},
        "canal": {"importer": ["B", "C"], "exporter": "A", "sector": "y", "iceberg": -10},
        "growth": {"country": "B", "sector": "x", "productivity": 20},
    }
    tariff, cost = economy.tariff.copy(), economy.cost.copy()
    tariff[1, 0, 2] = 1.8
    tariff[:, [0, 1], [1, 0]] += 0.3
    tariff[0, 2] = 1
    cost[1, 1:, 0] *= 0.9
    cost[0, :, 1] /= 1.2
    before, after = economy.solve(economy.tariff, economy.cost), economy.solve(tariff, cost)
    ours = solve(**economy.tables(tmp_path, unit), new_tariffs=tmp_path / "new.csv", rules=rules)
    for name in ("real_income", "real_wage"):
        assert_allclose(ours[name], after[name] / before[name] - 1, atol=1e-9)
    assert_allclose(ours["revenue"], after["revenue"], atol=1e-9)
    world = [(economy.gamma * each["flows"].sum(axis=1)).sum() for each in (before, after)]
    assert_allclose(ours["imports"], after["flows"].sum(axis=0) / world[1], atol=1e-9)
    growth = after["flows"].sum(axis=1) / before["flows"].sum(axis=1) * world[0] / world[1]
    assert_allclose(ours["output_change"], growth.T - 1, atol=1e-9)


def test_one_sector_has_the_gains_of_arkolakis_costinot_and_rodriguez_clare():
    world = {
        "countries": COUNTRIES,
        "sectors": ["x"],
        "goods": ["x"],
        "theta": {"x": 5},
        "spending": [[1, 2, 5]],
        "value_added": [[0.5, 1, 0.8]],
        "trade_shares": [[[0.6, 0.1, 0.3], [0.1, 0.7, 0.2], [0.05, 0.1, 0.85]]],
        "input_shares": [[[1.0]]] * 3,
    }
    before, after = (solve(world=world, rules={"a": {"iceberg": x}}) for x in (0, 40))
    at_home = [np.diagonal(x["imports"]) / x["imports"].sum("partner") for x in (before, after)]
    expected = (at_home[1] / at_home[0]) ** (-1 / (5 * np.array([0.5, 1, 0.8]))) - 1
    assert_allclose(after["real_income"], expected, atol=1e-10)


@pytest.mark.parametrize("deficits", ["removed", "fixed"])
@pytest.mark.parametrize("rate", [0, 10, 500])
def test_trade_balances_and_value_added_is_the_numeraire_at_any_tariff(rate, deficits):
    ours = solve(rules={"all": {"add": rate}}, deficits=deficits)
    world = CaliendoParro().initial
    imports = ours["imports"].values
    expected = world.economy.deficit[0] * (deficits == "fixed")
    assert_allclose(imports.sum(axis=1) - imports.sum(axis=0), expected, atol=1e-10)
    assert (np.abs(ours["real_income"]).max() < 1e-9) == (rate == 0)
    assert np.isfinite(ours["real_wage"]).all()


def test_a_draws_result_does_not_depend_on_its_batch():
    draws = [
        CaliendoParro(rules=WAR, rate={"war": rate}, theta={"food": theta})
        for rate, theta in [(5, 2), (300, 2), (40, 9)]
    ]
    together, _ = CaliendoParro.solve(draws)
    for k, draw in enumerate(draws):
        for name, alone in CaliendoParro.solve([draw])[0].items():
            assert_array_equal(alone[0], together[name][k], name)


def test_a_surplus_that_cannot_be_financed_is_a_failure():
    ruin = {"ruin": {"country": "CHN", "productivity": -85}}
    with pytest.raises(SolveFailure, match="negative_income: in CHN"):
        solve(rules=ruin, deficits="fixed")


@pytest.mark.slow
def test_nafta_has_the_papers_effects(real_data, tmp_path):
    members = ["MEX", "CAN", "USA"]
    ours = solve(**nafta(real_data / "further", tmp_path)).sel(country=members, partner=members)
    table = {
        "terms_of_trade": [-0.4118, -0.1081, 0.0435],
        "volume_of_trade": [1.7239, 0.0443, 0.0412],
        "real_wage": [1.7153, 0.3228, 0.1124],
        "real_income": [0.0073, -0.1101, 0.0741],
    }
    for name, values in table.items():
        assert_allclose(100 * ours[name], values, atol=5e-5)
    after = ours["imports"] * (1 - np.eye(3))
    growth = after.sum("partner") / (after / (1 + ours["imports_change"])).sum("partner") - 1
    assert_allclose(100 * growth, [118.28, 11.11, 40.52], atol=5e-3)


@pytest.mark.slow
def test_the_shipped_world_is_what_its_command_makes(real_data):
    shipped = CaliendoParro.world.shipped["wiod-2011"]
    assert InputFile.read(shipped).json() == estimate(real_data)


def edited(tables, name, change):
    table = change(pd.read_csv(tables[name]))
    table.to_csv(tables[name], index=False)
    return tables


def with_cell(row, column, value):
    def change(table):
        table.loc[row, column] = value
        return table

    return change


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("trade", with_cell(1, "exporter", "Z"), r"line 3 \(Z, A, x\): unknown exporter 'Z'"),
        ("trade", lambda t: pd.concat([t, t[4:5]]), r"line 20 \(B, B, x\): a second row"),
        ("trade", lambda t: t.assign(value=1e3 * t["value"]), "in the same units"),
        ("trade", lambda t: t.drop(columns="sector"), "needs the column sector"),
        ("accounts", lambda t: t[:-1], "sector y, country C needs a gross_output"),
        ("accounts", with_cell(1, "value_added_share", 45), "sector x, country B needs value"),
        ("input_output", with_cell(2, "share", 2), "country A, sector y has inputs that add up"),
        ("input_output", lambda t: t[:8], "country C has no rows"),
        ("elasticities", lambda t: t[:1], "none is given for y"),
        ("elasticities", with_cell(0, "elasticity", -4), "sector x needs a positive"),
        ("tariffs", with_cell(0, "tariff", 5), "importer A, exporter A has a tariff on domestic"),
    ],
)
def test_tables_that_do_not_add_up_are_refused_by_cell(tmp_path, name, change, message):
    with pytest.raises(InputError, match=message):
        solve(**edited(Levels(0).tables(tmp_path), name, change))


def test_a_repair_is_reported(tmp_path):
    tables = edited(Levels(0).tables(tmp_path), "trade", with_cell(1, "value", -1.0))
    with pytest.warns(UserWarning, match="negative flow is taken as 0, in sector x, importer A"):
        solve(**tables)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"importer": "US", "add": 5}, "rules.a: unknown importer 'US'"),
        ({"importer": "USA"}, "exactly one of"),
        ({"importr": "USA", "add": 5}, "unknown key 'importr'"),
        ({"importer": "USA", "exporter": "USA", "add": 5}, "covers no trade"),
        ({"iceberg": -100}, "above -100"),
    ],
)
def test_a_mistake_in_a_rule_is_named(rule, message):
    with pytest.raises(InputError, match=message):
        solve(rules={"a": rule})


@pytest.mark.slow
def test_the_trade_war_ranks_countries_and_says_nothing_of_comovement(cli, unrendered):
    text = (Path(montecarlo.__file__).parents[1] / "sweeps/studies/trade-war.toml").read_text()
    Path("war.toml").write_text(text.replace("n = 2048", "n = 128"))
    assert cli("run", "war.toml", "--workers", 0).code == 0
    page = Path("war-report/index.html").read_text(encoding="utf-8")
    assert "Its sign is in doubt for LUX" in page
    assert "comovement" not in page.lower()
    draw = montecarlo.open("war.zarr").isel(draw=5)
    theta = {name: draw[f"theta[{name!r}]"].item() for name in CaliendoParro().theta}
    rules = {
        "a": {"importer": "USA", "exporter": "CHN", "add": draw["rate['home']"].item()},
        "b": {"importer": "CHN", "exporter": "USA", "add": draw["rate['retaliation']"].item()},
    }
    assert_allclose(draw["real_income"], solve(rules=rules, theta=theta)["real_income"], atol=1e-12)
    assert "The plain route agrees" in cli("replay", "war.zarr", 5).out
