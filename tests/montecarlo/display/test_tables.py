"""Numbers, and tables that must fit a page."""

import numpy as np

from montecarlo.display.tables import Interval, Named, Table, as_csv, as_text, number, split
from montecarlo.display.typesetting import as_latex, fitted
from montecarlo.reporting.wording import percent


def test_a_table_that_is_one_column_too_wide_is_halved():
    table = Table("wide", "", ["name", *"abcdef"], [["row", *range(6)]])
    parts = split(table, [10] * 7, room=60)
    assert [part.header for part in parts] == [["name", *"abc"], ["name", *"def"]]
    assert split(table, [10] * 7, room=70) == [table]


def test_each_part_repeats_as_many_columns_as_tell_the_rows_apart():
    rows = [["bond", "rho", value, "a note", 1.0, 2.0] for value in ("0.5", "0.9")]
    table = Table("wide", "", ["case", "factor", "value", "note", "a", "b"], rows)
    parts = split(table, [10] * 6, room=50)
    assert [part.header[:3] for part in parts] == [["case", "factor", "value"]] * 2
    assert [name for part in parts for name in part.header[3:]] == ["note", "a", "b"]


def test_a_wide_table_is_split_and_loses_nothing(pdflatex):
    header = [
        "Statistic",
        *(f"Column {k} {kind}" for k in range(8) for kind in ("ours", "published")),
    ]
    rows = [["The correlation of a very long name, mean(corr_Y['USA'])", *np.linspace(-99, 1, 16)]]
    table = Table("t", "c", header, rows, 2, tied=range(2, 17, 2))
    parts = fitted(table, 345)
    assert [title for part in parts for title in part.header[1:]] == header[1:]
    assert all(part.header[0] == "Statistic" and len(part.header) % 2 for part in parts)
    assert max(map(len, as_text(table).splitlines())) <= 100
    assert "Overfull" not in pdflatex(as_latex(table))


def test_an_interval_is_one_cell_and_a_small_table_is_never_split(pdflatex):
    header = ["Factor", *(f"Standard deviation of series {k}" for k in range(5))]
    table = Table(
        "t", "c", header, [["A long name for a factor", *[Interval(45, 40, 50.5)] * 5]], 1
    )
    assert "45.0 [40.0,\u00a050.5]" in as_text(table)
    assert as_csv(table).splitlines()[1].endswith(",45,40,50.5")
    assert as_latex(table).count(r"\toprule") == 1
    assert "Overfull" not in pdflatex(as_latex(table))


def test_numbers_are_rounded_without_misleading():
    assert [number(x) for x in (0.04789, 9.996, -1234.5, 0.0, 2e-7, np.nan)] == [
        "0.0479",
        "10.0",
        "-1,234",
        "0",
        "2.00e-07",
        "\u2013",
    ]
    assert number(-0.001, 2) == "0.00"
    assert [percent(x) for x in (1, 0.9996, 0.92, 0.0004, 0)] == [
        "100%",
        "99.96%",
        "92%",
        "0.04%",
        "0%",
    ]


def test_latex_sets_symbols_and_minus_signs():
    table = Table("t", "c", ["a", "b"], [[Named("rho", r"$\rho$"), -0.5]], digits=1)
    assert r"$\rho$ & $-$0.5 \\" in as_latex(table)
