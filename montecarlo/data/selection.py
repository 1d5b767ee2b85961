"""Parsing the user's choice of countries, sectors and years."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.countries import country_code, country_key
from solvers.interface.arrays import Array
from solvers.interface.errors import InputError, listed, unknown
from sweeps.tables.layout import name_key

_G7 = "CAN DEU FRA GBR ITA JPN USA"
_OTHER_OECD = "AUS AUT BEL CHE DNK ESP FIN GRC IRL NLD NOR NZL PRT SWE"
COUNTRY_GROUPS = {"G7": tuple(_G7.split()), "OECD-21": tuple(f"{_G7} {_OTHER_OECD}".split())}

Names = str | Sequence[str]  # a list, or one string with commas
# Notes on data are kept in stores, and have no "and" before the last item.
comma_list = partial(listed, last=", ")


def choose_countries(
    requested: Names | None, available: Sequence[str], where: str
) -> tuple[str, ...]:
    """Countries by code or group, in the order given. `where` names the file, for messages.

    "all" or None stands for all that are available, and a minus leaves out: "OECD-21,-NZL".
    """
    labels = {country_key(label): label for label in available}
    groups = {name: [labels.get(c, c) for c in members] for name, members in COUNTRY_GROUPS.items()}
    requested = "all" if requested is None else requested
    return _choose("country", requested, available, where, groups, country_key)


def mentioned_countries(*lists: Names | None) -> list[str]:
    """Every country that the lists mention, as it was typed, with groups written out."""
    groups = {name_key(name): members for name, members in COUNTRY_GROUPS.items()}
    items = (item.removeprefix("-").strip() for names in lists for item in _items(names or ()))
    return [name for item in items for name in groups.get(name_key(item), [item])]


def excluded_countries(requested: Names | None) -> list[str]:
    """Every country that the list leaves out with a minus sign."""
    return mentioned_countries([item for item in _items(requested or ()) if item[0] == "-"])


def without_countries(requested: Names | None, countries: Sequence[str]) -> Fix:
    """The fix that leaves `countries` out of the list."""
    given = {country_key(item): item for item in _items(requested or ()) if item[0] != "-"}
    listed_by_name = {given.get(country_key(country)) for country in countries}
    items = [item for item in _items(requested or ()) if item not in listed_by_name]
    items += [f"-{country}" for country in countries if country_key(country) not in given]
    return Fix({"countries": ",".join(items)}, "you can do without them")


def named_countries(requested: Names | None, available: Sequence[str]) -> set[str]:
    """The `available` countries that are requested by name or by group, not through "all"."""
    items = [item for item in _items(requested or ()) if item[0] != "-" and item.lower() != "all"]
    by_key = {country_key(label): label for label in available}
    named = set()
    for item in items:
        members = by_key.keys() & map(country_key, mentioned_countries([item]))
        named |= {by_key[key] for key in members or by_key.keys() & {country_key(item)}}
    return named


def choose_sectors(
    requested: Names,
    available: Sequence[str],
    where: str,
    groups: Mapping[str, Sequence[str]] | None = None,
) -> tuple[str, ...]:
    """Sectors by name or group, like `choose_countries`; "-SRV" alone means all but that one."""
    names = {name.casefold() for name in available}
    others = {name: g for name, g in (groups or {}).items() if name.casefold() not in names}
    return _choose("sector", requested, available, where, others, str.casefold)


def parse_years(text: str) -> range:
    """Parse "1995-2006", with both ends included, or a single year."""
    match = re.fullmatch(r"\s*([12]\d{3})(?:\s*(?:[-:\u2013]|\.\.|to)\s*([12]\d{3}))?\s*", text)
    if not match:
        raise InputError(f"cannot read the years {text!r}; write 1995-2006, or one year")
    first, last = int(match[1]), int(match[2] or match[1])
    if last < first:
        raise InputError(f"the years {text!r} run backwards; write {last}-{first}")
    return range(first, last + 1)


def span(years: Iterable[int]) -> str:
    """Format years with runs shortened, as in "1995-1997, 2000"."""
    ordered = sorted(set(years))
    starts = [year for year in ordered if year - 1 not in ordered]
    ends = [year for year in ordered if year + 1 not in ordered]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))


def describe_gaps(missing: Array, years: Sequence[int], countries: Sequence[str]) -> str:
    """List where `missing` [year, country] holds, as in "ITA in 2001"; empty if nowhere."""
    return comma_list(
        f"{country} in {span(np.compress(gap, years))}"
        for country, gap in zip(countries, missing.T, strict=True)
        if gap.any()
    )


def _items(names: Names) -> list[str]:
    items = names.split(",") if isinstance(names, str) else names
    return [item.strip() for item in items if item.strip()]


def _choose(
    kind: str,
    requested: Names,
    available: Sequence[str],
    where: str,
    groups: Mapping[str, Sequence[str]],
    key: Callable[[str], str],
) -> tuple[str, ...]:
    by_group = {name_key(name): members for name, members in {**groups, "all": available}.items()}
    by_name = {key(name): name for names in (*groups.values(), available) for name in names}
    holds_commas = isinstance(requested, str) and requested.removeprefix("-") in available
    items = [str(requested)] if holds_commas else _items(requested)
    hint = _naming_hint(available) if kind == "country" else ""

    def expand(item: str) -> Sequence[str]:
        group = by_group.get(name_key(item))
        # A row named G7 stands for itself only in a file with none of the seven.
        is_group = kind == "country" and not set(group or ()).isdisjoint(available)
        if key(item) in by_name and not is_group:
            return [by_name[key(item)]]
        if group:
            return group
        raise InputError(f"{where}: {unknown(kind, item, [*groups, *available])}{hint}")

    kept = [name for item in items if item[0] != "-" for name in expand(item)]
    dropped = {name for item in items if item[0] == "-" for name in expand(item[1:].strip())}
    start = kept or (available if dropped else ())
    chosen = tuple(name for name in dict.fromkeys(start) if name not in dropped)
    if not chosen:
        raise InputError(f"{','.join(items)!r} leaves no {kind}")
    if absent := [name for name in chosen if name not in available]:
        problem = f"{where} has no {kind} {comma_list(absent)}"
        if len(absent) == len(chosen):
            raise InputError(f"{problem}; it has {comma_list(available)}{hint}")
        raise FixableError(problem, [without_countries(items, absent)] if kind == "country" else [])
    return chosen


def _naming_hint(available: Sequence[str]) -> str:
    unrecognised = [label for label in available if not country_code(label)]
    if 2 * len(unrecognised) <= len(available):
        return ""
    return ". Rename the labels, or say which country each is: --columns USA=LABEL,CAN=LABEL"
