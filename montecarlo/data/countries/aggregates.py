"""Labels for sums of countries, and for partners that are no country."""

import re
from collections.abc import Collection

from montecarlo.data.countries.codes import country_code

_WORLD_BANK_GROUPS = (
    "AFE AFW ARB CEB CSS EAR FCS HIC HPC IBD IBT IDA IDB IDX INX LDC LIC LMC LMY LTE MIC OED OSS "
    "PRE PSS PST SST TEA TEC TLA TMN TSA TSS UMC"
)
_COMTRADE_NUMBERS = "0+ 97 129 290 471 473 490 492 527 568 577 636 637 697 837 838 839 879 899"
_MAX_NON_ISO = 0.1  # as a share of the numbers
_AGGREGATE = re.compile(
    "|".join(
        [
            *_WORLD_BANK_GROUPS.split(),
            *_COMTRADE_NUMBERS.split(),
            r"WLD|W00|1W|GLOBAL|WORLD.*|WRL.*|WXD|ALL( .*)?|TOTAL.*|_[TXZ]|UNS|S19|XX|GX?\d{3}",
            r"G[- ]?(7|20)M?|OECD.*|OTF|NAFTA|USMCA|ASEAN.*|BRICS|OPEC|(EXT|INT)(RA)?[-_ ].*",
            r".*\b(NES|N\.E\.S|UNSPECIFIED|NOT SPECIFIED|NOT ALLOCATED)\b.*",
            r"(?!REST|OTHER).*\b(INCOME|ECONOMIES|COUNTRIES|SMALL STATES|DIVIDEND)\b.*",
            r"BUNKERS|FREE ZONES|SPECIAL CATEGORIES|(IDA|IBRD) .*|ARAB WORLD",
        ]
    )
)
# Users give these names to regions of their own. Each has some of its largest members beside it.
_REGIONS = {
    r"E[UA]([-_ ]?\d.*)?|EUU|EMU|ECS|ECA|EURO ?(AREA|ZONE).*|.*EUROPE.*": (
        "AUT BEL DEU DNK ESP FIN FRA GRC IRL ITA NLD POL PRT SWE"
    ),
    r"EAS|EAP|SAS|.*\bASIA\b.*": "CHN IDN IND JPN KOR",
    r"MEA|MNA|SSA|SSF|.*\bAFRICA\b.*|MIDDLE EAST.*": "EGY NGA SAU ZAF",
    r"NAC|NORTH(ERN)? AMERICA|AMERICAS?|WESTERN HEMISPHERE": "CAN USA",
    r"LAC|LCN|(LATIN|SOUTH) AMERICA.*": "ARG BRA CHL MEX",
    r"OCEANIA": "AUS NZL",
    r"W|WOR": "CAN CHN DEU FRA GBR ITA JPN USA",  # the OECD's world
}


def could_be_aggregate(label: str) -> bool:
    """Whether publishers use `label` for a sum or for an unknown partner."""
    return not country_code(label) and bool(_is_aggregate(label) or _members(label))


def aggregates_among(labels: Collection[str]) -> tuple[str, ...]:
    """Those of a table's labels that would count countries twice, or that are no place at all.

    A region is one only beside a member, or beside the world or the like, as in a download.
    """
    codes = {country_code(label) for label in labels}
    others = [label for label in labels if not country_code(label)]
    if non_iso_numbers(labels):
        others = [label for label in others if not label.isdigit()]
    is_download = any(map(_is_aggregate, others))
    return tuple(
        label
        for label in others
        if _is_aggregate(label) or (_members(label) and (is_download or codes & _members(label)))
    )


def non_iso_numbers(labels: Collection[str]) -> list[str]:
    """Numbers that are no country's, if there are enough to show another system than ISO's."""
    numbers = [label for label in labels if label.isdigit() and not could_be_aggregate(label)]
    non_iso = [number for number in numbers if not country_code(number)]
    return non_iso if len(non_iso) > _MAX_NON_ISO * len(numbers) else []


def _is_aggregate(label: str) -> bool:
    return bool(_AGGREGATE.fullmatch(label.upper().partition(":")[0]))


def _members(label: str) -> set[str]:
    name = label.upper().partition(":")[0]
    matches = (members for pattern, members in _REGIONS.items() if re.fullmatch(pattern, name))
    return set() if name.startswith(("REST", "OTHER")) else set(next(matches, "").split())
