"""Monthly and quarterly trade, summed to years."""

import re
from functools import partial

import numpy as np
import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.periods import MONTHS, column_periods, is_period
from montecarlo.data.selection import comma_list, span
from solvers.interface.errors import InputError
from sweeps.tables.column import Column, map_rows, relabel, row_keys
from sweeps.tables.layout import stem

PART = "period"  # the key that tells the months or quarters of a year apart
_LETTERS = {"month": "M", "refmonth": "M", "mon": "M", "quarter": "Q", "qtr": "Q"}
_WHOLE_YEAR = re.compile(r"0*|52|13|all|annual|total|year|n/?a", re.IGNORECASE)


def with_parts_of_years(fields: Fields) -> Fields:
    """Point the year field at whole periods, if a column holds months or quarters."""
    table = fields.table
    year = fields.column.get("year")
    for name in sorted(table, key=lambda c: _LETTERS.get(stem(c)) != "M"):  # the finest first
        sample = table[name].sample
        if name == year or not sample or stem(name) not in (*_LETTERS, "period", "date", "time"):
            continue
        if all(map(is_period, sample)):
            finer = year is None or len(sample) > len(table[year].sample)
            if finer and (year is None or _same_years(fields, year, name)):
                return fields.with_fields(year=name)
        elif year and stem(name) in _LETTERS and all(map(_is_year, table[year].sample)):
            parts = relabel(table[name].labels, partial(_suffix, _LETTERS[stem(name)]))
            return fields.with_fields(
                table.with_columns({year: _joined(table[year].labels, parts)})
            )
    return fields


def _is_year(text: str) -> bool:
    return text.isdigit() and len(text) == 4


def _same_years(fields: Fields, year: str, period: str) -> bool:
    """Whether each period lies in its row's year, as a date of revision does not."""
    both = _joined(fields.table[year].labels, fields.table[period].labels)
    return all(text[:4] in text[4:] for text in both.sample)


def _joined(first: pd.Categorical, second: pd.Categorical) -> Column:
    _, rows, codes = np.unique(row_keys([first, second]), return_index=True, return_inverse=True)
    return Column.of([first[row] + second[row] for row in rows]).take(codes)


def _suffix(letter: str, text: str) -> str:
    if _WHOLE_YEAR.fullmatch(text):
        return ""
    return f"{letter}{MONTHS.get(text[:3].lower(), text.lstrip('QqMm'))}"


def period_keys(fields: Fields) -> dict[str, pd.Categorical]:
    """Each row's year and, if the periods are shorter, its period."""
    if "year" not in fields:
        return {}
    periods = column_periods(fields, "year", as_written=True)
    years = relabel(periods, lambda period: period.year)
    is_annual = periods.categories[0].freqstr.startswith("Y")
    return {"year": years} if is_annual else {"year": years, PART: periods}


def sum_to_years(name: str, rows: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Sum each flow over its year. A reporter's year is unknown unless it has every period."""
    periods = rows[PART].array
    word, count = ("quarters", 4) if periods.categories[0].freqstr[0] == "Q" else ("months", 12)
    reporter = rows["exporter"].array.codes
    by_importer = np.zeros(len(rows), dtype=bool)
    if "reported by" in rows:
        by_importer = rows["reported by"].array.codes == 1
        reporter = np.where(by_importer, rows["importer"].array.codes, reporter)
    given = pd.Series(np.where(rows["value"].notna(), periods.codes, np.nan))
    reports = [rows["year"].array.codes, reporter, by_importer]
    complete = (given.groupby(reports).transform("nunique") == count).to_numpy()
    full_years = set(rows["year"][complete])
    if not full_years:
        raise InputError(
            f"{name} has no year with all {count} {word}, only "
            f"{comma_list(map(str, sorted(periods.categories)))}. Trade is set against a year's "
            "GDP, so it must cover the whole year"
        )

    notes = [f"{name}: {word} are summed to years."]
    if short := set(rows["year"].cat.categories) - full_years:
        notes.append(f"{name} lacks some {word} of {span(short)}; left out.")
    kept = map_rows(rows["year"].array, full_years.__contains__)
    cut_short = kept & ~complete & given.notna().to_numpy()
    if cut_short.any():
        countries = rows["exporter"].cat.categories[reporter[cut_short]]
        cases = dict.fromkeys(zip(countries, rows["year"][cut_short], strict=True))
        notes.append(
            f"Warning: {name} lacks some {word} of the reports of "
            f"{comma_list(f'{country} in {year}' for country, year in cases)}, "
            "which are taken as missing."
        )
    rows = rows.assign(value=rows["value"].where(complete))[kept].drop(columns=PART)
    flows = row_keys(rows[key].array for key in rows if key not in ("value", "currency"))
    values = rows["value"].groupby(flows, sort=False)
    if gaps := int(values.count().between(1, count - 1).sum()):
        notes.append(f"{name}: {gaps:,} flows have no value in some {word}, which count as 0.")
    sums = rows[~pd.Index(flows).duplicated()].assign(value=values.sum(min_count=1).to_numpy())
    return sums.assign(year=sums["year"].cat.remove_unused_categories()), notes
