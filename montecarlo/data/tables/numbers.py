"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import re
from collections.abc import Collection

MISSING = frozenset({"", ".", "..", "...", ":", "na", "n/a", "n.a.", "#n/a", "nan", "null"})
_MANY = 20  # numbers; fewer may have been typed by hand, in no consistent format


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    number = rf"(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{number})(?:[eE][-+]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def is_missing(text: str) -> bool:
    """Whether `text` is one of the usual ways to say that there is no number."""
    return text.lower() in MISSING


def possible_marks(text: str) -> str:
    """The decimal marks with which `text` is a number: both for 12 and 1,234, none for a word."""
    return "".join(mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text))


def looks_numeric(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return bool(possible_marks(text))


def only_groups_thousands(texts: Collection[str]) -> bool:
    """Whether the mark in a column like 850, 1,230 and 19,527 cannot be a decimal mark.

    A format with three decimals would print 850,000, and one without would print 1,23.
    """
    marked = [text for text in texts if "." in text or "," in text]
    bare = [text for text in texts if text.isdigit()]
    return (
        len(marked) >= _MANY
        and any(text.endswith("0") for text in marked)
        and 0 < max(map(len, bare), default=0) <= 3
    )


def to_number(text: str, mark: str) -> float:
    """The value of `text`, which is a number with the decimal mark `mark`."""
    digits = re.sub(rf"[^-+\deE{mark}]", "", text.replace("\u2212", "-"))
    return float(digits.replace(mark, "."))
