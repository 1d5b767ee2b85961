"""Product codes that contain each other, like the HS chapter 87 and its heading 8703."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from solvers.interface.arrays import Array
from sweeps.tables.column import map_rows, row_keys

TOTAL = re.compile(
    r"tot|d?total|_t|all|(total\W+(of )?)?all( \w+)? (products|sectors|commodities)|total trade",
    re.IGNORECASE,
)

_RANGE = re.compile(r"([A-Z]?)([0-9]{2})[T-]\1?([0-9]{2})(?:[_:].*)?")  # D10T12, C10-C12, 01-05
_CODE = re.compile(r"([A-Za-z]{0,4}[-_ ]?)([0-9][0-9.]*)?(?:(?::| -) .*)?")
_ROUNDING = 0.01
_EQUAL_SHARE = 0.5  # of the parents; the others may hold trade that is not broken down

Parents = Mapping[str, str]  # each code's nearest ancestor in the table


def find_parents(
    products: pd.Categorical, flows: Sequence[pd.Categorical], values: Array, *, coded: bool
) -> tuple[Parents, str | None]:
    """Each code's parent, and an example of codes that may be nested but cannot be shown to be."""
    labels = list(products.categories)
    by_prefix, ambiguous = _by_prefix(products, flows, values, coded=coded)
    parents = {**_by_range(labels), **by_prefix}
    totals = list(filter(TOTAL.fullmatch, labels))
    others = [label for label in labels if label not in totals]
    if coded and len(totals) == 1 and all(_digits(label).isdigit() for label in others):
        parents = dict.fromkeys(others, totals[0]) | parents
    return parents, ambiguous


def ancestors(parents: Parents, code: str) -> list[str]:
    """The codes that contain `code`, the widest last."""
    chain = []
    while code in parents:
        code = parents[code]
        chain.append(code)
    return chain


def is_covered(
    parents: Parents, products: pd.Categorical, flows: Sequence[pd.Categorical], values: Array
) -> Array:
    """A mask of the rows whose value is included in another row of the same flow."""
    parent_of = np.append(products.categories.get_indexer(products.categories.map(parents.get)), -1)
    start = row_keys([*flows, products]) - products.codes
    given = (start + products.codes)[~np.isnan(values)]
    covered = np.zeros(len(values), dtype=bool)
    above = parent_of[products.codes]
    while (above >= 0).any():
        covered |= (above >= 0) & pd.Index(start + above).isin(given)
        above = parent_of[above]
    return covered


def _by_range(labels: list[str]) -> dict[str, str]:
    """The narrowest range of divisions that holds each code, or each other range."""
    ranges = {x: m.groups() for x in labels if (m := _RANGE.fullmatch(x)) and m[2] < m[3]}
    divisions = {x: re.match(r"([A-Z]?)(\d\d)", _digits(x)) for x in labels}
    spans = {x: (m[1], m[2], m[2]) for x, m in divisions.items() if m}
    widest_first = sorted(ranges, key=lambda x: int(ranges[x][1]) - int(ranges[x][2]))
    return {
        label: outer
        for outer in widest_first
        for label, span in (spans | ranges).items()
        if span != ranges[outer]
        and span[0] == ranges[outer][0]
        and ranges[outer][1] <= span[1] <= span[2] <= ranges[outer][2]
    }


def _by_prefix(
    products: pd.Categorical, flows: Sequence[pd.Categorical], values: Array, *, coded: bool
) -> tuple[Parents, str | None]:
    """Nest codes under their prefixes, or else return an example of an ambiguous pair.

    Sector 1 need not contain sector 10, so the values must bear the nesting out, unless the column
    is known to be `coded` by a classification and the codes have the HS's lengths.
    """
    labels = list(products.categories)
    ambiguous = None
    digits = [_digits(label) for label in labels]
    if _is_numbering(digits):
        return {}, None
    for to_code in (_digits, _with_lost_zero):
        parents = _parents(labels, to_code)
        if not parents:
            continue
        if coded and all(len(code) % 2 == 0 for code in digits if code.isdigit()):
            return parents, None
        ratios = _parts_over_wholes(parents, products, flows, values)
        fits = len(ratios) > 0 and (ratios < 1 + _ROUNDING).mean() > 1 - 10 * _ROUNDING
        if fits and (np.abs(ratios - 1) < _ROUNDING).mean() >= _EQUAL_SHARE:
            return parents, None
        if fits:
            ambiguous = "{1} and {0}".format(*next(iter(parents.items())))
    return {}, ambiguous


def _digits(label: str) -> str:
    """A label's code, without dots or a description; empty if the label is a word."""
    match = _CODE.fullmatch(label)
    if not match or not (match[2] or len(match[1]) == 1):
        return ""
    return match[1] + (match[2] or "").replace(".", "")


def _with_lost_zero(label: str) -> str:
    """A label's code with its leading zero restored: a spreadsheet saves 0101 as 101."""
    code = _digits(label)
    return f"0{code}" if code.isdigit() and len(code) % 2 else code


def _is_numbering(codes: list[str]) -> bool:
    numbers = [re.sub(r"\D", "", code) for code in codes]
    run = sorted(int(number) for number in numbers if number)
    return len(run) > 2 and run[0] <= 1 and run == list(range(run[0], run[0] + len(run)))


def _parents(labels: list[str], to_code: Callable[[str], str]) -> dict[str, str]:
    by_code = {code: label for label in labels if (code := to_code(label))}
    return {
        label: by_code[code[:length]]
        for code, label in by_code.items()
        for length in range(1, len(code))
        if code[:length] in by_code
    }


def _parts_over_wholes(
    parents: Parents, products: pd.Categorical, flows: Sequence[pd.Categorical], values: Array
) -> Array:
    """For each row that has parts in the same flow, the ratio of their sum to its value."""
    start = row_keys([*flows, products]) - products.codes
    above = products.categories.get_indexer(products.categories.map(parents.get))[products.codes]
    is_part = above >= 0
    is_whole = map_rows(products, set(parents.values()).__contains__)
    parts = pd.Series(values[is_part]).groupby((start + above)[is_part]).sum()
    wholes = pd.Series(values[is_whole]).groupby((start + products.codes)[is_whole]).sum()
    return (parts[parts > 0] / wholes).dropna().to_numpy()
