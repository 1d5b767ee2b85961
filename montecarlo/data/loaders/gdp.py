"""Real GDP series: a long table, or a wide one with countries or periods as columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from montecarlo.data.loaders.columns import Fields
from montecarlo.data.loaders.periods import column_periods, is_period, parse_periods
from montecarlo.data.selection import listing
from montecarlo.data.tables import Table
from montecarlo.data.tables.layout import plain
from solvers.interface.errors import InputError
from sweeps.files import InputFile

_FREQUENCIES = {"Y": "annual", "Q": "quarterly", "M": "monthly"}


@dataclass(frozen=True, eq=False)
class GdpSeries:
    """The series of a file. Each is checked when asked for, so only those in use need be sound."""

    name: str
    countries: tuple[str, ...]
    periods: pd.PeriodIndex  # without a break, from the file's first to its last
    notes: tuple[str, ...]
    _values: Callable[[str], pd.Series]

    @property
    def frequency(self) -> str:
        """annual, quarterly or monthly."""
        return _FREQUENCIES[self.periods.freqstr[0]]

    def series(self, country: str) -> pd.Series:
        """One country's positive, unbroken series, from its first value to its last."""
        values = self._values(country).reindex(self.periods)
        if values.isna().all():
            raise InputError(f"{self.name} has no GDP values for {country}")
        values = values.loc[values.first_valid_index() : values.last_valid_index()]
        if values.isna().any():
            raise InputError(
                f"{self.name}: the GDP of {country} has a gap at "
                f"{listing(map(str, values.index[values.isna()]))}. A filter needs an unbroken "
                "series: fill the gap, or delete the values on one side of it"
            )
        if (values <= 0).any():
            period = (values <= 0).idxmax()
            raise InputError(
                f"{self.name}: the GDP of {country} in {period} is {values[period]:g}; "
                "give positive levels, not growth rates or logarithms"
            )
        return values


def read_gdp(file: InputFile, columns: Mapping[str, str] | None = None) -> GdpSeries:
    """Read a GDP table of any of the three shapes."""
    fields = Fields.read(file, ("period", "country", "gdp"), columns)
    if "country" not in fields:
        return _countries_across(fields)
    if "period" not in fields and any(map(is_period, fields.table.cells)):
        return _periods_across(fields)
    return _long(fields)


def _long(fields: Fields) -> GdpSeries:
    fields.require("period", "gdp")
    keys = pd.DataFrame({"country": fields.countries("country"), "period": _periods(fields)})
    fields.check_unique(keys)
    rows = keys.assign(gdp=fields.numbers("gdp"))
    return _from_frame(fields, rows.pivot(index="period", columns="country", values="gdp"))


def _periods_across(fields: Fields) -> GdpSeries:
    table, countries = fields.table, fields.countries("country")
    fields.check_unique(countries.to_frame("country"))
    periods = parse_periods(
        filter(is_period, table.cells),
        lambda text, problem: InputError(f"{table.name}: the column name {text!r} {problem}"),
    )
    wide = pd.DataFrame({column: table.numbers(column) for column in periods})
    wide = wide.set_axis(countries).T.set_axis(pd.PeriodIndex(list(periods.values())))
    if wide.index.has_duplicates:
        raise InputError(f"{table.name}: two columns for {wide.index[wide.index.duplicated()][0]}")
    return _from_frame(fields, wide)


def _countries_across(fields: Fields) -> GdpSeries:
    table = fields.table
    if "gdp" in fields:
        fields.require("country")
    first = table.cells.columns[0]
    if "period" not in fields and is_period(table.cells[first].iloc[0]):
        fields = Fields(table, {"period": first})
    fields.require("period")
    periods = _periods(fields)
    fields.check_unique(periods.to_frame("period"))
    others = [c for c in table.cells if c != fields.column["period"] and plain(c) != "year"]
    by_country = {column.upper(): column for column in others}
    if twice := [column for column in others if by_country[column.upper()] != column]:
        raise InputError(f"{table.name}: two columns for {twice[0].upper()}")

    def values(country: str) -> pd.Series:
        return table.numbers(by_country[country]).set_axis(pd.PeriodIndex(periods))

    return GdpSeries(table.name, tuple(sorted(by_country)), _span(periods), fields.notes, values)


def _from_frame(fields: Fields, wide: pd.DataFrame) -> GdpSeries:
    countries = tuple(sorted(wide.columns))
    return GdpSeries(fields.table.name, countries, _span(wide.index), fields.notes, wide.get)


def _span(periods: pd.Series | pd.Index) -> pd.PeriodIndex:
    return pd.period_range(periods.min(), periods.max())


def _periods(fields: Fields) -> pd.Series:
    """From one column, or from a year beside the number of a quarter or a month."""
    table, column = fields.table, fields.column["period"]
    part = table.cells[column]
    year = next((c for c in table.cells if plain(c) == "year"), None)
    if year and plain(column) in ("quarter", "month") and not is_period(part.iloc[0]):
        joined = table.cells[year] + column[0].upper() + part.str.lstrip("QqMm")
        table = Table(table.name, joined.to_frame(column), table.separator)
    return column_periods(table, column)
