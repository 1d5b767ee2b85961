import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from montecarlo.data.comovement import measure_comovement
from solvers.interface.errors import InputError
from support.synthetic import COUNTRIES, long, noisy_tables

FILES = "gdp", "trade", "accounts"


def measure(tables, **options):
    return measure_comovement(*tables.files(*FILES), **{"countries": "G7", **options}).summary


@pytest.mark.parametrize(
    ("frequency", "cycle"),
    [
        ("Y", lambda y: sm.tsa.filters.hpfilter(y, 6.25)[0]),
        ("Q", lambda y: sm.tsa.filters.bkfilter(y, 6, 32, 12)),
        ("M", lambda y: sm.tsa.filters.bkfilter(y, 18, 96, 18)),
    ],
)
def test_agrees_with_pandas_and_statsmodels(frequency, cycle):
    tables = noisy_tables()
    periods = pd.period_range("1980-01", "2009-12", freq=frequency)
    logs = np.random.default_rng(1).normal(0, 0.01, (len(periods), len(COUNTRIES))).cumsum(axis=0)
    tables.gdp = long({"gdp": np.exp(logs)}, period=periods, country=COUNTRIES).iloc[1:]
    result = measure(tables, years="1990-2005", trade_years="2000-2001", sectors="AGR,MAN")

    output = tables.gdp.set_index(["country", "period"])["gdp"].sort_index()
    cycles = {c: cycle(np.log(output[c]))["1990":"2005"] for c in COUNTRIES}
    goods = tables.trade.query("sector != 'SRV' and year < 2002")
    trade = goods.groupby(["exporter", "importer", "year"])["value"].sum()
    gdp = tables.accounts.set_index(["country", "year"])["gdp_usd"]
    pairs = list(combinations(COUNTRIES[:7], 2))
    intensity = [((trade[a, b] + trade[b, a]) / (gdp[a] + gdp[b])).mean() for a, b in pairs]
    correlation = [cycles[a].corr(cycles[b]) for a, b in pairs]
    line = sm.OLS(correlation, sm.add_constant(np.log(intensity))).fit()

    assert result["periods"] == len(cycles["USA"])
    assert result["sd"]["CAN"] == pytest.approx(cycles["CAN"].std(), rel=1e-9)
    assert [result["intercept"], result["slope"]] == pytest.approx(line.params, rel=1e-9)
    assert result["slope_se"] == pytest.approx(line.bse[1], rel=1e-9)
    assert result["mean_intensity"] == pytest.approx(np.mean(intensity), rel=1e-12)


def test_a_shortened_sample_is_reported():
    tables = noisy_tables()
    tables.gdp = tables.gdp.query("country != 'JPN' or quarter >= '1990'")
    for years in (None, "1990-2005"):
        result = measure(tables, years=years)
        assert result["sample"][0] == "1993Q1"
        assert "JPN starts in 1993Q1" in result["notes"][-1]


def test_pairs_without_trade_are_named():
    tables = noisy_tables()
    idle = tables.trade.eval("exporter in ['CAN', 'DEU'] and importer in ['CAN', 'DEU']")
    tables.trade.loc[idle, "value"] = 0
    summary = measure(tables, countries="CAN,DEU,USA")
    assert summary["slope"] is None
    assert "CAN-DEU" in summary["notes"][-2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"countries": "USA,CAN"}, "at least 3 countries"),
        ({"years": "1990-1995"}, "give --trade-years"),
        ({"years": "1970-1986", "trade_years": "2000"}, "leaves 0 periods"),
        ({"columns": {"exportr": "x"}}, "did you mean 'exporter'"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(InputError, match=message):
        measure(noisy_tables(), **options)


def test_command_prints_json_alone_or_text(cli, tmp_path):
    tables = noisy_tables()
    options = [*tables.save(tmp_path, *FILES), "--countries", "G7"]
    result = measure(tables)
    assert json.loads(cli("comovement", *options, "--json").out) == result
    assert f"{result['slope']:.4f} (standard error" in cli("comovement", *options).out


def test_g7_in_the_public_data(cli, real_data):
    printed = cli(
        "comovement",
        f"--gdp={real_data / 'gdp_quarterly.csv'}",
        f"--trade={real_data / 'trade_sectoral.csv'}",
        f"--accounts={real_data / 'national_accounts.csv'}",
        *["--countries=G7", "--years=1970-2006", "--trade-years=1995-2006", "--sectors", "-SRV"],
        "--json",
    )
    result = json.loads(printed.out)
    assert result["pairs"] == 21
    assert round(result["mean_intensity"], 5) == 0.00989
    rounded = [round(result[key], 4) for key in ("mean_correlation", "slope", "slope_se")]
    assert rounded == [0.4672, 0.0902, 0.0352]
