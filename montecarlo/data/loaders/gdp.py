"""Real GDP series: a long table, or a wide one with countries or periods as columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from montecarlo.data.countries import country_key
from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.duplicates import deduplicate
from montecarlo.data.loaders.options import TableOptions, quoted, select_option
from montecarlo.data.loaders.periods import FREQUENCIES, column_periods, is_period, one_frequency
from montecarlo.data.loaders.reshape import find_variable, to_long
from montecarlo.data.loaders.units import measures, read_amounts
from montecarlo.data.selection import comma_list
from montecarlo.data.tables.column import Column, relabel
from montecarlo.data.tables.layout import name_key
from solvers.interface.errors import InputError
from sweeps.files import InputFile


@dataclass(frozen=True, eq=False)
class GdpSeries:
    """A file's GDP series. Each is checked on use, so an unused one may have errors."""

    name: str
    periods: pd.PeriodIndex  # without a break, from the file's first to its last
    notes: tuple[str, ...]
    _values: Mapping[str, Callable[[], pd.Series]]

    @property
    def countries(self) -> tuple[str, ...]:
        """The countries, in alphabetical order."""
        return tuple(sorted(self._values))

    @property
    def frequency(self) -> str:
        """The frequency in words: annual, quarterly or monthly."""
        return FREQUENCIES[self.periods.freqstr[0]]

    def with_iso3(self) -> "GdpSeries":
        """A copy with countries named by their ISO3 codes."""
        return replace(self, _values={country_key(c): get for c, get in self._values.items()})

    def series(self, country: str) -> pd.Series:
        """One country's positive, unbroken series, from its first value to its last."""
        values = self._values[country]().reindex(self.periods)
        if values.isna().all():
            raise InputError(f"{self.name} has no GDP values for {country}")
        values = values.loc[values.first_valid_index() : values.last_valid_index()]
        if values.isna().any():
            raise InputError(
                f"{self.name}: the GDP of {country} has a gap at "
                f"{comma_list(map(str, values.index[values.isna()]))}. A filter needs an unbroken "
                "series: fill the gap, or delete the values on one side of it"
            )
        if (values <= 0).any():
            period = (values <= 0).idxmax()
            raise InputError(
                f"{self.name}: the GDP of {country} in {period} is {values[period]:g}; "
                "give positive levels, not growth rates or logarithms"
            )
        return values


def read_gdp(file: InputFile, options: TableOptions | None = None) -> GdpSeries:
    """Read a GDP table of any of the three shapes."""
    fields = Fields.read(file, "gdp", ("period", "country", "gdp"), options)
    fields = fields.find("period", "country")
    if "country" not in fields:
        return _read_wide(fields)
    return _read_long(find_variable(to_long(fields, "period", "gdp"), "gdp", by_default=True))


def _read_long(fields: Fields) -> GdpSeries:
    fields.require("period", "gdp")
    fields = _with_periods(fields)
    (countries,) = fields.countries("country")
    keys = {"country": countries, "period": column_periods(fields, "period")}
    fields, keys = deduplicate(fields.strip_flags(fields.column["gdp"]), keys)
    amounts = read_amounts(fields, "gdp")
    periods = pd.PeriodIndex(keys["period"].astype(object))

    def values(country: str) -> pd.Series:
        rows = (keys["country"] == country) & ~np.isnan(amounts.values)
        _check_one_measure(fields.take(rows), country)
        return pd.Series(amounts.values[rows], periods[rows])

    getters = {country: partial(values, country) for country in countries.categories}
    notes = (*fields.notes, *amounts.notes)
    return GdpSeries(fields.table.name, _full_range(periods), notes, getters)


def _check_one_measure(fields: Fields, country: str) -> None:
    """Refuse a series whose unit changes. Countries' units may differ, as logs are taken."""
    for column, cells in measures(fields).items():
        units = [label for label in cells.labels.categories if label]
        if len(units) > 1:
            raise InputError(
                f"{fields.table.name}: the GDP of {country} changes its {column} "
                f"({quoted(units)}); choose one, as with {select_option('gdp', column, units[0])}"
            )


def _read_wide(fields: Fields) -> GdpSeries:
    table = fields.table
    if "gdp" in fields.find("gdp"):
        fields.require("country")
    first = next(iter(table))
    if "period" not in fields and is_period(table[first][0]):
        fields = fields.with_fields(period=first)
    fields.require("period" if "period" in fields or not any(map(is_period, table)) else "country")
    others = [c for c in table if c != fields.column["period"] and name_key(c) != "year"]
    fields = _with_periods(fields)
    fields, keys = deduplicate(fields, {"period": column_periods(fields, "period")})
    periods = pd.PeriodIndex(keys["period"].astype(object))
    by_key = {country_key(fields.renamed(column)): column for column in others}
    if twice := [column for column in others if column not in by_key.values()]:
        raise InputError(f"{table.name}: two columns for {fields.renamed(twice[0])}")
    fields = fields.strip_flags(*others)

    def values(column: str) -> pd.Series:
        return pd.Series(fields.table.numbers(column), periods)

    getters = {fields.renamed(column): partial(values, column) for column in others}
    return GdpSeries(table.name, _full_range(periods), fields.notes, getters)


def _full_range(periods: pd.PeriodIndex) -> pd.PeriodIndex:
    return pd.period_range(periods.min(), periods.max())


def _with_periods(fields: Fields) -> Fields:
    """Keep one frequency, and join a column of quarter or month numbers to its year."""
    table = fields.table
    column = fields.column["period"]
    year = next((c for c in table if name_key(c) == "year"), None)
    if year and name_key(column) in ("quarter", "month") and not is_period(table[column][0]):
        parts = relabel(table[column].labels, lambda x: column[0].upper() + x.lstrip("QqMm"))
        joined = [a + b for a, b in zip(table[year].labels, parts, strict=True)]
        fields = fields.with_fields(table.with_columns({column: Column.of(joined)}))
    return one_frequency(fields, "period")
