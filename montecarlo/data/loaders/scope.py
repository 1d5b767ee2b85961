"""The rows that a request uses, so that a flaw in any other row does not stop it."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from montecarlo.data.countries import country_code, country_key
from montecarlo.data.selection import Names, excluded_countries, mentioned_countries
from sweeps.tables.numbers import is_value

_OPEN_ENDED = {"ALL", "REST"}


@dataclass(frozen=True)
class Scope:
    """The countries, by `country_key`, the years and the sectors of a request. None means all."""

    countries: frozenset[str] | None = None
    excluded: frozenset[str] = frozenset()
    years: Collection[int] | None = None
    sectors: Names | None = None

    @classmethod
    def of(
        cls,
        countries: Names | None,
        years: Collection[int] | None,
        sectors: Names | None = None,
        regions: Iterable[Names] = (),
    ) -> "Scope":
        """The scope of a command's arguments; `regions` holds the members of each."""
        members = set(map(country_key, mentioned_countries(*regions)))
        excluded = set(map(country_key, excluded_countries(countries)))
        named = set(map(country_key, mentioned_countries(countries))) - excluded
        if members & _OPEN_ENDED:
            return cls(None, frozenset(), years, sectors)
        listed = frozenset(named | members) if named and not named & _OPEN_ENDED else None
        return cls(listed, frozenset(excluded - members), years, sectors)

    def has_country(self, label: str) -> bool:
        """Whether the request uses the country with this label."""
        key = country_key(label)
        return key not in self.excluded and (self.countries is None or key in self.countries)

    def has_period(self, label: str) -> bool:
        """Whether the label may be a period of the request's years."""
        if self.years is None:
            return True
        years = re.findall(r"(?<!\d)[12]\d{3}", label) or re.findall(r"^-?\d{1,4}$", label)
        return not years or any(int(year) in self.years for year in years)

    def is_about_others(self, cells: Sequence[str], sides: int) -> bool:
        """Whether a row that does not fit its columns is plainly about other countries.

        Each row of the table has `sides` countries.
        """
        used = {
            code: self.has_country(code)
            for cell in cells
            if not is_value(cell) and (code := country_code(cell))
        }
        return sum(used.values()) < sides and not all(used.values())
