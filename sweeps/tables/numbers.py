"""Parsing numbers with either decimal mark, with or without thousands separators."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solvers.interface.arrays import Array
from sweeps.tables.column import to_numpy

MISSING = ("", ".", "..", "...", ":", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null")
# Eurostat's letters for provisional, estimated and the like. "bn" and "m" would be a scale.
_LETTERS = "b|n|b?[cdefiprsuz][bcdefinprsuz]{0,2}|@[A-Z]"
FLAG = f"^([^a-zA-Z]*[0-9]) +(?:{_LETTERS})$|^(:) *[a-z@][A-Za-z]*$"
_MIN_NUMBERS = 20  # numbers; fewer may have been typed by hand, in no consistent format
_SAMPLE_SIZE = 1000


def _grammar(mark: str, other: str) -> str:
    grouped = "|".join(f"(?:[{gap}][0-9]{{3}})+" for gap in f"{other} '\u2019")
    number = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{grouped}))(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return f"^[-+\u2212]?(?:{number})(?:[eE][-+]?[0-9]+)?$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def looks_numeric(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return any(re.match(grammar, text) for grammar in _GRAMMARS.values())


def is_value(text: str) -> bool:
    """Whether `text` is a number, a number with a flag, or a marker of a missing value."""
    return looks_numeric(text) or text.lower() in MISSING or bool(re.match(FLAG, text))


def is_missing(texts: pa.Array) -> Array:
    """Whether each text is a marker of a missing value."""
    result = to_numpy(pc.binary_length(texts)) <= max(map(len, MISSING))
    short = pc.ascii_lower(texts.filter(pa.array(result)))
    result[result] = to_numpy(pc.is_in(short, pa.array(MISSING)))
    return result


def possible_marks(texts: pa.Array) -> dict[str, Array]:
    """For each decimal mark, which texts parse with it: 12 and 1,234 parse with both."""
    return {m: to_numpy(pc.match_substring_regex(texts, g)) for m, g in _GRAMMARS.items()}


def has_mark(texts: pa.Array) -> Array:
    """Whether each text holds a point or a comma."""
    return to_numpy(pc.match_substring_regex(texts, "[.,]"))


def only_groups_thousands(texts: pa.Array) -> bool:
    """Whether the mark in a column like 850, 1,230 and 19,527 cannot be a decimal mark.

    A format with three decimals would print 850,000, and one without would print 1,23.
    """
    marked = pc.unique(texts.filter(pa.array(has_mark(texts))))
    longest_bare = pc.max(pc.binary_length(texts.filter(pc.ascii_is_decimal(texts)))).as_py()
    return (
        len(marked) >= _MIN_NUMBERS
        and pc.any(pc.ends_with(marked, "0")).as_py()
        and 0 < (longest_bare or 0) <= 3
    )


def to_numbers(texts: pa.Array, mark: str) -> Array:
    """Parse texts that are known to be numbers with the decimal mark `mark`."""
    signed = pc.replace_substring(texts, "\u2212", "-")
    digits = pc.replace_substring_regex(signed, f"^[+]|[^-+0-9eE{mark}]", "")
    return to_numpy(pc.replace_substring(digits, mark, ".").cast(pa.float64()))


def parse_plain(texts: pa.Array) -> Array | None:
    """The fast path: parse plain numbers whose decimal mark is certain; else return None."""
    sample = texts.take(pa.array(np.arange(0, len(texts), max(1, len(texts) // _SAMPLE_SIZE))))
    point, comma = possible_marks(sample).values()
    if (comma & ~point).any():
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        texts = pc.replace_substring(texts, ",", ".")
    elif not (point & ~comma).any() and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    with suppress(pa.ArrowInvalid):
        values = to_numpy(texts.cast(pa.float64()))
        if np.isfinite(values).all():
            return values
    return None
