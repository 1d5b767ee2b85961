"""Parsing years, quarters, months and dates in their common formats."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from montecarlo.data.advice import FixableError
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.options import FREQUENCY, is_frequency, selecting
from solvers.interface.errors import InputError
from sweeps.tables.column import map_rows, relabel

MakeError = Callable[[str, str], InputError]  # from a text and its problem

FREQUENCIES = {"Y": "annual", "Q": "quarterly", "M": "monthly"}
_MONTH_NAMES = "jan feb mar apr may jun jul aug sep oct nov dec"
MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES.split(), 1)}

_MODERN = 1900  # in a file of later years only, a year such as 201 is a slip
_MIXED = "is another kind of period"
_YEAR = r"(?P<year>[12]\d{3})"
_PATTERNS = (
    ("Y", rf"(?:yr?)?{_YEAR}(?:[.,]0+| \[yr\d{{4}}\])?"),
    ("Q", rf"{_YEAR}[-_:/. ]*q0?(?P<part>[1-4])"),
    ("Q", rf"q(?P<part>[1-4])[-_:/. ]*{_YEAR}"),
    ("M", rf"{_YEAR}(?:[-_: ]*m|-?(?=\d\d))(?P<part>0?[1-9]|1[0-2])"),
    ("M", rf"(?P<part>{'|'.join(MONTHS)}) {_YEAR}"),
    ("Y", rf"{_YEAR}52"),  # the total of the months, in customs data
)
_MONTHS_IN = {"Y": 12, "Q": 3, "M": 1}
_TIME_OF_DAY = re.compile(r"[ T]\d\d?:\d\d.*")
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%Y%m%d"),
    *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y", "%d%b%Y"),
)


def is_period(text: str) -> bool:
    """Whether `text` is a year, a quarter, a month or a date."""
    return bool(_named_period(text) or any(_date(text, form) for form in _DATE_FORMATS))


def parse_periods(
    texts: Iterable[str], make_error: MakeError, *, as_written: bool = False
) -> dict[str, pd.Period]:
    """Parse each text as a period. Dates get the frequency that their spacing implies.

    So do months, unless they are to be taken `as_written` and cannot be dates.
    """
    periods = {text: _named_period(text) for text in texts}
    for text, period in periods.items():
        if period is None and not is_period(text):
            raise make_error(text, "is not a period; write 1970, 1970Q1, 1970M01 or 1970-01-31")
    first = next(iter(periods))
    for text, period in periods.items():
        if getattr(period, "freq", None) != getattr(periods[first], "freq", None):
            raise make_error(text, f"{_MIXED} than {first!r}; keep one frequency")
    months = _months_of_dates(list(periods), make_error) if periods[first] is None else periods
    is_month = re.fullmatch(r"\d{6}|\d{4}\W*M\d+", first, re.IGNORECASE)
    return months if as_written and is_month else _infer_frequency(months)


def column_periods(fields: Fields, field: str, *, as_written: bool = False) -> pd.Categorical:
    """Parse a field as periods."""
    column = fields.column[field]
    labels = fields.table[column].labels

    def make_error(text: str, problem: str) -> InputError:
        present = {FREQUENCIES[p.freqstr[0]] for p in map(_named_period, labels.categories) if p}
        kinds = [kind for kind in ("quarterly", "annual", "monthly") if kind in present]
        kinds = kinds if problem.startswith(_MIXED) else []
        fixes = [selecting(fields.role, FREQUENCY, kind) for kind in kinds]
        return FixableError(str(fields.table.error(column, text, problem)), fixes)

    periods = parse_periods(labels.categories, make_error, as_written=as_written)
    return relabel(labels, periods.get)


def column_years(fields: Fields) -> pd.Categorical:
    """Parse the year field, which may hold one date a year, as integers."""
    periods = column_periods(fields, "year")
    column = fields.column["year"]
    if not periods[0].freqstr.startswith("Y"):
        problem = "is part of a year, but this table must be yearly"
        raise fields.table.error(column, fields.table[column][0], problem)
    return relabel(periods, lambda period: period.year)


def one_frequency(fields: Fields, field: str) -> Fields:
    """Keep the rows of the frequency that the user selects; for a year field, the longest.

    Years before 1000, with which long histories begin, are dropped.
    """
    if field not in fields:
        return fields
    labels = fields.table[fields.column[field]].labels
    periods = {text: _named_period(text) for text in labels.categories}
    ancient = {text for text in periods if re.fullmatch(r"-\d+|\d{1,3}", text)}
    if ancient and any(period and period.year < _MODERN for period in periods.values()):
        rows = ~map_rows(labels, ancient.__contains__)
        return one_frequency(fields.take(rows).with_note("years before 1000 are left out."), field)
    kinds = {text: FREQUENCIES[p.freqstr[0]] for text, p in periods.items() if p is not None}
    longest = next((kind for kind in FREQUENCIES.values() if kind in kinds.values()), "annual")
    wanted = longest if field == "year" else None
    for name, option in fields.options.for_table("select", fields.role).items():
        applies = option.required or field != "year" or option.value == wanted
        if is_frequency(name, option) and applies:
            wanted = option.value.lower()
            if kinds and wanted not in kinds.values():
                raise InputError(f"{fields.table.name} has no {wanted} periods")
            fields.options.mark_used(option)
    if wanted not in kinds.values() or len(set(kinds.values())) == 1:
        return fields
    rows = map_rows(labels, lambda text: kinds.get(text, wanted) == wanted)
    return fields.take(rows).with_note(f"only its {wanted} values are used.")


def _named_period(text: str) -> pd.Period | None:
    for frequency, pattern in _PATTERNS:
        if match := re.fullmatch(pattern, text, re.IGNORECASE | re.ASCII):
            part = match.groupdict().get("part", "1").lower()
            month = int(MONTHS.get(part, part)) * _MONTHS_IN[frequency]
            return pd.Period(year=int(match["year"]), month=month, freq="M").asfreq(frequency)
    return None


def _date(text: str, form: str) -> datetime | None:
    words = re.sub(r"[-/., ]+", " ", _TIME_OF_DAY.sub("", text))
    if words.isdigit() and len(words) != len("19700131"):
        return None
    try:
        return datetime.strptime(words, form)
    except ValueError:
        return None


def _months_of_dates(texts: list[str], make_error: MakeError) -> dict[str, pd.Period]:
    """Parse dates as months, in the format that puts each date in a month of its own."""
    parses = []
    for form in _DATE_FORMATS:
        if _date(texts[0], form) is None:
            continue
        dates = {text: date for text in texts if (date := _date(text, form))}
        months = {text: pd.Period(date, "M") for text, date in dates.items()}
        if len(dates) == len(texts) and len(set(months.values())) == len(set(dates.values())):
            parses.append(months)
    if not parses:
        raise make_error(
            texts[0], "starts dates of mixed formats, or several in a month; write 1970Q1, ..."
        )
    if any(_infer_frequency(other) != _infer_frequency(parses[0]) for other in parses[1:]):
        raise make_error(texts[0], "could have the day or the month first; write it as 1970-01-31")
    return parses[0]


def _infer_frequency(periods: Mapping[str, pd.Period]) -> dict[str, pd.Period]:
    """Convert months that are all years or quarters apart to that frequency."""
    index = pd.PeriodIndex(list(periods.values()))
    if index.freqstr == "M":
        step = np.gcd.reduce(index.asi8 - index.asi8[0])
        index = index.asfreq(next(f for f, months in _MONTHS_IN.items() if step % months == 0))
    return dict(zip(periods, index, strict=True))
