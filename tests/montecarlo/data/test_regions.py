import json
import shlex

import numpy as np
import pytest

from montecarlo.data.calibration import calibrate_world
from solvers.interface.errors import InputError
from support.synthetic import noisy_tables

FILES = "trade", "accounts"
HOME = {"DEU": "EUROPE", "FRA": "EUROPE", "ITA": "EUROPE", "JPN": "OTHERS", "AUS": "OTHERS"}
REGIONS = {"Europe": "DEU+France+IT", "Others": "rest"}
ALONE = "CAN,GBR,USA"


def summed(tables):
    trade, accounts = tables.trade.replace(HOME), tables.accounts.replace(HOME)
    tables.trade = trade.groupby(["year", "exporter", "importer", "sector"], as_index=False).sum()
    tables.accounts = accounts.groupby(["year", "country"], as_index=False).sum()
    return tables


def assert_same_world(found, expected):
    assert found["countries"] == expected["countries"]
    for key in ("population", "price", "sector_weight", "trade_cost"):
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-8)


@pytest.mark.parametrize("domestic", [True, False])
def test_regions_give_the_world_of_tables_summed_beforehand(domestic):
    tables, by_hand = noisy_tables(), summed(noisy_tables())
    if not domestic:
        tables.trade = tables.trade.query("exporter != importer")
        by_hand.trade = by_hand.trade.query("exporter != importer")
    found = calibrate_world(*tables.files(*FILES), countries=ALONE, core=ALONE, regions=REGIONS)
    expected = calibrate_world(*by_hand.files(*FILES), core=ALONE)
    assert_same_world(found.world, expected.world)


def test_a_remainder_in_trade_gets_the_gdp_of_the_countries_that_trade_lacks():
    tables, options = noisy_tables(), {"countries": ALONE, "regions": REGIONS}
    expected = calibrate_world(*tables.files(*FILES), **options)
    tables.trade = tables.trade.replace("AUS", "ROW")
    found = calibrate_world(*tables.files(*FILES), **options)
    assert_same_world(found.world, expected.world)
    assert "OTHERS gets the GDP of the 1 countries" in "".join(found.notes)


def test_the_source_line_remakes_a_world_of_regions(cli, tmp_path):
    options = noisy_tables().save(tmp_path, *FILES)
    more = ["--regions=EU=DEU+FRA", "--select=sector=AGR|MAN", "--scale=trade=0.5"]
    assert cli("calibrate", *options, *more, "--out=w.json").code == 0
    first = json.loads((tmp_path / "w.json").read_text())
    assert (len(first["countries"]), first["sectors"]) == (7, ["AGR", "MAN"])
    assert cli(*shlex.split(first["source"].split("montecarlo ")[1]), "--out=x.json").code == 0
    assert json.loads((tmp_path / "x.json").read_text()) == first


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"A": "DEU+FRA", "B": "FRA"}, "FRA is in both A and B"),
        ({"A": "rest", "B": "rest"}, "both A and B take the rest"),
        ({"A": "DEU+USA"}, "USA cannot be both in --countries and in a region"),
        ({"A": "DEU+FRX"}, "did you mean 'FRA'"),
        ({"CA": "DEU+FRA"}, "CA would be taken for CAN"),
        ({"A": "JPN+AUS"}, "lacks GDP for AUS"),
    ],
)
def test_impossible_regions(regions, message):
    tables = noisy_tables()
    tables.accounts = tables.accounts.query("country != 'AUS' or year != 2001")
    with pytest.raises(InputError, match=message):
        calibrate_world(*tables.files(*FILES), countries=ALONE, regions=regions)
