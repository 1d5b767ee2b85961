"""The names that publishers give each field, and finding a field's column by them."""

import re

import numpy as np

from montecarlo.data.advice import Fix, FixableError
from montecarlo.data.countries import could_be_aggregate, country_code
from sweeps.tables.column import row_keys
from sweeps.tables.layout import name_key, stem
from sweeps.tables.numbers import is_value
from sweeps.tables.table import RawTable

_AFTER_NAMES = 100  # the rank of a column that bears the code of a series


def _suffixed(role: str) -> str:
    endings = ("iso3", "iso", "iso_code", "code", "name", "desc", "country")
    return " ".join(f"{role}_{ending}" for ending in endings)


# For each field, ranks of names. The best rank present wins; two names of one rank are ambiguous.
ALIASES: dict[str, tuple[str, ...]] = {
    "exporter": (
        "iso3_o iso_o exporter_iso3 exporter_iso origin_iso3",
        "exporter",
        "origin orig exp from country_o",
        f"{_suffixed('exporter')} {_suffixed('origin')} iso3num_o",
    ),
    "importer": (
        "iso3_d iso_d importer_iso3 importer_iso destination_iso3",
        "importer",
        "destination dest imp to country_d",
        f"{_suffixed('importer')} {_suffixed('destination')} iso3num_d",
    ),
    "reporter": (
        "reporter_iso3 reporter_iso",
        "reporter",
        f"{_suffixed('reporter')} declarant declarant_iso rt3_iso",
    ),
    "partner": (
        "partner_iso3 partner_iso",
        "partner par",
        f"{_suffixed('partner')} {_suffixed('counterpart_country')} {_suffixed('counterpart')} "
        "pt3_iso counterpart counterpart_area counterpart_reference_area",
    ),
    "flow": (),  # known by its content, like the next two
    "exports": (),
    "imports": (),
    "sector": (
        "sector",
        "industry product commodity",
        "sector_code industry_id sitc isic",
        "cmd_code commodity_code product_code hs_code hs hs6 hs4 hs2 sitc06 product_nc ind",
        "industry_descr cmd_desc product_description product_group",
        "broad_sector",
    ),
    "product": (
        "cmd_code commodity_code product_code hs_code hs6 product_nc industry_id",
        "hs4 hs sitc sitc06 sector_code",
    ),
    "broad_sector": ("broad_sector",),
    "value": (
        "value",
        "trade trade_value trade_flow value_usd exports primary_value",
        "flow",
        "obs_value value_in_euros value_eur",
        "tradeflow_baci tradeflow_comtrade_o tradeflow_comtrade_d tradeflow_imf_o tradeflow_imf_d",
    ),
    "year": ("year", "yr time_period period time date", "ref_year observation_date"),
    "period": ("period quarter month", "date time_period observation_date time qdate", "year"),
    "country": (
        "iso3 iso3c iso_code isocode country_code iso",
        "country",
        "location ref_area geo economy",
        "iso2 iso2c country_iso3 country_id country_name cou reference_area",
    ),
    "gdp": (
        "real_gdp rgdp rgdpna gdp_real",
        "rgdpmad",
        "rgdpbarro",
        "gdp",
        "value obs_value",
        "rgdpo rgdpe rgdpl rgdpch",
    ),
    "gdp_usd": ("gdp_usd", "gdp_current nominal_gdp ngdp", "gdp"),
    "consumption_usd": ("consumption_usd", "consumption"),
    "investment_usd": ("investment_usd", "investment"),
    "government_usd": ("government_usd", "government"),
    "pop": ("pop", "population"),
    "emp": ("emp", "employment"),
    "price_level": ("price_level", "pl_da", "pl_gdpo"),
    "prices": ("prices",),
    "distance": (
        "distance",
        "dist_km dist distance_km",
        "distw_km distw distcap",
        "distw_harmonic",
    ),
    "border": ("border", "contig contiguity cntg"),
    "language": ("language", "comlang_off comlang lang"),
    "colony": ("colony", "clny col_dep_ever"),
    "rta": ("rta", "fta fta_wto rta_2006"),
}
COUNTRY_FIELDS = ("exporter", "importer", "reporter", "partner", "country")
LABEL_FIELDS = (*COUNTRY_FIELDS, "flow", "sector", "product", "broad_sector", "year", "period")

# BACI's one-letter names, which are recognised only all together.
LETTERS = {"year": "t", "exporter": "i", "importer": "j", "sector": "k", "value": "v"}

# The codes and titles of series, in long tables that hold several.
_GDP_AT_ANY_PRICES = ("B1GQ", "B1_GE", "Gross domestic product at market prices")
SERIES = {
    "gdp": (
        *("NY.GDP.MKTP.KD", "GDP (constant 2015 US$)", "NY.GDP.MKTP.KN", "NGDP_R"),
        *("Gross domestic product, constant prices", *_GDP_AT_ANY_PRICES),
    ),
    "gdp_usd": (
        *("NY.GDP.MKTP.CD", "GDP (current US$)", "NGDPD"),
        *("Gross domestic product, current prices", *_GDP_AT_ANY_PRICES),
    ),
    "investment_usd": ("NE.GDI.TOTL.CD", "Gross capital formation (current US$)", "P5G", "P5"),
    "consumption_usd": ("NE.CON.PRVT.CD", "P31_S14_S15"),
    "government_usd": ("NE.CON.GOVT.CD", "P3_S13"),
    "pop": ("SP.POP.TOTL", "Population, total", "LP", "POP", "Population"),
    "emp": ("LE", "EMP", "Employment"),
}
# The Penn World Table gives current dollars only as a volume times its price level.
FORMULAS = {"gdp_usd": "cgdpo*pl_gdpo", "investment_usd": "cgdpo*csh_i*pl_i"}


def ranks(field: str) -> list[list[str]]:
    """The `name_key` of each of the field's aliases, grouped by rank, best first."""
    return [list(map(name_key, rank.split())) for rank in ALIASES.get(field, (field,))]


def aliases(field: str) -> list[str]:
    """The `name_key` of each of the field's aliases, of any rank."""
    return [name for rank in ranks(field) for name in rank]


def find_column(table: RawTable, name: str) -> str | None:
    """The column that a user means by `name`, ignoring case and punctuation."""
    if name in table.columns:
        return name
    matches = [column for column in table if name_key(column) == name_key(name)]
    return matches[0] if len(matches) == 1 else None


def candidates(table: RawTable, field: str) -> list[str]:
    """The columns that could hold `field`, the likeliest first. A tie is an error."""
    scores = _name_scores(table, field)
    if not scores and field in LETTERS and set(LETTERS.values()) - {"k"} <= set(table):
        return [column for column in table if column == LETTERS[field]]
    # Keep a lone column of words, so that the error names its cell; but "flow" may be a direction.
    plausible = {c: rank for c, rank in scores.items() if _could_hold(table, c, field)}
    scores = plausible or {c: rank for c, rank in scores.items() if "flow" not in name_key(c)}
    if len(scores) > 1 and field in COUNTRY_FIELDS:
        scores = {c: (_country_score(table, c), *rank) for c, rank in scores.items()}
    columns = sorted(scores, key=scores.__getitem__)
    if len(columns) > 1 and scores[columns[0]] == scores[columns[1]]:
        first, second = columns[:2]
        if field not in LABEL_FIELDS or not _are_equivalent(table, first, second):
            problem = f"{table.name}: both {first!r} and {second!r} could be the {field}"
            fixes = [Fix({"columns": {field: c}}, f"it is {c!r}") for c in (first, second)]
            raise FixableError(problem, fixes)
    return columns


def column_of_countries(table: RawTable) -> str | None:
    """The first column whose words are mostly countries, whatever its name."""
    return next((c for c in table if _country_score(table, c) < 2), None)


def _name_scores(table: RawTable, field: str) -> dict[str, tuple[int, ...]]:
    """Score the columns by name; lower is better, and a whole name beats a stem."""
    scores: dict[str, tuple[int, ...]] = {}
    for rank, code in enumerate(name for name in SERIES.get(field, ()) if "." in name):
        scores |= {column: (0, _AFTER_NAMES + rank) for column in table if code in column}
    for is_stem in (False, True):
        for rank, names in enumerate(ranks(field)):
            for column in table:
                if (stem(column) if is_stem else name_key(column)) in names:
                    scores.setdefault(column, (is_stem, rank))
    return scores


def _could_hold(table: RawTable, column: str, field: str) -> bool:
    sample = table[column].sample
    return bool(sample) and (field in LABEL_FIELDS or any(map(is_value, sample)))


def _country_score(table: RawTable, column: str) -> int:
    """Lower is better: codes, names, numbers (which have several systems), anything else."""
    labels = [label for label in table[column].sample if not could_be_aggregate(label)]
    if 2 * sum(bool(country_code(label)) for label in labels) <= len(labels):
        return 3
    if any(label.isdigit() for label in labels):
        return 2
    return 0 if 2 * sum(bool(re.fullmatch(r"\w{2,3}", x)) for x in labels) > len(labels) else 1


def _are_equivalent(table: RawTable, first: str, second: str) -> bool:
    """Whether two columns group the rows in the same way, as a code and its title do."""
    labels = [table[first].labels, table[second].labels]
    return len(np.unique(row_keys(labels))) == max(len(side.categories) for side in labels)
