"""Which countries, sectors and years the user asked for."""

import re
from collections.abc import Iterable, Mapping, Sequence

from montecarlo.data.tables.layout import plain
from solvers.interface.errors import InputError, unknown

_G7 = "CAN DEU FRA GBR ITA JPN USA"
_OTHER_OECD = "AUS AUT BEL CHE DNK ESP FIN GRC IRL NLD NOR NZL PRT SWE"
COUNTRY_GROUPS = {
    "G7": tuple(_G7.split()),
    "OECD-21": tuple(f"{_G7} {_OTHER_OECD}".split()),
}
_MOST_LISTED = 12

Names = str | Sequence[str]  # a list, or one string with commas


def choose_countries(wanted: Names, available: Sequence[str], where: str) -> tuple[str, ...]:
    """Countries by code or group, in the order given. `where` names the file, for messages.

    "all" stands for all that are available, and a leading minus leaves out: "OECD-21,-NZL".
    """
    return _choose("country", wanted, available, where, COUNTRY_GROUPS)


def choose_sectors(wanted: Names, available: Sequence[str], where: str) -> tuple[str, ...]:
    """Sectors by name, like `choose_countries`; "-SRV" alone means all but that one."""
    return _choose("sector", wanted, available, where, {})


def parse_years(text: str) -> range:
    """The years of "1995-2006", both ends included, or the one year of "2000"."""
    match = re.fullmatch(r"\s*([12]\d{3})(?:\s*(?:[-:\u2013]|\.\.|to)\s*([12]\d{3}))?\s*", text)
    if not match:
        raise InputError(f"cannot read the years {text!r}; write 1995-2006, or one year")
    first, last = int(match[1]), int(match[2] or match[1])
    if last < first:
        raise InputError(f"the years {text!r} run backwards; write {last}-{first}")
    return range(first, last + 1)


def span(years: Iterable[int]) -> str:
    """Years in words, with runs shortened: "1995-1997, 2000"."""
    ordered = sorted(set(years))
    starts = [year for year in ordered if year - 1 not in ordered]
    ends = [year for year in ordered if year + 1 not in ordered]
    return ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))


def listing(names: Iterable[str]) -> str:
    """Names for a message, cut short if there are many."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def _choose(
    kind: str,
    wanted: Names,
    available: Sequence[str],
    where: str,
    groups: Mapping[str, Sequence[str]],
) -> tuple[str, ...]:
    typed = wanted.split(",") if isinstance(wanted, str) else wanted
    items = [item.strip() for item in typed if item.strip()]
    by_group = {plain(name): members for name, members in {**groups, "all": available}.items()}
    by_name = {n.casefold(): n for names in (*groups.values(), available) for n in names}

    def expand(item: str) -> Sequence[str]:
        if item.casefold() in by_name:
            return [by_name[item.casefold()]]
        if plain(item) in by_group:
            return by_group[plain(item)]
        raise InputError(f"{where}: {unknown(kind, item, [*groups, *available])}")

    kept = [name for item in items if item[0] != "-" for name in expand(item)]
    dropped = {name for item in items if item[0] == "-" for name in expand(item[1:].strip())}
    start = kept or (available if dropped else ())
    chosen = tuple(name for name in dict.fromkeys(start) if name not in dropped)
    if not chosen:
        raise InputError(f"{','.join(items)!r} leaves no {kind}")
    if absent := [name for name in chosen if name not in available]:
        shorter = ",".join([*items, *(f"-{name}" for name in absent)])
        fix = (
            f"to go on without, write {shorter}"
            if len(absent) < len(chosen)
            else f"it has {listing(available)}"
        )
        raise InputError(f"{where} has no {kind} {listing(absent)}; {fix}")
    return chosen
