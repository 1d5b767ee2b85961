"""Countries by ISO2, ISO3, numeric code or English name. ISO 3166 comes from pycountry."""

import re
import unicodedata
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


@lru_cache(maxsize=4096)
def country_code(label: str) -> str | None:
    """The ISO3 code of the country that `label` stands for, if any."""
    code, colon, _ = label.partition(":")  # "CAN: Canada"
    undated = re.sub(r"\(.*\d{4}.*\)", "", label)  # "Germany (until 1990 former territory ...)"
    words, known = _words(undated), _codes_by_words()
    variants = (
        words,
        words - _FORMS_OF_STATE,
        *([_words(code)] if colon and len(code) < 4 else []),
    )
    return next((known[variant] for variant in variants if variant in known), None)


def country_key(label: str) -> str:
    """What is equal for all labels of one country: its code, or else the label in capitals."""
    return country_code(label) or label.upper().removesuffix(".")


def _words(label: str) -> frozenset[str]:
    """In no order, so that "Korea, Rep." is "Republic of Korea"."""
    if re.fullmatch(r"[0-9]{1,3}", label):
        return frozenset([label.zfill(3)])
    bare = re.sub(r"[.\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold()))
    words = frozenset(_ABBREVIATIONS.get(word, word) for word in re.findall(r"\w+", bare))
    return words - _FILLERS or words  # AND is Andorra


@cache
def _codes_by_words() -> dict[frozenset[str], str]:
    kinds = ("alpha_2", "alpha_3", "numeric", "name", "official_name", "common_name")
    labels = {
        label: country.alpha_3
        # Codes of former countries have been given out again, so today's come last.
        for countries, attributes in (
            (pycountry.historic_countries, kinds[1:]),
            (pycountry.countries, kinds),
        )
        for country in countries
        for attribute in attributes
        if (label := getattr(country, attribute, None))
    }
    labels |= {
        label: code
        for code, others in _EXTRA_LABELS.items()
        for label in (code, *others.split("; "))
    }
    return {words: code for label, code in labels.items() if (words := _words(label))}
