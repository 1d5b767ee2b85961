"""Which of a table's columns holds what: by its usual names, or by the user's mapping."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from montecarlo.data.selection import listing
from montecarlo.data.tables import Table
from montecarlo.data.tables.layout import plain
from solvers.interface.errors import InputError, unknown
from sweeps.files import InputFile

# For each field, ranks of names. The best rank present wins; two names of one rank are ambiguous.
ALIASES: dict[str, tuple[str, ...]] = {
    "exporter": (
        "iso3_o iso_o exporter_iso3 exporter_iso origin_iso3",
        "exporter",
        "origin orig exp from country_o",
        "reporter_iso3 reporter_iso",
        "reporter",
    ),
    "importer": (
        "iso3_d iso_d importer_iso3 importer_iso destination_iso3",
        "importer",
        "destination dest imp to country_d",
        "partner_iso3 partner_iso",
        "partner",
    ),
    "sector": ("sector", "industry product commodity", "sector_code industry_id sitc isic"),
    "value": ("value", "trade trade_value trade_flow value_usd exports primary_value", "flow"),
    "year": ("year", "yr time_period period time date"),
    "period": ("period quarter month", "date time_period observation_date time qdate", "year"),
    "country": (
        "iso3 iso3c iso_code isocode country_code iso",
        "country",
        "location ref_area geo economy",
    ),
    "gdp": ("gdp", "real_gdp rgdp rgdpna", "value obs_value"),
    "gdp_usd": ("gdp_usd", "gdp_current nominal_gdp ngdp", "gdp"),
    "consumption_usd": ("consumption_usd", "consumption"),
    "investment_usd": ("investment_usd", "investment"),
    "government_usd": ("government_usd", "government"),
    "pop": ("pop", "population"),
    "emp": ("emp", "employment"),
    "price_level": ("price_level", "pl_da", "pl_gdpo"),
    "distance": ("distance", "dist_km dist distance_km", "distw_km distw distcap"),
    "border": ("border", "contig contiguity cntg"),
    "language": ("language", "comlang_off comlang lang"),
    "colony": ("colony", "clny col_dep_ever"),
    "rta": ("rta", "fta fta_wto rta_2006"),
}
# One mapping serves all of a command's files, which may differ in what they call these.
_IN_SEVERAL_FILES = ("exporter", "importer", "country", "year")


def parse_columns(text: str | None) -> dict[str, str]:
    """The mapping in "exporter=from,value=usd"."""
    mapping = {}
    for item in filter(str.strip, (text or "").split(",")):
        field, _, column = (part.strip() for part in item.partition("="))
        if not (field and column):
            raise InputError(f"cannot read the column mapping {item!r}; write it as value=my_name")
        mapping[field.lower()] = column
    return mapping


def check_mapping(mapping: Mapping[str, str] | None, others: Collection[str] = ()) -> None:
    """Refuse a mapping for a field that nothing reads."""
    for field in mapping or ():
        if field not in ALIASES and field not in others:
            raise InputError(f"columns: {unknown('field', field, [*ALIASES, *others])}")


@dataclass(frozen=True, eq=False)
class Fields:
    """A table, and the column that holds each field found in it."""

    table: Table
    column: Mapping[str, str]

    @classmethod
    def read(
        cls, file: InputFile, fields: Sequence[str], mapping: Mapping[str, str] | None
    ) -> "Fields":
        """Read `file` and look for `fields` in it."""
        mapping = mapping or {}
        hints = [name for field in fields for rank in _ranks(field) for name in rank]
        table = Table.read(file, header_hints=[*hints, *mapping.values()])
        found = {field: _find(table, field, mapping) for field in fields}
        return cls(table, {field: column for field, column in found.items() if column})

    def __contains__(self, field: str) -> bool:
        return field in self.column

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed about columns that do not bear their field's name."""
        guesses = [
            f"{column!r} as {field}"
            for field, column in self.column.items()
            if plain(column) != plain(field) and field != "period"
        ]
        return (f"{self.table.name}: read {', '.join(guesses)}.",) if guesses else ()

    def require(self, *fields: str) -> None:
        """Refuse a table that lacks one of `fields`."""
        for field in fields:
            if field not in self:
                raise InputError(
                    f"{self.table.name} has no column for {field}; its columns are "
                    f"{listing(self.table.cells)}. Rename one, or map it: --columns {field}=NAME"
                )

    def numbers(self, field: str) -> pd.Series:
        """The field as floats, NaN where missing."""
        return self.table.numbers(self.column[field])

    def labels(self, field: str) -> pd.Series:
        """As text; spellings that differ only in case or a full stop become the commonest."""
        cells = self.table.cells[self.column[field]]
        spellings = cells.value_counts().index
        if "" in spellings:
            raise self.table.error(self.column[field], "", f"names no {field}; fill it in")
        commonest = {_folded(text): text for text in reversed(spellings)}
        return cells.map({text: commonest[_folded(text)] for text in spellings})

    def countries(self, field: str) -> pd.Series:
        """The field in capitals, so that countries match between files."""
        return self.labels(field).str.upper()

    def check_unique(self, keys: pd.DataFrame) -> None:
        """Refuse two rows with the same `keys`."""
        repeats = keys.duplicated()
        if repeats.any():
            line = repeats.idxmax()
            first = (keys == keys.loc[line]).all(axis=1).idxmax()
            what = ", ".join(f"{field} {value}" for field, value in keys.loc[line].items())
            raise InputError(
                f"{self.table.name}, lines {first} and {line}: duplicate rows for {what} "
                f"({repeats.sum():,} in all). Keep one or add them up; if another column tells "
                "them apart, map it with --columns"
            )


def _folded(label: str) -> str:
    return label.casefold().removesuffix(".")


def _ranks(field: str) -> list[list[str]]:
    return [rank.split() for rank in ALIASES.get(field, (field,))]


def _find(table: Table, field: str, mapping: Mapping[str, str]) -> str | None:
    def named(names: Sequence[str]) -> list[str]:
        return [column for column in table.cells if plain(column) in map(plain, names)]

    if field in mapping:
        if mapping[field] in table.cells:
            return mapping[field]
        if len(mapped := named([mapping[field]])) == 1:
            return mapped[0]
        if field not in _IN_SEVERAL_FILES:
            raise InputError(f"{table.name}: {unknown('column', mapping[field], table.cells)}")
    for rank in _ranks(field):
        if len(found := named(rank)) > 1:
            raise InputError(
                f"{table.name}: both {found[0]!r} and {found[1]!r} could be the {field}; "
                f"choose with --columns {field}={found[0]}"
            )
        if found:
            return found[0]
    return None
