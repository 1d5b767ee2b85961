"""National accounts and real GDP: values by country and period, from long or wide tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from montecarlo.data.advice import FixableError
from montecarlo.data.countries import country_key
from montecarlo.data.loaders.columns import Fields, read_what_is_used
from montecarlo.data.loaders.duplicates import deduplicate
from montecarlo.data.loaders.measures import by_suitability, measure_warnings
from montecarlo.data.loaders.options import MONEY, TableOptions, quoted, selecting
from montecarlo.data.loaders.periods import (
    FREQUENCIES,
    column_periods,
    column_years,
    is_period,
    one_frequency,
)
from montecarlo.data.loaders.reshape import VALUE, find_variable, melt_countries, to_long
from montecarlo.data.loaders.units import Amounts, measures, read_amounts
from montecarlo.data.selection import comma_list, span
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError
from sweeps.files import InputFile
from sweeps.tables.column import Column, map_rows, relabel, row_keys
from sweeps.tables.layout import name_key
from sweeps.tables.numbers import is_value


@dataclass(frozen=True, eq=False)
class Accounts:
    """For each variable, a frame of country, value and perhaps year and currency, by line."""

    name: str
    rows: Mapping[str, pd.DataFrame]
    notes: tuple[str, ...]
    unit: float | None = None  # of money, such as 1e6, if the file says
    rescaled: bool = False  # against trade, by the user's own factors
    trade_factor: float = 1  # the scaling so far, expressed as a factor on trade alone

    def __contains__(self, variable: str) -> bool:
        return variable in self.rows

    @cached_property
    def countries(self) -> tuple[str, ...]:
        """The countries, in alphabetical order."""
        return tuple(sorted({c for rows in self.rows.values() for c in rows["country"]}))

    @cached_property
    def years(self) -> tuple[int, ...]:
        """The years in order; empty if the file has none."""
        return tuple(sorted({int(y) for rows in self.rows.values() for y in rows.get("year", ())}))

    def with_note(self, *notes: str) -> "Accounts":
        """A copy with notes added."""
        return replace(self, notes=(*self.notes, *notes))

    def with_iso3(self) -> "Accounts":
        """A copy with countries named by their ISO3 codes."""
        rows = {v: r.assign(country=r["country"].map(country_key)) for v, r in self.rows.items()}
        return replace(self, rows=rows)

    def scaled(self, factor: float, variables: Sequence[str] = MONEY) -> "Accounts":
        """A copy with `variables` multiplied by `factor`; those that it lacks are skipped."""
        rows = dict(self.rows)
        for variable in rows.keys() & variables:
            rows[variable] = rows[variable].assign(value=rows[variable]["value"] * factor)
        return replace(self, rows=rows)

    def within(self, variable: str, years: Sequence[int], countries: Sequence[str]) -> pd.DataFrame:
        """The variable's rows for these years and countries."""
        rows = self.rows[variable]
        rows = rows[rows["country"].isin(countries)]
        return rows[rows["year"].isin(years)] if self.years else rows

    def countries_with_gdp(self, years: Sequence[int]) -> set[str]:
        """The countries that have a positive `gdp_usd` in each of `years`."""
        rows = self.within("gdp_usd", years, self.countries)
        counts = rows["country"][rows["value"] > 0].value_counts()
        return set(counts.index[counts == (len(years) if self.years else 1)])

    def values(self, variable: str, years: Sequence[int], countries: Sequence[str]) -> Array:
        """A positive variable as [year, country], NaN where missing.

        A file without years gives the same values for each of `years`.
        """
        rows = self.within(variable, years, countries)
        if (rows["value"] <= 0).any():
            row = next(rows[rows["value"] <= 0].itertuples())
            raise InputError(
                f"{self.name}, line {row.Index}: {variable} of {row.country} is "
                f"{row.value:g}, but must be positive; if unknown, leave it empty"
            )
        if not self.years:
            once = rows.set_index("country")["value"].reindex(list(countries))
            return np.tile(once.to_numpy(), (len(years), 1))
        wide = rows.pivot(index="year", columns="country", values="value")
        return wide.reindex(index=list(years), columns=list(countries)).to_numpy(float, copy=True)


def read_accounts(
    file: InputFile,
    variables: Sequence[str],
    options: TableOptions | None = None,
    *,
    optional: Sequence[str] = (),
) -> Accounts:
    """Read `variables`, and `optional` ones that exist. An unnamed series is the first."""
    return read_what_is_used(partial(_read_accounts, file, variables, optional), options)


def _read_accounts(
    file: InputFile, variables: Sequence[str], optional: Sequence[str], options: TableOptions
) -> Accounts:
    fields = Fields.read(file, "accounts", ("year", "country", *variables, *optional), options)
    fields = _long_form(fields.find("year").find_country(), variables[0])
    rows = {}
    units = {}
    notes = []
    for variable in (*variables, *optional):
        is_required = variable in variables
        is_first = variable == variables[0]
        selected = find_variable(fields, variable, by_default=is_first, derive=is_required)
        if is_required:
            selected.require(variable)
        if variable in selected:
            value_column = fields.column.get(VALUE)
            rows[variable], units[variable], more = _read_variable(selected, variable, value_column)
            notes += more
    accounts = Accounts(file.name, rows, tuple(dict.fromkeys(notes)), units[variables[0]])
    scale = fields.options.scale
    for variable in MONEY:
        if variable in scale:
            if variable not in accounts:
                raise InputError(f"--scale {variable}: that is not read from {file.name}")
            accounts = accounts.scaled(scale[variable], [variable])
        elif accounts.unit and (unit := units.get(variable)):
            accounts = accounts.scaled(unit / accounts.unit, [variable])
    return accounts.scaled(scale.get("accounts", 1))


def _long_form(fields: Fields, variable: str) -> Fields:
    if "country" not in fields:
        first = next(iter(fields.table))
        if "year" not in fields and is_period(fields.table[first][0]):
            fields = fields.with_fields(year=first)
        fields = melt_countries(fields, "country")
    if "country" not in fields and "year" in fields:
        raise InputError(
            f"{fields.table.name} has no column for country among {quoted(fields.table)}. Map one "
            "with --columns country=NAME or, if each is a country, with --columns USA=NAME,..."
        )
    fields.require("country")
    return one_frequency(to_long(fields, "year", variable).in_scope(), "year")


def _read_variable(
    fields: Fields, variable: str, value_column: str | None
) -> tuple[pd.DataFrame, float | None, list[str]]:
    """Return the variable's rows, unit and notes. `value_column` holds all series, if any."""
    keys = {"country": fields.countries("country")[0]}
    if "year" in fields:
        keys["year"] = column_years(fields)
    fields, keys = deduplicate(fields.strip_flags(fields.column[variable]), keys)
    column = fields.column[variable]
    if column != value_column and variable not in MONEY:  # any unit beside it is that of the money
        amounts = Amounts(fields.numbers(variable), None, None, ())
    else:
        amounts = read_amounts(fields, variable)
    columns = {name: np.asarray(labels).tolist() for name, labels in keys.items()}
    rows = pd.DataFrame({**columns, "value": amounts.values}, fields.table.lines)
    notes = [*fields.notes, *amounts.notes]
    # Beside gdp_usd, a column of currencies may only say what each country pays in.
    if amounts.currency is not None and variable in MONEY and not name_key(column).endswith("usd"):
        rows["currency"] = np.asarray(amounts.currency)
    elif variable in MONEY:
        for name, cells in measures(fields).items():
            if len(cells.labels.categories) > 1:
                notes.append(
                    f"Warning: {fields.table.name} has several values of {name!r} "
                    f"({quoted(cells.labels.categories)}), but all {variable} is taken to be in "
                    "the currency of trade."
                )
                break
    return rows, amounts.unit, notes


@dataclass(frozen=True, eq=False)
class GdpSeries:
    """A file's GDP series. Each is checked on use, so an unused one may have errors."""

    name: str
    periods: pd.PeriodIndex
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

    def is_unbroken(self, country: str) -> bool:
        """Whether the country's series is positive from its first value to its last."""
        values = self._values[country]().dropna()
        length = np.ptp(pd.PeriodIndex(values.index).asi8) + 1
        return bool((values > 0).sum() == length)

    def series(self, country: str, years: range | None = None) -> pd.Series:
        """One country's positive, unbroken series, from its first value to its last.

        With `years`, it ends at any gap or flaw outside them.
        """
        unbroken = pd.period_range(self.periods.min(), self.periods.max())
        values = self._values[country]().reindex(unbroken)
        if values.isna().all():
            raise InputError(f"{self.name} has no GDP values for {country}")
        if years is not None:
            year = unbroken.year.to_numpy()
            flawed = ~(values.to_numpy() > 0)
            start = np.flatnonzero(flawed & (year < years[0])).max(initial=-1) + 1
            end = np.flatnonzero(flawed & (year > years[-1])).min(initial=len(year))
            values = values.iloc[start:end]
            if values.isna().all():
                raise InputError(f"{self.name} has no GDP values for {country} in {span(years)}")
        values = values.loc[values.first_valid_index() : values.last_valid_index()]
        if values.isna().any():
            raise InputError(
                f"{self.name}: the GDP of {country} has a gap at "
                f"{comma_list(map(str, values.index[values.isna()]))}. A filter needs an unbroken "
                "series: fill the gap, or choose --years on one side of it"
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
    return read_what_is_used(partial(_read_gdp, file), options)


def _read_gdp(file: InputFile, options: TableOptions) -> GdpSeries:
    fields = Fields.read(file, "gdp", ("period", "country", "gdp"), options)
    fields = fields.find("period").find_country()
    if "country" not in fields:
        return _read_wide(fields)
    return _read_long(find_variable(to_long(fields, "period", "gdp"), "gdp", by_default=True))


def _without_flaws(fields: Fields, *columns: str) -> Fields:
    """If the options say to, blank the words and drop the duplicates outside the request's years.

    The other values there stay, since a filter uses them.
    """
    if not fields.options.narrow:
        return fields
    table = fields.table
    keys = [table[fields.column[key]].labels for key in ("period", "country") if key in fields]
    used = map_rows(keys[0], fields.options.scope.has_period)
    blanked = {}
    for column in columns:
        stays = used | map_rows(table[column].labels, is_value)
        rows = np.where(stays, np.arange(len(used)), len(used))
        blanked[column] = Column.concat([table[column], Column.of([""])]).take(rows)
    is_sound = map_rows(keys[0], is_period) & ~pd.Index(row_keys(keys)).duplicated(keep=False)
    return fields.with_fields(table.with_columns(blanked)).take(used | is_sound)


def _read_long(fields: Fields) -> GdpSeries:
    fields.require("period", "gdp")
    fields = _with_periods(fields.in_scope(by_year=False))
    fields = _without_flaws(fields, fields.column["gdp"])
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
    return GdpSeries(fields.table.name, periods, notes, getters)


def _check_one_measure(fields: Fields, country: str) -> None:
    """Refuse a series whose unit changes. Countries' units may differ, as logs are taken."""
    for column, cells in measures(fields).items():
        units = [label for label in cells.labels.categories if label]
        if len(units) > 1:
            raise FixableError(
                f"{fields.table.name}: the GDP of {country} changes its {column} ({quoted(units)})",
                [selecting("gdp", column, unit) for unit in by_suitability(units, ["gdp"])],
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
    others = [c for c in others if not fields.options.narrow or _is_used(fields, c)]
    table.check_unique(others)
    fields = _without_flaws(_with_periods(fields), *others)
    fields, keys = deduplicate(fields, {"period": column_periods(fields, "period")})
    periods = pd.PeriodIndex(keys["period"].astype(object))
    by_key = {country_key(fields.renamed(column)): column for column in others}
    if twice := [column for column in others if column not in by_key.values()]:
        raise InputError(f"{table.name}: two columns for {fields.renamed(twice[0])}")
    fields = fields.strip_flags(*others)

    def values(column: str) -> pd.Series:
        return pd.Series(fields.table.numbers(column), periods)

    getters = {fields.renamed(column): partial(values, column) for column in others}
    scope = fields.options.scope
    if scope.years and scope.countries:  # a flaw outside those years must show now, to be skipped
        for column in filter(partial(_is_used, fields), others):
            values(column)
    titles = [f"{key} {text}".strip() for key, text in table.titles]
    notes = (*fields.notes, *measure_warnings(table.name, "gdp", (), titles))
    return GdpSeries(table.name, periods, notes, getters)


def _is_used(fields: Fields, column: str) -> bool:
    return fields.options.scope.has_country(fields.renamed(column))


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
