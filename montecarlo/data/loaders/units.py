"""The scale, currency and price basis of a table's numbers, as its metadata states them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pycountry

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.names import stem
from montecarlo.data.tables.column import Column, map_rows, relabel
from montecarlo.data.tables.numbers import MISSING
from solvers.interface.arrays import Array

NATIONAL = "national currency"

_EXPONENTS = ("unitmult", "powercodecode")
_SCALES = (*_EXPONENTS, "unitmultiplier", "powercode", "scale", "multiplier")
_CURRENCIES = ("currency", "currencycode")
_UNITS = ("unit", "units", "unitcode", "unitmeasure", "unitofmeasure", "measure", "pricebase")
_SUBJECTS = (
    *("indicator", "indicators", "indicatorname", "indicatorcode", "subject", "subjectdescriptor"),
    *("series", "seriesname", "seriescode", "naitem", "transaction", "transact"),
    *("adjustment", "sadj", "transformation"),
)
_SCALE_WORDS = {
    1e12: r"trillions?",
    1e9: r"billions?|bn|bln",
    1e6: r"millions?|mn|mln|mio|m(eur|nac|usd|pps)|(usd|eur|\$) m",
    1e3: r"thousands?|ths|1[, ]?000|000s?|(usd|eur|\$) k",
    1.0: r"us \$",  # as the World Bank and Comtrade write whole dollars
}
_CURRENCY_WORDS = {
    "PPP dollars": r"ppps?|m?pps|international (\$|dollars?)|purchasing power.*",
    NATIONAL: r"(national|local|domestic) currency|lcu|xdc|m?nac",
    "USD": r"m?usd|u ?s (\$|dollars?)",
    "EUR": r"m?eur|euros?",
}
_CURRENT = r"current|cp m\w+|cqr\w*|cp?car\w*|nominal"
_CONSTANT = r"constant|chain\w*|clv\w*|volumes?|real"
_NOT_A_TOTAL = r"growth|percent\w*|pch|%|per (capita|head)"
# For each variable, words that show it to be the wrong measure, and the warning for them.
_WRONG_MEASURES = {
    "gdp": {
        _CURRENT: "is at current prices, but real GDP is needed",
        r"growth|percent\w*|pch|%": "is a rate, but levels are needed",
        r"nsa|unadjusted|not seasonally adjusted": "is not seasonally adjusted",
    },
    "gdp_usd": {
        _CONSTANT: "is at constant prices, but nominal GDP is needed",
        _NOT_A_TOTAL: "is not a country's total",
    },
}


@dataclass(frozen=True, eq=False)
class Amounts:
    """Values in one `unit`, such as 1e6, and each row's currency; None if it is not stated."""

    values: Array
    unit: float | None
    currency: pd.Categorical | None
    notes: tuple[str, ...]


def measures(fields: Fields) -> dict[str, Column]:
    """The columns that give the currency or the unit of measure."""
    return _columns(fields, (*_CURRENCIES, *_UNITS))


def _columns(fields: Fields, kinds: tuple[str, ...]) -> dict[str, Column]:
    names = [c for c in fields.table if stem(c) in kinds and c not in fields.column.values()]
    return {c: fields.table[c] for c in sorted(names, key=lambda c: kinds.index(stem(c)))}


def read_amounts(fields: Fields, field: str) -> Amounts:
    """Read a field's numbers, converting rows of other scales to the commonest one."""
    values = fields.numbers(field)
    name = fields.table.name
    if fields.computed:
        return Amounts(values, None, None, ())
    column = fields.column[field]
    metadata = _columns(fields, (*_SCALES, *_CURRENCIES, *_UNITS, *_SUBJECTS))
    if column in fields.table.headers:
        metadata[""] = fields.table.headers[column]
    elif re.search(r"[ (]", column):  # a bare name, such as gdp_usd, promises no currency
        metadata[""] = Column.of([column]).take(np.zeros(len(values), np.int8))
    notes = _measure_warnings(name, field, metadata)
    unit = None
    scales = _first_stated(metadata, _scale)
    if scales is not None:
        stated = scales.value_counts().drop("", errors="ignore")
        unit = float(stated.idxmax())
        if len(stated) > 1:
            values = values * map_rows(scales, lambda scale: float(scale or unit) / unit, float)
            notes.append(f"{name}: rows differ in scale; all are brought to {unit_name(unit)}.")
    return Amounts(values, unit, _first_stated(metadata, _currency), tuple(notes))


def is_wrong_measure(label: str, variables: Iterable[str]) -> bool:
    """Whether `label` describes a measure that is wrong for one of `variables`."""
    patterns = (words for name in variables for words in _WRONG_MEASURES.get(name, ()))
    return any(_mentions(label, words) for words in patterns)


def unit_name(unit: float) -> str:
    """A unit in words, such as "millions"."""
    words = {1.0: "ones", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}
    return words.get(unit, f"units of {unit:g}")


def _first_stated(
    metadata: dict[str, Column], read: Callable[[str, str], str]
) -> pd.Categorical | None:
    """For each row, the first non-empty `read` of the columns; None if there is none at all."""
    result: pd.Categorical | None = None
    for column, cells in metadata.items():
        readings = relabel(cells.labels, partial(read, stem(column)))
        if not any(readings.categories):
            continue
        if result is None:
            result = readings
        elif "" in result.categories:
            names = result.categories.union(readings.categories)
            first, second = (labels.set_categories(names).codes for labels in (result, readings))
            result = pd.Categorical.from_codes(np.where(result == "", second, first), names)
            result = result.remove_unused_categories()
    return result


def _mentions(text: str, pattern: str) -> bool:
    words = " ".join(re.findall(r"[^\W_]+|[$%]", re.sub(r"(?<=\d),", "", text.casefold())))
    return bool(re.search(f"(?:^| )(?:{pattern})(?: |$)", words))


def _scale(column: str, text: str) -> str:
    if column in _SCALES:
        if number := re.match(r"([0-9]{1,13})(?:\.0)?(?::|$)", text):
            is_factor = int(number[1]) > 15 or (number[1] == "1" and column not in _EXPONENTS)
            return str(float(number[1]) if is_factor else 10.0 ** int(number[1]))
        if text.casefold() == "units":
            return "1.0"
    return next((str(unit) for unit, words in _SCALE_WORDS.items() if _mentions(text, words)), "")


def _currency(column: str, text: str) -> str:
    code = text.partition(":")[0]
    could_be_code = column.startswith(("unit", "currency")) and re.fullmatch("[A-Z]{3}", code)
    if could_be_code and pycountry.currencies.get(alpha_3=code):
        return code
    if known := next((c for c, words in _CURRENCY_WORDS.items() if _mentions(text, words)), ""):
        return known
    is_none = text.lower() in (*MISSING, "not applicable") or code == "_Z"
    return text if column in _CURRENCIES and not is_none else ""


def _measure_warnings(name: str, field: str, metadata: dict[str, Column]) -> list[str]:
    texts = [text for cells in metadata.values() for text in cells.labels.categories]
    return [
        f"Warning: {name} says {example!r}, so its {field} {problem}."
        for pattern, problem in _WRONG_MEASURES.get(field, {}).items()
        if (example := next((text for text in texts if _mentions(text, pattern)), None))
    ]
