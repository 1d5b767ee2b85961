"""The scale, currency and price basis of a table's numbers, as its metadata states them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pycountry

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.measures import NATIONAL_WORDS, measure_warnings, mentions
from solvers.interface.arrays import Array
from sweeps.tables.column import Column, map_rows, relabel
from sweeps.tables.layout import stem
from sweeps.tables.numbers import MISSING

NATIONAL = "national currency"

_EXPONENTS = ("unitmult", "powercodecode")
_SCALES = (*_EXPONENTS, "unitmultiplier", "powercode", "scale", "multiplier")
_CURRENCIES = ("currency", "currencycode")
_UNITS = ("unit", "units", "unitcode", "unitmeasure", "unitofmeasure", "measure", "pricebase")
_SUBJECTS = (
    *("indicator", "indicators", "indicatorname", "indicatorcode", "subject", "subjectdescriptor"),
    *("nationalaccountsindicator", "seasonaladjustment", "valuation"),
    *("series", "seriesname", "seriescode", "naitem", "transaction", "transact"),
    *("adjustment", "sadj", "transformation"),
)
_METADATA = (*_SCALES, *_CURRENCIES, *_UNITS, *_SUBJECTS)
_SCALE_WORDS = {
    1e12: r"trillions?",
    1e9: r"billions?|bn|bln",
    1e6: r"millions?|mn|mln|mio|m(eur|nac|usd|pps)|(usd|eur|\$) m",
    1e3: r"thousands?|ths|1[, ]?000|000s?|(usd|eur|\$) k",
    1.0: r"us \$",  # as the World Bank and Comtrade write whole dollars
}
_CURRENCY_WORDS = {
    "PPP dollars": r"ppps?|m?pps|international (\$|dollars?)|purchasing power.*",
    NATIONAL: NATIONAL_WORDS,
    "USD": r"m?usd|u ?s (\$|dollars?)",
    "EUR": r"m?eur|euros?",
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
    metadata = _columns(fields, _METADATA)
    if column in fields.table.headers:
        metadata[""] = fields.table.headers[column]
    elif re.search(r"[ (]", column):  # a bare name, such as gdp_usd, promises no currency
        metadata[""] = Column.of([column]).take(np.zeros(len(values), np.int8))
    for key, text in fields.table.titles:  # such as "Unit of measure: Current prices, million euro"
        if is_measure(key):
            metadata.setdefault(key, Column.of([text]).take(np.zeros(len(values), np.int8)))
    labels = [text for cells in metadata.values() for text in cells.labels.categories]
    notes = measure_warnings(name, field, labels, _titles(fields, field))
    currency = _first_stated(metadata, _currency)
    if field == "gdp_usd" and currency is None:
        notes += [
            f"Warning: {name} says {text!r}, but all GDP is taken to be in the currency of trade."
            for _, text in fields.table.titles
            if mentions(text, NATIONAL_WORDS)
        ][:1]
    unit = None
    scales = _first_stated(metadata, _scale)
    if scales is not None:
        stated = scales.value_counts().drop("", errors="ignore")
        unit = float(stated.idxmax())
        if len(stated) > 1:
            values = values * map_rows(scales, lambda scale: float(scale or unit) / unit, float)
            notes.append(f"{name}: rows differ in scale; all are brought to {unit_name(unit)}.")
    return Amounts(values, unit, currency, tuple(notes))


def _titles(fields: Fields, field: str) -> list[str]:
    """The table's titles. A column named like real GDP overrules one that says nominal."""
    titles = [f"{key} {text}".strip() for key, text in fields.table.titles]
    column = fields.column.get(field, "")
    is_real = field == "gdp" and column.lower().startswith(("rgdp", "real"))
    return [*titles, "real"] if is_real else titles


def is_measure(column: str) -> bool:
    """Whether a column's name says that it tells measures apart, and not parts of a whole."""
    return stem(column) in _METADATA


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


def _scale(column: str, text: str) -> str:
    if column in _SCALES:
        if number := re.match(r"([0-9]{1,13})(?:\.0)?(?::|$)", text):
            is_factor = int(number[1]) > 15 or (number[1] == "1" and column not in _EXPONENTS)
            return str(float(number[1]) if is_factor else 10.0 ** int(number[1]))
        if text.casefold() == "units":
            return "1.0"
    return next((str(unit) for unit, words in _SCALE_WORDS.items() if mentions(text, words)), "")


def _currency(column: str, text: str) -> str:
    code = text.partition(":")[0]
    could_be_code = column.startswith(("unit", "currency")) and re.fullmatch("[A-Z]{3}", code)
    if could_be_code and pycountry.currencies.get(alpha_3=code):
        return code
    if known := next((c for c, words in _CURRENCY_WORDS.items() if mentions(text, words)), ""):
        return known
    is_none = text.lower() in (*MISSING, "not applicable") or code == "_Z"
    return text if column in _CURRENCIES and not is_none else ""
