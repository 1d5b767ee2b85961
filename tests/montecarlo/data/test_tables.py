import gzip
import io

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.table import RawTable

CLEAN = "name,n,x\nZürich,1,1234.5\nbond,20,-0.25\nnone,3,7\n"
EXPECTED = {"name": ["Zürich", "bond", "none"], "n": [1, 20, 3], "x": [1234.5, -0.25, 7.0]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    table = RawTable.read(InputFile("t.csv", content), **options)
    return pd.DataFrame({column: table.values(column) for column in table}, table.lines)


def workbook(*sheets):
    book, saved = Workbook(), io.BytesIO()
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append(row)
    book.save(saved)
    return saved.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    "declared separator": "sep=;\n" + GERMAN,
    "titles": "Draws, second try\nSaved by,me\n\n" + CLEAN,
    "padded titles": "Draws;;\n;;\n" + GERMAN,
    "footnote": CLEAN + "\nSource: my own work\n",
    "blank rows": CLEAN.replace("\n", "\n,,\n  \n"),
    "padding": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_text_gives_the_clean_result(content):
    assert read(content).to_dict("list") == EXPECTED


@pytest.mark.parametrize(
    ("writer", "options"),
    [
        ("to_excel", {"index": False, "startrow": 2, "startcol": 1}),
        ("to_parquet", {}),
        ("to_stata", {"write_index": False, "version": 114}),
        ("to_stata", {"write_index": False, "version": 118}),
    ],
)
def test_binary_formats_are_known_by_content(writer, options):
    saved = io.BytesIO()
    getattr(pd.DataFrame(EXPECTED), writer)(saved, **options)
    assert read(saved.getvalue()).to_dict("list") == EXPECTED


def test_stata_single_precision_keeps_the_typed_digits():
    saved = io.BytesIO()
    pd.DataFrame({"x": np.float32([0.1, 1.234, np.nan])}).to_stata(saved, write_index=False)
    assert read(saved.getvalue())["x"].tolist() == [0.1, 1.234]


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ","), (",", ",")])
def test_random_numbers_survive_to_the_last_bit(separator, mark):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(50, 2)) * 10.0 ** rng.integers(-20, 20, (50, 2)))
    text = frame.add_prefix("c").to_csv(index=False, sep=separator, decimal=mark)
    np.testing.assert_array_equal(read(text), frame)


def test_index_is_the_line_in_the_file():
    table = read('Title\n\nname,x\n"two\nlines",1\n\nb,2\n')
    assert table.index.tolist() == [4, 7]


def test_whole_numbers_are_integers_unless_one_is_missing():
    table = read("a,b\n1,1\n2.0,n/a\n")
    assert table["a"].dtype == np.int64
    np.testing.assert_array_equal(table["b"], [1, np.nan])


@pytest.mark.parametrize("text", ["rho\n0,9\n0,95\n", "Draws, sorted\n\nrho\n0.9\n0.95\n"])
def test_one_column(text):
    assert read(text, header_hints=["rho"]).to_dict("list") == {"rho": [0.9, 0.95]}


def test_hints_tell_the_header_from_a_title_as_wide():
    table = read("Saved by,me\nRho A,n\n0.5,2\n", header_hints=["rho_a"])
    assert table.columns.tolist() == ["Rho A", "n"]


def test_the_table_is_found_among_sheets():
    content = workbook([["Read me"], ["Some words"]], [["x"], [1.234]])
    assert read(content)["x"].tolist() == [1.234]


@pytest.mark.parametrize(
    ("text", "x"),
    [("x;y\n1.234;0,5\n", 1234), ("x;y\n1.234;0.5\n", 1.234), ("x,y\n1.234,1\n", 1.234)],
)
def test_the_rest_of_the_file_settles_an_ambiguous_mark(text, x):
    assert read(text)["x"].item() == x


@pytest.mark.parametrize("mark", ",.")
def test_a_long_column_of_whole_numbers_shows_its_thousands(mark):
    values = list(range(850, 9000, 125))
    text = "x\ty\n" + "".join(f"{value:,}\ta\n".replace(",", mark) for value in values)
    assert read(text)["x"].tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows below"),
        ("1,5\n2,6\n", "line 1: expected column names"),
        ("a,a\n1,2\n", "two columns are named 'a'"),
        ("a,b\n1,2\n1,234,5\n3,4\n5,6\n7,8\n", "line 3: 3 cells under 2"),
        ("a,b\n1,2\n3\n", "line 3: 1 cells under 2"),
        ("a;b\n1,234;x\n", "line 2, column 'a': '1,234' could be 1.234 or 1234"),
        ("a;b\n1,5;x\n2.5;y\n", "another decimal mark"),
        ("a,b\n1e999,1\n", "too large"),
        (b"\xd0\xcf\x11\xe0 old", "save it as xlsx"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
        (b"PAR1 cut short", "cannot be read as a Parquet"),
    ],
)
def test_trouble_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_two_plausible_sheets_are_refused():
    with pytest.raises(InputError, match="2 sheets"):
        read(workbook([["x"], [1]], [["x"], [2]]))


@pytest.mark.parametrize("seed", range(4))
def test_lines_stay_right_among_blanks_comments_and_broken_cells(seed, monkeypatch):
    monkeypatch.setattr("sweeps.tables.delimited._BLOCK_SIZE", 256)
    rng, text, expected = np.random.default_rng(seed), "name,x\n", {}
    for number in range(400):
        text += rng.choice(["", "", "", "\n", "  \n", ",\n", "# a, b, c\n", "# a, b\n"])
        expected[text.count("\n") + 1] = number
        name = rng.choice(["a", '"b,\nc"', '"d ""e""\n\n"', ' "f, g"', '5" pipe'])
        text += f"{name},{number}{rng.choice(['', '', '', ','])}\n"
    assert read(text.replace("\n", "\r\n"))["x"].to_dict() == expected


@pytest.mark.parametrize(
    ("row", "message"),
    [("1,2,3", "3 cells under 2"), ("1", "1 cells under 2"), ('1,"2', "a quotation mark is never")],
)
def test_a_flaw_far_down_names_its_line(row, message):
    with pytest.raises(InputError, match=f"line 5002: {message}"):
        read("a,b\n" + "1,2\n" * 5000 + f"{row}\n" + "1,2\n" * 10)


def test_an_archive_may_not_unpack_beyond_the_limit(monkeypatch):
    assert read(gzip.compress(CLEAN.encode())).to_dict("list") == EXPECTED
    monkeypatch.setattr("sweeps.tables.formats.MAX_BYTES", 20)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(gzip.compress(CLEAN.encode()))


def test_a_first_cell_may_start_like_a_comment():
    assert read("unit,x\n% of GDP,1\n#,2\n#N/A,3\n# left out,4\n")["x"].tolist() == [1, 2, 3]
