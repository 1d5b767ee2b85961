"""Directions, mirrors and nested products, on tables small enough to check by eye or by a loop."""

import numpy as np
import pandas as pd
import pytest

from montecarlo.data.loaders.accounts import read_accounts
from montecarlo.data.loaders.options import TableOptions
from montecarlo.data.loaders.trade import read_trade
from montecarlo.data.panel import build_panel
from solvers.interface.errors import InputError
from support.downloads import ACCOUNTS, ISO3, TOTALS, reports
from support.synthetic import as_file
from sweeps.files import InputFile


def read(text, columns=None):
    file = InputFile("t.csv", text.replace(" ; ", "\n").encode())
    return read_trade(file, TableOptions.given(columns))


def panel(trade, **options):
    accounts = read_accounts(as_file(ACCOUNTS), ["gdp_usd"])
    return build_panel(read_trade(as_file(trade)), accounts, **options)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("reporter,partner,flow,value ; A,B,X,1 ; A,B,M,2", {}),
        ("reporter,partner,flow,value ; B,A,Import,1 ; A,B,Import,2", {}),
        (
            "reporter,partner,flow,value ; B,A,Import,1 ; A,B,Import,2",
            {"exporter": "partner", "importer": "reporter"},
        ),
        ("exporter,importer,flow,value ; A,B,Import,1 ; B,A,Import,9 ; B,A,Export,2", {}),
        ("reporter,partner,flow,value ; A,B,X,1 ; B,A,X, ; A,B,M,2", {}),
        ("reporter,partner,flow,value ; A,B,2,1 ; A,B,1,2", {"exports": "2", "imports": "1"}),
        ("p,q,kind,value ; A,B,Export,1 ; A,B,Import,2", {"reporter": "p", "partner": "q"}),
        ("COU,PAR,kind,freq,value ; B,A,IMPO,M,1 ; A,B,IMPO,M,2", {}),
        ("country,partner,exports,imports ; A,B,1,2", {}),
        ("reporter,partner,out,in ; A,B,1,2", {"exports": "out", "imports": "in"}),
        ("reporter,partner,Import (US$) ; A,B,2 ; B,A,1", {}),
        (",A,B ; A,,1 ; B,2,", {}),
        (",A,B ; A,,2 ; B,1,", {"importer": "column 1"}),
        ("to,A,B ; A,,2 ; B,1,", {}),
    ],
)
def test_each_way_to_say_that_a_sells_1_and_buys_2(text, columns):
    flows = read(text, columns).flows([], ["A", "B"], ["TOTAL"])
    assert (flows[0, 0, 1, 0], flows[0, 1, 0, 0]) == (1, 2)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("reporter,partner,flowCode,value ; A,B,1,1 ; B,C,2,2", {}, "exports=CODE,imports=CODE"),
        (
            "p,q,flow,value ; A,B,Export,1 ; A,B,Import,2",
            {"exporter": "p", "importer": "q"},
            "does not say which country reports",
        ),
        ("reporter,partner,Imports CIF,Imports FOB ; A,B,1,2", {}, "could each be the imports"),
        ("exporter,importer,2004,2005 ; A,B,1,2 ; B,A,3,x", {}, "line 3, column '2005': 'x'"),
    ],
)
def test_ambiguous_tables_are_refused(text, columns, message):
    with pytest.raises(InputError, match=message):
        read(text, columns)


@pytest.mark.parametrize("seed", range(3))
def test_the_exporters_report_counts_and_the_importers_fills_in(seed):
    rows = reports().sample(frac=0.6, random_state=seed)
    expected = {}
    for flow, sides in (("Import", ["partner", "reporter"]), ("Export", ["reporter", "partner"])):
        own = rows[rows["flow"] == flow].set_index(["year", *sides, "sector"])
        expected |= own["value"].to_dict()
    found = read_trade(as_file(rows)).rows.set_index(["year", "exporter", "importer", "sector"])
    assert found["value"].to_dict() == expected
    assert len(found) == len(expected)


def test_mirrors_match_by_code_though_the_wording_differs():
    text = (
        "reporter,partner,flow,Commodity Code,Commodity,value ; A,B,X,87,Cars,1 ; B,A,M,87,Autos,2"
    )
    assert read(text).rows["value"].tolist() == [1]


def test_trade_that_neither_side_reports_is_a_gap():
    silent = reports(TOTALS, silent=["DEU", "KOR"])
    assert "either side for DEU to KOR, KOR to DEU" in "".join(panel(silent).notes)
    once = panel(pd.concat([silent.query("year == 2004"), reports(TOTALS).query("year == 2005")]))
    assert not once.observed[0, 0, 2, 0]
    ratio = once.trade[:, 0, 2, 0] / once.gdp[:, [0, 2]].sum(axis=1)
    assert ratio[0] == pytest.approx(ratio[1])


def test_a_country_without_exports_is_left_out_unless_named():
    result = panel(TOTALS.query("exporter != 'KOR'"))
    assert result.countries == ("DEU", "GBR", "USA")
    assert "no exports of KOR" in "".join(result.notes)


@pytest.mark.parametrize(
    ("column", "tree"),
    [
        ("cmdCode", {"87": ["8703", "8704"], "01": ["0101"], "8703": ["870321", "870323"]}),
        ("sector", {"1": ["101", "102"], "10": ["1001"], "101": ["10121", "10129"]}),
        ("sitc", {"7": ["71", "78"], "0": ["00"], "78": ["781", "782"]}),
        ("sector", {"D10T33": ["D10T12", "D29"], "D01T03": ["D01"], "D10T12": ["D10", "D11"]}),
        ("sector", {"C": ["C10", "C29"], "A": ["A01"], "C29": ["C29.1", "C29.2"]}),
    ],
)
def test_nested_codes_count_once_whichever_levels_a_flow_has(column, tree):
    rng, roots = np.random.default_rng(0), list(tree)[:2]

    def rows_for(code, value, top):
        parts = tree.get(code, [])
        below = [row for part in parts for row in rows_for(part, value / len(parts), False)]
        is_listed = not (parts and top and rng.random() < 0.3)
        return [(code, value), *below] if is_listed else below

    rows = [
        (*flow[:3], *row)
        for flow in TOTALS.itertuples(index=False)
        for root in roots
        for row in rows_for(root, flow.value / 2, True)
    ]
    nested = pd.DataFrame(rows, columns=["year", "exporter", "importer", column, "value"])
    result, whole = panel(nested), panel(TOTALS).trade
    assert sorted(result.sectors) == sorted(roots)
    np.testing.assert_array_equal(result.trade, np.tile(whole / 2, 2))
    np.testing.assert_array_equal(panel(nested, sectors=tree[roots[0]][0]).trade, whole / 4)


@pytest.mark.parametrize("sectors", [range(1, 13), [f"S{k}" for k in range(12)], [1, 13, 138]])
def test_numbered_sectors_are_not_nested(sectors):
    sizes = {sector: TOTALS["value"] / (20 - k) for k, sector in enumerate(sectors)}
    result = panel(pd.concat(TOTALS.assign(sector=s, value=v) for s, v in sizes.items()))
    assert len(result.sectors) == len(sectors)
    assert result.trade.sum() == pytest.approx(np.sum(list(sizes.values())))


def test_an_overlap_that_codes_do_not_prove_draws_a_warning():
    parts = [TOTALS.assign(sector="7"), TOTALS.assign(sector="78", value=TOTALS["value"] / 3)]
    assert "such as 7 and 78, and one may contain" in "".join(panel(pd.concat(parts)).notes)
    groups = pd.concat(TOTALS.assign(sector=name) for name in ("Total", "Food", "Raw materials"))
    assert "add up to 2 times 'Total'" in "".join(panel(groups, sectors="-Total").notes)


def test_an_aggregate_counts_only_if_named():
    union = [
        TOTALS,
        *(
            TOTALS.query(f"{side} == 'DEU'").assign(**{side: "EUU"})
            for side in ("exporter", "importer")
        ),
    ]
    accounts = pd.concat([ACCOUNTS, ACCOUNTS.query("country == 'DEU'").assign(country="EUU")])
    tables = read_trade(as_file(pd.concat(union))), read_accounts(as_file(accounts), ["gdp_usd"])
    assert build_panel(*tables).countries == tuple(ISO3)
    assert build_panel(*tables, countries="EUU,KOR,USA").countries == ("EUU", "KOR", "USA")
