"""Aggregates, months, titles, workbooks and unused rows, and the advice on what is refused."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from montecarlo.data.calibration import calibrate_world
from montecarlo.data.comovement import measure_comovement
from montecarlo.data.loaders.options import parse_flags
from solvers.interface.errors import InputError
from support.downloads import ACCOUNTS, GDP, ISO3, NAMES, TOTALS, TRADE, across, csv, reports
from sweeps.files import InputFile

TIDY = {"gdp": csv(GDP), "trade": csv(TOTALS), "accounts": csv(ACCOUNTS)}


def measure(changed, **options):
    files = {name: InputFile(name, content) for name, content in (TIDY | changed).items()}
    return measure_comovement(**files, **{"countries": ISO3, **options}).summary


def assert_as_tidy(summary, tidy=None, **options):
    found, expected = (
        pd.DataFrame(s["by_pair"]) for s in (summary, measure(tidy or {}, **options))
    )
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)


def calibrate(trade=TIDY["trade"], accounts=TIDY["accounts"], **options):
    return calibrate_world(InputFile("trade", trade), InputFile("accounts", accounts), **options)


def advised(command, *args):
    """Run the command with the first advice in its error, as the command line would read it."""
    with pytest.raises(InputError) as refusal:
        command(*args)
    words = shlex.split(re.search(r"works with (.*?)(\. If |$)", str(refusal.value))[1])
    pairs = list(zip(words[::2], words[1::2], strict=True))
    flags = ([v for k, v in pairs if k == f"--{name}"] for name in ("columns", "select", "scale"))
    return command(*args, **parse_flags(*flags))


def workbook(sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def with_bloc(code, name, noise=1.0):
    """Trade in which Germany and the United Kingdom also appear as one."""
    outside = TOTALS.replace({"DEU": code, "GBR": code}).query("exporter != importer")
    bloc = outside[(outside.exporter == code) | (outside.importer == code)]
    bloc = bloc.groupby(["year", "exporter", "importer"], as_index=False)["value"].sum()
    trade = pd.concat([TOTALS, bloc.assign(value=bloc.value * noise)])
    return csv(trade.assign(exporter_name=trade.exporter.map(NAMES | {code: name})))


@pytest.mark.parametrize(
    "trade",
    [with_bloc("EUN", "EUN", 1.1), with_bloc("Z9", "European Union", 1.1), with_bloc("Z9", "Bloc")],
    ids=["by its code", "by its name", "by its numbers"],
)
def test_an_aggregate_stays_out_of_the_rest_of_the_world(trade):
    options = {"countries": "USA,KOR", "regions": {"ROW": "rest"}}
    openness = calibrate(trade, **options).fit["openness"]["USA"]["data"]
    assert openness == pytest.approx(calibrate(**options).fit["openness"]["USA"]["data"])


def test_an_unknown_label_in_the_rest_draws_a_warning():
    world = calibrate(with_bloc("Z9", "Bloc", 1.1), countries="USA,KOR", regions={"ROW": "rest"})
    assert any(note.startswith("Warning: ROW takes Z9") for note in world.notes)


@pytest.mark.parametrize(
    "options", [{"countries": "USA,DEU,EUN"}, {"countries": "USA,EUN", "regions": {"R": "rest"}}]
)
def test_an_aggregate_cannot_be_named_beside_its_members(options):
    with pytest.raises(InputError, match="EUN includes DEU"):
        calibrate(with_bloc("EUN", "EUN"), **options)


def in_parts(trade, count):
    shares = np.random.default_rng(0).dirichlet(np.ones(count))
    return pd.concat(trade.assign(part=k, value=trade.value * s) for k, s in enumerate(shares, 1))


def dated(trade, form):
    periods = [form.format(*key) for key in zip(trade.year, trade.part, strict=True)]
    return trade.assign(period=periods).drop(columns="part")


MONTHS, QUARTERS = in_parts(TOTALS, 12), in_parts(TOTALS, 4)
SUBANNUAL = {
    "a column of months": MONTHS.rename(columns={"part": "month"}),
    "a column of quarters": QUARTERS.rename(columns={"part": "quarter"}),
    "periods beside years": dated(MONTHS, "{}{:02}"),
    "periods beside months": dated(MONTHS.assign(refMonth=MONTHS.part), "{}{:02}").drop(
        columns="year"
    ),
    "dates": dated(MONTHS, "{}-{:02}-01").drop(columns="year"),
    "quarters across": across(dated(QUARTERS, "{}Q{}").drop(columns="year"), "period"),
    "both sides' reports": dated(in_parts(reports(TOTALS), 12), "{}M{:02}"),
    "months beside their sum": pd.concat([MONTHS, TOTALS.assign(part=52)]).rename(
        columns={"part": "month"}
    ),
    "an unfinished year": dated(
        pd.concat([MONTHS, MONTHS.query("year == 2005 and part < 4").assign(year=2003)]), "{}M{}"
    ),
}


@pytest.mark.parametrize("trade", SUBANNUAL.values(), ids=SUBANNUAL)
def test_months_and_quarters_are_summed_to_years(trade):
    assert_as_tidy(measure({"trade": csv(trade)}))


def test_a_reporter_that_lacks_a_month_is_filled_in_by_its_partners():
    monthly = in_parts(reports(TOTALS), 12).rename(columns={"part": "month"})
    monthly.loc[monthly.flow == "Import", "value"] /= 1.25
    summary = measure({"trade": csv(monthly.query("not (reporter == 'KOR' and month == 12)"))})
    assert_as_tidy(summary)
    assert "lacks some months of the reports of KOR in 2004" in " ".join(summary["notes"])


def test_one_month_is_not_a_year():
    with pytest.raises(InputError, match="no year with all 12 months"):
        measure({"trade": csv(SUBANNUAL["a column of months"])}, select={"month": "1"})


WIDE = GDP.pivot(index="country", columns="year", values="gdp").rename(index=NAMES)
YEARS = list(map(str, WIDE.columns))
LEGEND = [
    [],
    ["Special value"],
    [":", "not available"],
    ["Observation flags:"],
    ["p", "provisional"],
]
REAL, NOMINAL = "Chain linked volumes, index 2010=100", "Current prices, million euro"


def eurostat(unit):
    values = WIDE if unit == REAL else WIDE * np.linspace(1, 3, WIDE.size).reshape(WIDE.shape) ** 9
    return [
        ["Data extracted on 03/02/2020 from [ESTAT]"],
        ["Unit of measure", None, unit],
        [],
        ["TIME", *(cell for year in YEARS for cell in (year, None))],
        ["GEO (Labels)"],
        *([name, *(cell for x in row for cell in (x, "p"))] for name, row in values.iterrows()),
        ["Malta", *(cell for _ in YEARS for cell in (":", None))],
        *LEGEND,
    ]


def plain(corner, *titles):
    return [*([t] for t in titles), [corner, *YEARS], *([n, *row] for n, row in WIDE.iterrows())]


OECD = [
    ["Dataset: National Accounts"],
    ["Period", None, *(cell for year in YEARS for cell in (year, None))],
    ["Country", "Unit"],
    *([name, "Index", *(c for x in row for c in ("(E)", x))] for name, row in WIDE.iterrows()),
    ["Legend:"],
    ["E:", "Estimated value"],
]
STRUCTURE = [["Dimension", "Position", "Label"], ["Time", 1, 2000], ["Time", 2, 2001]]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Structure": STRUCTURE, "Sheet 1": eurostat(REAL)},
        {"Data": plain("GEO/TIME") + LEGEND},
        {"QNA": OECD},
    ],
    ids=["Eurostat", "old Eurostat", "OECD"],
)
def test_a_statistical_offices_workbook_is_read(sheets):
    summary = measure({"gdp": workbook(sheets)})
    assert_as_tidy(summary)
    assert "Warning" not in " ".join(summary["notes"])


@pytest.mark.parametrize(
    ("sheet", "titles", "warns"),
    [
        ("Data", ["GDP", "Nominal, Annual"], True),
        ("Current prices", [], True),
        ("Data", ["Nominal and real GDP"], False),
        ("Real", ["From the database of nominal aggregates"], False),
        ("Data", ["Groningen Growth and Development Centre"], False),
    ],
)
def test_titles_and_sheet_names_are_evidence(sheet, titles, warns):
    notes = measure({"gdp": workbook({sheet: plain("Country", *titles)})})["notes"]
    assert any("Warning" in note for note in notes) == warns


def test_a_title_counts_above_columns_of_countries_too():
    gdp = b"GDP at current prices\n" + csv(across(GDP, "country", "gdp"))
    assert "is at current prices" in " ".join(measure({"gdp": gdp})["notes"])


_growth = GDP.assign(SUBJECT="TOT", MEASURE="PC_CHGPP", gdp=GDP.gdp % 3 + 1)
ADVISED = {
    "positive growth rates": {
        "gdp": csv(pd.concat([_growth, GDP.assign(SUBJECT="V", MEASURE="IDX")]))
    },
    "labels that say nothing": {
        "gdp": csv(pd.concat([GDP.assign(kind="a", gdp=-1), GDP.assign(kind="b")]))
    },
    "a base year in the label": {
        "gdp": csv(
            pd.concat(
                [_growth.assign(unit=NOMINAL), _growth.assign(unit=REAL, MEASURE="I", gdp=GDP.gdp)]
            ).drop(columns="MEASURE")
        )
    },
    "sheets": {"gdp": workbook({"Sheet 1": eurostat(NOMINAL), "Sheet 2": eurostat(REAL)})},
    "tables on one sheet": {"gdp": workbook({"Data": eurostat(NOMINAL) + eurostat(REAL)})},
    "parts of a flow": {"trade": csv(TRADE.rename(columns={"sector": "transport"}))},
    "two errors in turn": {
        "gdp": csv(pd.concat([_growth, GDP.assign(SUBJECT="V", MEASURE="IDX")])),
        "trade": csv(TOTALS.assign(value=TOTALS.value * 1e3)),
    },
}


@pytest.mark.parametrize("changed", ADVISED.values(), ids=ADVISED)
def test_advice_leads_to_the_right_answer(changed):
    assert_as_tidy(advised(measure, changed))


def test_advice_on_gdp_keeps_population():
    def series(subject, units, values):
        rows = ACCOUNTS[["country", "year"]].assign(subject=subject, units=units, value=values)
        return across(rows)

    nominal = "Gross domestic product, current prices"
    outlook = [
        series(nominal, "National currency", ACCOUNTS.gdp_usd**2),
        series(nominal, "U.S. dollars", ACCOUNTS.gdp_usd),
        series("Population", "Persons", ACCOUNTS["pop"]),
    ]
    world = advised(calibrate, TIDY["trade"], csv(pd.concat(outlook))).world
    assert world["population"] == calibrate().world["population"]
    assert world["trade_cost"] == calibrate().world["trade_cost"]


def test_no_advice_is_given_that_fails():
    gdp = pd.concat([_growth, GDP.assign(SUBJECT="N", MEASURE="Current prices")])
    with pytest.raises(InputError, match="No option that was tried mends it") as refusal:
        measure({"gdp": csv(gdp)})
    assert "--select" not in str(refusal.value)


def plus(table, *lines):
    return TIDY[table] + "\n".join(lines).encode()


UNUSED = {
    "benchmark years": {"gdp": plus("gdp", "1,DEU,7", "730,DEU,8", "1820,DEU,9")},
    "words and duplicates in early GDP": {
        "gdp": plus("gdp", "1998,DEU,5", "1998,DEU,6", "1999,DEU,war")
    },
    "another country's GDP": {"gdp": plus("gdp", "2001,FRA,secret", "2001,FRA,1", "soon,FRA,1")},
    "wide GDP": {"gdp": csv(across(GDP, "country", "gdp")) + b"1999,war,,,"},
    "other trade": {"trade": plus("trade", "1990,DEU,USA,x", "2004,FRA,USA,1", "2004,FRA,USA,2")},
    "a misshapen row": {"trade": plus("trade", "2004,Iran, Islamic Rep.,USA,1")},
    "other accounts": {
        "accounts": plus("accounts", "1990,DEU,?,1", "2004,FRA,-1,1", "2004,FRA,1,1")
    },
    "two columns of one name": {
        "gdp": csv(pd.concat([GDP.assign(note="a"), GDP.assign(note="b").note], axis=1))
    },
}


@pytest.mark.parametrize("changed", UNUSED.values(), ids=UNUSED)
def test_a_flaw_in_what_is_not_used_is_no_error(changed):
    assert_as_tidy(measure(changed, years="2002-2011"), years="2002-2011")


def test_a_flaw_in_what_is_left_out_is_no_error():
    trade = csv(TRADE) + b"2004,DEU,USA,SRV,?\n2004,DEU,USA,SRV,?"
    assert_as_tidy(measure({"trade": trade}, sectors="-SRV"))
    gdp = plus("gdp", "2001,FRA,secret", "2002,FRA,1")
    assert_as_tidy(measure({"gdp": gdp}, countries="all,-FRA"))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"gdp": plus("gdp", "2001,FRA,secret", "2005,DEU,1")}, "duplicate rows for country DEU"),
        ({"gdp": csv(GDP.query("year != 2005"))}, "has a gap at 2005"),
        ({"trade": plus("trade", "2004,Korea, Rep.,USA,1")}, "5 cells under 4"),
        ({"gdp": csv(pd.concat([GDP, GDP.gdp], axis=1))}, "two columns are named 'gdp'"),
    ],
)
def test_the_same_flaw_in_what_is_used_is_an_error(changed, message):
    with pytest.raises(InputError, match=message):
        measure(changed, years="2002-2011")
