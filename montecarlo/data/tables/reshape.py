"""From wide tables and joined keys to one row for each value."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from montecarlo.data.tables.column import Column
from montecarlo.data.tables.table import RawTable
from solvers.interface.errors import InputError

_MAX_MELTED = 20_000_000  # about as many rows as a long table of the largest size has


def split_joined_keys(table: RawTable) -> RawTable:
    r"""Give each key of a first column named like "freq,unit,geo\TIME_PERIOD" its own column."""
    first = next(iter(table))
    keys_text, slash, _ = first.partition("\\")
    names = [name.strip() for name in keys_text.split(",")]
    if not slash or not all(names) or any(name in table.columns for name in names):
        return table
    labels = table[first].labels
    parts = [text.split(",") if len(names) > 1 else [text] for text in labels.categories]
    for text, keys in zip(labels.categories, parts, strict=True):
        if len(keys) != len(names):
            raise table.error(first, text, f"has {len(keys)} keys in place of {len(names)}")
    split = {
        name: Column.of(texts).take(labels.codes)
        for name, texts in zip(names, zip(*parts, strict=True), strict=True)
    }
    return replace(table, columns=split | {c: table[c] for c in table if c != first})


def melt(table: RawTable, labels: Mapping[str, str], key: str, value: str) -> RawTable:
    """Put the columns in `labels` below each other as `value`, with their labels as `key`."""
    count = len(table.lines)
    if count * len(labels) > _MAX_MELTED:
        raise InputError(
            f"{table.name} has {count:,} rows of {len(labels):,} values, over the limit of "
            f"{_MAX_MELTED:,} values; keep fewer rows with --select COLUMN=VALUE"
        )
    rows = np.tile(np.arange(count, dtype=np.int32), len(labels))
    which = np.repeat(np.arange(len(labels), dtype=np.int32), count)
    others = table.without(labels).take(rows)
    stacked = {
        key: Column.of(list(labels.values())).take(which),
        value: Column.concat([table[column] for column in labels]),
    }
    headers = {value: Column.of(list(labels)).take(which)}
    return replace(others.with_columns(stacked), headers=headers, parent=table.parent or table)
