"""Each publisher's layout gives the tidy tables' result, or an error whose option fixes it."""

import io
import json
import re
import shlex
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from montecarlo.data.calibration import calibrate_world
from montecarlo.data.comovement import measure_comovement
from montecarlo.planning.plan import make_plan
from solvers.interface.errors import InputError
from support import downloads
from support.downloads import ACCOUNTS, GDP, ISO2, ISO3, NAMES, TOTALS, TRADE, across, csv, reports
from sweeps.files import InputFile
from sweeps.study import Study

TIDY = {"gdp": csv(GDP), "trade": csv(TRADE), "accounts": csv(ACCOUNTS)}
PAIRS = list(combinations(ISO3, 2))
_flow = TOTALS.set_index(["exporter", "importer", "year"])["value"].sort_index()
_size = ACCOUNTS.set_index(["country", "year"])["gdp_usd"]
_cycle = {
    c: sm.tsa.filters.hpfilter(np.log(g.gdp.values), 6.25)[0] for c, g in GDP.groupby("country")
}
INTENSITY = [((_flow[a, b] + _flow[b, a]) / (_size[a] + _size[b])).mean() for a, b in PAIRS]
CORRELATION = [np.corrcoef(_cycle[a], _cycle[b])[0, 1] for a, b in PAIRS]


def files(**changed):
    contents = {name: c() if callable(c) else c for name, c in (TIDY | changed).items()}
    return {name: InputFile(f"{name}.dat", content) for name, content in contents.items()}


def measure(changed, **options):
    return measure_comovement(**files(**changed), **{"countries": ISO3, **options}).summary


def assert_tidy_result(summary):
    found = pd.DataFrame(summary["by_pair"])
    np.testing.assert_allclose(found["intensity"], INTENSITY, rtol=1e-12)
    np.testing.assert_allclose(found["correlation"], CORRELATION, rtol=1e-8)


def both(layout):
    return {"gdp": layout, "accounts": layout}


def renamed(frame, names):
    return csv(frame.map(lambda cell: names.get(cell, cell)))


FRED_IDS = {iso3: f"GDP{iso2}" for iso3, iso2 in ISO2.items()}
DATABANK = {
    "gdp": "GDP (constant 2015 US$) [NY.GDP.MKTP.KD]",
    "gdp_usd": "GDP (current US$) [NY.GDP.MKTP.CD]",
}
READ = {
    "tidy": ({}, {}),
    "Comtrade": ({"trade": downloads.comtrade}, {}),
    "WITS and the World Bank": ({"trade": downloads.wits, **both(downloads.world_bank)}, {}),
    "WITS and the Outlook": ({"trade": downloads.wits, **both(downloads.imf_outlook)}, {}),
    "WITS and the old OECD": ({"trade": downloads.wits, "accounts": downloads.oecd_old}, {}),
    "ITPD-E": ({"trade": downloads.itpd}, {"sectors": "-Services"}),
    "ITPD-E, by rows": ({"trade": downloads.itpd}, {"select": {"broad_sector": "-Services"}}),
    "ITPD-E, summed": (
        {"trade": downloads.itpd},
        {"columns": {"sector": "broad_sector"}, "sectors": "Agriculture"},
    ),
    "IMF, years across": ({"trade": downloads.imf_trade_by_year}, {}),
    "IMF, indicators across": ({"trade": downloads.imf_trade_by_indicator}, {}),
    "Eurostat": (
        {"trade": downloads.eurostat_trade, **both(downloads.eurostat_accounts)},
        {"select": {"gdp.unit": "CLV10_MEUR", "accounts.unit": "cp_meur"}},
    ),
    "new OECD": ({"accounts": downloads.oecd_new}, {"select": {"UNIT_MEASURE": "USD_EXC"}}),
    "FRED": (
        {
            "gdp": downloads.fred(GDP, "gdp"),
            "accounts": downloads.fred(ACCOUNTS.rename(columns={"gdp_usd": "gdp"}), "gdp"),
        },
        {"columns": FRED_IDS},
    ),
    "Penn World Table": (both(downloads.penn_world_table), {}),
    "three spellings": ({"gdp": renamed(GDP, NAMES), "trade": renamed(TRADE, ISO2)}, {}),
    "trade matrix": ({"trade": csv(across(TOTALS, "importer"))}, {}),
    "reports by year": ({"trade": csv(across(reports()))}, {}),
    "a total among codes": (
        {
            "trade": csv(
                pd.concat([TRADE.query("sector == '87'"), TOTALS.assign(sector="TOTAL")]).rename(
                    columns={"sector": "cmdCode"}
                )
            )
        },
        {},
    ),
    "series across": (both(csv(GDP.merge(ACCOUNTS, how="left").rename(columns=DATABANK))), {}),
    "trade by year": ({"trade": csv(across(TRADE))}, {}),
    "own currency and a rate": (
        {"accounts": csv(ACCOUNTS.assign(gdp=lambda t: t.pop("gdp_usd") * t["pop"]))},
        {"columns": {"gdp_usd": "gdp/pop"}},
    ),
}


@pytest.mark.parametrize(("changed", "options"), READ.values(), ids=READ)
def test_a_download_gives_the_tidy_result(changed, options):
    summary = measure(changed, **options)
    assert_tidy_result(summary)
    assert summary["countries"] == ISO3
    assert [note for note in summary["notes"] if "Warning" in note] == []


_twice = pd.concat([GDP.assign(unit="CP_MEUR", gdp=GDP.gdp**2), GDP.assign(unit="CLV10_MEUR")])
_mixed = pd.concat([GDP, GDP.assign(year=GDP.year.astype(str) + "Q1")])
_valuations = pd.concat([reports(), reports().query("flow == 'Import'").assign(flow="Import, FOB")])
FIXABLE = {
    "BACI": {"trade": downloads.baci},
    "a scale that is only for show": {
        "trade": csv(TRADE.assign(scale="Thousands")),
        "accounts": downloads.oecd_old,
    },
    "two measures": {"gdp": csv(_twice)},
    "two kinds of imports": {"trade": csv(_valuations)},
    "a total": {"trade": csv(pd.concat([TRADE, TOTALS.assign(sector="All Commodities")]))},
    "a blank partner": {"trade": csv(pd.concat([TRADE, TRADE[:1].assign(importer="")]))},
}


@pytest.mark.parametrize("changed", FIXABLE.values(), ids=FIXABLE)
def test_the_option_that_an_error_suggests_fixes_it(cli, tmp_path, changed):
    for name, file in files(**changed).items():
        (tmp_path / name).write_bytes(file.content)
    command = ["comovement", *(f"--{name}={name}" for name in TIDY), "--countries=all", "--json"]
    refused = cli(*command)
    assert refused.code == 2
    advice = re.search(r"'--sectors=[^']*'|--(select|scale) ('[^']*'|[^\s,]+)", refused.err)[0]
    assert_tidy_result(json.loads(cli(*command, *shlex.split(advice)).out))


_national = csv(pd.read_csv(io.BytesIO(downloads.oecd_new())).query("CURRENCY != '_Z'"))
_in_euros = csv(TRADE.assign(currency="EUR"))


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        ({"accounts": _national}, {}, r"mixes currencies \(EUR, GBP, KRW, USD\)"),
        ({"accounts": downloads.imf_outlook}, {"columns": {"gdp_usd": "NGDP_R"}}, "mixes curr"),
        ({"trade": csv(TRADE.assign(currency=TRADE.exporter.map(ISO2)))}, {}, "mixes currencies"),
        ({"trade": _in_euros, "accounts": downloads.oecd_old}, {}, "is in EUR but .* in USD"),
        (
            {"trade": renamed(TRADE, downloads.IMF | {"KOR": 276})},
            {},
            "numbers its countries, but not as ISO",
        ),
        ({"trade": csv(TRADE.query("exporter != 'KOR'"))}, {}, "no exports of KOR"),
        (
            {"trade": csv(reports().query("flow == 'Import' and reporter != 'KOR'"))},
            {},
            "no imports of KOR",
        ),
        ({"trade": csv(reports())}, {"columns": {"sector": "flow"}}, "holds the direction"),
        ({"gdp": downloads.fred(GDP, "gdp")}, {}, "--columns USA=LABEL"),
        ({"gdp": csv(_mixed)}, {}, "works with --select gdp.frequency=annual"),
        (
            {"gdp": csv(GDP.assign(unit=np.where(GDP.year < 2005, "DEM", "EUR")))},
            {},
            "changes its unit",
        ),
        ({}, {"columns": {"exporter": "seller"}}, "no file has the column 'seller'"),
        ({}, {"columns": {"gdp.country": "geo"}}, "gdp.dat: unknown column 'geo'"),
        ({}, {"columns": {"distance": "value"}}, "none of these files is read for distance"),
        ({}, {"columns": {"USA": "US1"}}, "no file has the column 'US1'"),
        ({}, {"select": {"sectr": "01"}}, "did you mean 'sector'"),
        ({}, {"select": {"sector": "02"}}, "no row whose sector is '02'; it has '01', '87'"),
        ({}, {"select": {"sector": ["-01", "-87"]}}, "leaves no row"),
        ({}, {"scale": {"investment_usd": 2}}, "not read from accounts.dat"),
        ({}, {"scale": {"trde": 2}}, "did you mean 'trade'"),
        ({}, {"scale": {"trade": float("nan")}}, "must be positive"),
    ],
)
def test_what_is_refused(changed, options, message):
    with pytest.raises(InputError, match=message):
        measure(changed, **options)


@pytest.mark.parametrize(
    ("changed", "options", "note"),
    [
        ({"gdp": csv(GDP.assign(rgdpmad=GDP.gdp, gdp=GDP.gdp**2))}, {}, "as gdp, and not 'gdp'"),
        ({"gdp": csv(_mixed)}, {"select": {"frequency": "annual"}}, "only its annual values"),
        ({"gdp": csv(GDP.assign(unit="CP_MEUR"))}, {}, "is at current prices"),
        ({"trade": downloads.comtrade}, {}, "unknown partners are left out: W00"),
        ({"trade": downloads.comtrade}, {}, "the importer's is 1.25 times that"),
        ({"trade": _in_euros, "accounts": downloads.oecd_old}, {"scale": {"trade": 1}}, "by 1."),
    ],
)
def test_what_is_noted(changed, options, note):
    summary = measure(changed, **options)
    assert_tidy_result(summary)
    assert note in "\n".join(summary["notes"])


def test_labels_stay_the_users_own_while_all_spell_them_alike():
    short = {name: renamed(t, ISO2) for name, t in zip(TIDY, (GDP, TRADE, ACCOUNTS), strict=True)}
    assert measure(short, countries="de,uk,us")["countries"] == ["DE", "UK", "US"]
    assert measure(short, countries="Germany,uk,840")["countries"] == ["DEU", "GBR", "USA"]


def test_a_world_from_downloads_is_the_world_from_tidy_tables():
    tidy, raw = files(), files(trade=downloads.wits, accounts=downloads.world_bank)
    worlds = [calibrate_world(given["trade"], given["accounts"]).world for given in (tidy, raw)]
    assert worlds[0]["countries"] == worlds[1]["countries"]
    for key in ("population", "trade_cost"):
        np.testing.assert_allclose(worlds[0][key], worlds[1][key], rtol=1e-9)


def test_a_study_selects_and_scales(tmp_path):
    for name, file in files(gdp=csv(_twice), trade=downloads.baci).items():
        (tmp_path / name).write_bytes(file.content)
    data = {name: name for name in TIDY} | {"countries": ISO3, "scale": {"trade": 1e-3}}
    data["select"] = {"gdp": {"unit": "CLV10_MEUR"}}  # as TOML reads gdp.unit = "CLV10_MEUR"
    study = {"model": "ekn", "data": data, "moments": {"filter": "hp"}}
    measured = make_plan(Study.load(study, tmp_path)).description.data
    assert measured["mean_intensity"] == pytest.approx(np.mean(INTENSITY), rel=1e-12)
    assert measured["mean_correlation"] == pytest.approx(np.mean(CORRELATION), rel=1e-8)
