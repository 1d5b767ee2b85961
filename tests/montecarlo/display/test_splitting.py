"""Tables that are too wide for the page."""

from montecarlo.display.tables import Table, split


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
