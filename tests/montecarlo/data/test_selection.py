import pytest

from montecarlo.data.selection import (
    choose_countries,
    choose_sectors,
    named_countries,
    parse_years,
    span,
)
from solvers.interface.errors import InputError

G7 = ("CAN", "DEU", "FRA", "GBR", "ITA", "JPN", "USA")


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ("g7", G7),
        (" usa , Kor,", ("USA", "KOR")),
        (["KOR", "G7", "USA"], ("KOR", *G7)),
        ("G7,-CAN", G7[1:]),
        ("-G7", ("KOR",)),
    ],
)
def test_countries(wanted, expected):
    assert choose_countries(wanted, (*G7, "KOR"), "f") == expected


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("USA,GRB", "did you mean 'GBR'"),
        ("G7,NZL", "has no country NZL"),
        ("oecd21", "f has no country AUS, AUT"),
        ("G7,-G7", "leaves no country"),
        ("", "leaves no country"),
    ],
)
def test_bad_countries(wanted, message):
    with pytest.raises(InputError, match=message):
        choose_countries(wanted, G7, "f")


def test_sectors_keep_the_files_spelling():
    assert choose_sectors("-services", ("Food", "Services"), "f") == ("Food",)


def test_years():
    assert parse_years("1995 \u2013 1997") == range(1995, 1998)
    assert parse_years("2000") == range(2000, 2001)
    assert span([2000, 1995, 1996, 1997]) == "1995-1997, 2000"
    for text in ("95-06", "2006-1995"):
        with pytest.raises(InputError, match="write 1995-2006"):
            parse_years(text)


def test_a_row_named_like_a_group_does_not_hide_it():
    assert choose_countries("G7", ("G7", *G7), "f") == G7
    assert named_countries("G7", ("G7", *G7)) == set(G7)
    assert choose_countries("G7,CHN", ("G7", "CHN"), "f") == ("G7", "CHN")
    assert named_countries("G7,-CHN", ("G7", "CHN")) == {"G7"}
