"""Which country a label stands for, and which labels are aggregates of several.

Labels may be ISO2, ISO3 or numeric codes, or English names. ISO 3166 comes from pycountry.
"""

import re
import unicodedata
from collections.abc import Collection
from functools import cache, lru_cache

import pycountry

# Where statistical offices depart from ISO. The numbers are Comtrade's customs territories.
_EXTRA_LABELS = {
    "BEL": "58",
    "BRN": "Brunei",
    "CHE": "757; Switzerland, Liechtenstein",
    "CHN": "China, P.R.: Mainland; Mainland China; China except Hong Kong",
    "CIV": "Ivory Coast",
    "COD": "DR Congo; D.R. of the Congo; Congo-Kinshasa; Zaire; ZAR",
    "COG": "Congo-Brazzaville",
    "CPV": "Cape Verde",
    "DEU": "280; Fmr Fed. Rep. of Germany",
    "FRA": "251",
    "FSM": "Micronesia; Micronesia, Fed. Sts.; FS Micronesia",
    "GBR": "UK; Great Britain",
    "GRC": "EL",
    "HKG": "Hong Kong SAR; China, Hong Kong SAR; China, P.R.: Hong Kong; Hong Kong, China",
    "IND": "699",
    "ITA": "381",
    "KOR": "Korea",
    "LAO": "Lao PDR",
    "MAC": "Macau; Macao SAR; China, Macao SAR; China, P.R.: Macao; Macao, China",
    "MKD": "Macedonia; Macedonia, FYR",
    "MMR": "Burma",
    "NLD": "Holland",
    "NOR": "579",
    "PSE": "Palestine; West Bank and Gaza",
    "ROU": "ROM",
    "RUS": "Russia",
    "SWZ": "Swaziland",
    "TLS": "East Timor; TMP",
    "TUR": "Turkey",
    "TWN": "Chinese Taipei; Taiwan, China; Republic of China",
    "USA": "841; 842",
    "XKX": "Kosovo; XK; KOS; UVK",
}
_ABBREVIATIONS = {"st": "saint", "rep": "republic", "dem": "democratic", "isds": "islands"}
_FILLERS = {"the", "of", "and", "s"}
_FORMS_OF_STATE = {"republic", "kingdom", "islamic", "arab", "rb", "principality", "union"}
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
            r"EUN|EFTA|MERCOSUR|APEC|CIS|SACU|GCC|BUN|FRE|SPE|OAS",
            r".*\b(NES|N\.E\.S|UNSPECIFIED|NOT SPECIFIED|NOT ALLOCATED)\b.*",
            r"(?!REST|OTHER).*\b(INCOME|ECONOMIES|COUNTRIES|SMALL STATES|DIVIDEND)\b.*",
            r"BUNKERS|FREE ZONES|SPECIAL CATEGORIES|(IDA|IBRD) .*|ARAB WORLD",
        ]
    )
)
# Names that may also be a user's own regions, each with some of its largest members.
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
_EURO_AREA = "AUT BEL DEU ESP FIN FRA GRC IRL ITA LUX NLD PRT"
_G7 = "CAN DEU FRA GBR ITA JPN USA"
# Groups with a charter, and countries that are in them under every definition since 2001.
_GROUPS = {
    r"EA([-_ ]?\d.*)?|EMU|EURO ?(AREA|ZONE).*": _EURO_AREA,
    r"EU([-_ ]?\d.*)?|EU[UN]|97|EUROPEAN UNION.*": f"{_EURO_AREA} DNK SWE",
    r"NAFTA|USMCA": "CAN MEX USA",
    r"EFTA": "CHE ISL NOR",
    r"ASEAN.*": "IDN MYS PHL SGP THA",
    r"BRICS": "BRA CHN IND RUS",
    r"G[- ]?(7|20)M?|OECD( - TOTAL| MEMBERS)?|OED": _G7,
}
_WORLD = re.compile(r"WLD|W00|1W|0+|GLOBAL|WORLD|ALL|TOTAL")
_REMAINDER = re.compile(r"(.*[-_ ]|Z)?(ROW|REST|OTHERS?)([-_ ].*)?")


@lru_cache(maxsize=4096)
def country_code(label: str) -> str | None:
    """The ISO3 code of the country that `label` stands for, if any."""
    code, colon, _ = label.partition(":")  # "CAN: Canada"
    undated = re.sub(r"\(.*\d{4}.*\)", "", label)  # "Germany (until 1990 former territory ...)"
    words = _words(undated)
    variants = [words, words - _FORMS_OF_STATE]
    if colon and len(code) < 4:
        variants.append(_words(code))
    known = _codes_by_words()
    return next((known[variant] for variant in variants if variant in known), None)


def country_key(label: str) -> str:
    """A key shared by all labels of one country: its ISO3 code, or else the label in capitals."""
    return country_code(label) or label.upper().removesuffix(".")


def _words(label: str) -> frozenset[str]:
    """A label's words as a set, so that "Korea, Rep." matches "Republic of Korea"."""
    if re.fullmatch(r"[0-9]{1,3}", label):
        return frozenset([label.zfill(3)])
    bare = re.sub(r"[.\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold()))
    words = frozenset(_ABBREVIATIONS.get(word, word) for word in re.findall(r"\w+", bare))
    return words - _FILLERS or words  # AND is Andorra


@cache
def _codes_by_words() -> dict[frozenset[str], str]:
    kinds = ("alpha_2", "alpha_3", "numeric", "name", "official_name", "common_name")
    # Codes of former countries have been given out again, so today's come last.
    sources = (pycountry.historic_countries, kinds[1:]), (pycountry.countries, kinds)
    labels = {
        label: country.alpha_3
        for countries, attributes in sources
        for country in countries
        for attribute in attributes
        if (label := getattr(country, attribute, None))
    }
    for code, others in _EXTRA_LABELS.items():
        labels |= dict.fromkeys([code, *others.split("; ")], code)
    return {words: code for label, code in labels.items() if (words := _words(label))}


def could_be_aggregate(label: str) -> bool:
    """Whether publishers use `label` for a sum or for an unknown partner."""
    return not country_code(label) and bool(_is_aggregate(label) or _members(label))


def aggregates_among(labels: Collection[str]) -> tuple[str, ...]:
    """The labels of a table that would count countries twice, or that are not a place.

    A region such as "EU" counts only if the table also has one of its members, or a label such as
    "World" that marks it as a publisher's download.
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


def is_remainder(label: str) -> bool:
    """Whether `label` is named like the countries that a table does not list, as "ROW" is."""
    return bool(_REMAINDER.fullmatch(label.upper()))


def members_among(label: str, others: Collection[str]) -> tuple[list[str], bool]:
    """Those of `others` that the aggregate `label` holds, and whether that is certain.

    It is not for a bare "EU" or "Asia", which a user may have made without the listed countries.
    """
    name = label.upper().partition(":")[0]
    countries = [other for other in others if country_code(other)]
    if _WORLD.fullmatch(name):
        return countries, True
    group = next((m.split() for key, m in _GROUPS.items() if re.fullmatch(key, name)), [])
    members = [c for c in countries if country_code(c) in (group or _members(label))]
    return members, bool(group) and name not in ("EU", "EA")


def non_iso_numbers(labels: Collection[str]) -> list[str]:
    """The numeric labels that are not ISO codes, if so many that another system is in use."""
    numbers = [label for label in labels if label.isdigit() and not could_be_aggregate(label)]
    non_iso = [number for number in numbers if not country_code(number)]
    return non_iso if len(non_iso) > _MAX_NON_ISO * len(numbers) else []


def _is_aggregate(label: str) -> bool:
    return bool(_AGGREGATE.fullmatch(label.upper().partition(":")[0]))


def _members(label: str) -> set[str]:
    name = label.upper().partition(":")[0]
    matches = (members for pattern, members in _REGIONS.items() if re.fullmatch(pattern, name))
    return set() if is_remainder(name) else set(next(matches, "").split())
