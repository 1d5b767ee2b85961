"""A dictionary-encoded column of text, in which a row costs only a few bytes."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solvers.interface.arrays import Array

_INVISIBLE = re.compile("[\u200b\ufeff]")
_SAMPLE_SIZE = 500


def trim(cell: str) -> str:
    """Strip padding and invisible marks from a cell, and normalise its Unicode."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
    return cell.strip()


def to_numpy(values: pa.Array) -> Array:
    """Convert an Arrow array of any type to NumPy."""
    return values.to_numpy(zero_copy_only=False)


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`, so work is done once for each text and not for each row.

    A text may occur twice in `texts`, or in no row.
    """

    texts: pa.Array
    codes: Array

    @classmethod
    def of(cls, cells: pa.Array | Sequence[str]) -> "Column":
        """Make a column of trimmed cells; an Arrow array may be dictionary-encoded."""
        array = cells if isinstance(cells, pa.Array) else pa.array(cells, pa.string())
        if isinstance(array, pa.DictionaryArray):
            texts = array.dictionary
            codes = to_numpy(array.indices)
        else:
            texts = array
            codes = np.arange(len(array), dtype=np.int32)
        return cls(_trimmed(texts), codes.astype(_code_type(len(texts))))

    @classmethod
    def concat(cls, parts: Sequence["Column"]) -> "Column":
        """Concatenate columns, one below the other."""
        texts = pa.concat_arrays([part.texts for part in parts])
        kind = _code_type(len(texts))
        starts = np.cumsum([0, *(len(part.texts) for part in parts[:-1])]).astype(kind)
        shifted = [p.codes.astype(kind) + start for p, start in zip(parts, starts, strict=True)]
        return cls(texts, np.concatenate(shifted))

    def __getitem__(self, row: SupportsIndex) -> str:
        return self.texts[int(self.codes[row])].as_py()

    def take(self, rows: Array | slice) -> "Column":
        """Select rows by position or by a mask."""
        return Column(self.texts, self.codes[rows])

    def compact(self) -> "Column":
        """Drop the texts that no row holds."""
        used = np.zeros(len(self.texts), dtype=bool)
        used[self.codes] = True
        if used.all():
            return self
        new_codes = np.cumsum(used, dtype=np.int32) - 1
        return Column(self.texts.filter(pa.array(used)), new_codes[self.codes])

    def contains(self, part: str) -> bool:
        """Whether some row may contain `part`: a quick test to run before `matches`."""
        return part.encode() in (self.texts.buffers()[2] or pa.py_buffer(b"")).to_pybytes()

    def matches(self, pattern: str) -> Array:
        """Whether each row matches the regular expression."""
        return self._per_row(to_numpy(pc.match_substring_regex(self.texts, pattern)))

    @property
    def filled(self) -> Array:
        """Whether each row is not empty."""
        return self._per_row(to_numpy(pc.binary_length(self.texts)) > 0)

    @cached_property
    def sample(self) -> list[str]:
        """The distinct texts of evenly spaced rows that are not empty, for guessing the type."""
        codes = self.codes[:: max(1, len(self.codes) // _SAMPLE_SIZE)]
        texts = list(filter(None, self.texts.take(pa.array(pd.unique(codes))).to_pylist()))
        if not texts and len(codes) < len(self.codes):
            return self.take(self.filled).sample
        return list(dict.fromkeys(texts))

    @cached_property
    def labels(self) -> pd.Categorical:
        """The column as a categorical, with categories in order of first appearance."""
        encoded = self.texts.dictionary_encode()
        used = pd.unique(self.codes)
        numbers, distinct = pd.factorize(to_numpy(encoded.indices)[used])
        new_codes = np.zeros(len(self.texts), dtype=_code_type(len(distinct)))
        new_codes[used] = numbers
        names = pd.Index(encoded.dictionary.take(pa.array(distinct)).to_pylist(), dtype=object)
        return pd.Categorical.from_codes(new_codes[self.codes], names, validate=False)

    def _per_row(self, per_text: Array) -> Array:
        all_equal = per_text.all() or not per_text.any()
        return np.full(len(self.codes), per_text.any()) if all_equal else per_text[self.codes]


def relabel(labels: pd.Categorical, rename: Callable[[Any], Any]) -> pd.Categorical:
    """Rename each category, merging those that get the same name."""
    numbers, names = pd.factorize(pd.Index(map(rename, labels.categories), dtype=object))
    if len(names) == len(numbers):
        return labels.rename_categories(names)
    return pd.Categorical.from_codes(numbers.astype(labels.codes.dtype)[labels.codes], names)


def map_rows(labels: pd.Categorical, value: Callable[[Any], Any], dtype: type = bool) -> Array:
    """Apply `value` once to each category, and return the result for each row."""
    values: Array = np.array(list(map(value, labels.categories)), dtype=dtype)
    if len(values) and (values == values[0]).all():
        return np.full(len(labels), values[0])
    return values.take(labels.codes)


def row_keys(columns: Iterable[pd.Categorical]) -> Array:
    """An integer key for each row, equal for rows that agree in all of `columns`."""
    first, *others = columns
    keys = first.codes.astype(np.int64)
    size = len(first.categories)
    for labels in others:
        if size * len(labels.categories) > np.iinfo(np.int64).max:
            keys, size = pd.factorize(keys)[0], len(keys)
        keys *= len(labels.categories)
        keys += labels.codes
        size *= len(labels.categories)
    return keys


def _code_type(count: int) -> np.dtype[Any]:
    return np.min_scalar_type(-count - 1)


def _trimmed(texts: pa.Array) -> pa.Array:
    texts = pc.ascii_trim_whitespace(texts)
    non_ascii = pc.invert(pc.string_is_ascii(texts))
    if not pc.any(non_ascii).as_py():
        return texts
    encoded = texts.filter(non_ascii).dictionary_encode()
    tidy = pa.array(map(trim, encoded.dictionary.to_pylist()), pa.string())
    return pc.replace_with_mask(texts, non_ascii, tidy.take(encoded.indices))
