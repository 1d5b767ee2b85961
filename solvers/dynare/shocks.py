"""A `shocks` block: covariances, and values in given periods."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from solvers.dynare.declarations import Contents
from solvers.dynare.grammar import split
from solvers.dynare.scanner import Entry, Statement
from solvers.dynare.source import Place, excerpt
from solvers.interface.errors import unknown

_HEAD = re.compile(r"(var|corr)\s+(\w+)\s*(?:,?\s*\b(\w+)\s*)?(?:=(.*))?", re.I | re.S)
_PART = re.compile(r"(stderr|periods|values)\b(.*)", re.I | re.S)
_SPAN = re.compile(r"(\d{1,9})(?:\s*:\s*(\d{1,9}))?")
_ORDER = ("variance", "stderr", "covariance", "correlation")  # in which Dynare applies them


@dataclass(frozen=True)
class Moment:
    """One of `_ORDER`, of two shocks or of one twice."""

    place: Place
    kind: str
    first: str
    second: str
    text: str


@dataclass(frozen=True)
class Span:
    """A shock's value, or values, from period `first` to `last`."""

    place: Place
    shock: str
    first: int
    last: int
    text: str


def read_shocks(block: Statement, contents: Contents) -> tuple[list[Moment], list[Span]]:
    """Measurement errors are left out: they are no part of the model."""
    if other := block.options.keys() - {"overwrite"}:
        raise block.place.refusal(
            f"shocks({other.pop()}) cannot be read: shocks must be foreseen from the start"
        )
    moments, spans, entries = [], list[Span](), iter(block.entries)
    for entry in entries:
        if not (head := _HEAD.fullmatch(entry.text)):
            raise _unreadable(entry)
        first, second, text = head[2], head[3], head[4]
        for name in filter(None, (first, second)):
            if contents.kind_of(name) not in ("var", "varexo", "varexo_det"):
                raise entry.place.refusal(unknown("shock", name, contents.named("varexo")))
        if head[1].lower() == "corr" or second:
            kind = "correlation" if head[1].lower() == "corr" else "covariance"
            if not (second and text):
                raise _unreadable(entry)
        elif text is None:
            kind, text = _part(entry, entries, "stderr", "periods")
        else:
            kind = "variance"
        if kind == "periods" and contents.kind_of(first) != "var":
            spans += _spans(entry, first, text, _part(entry, entries, "values")[1])
        elif kind == "periods":
            raise entry.place.refusal(f"{first} is not a shock, so it cannot be given values")
        elif {contents.kind_of(first), contents.kind_of(second or first)} == {"varexo"}:
            moments.append(Moment(entry.place, kind, first, second or first, text))
    return sorted(moments, key=lambda moment: _ORDER.index(moment.kind)), spans


def _unreadable(entry: Entry) -> Exception:
    return entry.place.refusal(f"{excerpt(entry.text)} is no complete entry of a shocks block")


def _part(head: Entry, entries: Iterator[Entry], *words: str) -> tuple[str, str]:
    found = _PART.fullmatch(next(entries, head).text)
    if not found or found[1].lower() not in words:
        raise _unreadable(head)
    return found[1].lower(), found[2]


def _spans(entry: Entry, shock: str, periods: str, values: str) -> Iterator[Span]:
    ranges = [(int(first), int(last or first)) for first, last in _SPAN.findall(periods)]
    texts = [*filter(None, split(re.sub(r"(?<![\w)\]])([-+])\s+", r"\1", values), r",\s"))]
    if _SPAN.sub("", periods).replace(",", "").strip() or len(texts) != len(ranges):
        raise entry.place.refusal(f"{shock} needs one value for each period or range of periods")
    for (first, last), text in zip(ranges, texts, strict=True):
        if not 0 < first <= last:
            raise entry.place.refusal(f"the periods {first}:{last} of {shock} are no range")
        yield Span(entry.place, shock, first, last, text)
