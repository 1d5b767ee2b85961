"""Reading a `shocks` block: covariances of stochastic shocks, and deterministic values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from solvers.dynare.declarations import ModFile
from solvers.dynare.grammar import split_top_level
from solvers.dynare.matlab.statements import Code
from solvers.dynare.scanner import Statement
from solvers.dynare.source import Place, excerpt
from solvers.interface.errors import unknown

_HEAD = re.compile(r"(var|corr)\s+(\w+)\s*(?:,?\s*\b(\w+)\s*)?(?:=(.*))?", re.I | re.S)
_PART = re.compile(r"(stderr|periods|values)\b(.*)", re.I | re.S)
_SPAN = re.compile(r"(\d{1,9})(?:\s*:\s*(\d{1,9}))?")
_ORDER = ("variance", "stderr", "covariance", "correlation")  # in which Dynare applies them


@dataclass(frozen=True)
class CovarianceEntry:
    """A variance, s.d., covariance or correlation; for the first two, `second` is `first`."""

    place: Place
    kind: str
    first: str
    second: str
    text: str


@dataclass(frozen=True)
class DeterministicShock:
    """The value, or values, of a shock in the periods `first` to `last`."""

    place: Place
    shock: str
    first: int
    last: int
    text: str
    multiplies: bool  # in `mshocks`, which scales the shock instead of setting it


def read_shocks(
    block: Statement, mod_file: ModFile
) -> tuple[list[CovarianceEntry], list[DeterministicShock]]:
    """Parse the block's entries, leaving out measurement errors, which are not in the model."""
    if "surprise" in block.options and "occbin_constraints" not in mod_file.blocks:
        raise block.place.error("shocks(surprise) is for OccBin, and needs occbin_constraints")
    if unsupported := block.options.keys() - {"overwrite", "surprise"}:
        raise block.place.error(
            f"shocks({unsupported.pop()}) cannot be read: shocks must be foreseen from the start"
        )
    covariances = []
    spans: list[DeterministicShock] = []
    entries = iter(block.entries)
    for entry in entries:
        if not (head := _HEAD.fullmatch(entry.text)):
            raise _incomplete(entry)
        first, second, text = head[2], head[3], head[4]
        for name in filter(None, (first, second)):
            if mod_file.kind_of(name) not in ("var", "varexo", "varexo_det"):
                raise entry.place.error(unknown("shock", name, mod_file.names_of("varexo")))
        if head[1].lower() == "corr" or second:
            kind = "correlation" if head[1].lower() == "corr" else "covariance"
            if not (second and text):
                raise _incomplete(entry)
        elif text is None:
            kind, text = _next_part(entry, entries, "stderr", "periods")
        else:
            kind = "variance"
        if kind == "periods" and mod_file.kind_of(first) != "var":
            _, values = _next_part(entry, entries, "values")
            spans += _deterministic(entry, first, text, values, block.word == "mshocks")
        elif kind == "periods":
            raise entry.place.error(f"{first} is not a shock, so it cannot be given values")
        elif {mod_file.kind_of(first), mod_file.kind_of(second or first)} == {"varexo"}:
            covariances.append(CovarianceEntry(entry.place, kind, first, second or first, text))
    return sorted(covariances, key=lambda covariance: _ORDER.index(covariance.kind)), spans


def _incomplete(entry: Code) -> Exception:
    return entry.place.error(f"{excerpt(entry.text)} is no complete entry of a shocks block")


def _next_part(head: Code, entries: Iterator[Code], *words: str) -> tuple[str, str]:
    match = _PART.fullmatch(next(entries, head).text)
    if not match or match[1].lower() not in words:
        raise _incomplete(head)
    return match[1].lower(), match[2]


def _deterministic(
    entry: Code, shock: str, periods: str, values: str, multiplies: bool
) -> Iterator[DeterministicShock]:
    ranges = [(int(first), int(last or first)) for first, last in _SPAN.findall(periods)]
    values = re.sub(r"(?<![\w)\]])([-+])\s+", r"\1", values)  # join a sign to its number
    texts = [*filter(None, split_top_level(values, r",\s"))]
    if _SPAN.sub("", periods).replace(",", "").strip() or len(texts) != len(ranges):
        raise entry.place.error(f"{shock} needs one value for each period or range of periods")
    for (first, last), text in zip(ranges, texts, strict=True):
        if not 0 < first <= last:
            raise entry.place.error(f"the periods {first}:{last} of {shock} are no range")
        yield DeterministicShock(entry.place, shock, first, last, text, multiplies)
