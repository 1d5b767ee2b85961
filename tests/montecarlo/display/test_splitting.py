"""Tables that are too wide for the page."""

from montecarlo.display.tables import Table, split


def test_a_table_that_is_one_column_too_wide_is_halved():
    table = Table("wide", "", ["name", *"abcdef"], [["row", *range(6)]])
    parts = split(table, [10] * 7, room=60)
    assert [part.header for part in parts] == [["name", *"abc"], ["name", *"def"]]
    assert split(table, [10] * 7, room=70) == [table]
