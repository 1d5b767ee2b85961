import io

import numpy as np
import pandas as pd
import pytest

from montecarlo.data.loaders.accounts import read_accounts, read_gdp
from montecarlo.data.loaders.gravity import read_gravity
from montecarlo.data.loaders.options import TableOptions, parse_flags
from montecarlo.data.loaders.trade import read_trade
from solvers.interface.errors import InputError
from support.synthetic import COUNTRIES, SECTORS, YEARS, as_file, noisy_tables
from sweeps.files import InputFile

TABLES = noisy_tables()
GDP = TABLES.gdp
WIDE = GDP.pivot(index="quarter", columns="country", values="gdp")
QUARTERS = pd.PeriodIndex(GDP["quarter"], freq="Q")


def text_file(text):
    return InputFile("t.csv", text.encode())


def dated(form, how="start"):
    return GDP.assign(quarter=QUARTERS.to_timestamp(how=how).strftime(form))


GDP_SHAPES = {
    "long": GDP,
    "shuffled": GDP.sample(frac=1, random_state=0),
    "hyphen": GDP.assign(quarter=QUARTERS.strftime("%Y-Q%q")),
    "quarter first": GDP.assign(quarter=QUARTERS.strftime("q%q %Y")),
    "year and quarter": GDP.assign(year=QUARTERS.year, quarter=QUARTERS.quarter),
    "first days": dated("%Y-%m-%d 00:00:00"),
    "last days": dated("%d.%m.%Y", "end"),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%Y"),
    "OECD names": GDP.set_axis(["TIME", "LOCATION", "Value"], axis=1),
    "countries across": WIDE.rename(columns=str.lower).reset_index(),
    "blank corner": WIDE.reset_index().rename(columns={"quarter": ""}),
    "periods across": WIDE.T.reset_index(),
}


@pytest.mark.parametrize("table", GDP_SHAPES.values(), ids=GDP_SHAPES)
def test_every_shape_of_gdp_gives_the_same_series(table):
    gdp = read_gdp(as_file(table))
    series = gdp.series("FRA")
    assert (gdp.frequency, gdp.countries) == ("quarterly", tuple(sorted(COUNTRIES)))
    assert series.rename(index=str).to_dict() == WIDE["FRA"].to_dict()


def test_stata_quarters():
    saved, table = io.BytesIO(), GDP.assign(quarter=QUARTERS.to_timestamp())
    table.to_stata(saved, convert_dates={"quarter": "tq"}, write_index=False)
    series = read_gdp(InputFile("t.dta", saved.getvalue())).series("FRA")
    assert series.rename(index=str).to_dict() == WIDE["FRA"].to_dict()


@pytest.mark.parametrize(
    ("periods", "frequency"),
    [
        ("1990 1991", "annual"),
        ("1990-12-31 1991-12-31", "annual"),
        ("1990-01 1990-04", "quarterly"),
        ("1990M01 1990m2", "monthly"),
    ],
)
def test_frequency(periods, frequency):
    rows = "".join(f"{period},5\n" for period in periods.split())
    assert read_gdp(text_file(f"date,USA\n{rows}")).frequency == frequency


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1990Q1,1\n1990Q3,1", "gap at 1990Q2"),
        ("1990Q1,1\n1990Q2,\n1990Q3,1", "gap at 1990Q2"),
        ("1990Q1,1\n1990Q2,-0.2", "positive levels"),
        ("1990Q1,1\n1990-Q1,2", "lines 2 and 3: duplicate"),
        ("1990Q1,1\n1990,4", "line 3.*another kind of period"),
        ("1990Q1,1\n1990Q5,1", "'1990Q5' is not a period"),
        ("1990Q1,1\nTotal,1", "row of totals"),
        (",USD m\n1990Q1,1", "gives units"),
        ("01/02/1990,1\n03/04/1990,1", "day or the month first"),
    ],
)
def test_flawed_gdp(rows, message):
    with pytest.raises(InputError, match=message):
        read_gdp(text_file(f"date,USA\n{rows}\n")).series("USA")


@pytest.mark.parametrize(
    ("names", "mapping"),
    [
        ("Year,ISO3_O,ISO3_D,Industry,Trade Value", ""),
        ("period,reporter,partner,commodity,trade", ""),
        ("t,i,j,k,v", "year=t, exporter=I,importer=j,sector=k,value=v"),
    ],
)
def test_trade_columns_by_other_names(names, mapping):
    renamed = TABLES.trade.set_axis(names.split(","), axis=1)
    trade = read_trade(as_file(renamed), TableOptions(**parse_flags(mapping, None, None)))
    flows = trade.flows(YEARS, COUNTRIES, SECTORS)
    np.testing.assert_array_equal(flows.ravel(), TABLES.trade["value"])
    assert "as exporter" in trade.notes[0]


def test_labels_ignore_case_and_a_full_stop():
    rows = "usa,CAN,Food,1\nCAN,USA.,FOOD,2\nUSA,USA,Food,3\nUSA,MEX,Food,3\nMEX,USA,Food,3\n"
    trade = read_trade(text_file(f"exporter,importer,sector,value\n{rows}"))
    assert (trade.countries, trade.sectors) == (("CAN", "MEX", "USA"), ("Food",))


@pytest.mark.parametrize(
    ("text", "mapping", "message"),
    [
        ("exporter,importer,value\nA,B,1\na,b,2", {}, "lines 2 and 3: duplicate rows"),
        ("exporter,importer,value\nA,B,lots", {}, "line 2, column 'value': 'lots'"),
        ("exporter,importer,value\nA,B,1\nA,,1", {}, "line 3.*names no importer"),
        ("exporter,importer,usd\nA,B,1", {}, "--columns value=NAME"),
        ("exporter,importer,value,usd\nA,B,1,2", {"value": "uds"}, "did you mean 'usd'"),
        ("exporter,importer,trade,exports\nA,B,1,2", {}, "both 'trade' and 'exports'"),
        ("year,exporter,importer,value\n1990Q1,A,B,1", {}, "no year with all 4 quarters"),
    ],
)
def test_flawed_trade(text, mapping, message):
    with pytest.raises(InputError, match=message):
        read_trade(text_file(text), TableOptions(mapping))


def test_accounts_prefer_codes_and_check_only_what_is_used():
    text = "Country,CountryCode,Year,gdp_usd,pl_i\nCanada,CAN,2000,5,x\nFrance,FRA,2000,0,x\n"
    accounts = read_accounts(text_file(text), ["gdp_usd"], optional=["emp"])
    assert "emp" not in accounts
    values = accounts.values("gdp_usd", [2000, 2001], ["CAN"])
    np.testing.assert_array_equal(values, [[5], [np.nan]])
    with pytest.raises(InputError, match="line 3: gdp_usd of FRA is 0"):
        accounts.values("gdp_usd", [2000], ["FRA"])


def test_gravity_mirrors_pairs_and_reports_gaps():
    file = text_file("iso3_o,iso3_d,dist,contig\nA,B,10,1\nA,C,20,\nC,B,30,0\n")
    gravity, notes = read_gravity(file, [2000], list("ABC"))
    np.testing.assert_array_equal(gravity["distance"][0], [[1, 10, 20], [10, 1, 30], [20, 30, 1]])
    assert gravity["border"].sum() == 2
    assert "border is missing for 2 of 6" in notes[-1]
    with pytest.raises(InputError, match="no positive distance between A and D"):
        read_gravity(file, [2000], list("ABD"))


@pytest.mark.parametrize(
    "text",
    [
        ",Canada,Germany\nCanada,0,10\nGermany,,0\n",
        "iso3_o,iso3_d,1999,2000\nCA,DE,5,10 e\n",
        "year,iso3_o,iso3_d,country_exists_d,dist\n2000,CAN,DEU,0,\n2000,CAN,DEU,1,10\n",
    ],
)
def test_other_layouts_of_distances(text):
    assert read_gravity(text_file(text), [2000], ["CAN", "DEU"])[0]["distance"].tolist() == [
        [[1, 10], [10, 1]]
    ]


def test_a_sheet_can_be_chosen():
    saved = io.BytesIO()
    with pd.ExcelWriter(saved) as book:
        for name, value in (("old", 1), ("new", 2)):
            pd.DataFrame({"country": ["CAN"], "gdp": [value]}).to_excel(book, sheet_name=name)
    file = InputFile("t.xlsx", saved.getvalue())
    with pytest.raises(InputError, match=r"'old', 'new'"):
        read_accounts(file, ["gdp_usd"])
    options = TableOptions(select={"accounts.sheet": "new"})
    assert read_accounts(file, ["gdp_usd"], options).values("gdp_usd", [0], ["CAN"]) == 2
    options.check_all_used()


def test_a_value_in_an_option_may_hold_commas():
    typed = ["Subject=GDP, current prices,Units=U.S. dollars", "flow=X|M"]
    expected = {"Subject": "GDP, current prices", "Units": "U.S. dollars", "flow": "X|M"}
    assert parse_flags(None, typed, None)["select"] == expected
