"""The names under which publishers give each field."""

import re

from montecarlo.data.tables.layout import name_key


def _with_suffixes(role: str) -> str:
    endings = ("iso3", "iso", "iso_code", "code", "name", "desc", "country")
    return " ".join(f"{role}_{ending}" for ending in endings)


# For each field, ranks of names. The best rank present wins; two names of one rank are ambiguous.
ALIASES: dict[str, tuple[str, ...]] = {
    "exporter": (
        "iso3_o iso_o exporter_iso3 exporter_iso origin_iso3",
        "exporter",
        "origin orig exp from country_o",
        f"{_with_suffixes('exporter')} {_with_suffixes('origin')} iso3num_o",
    ),
    "importer": (
        "iso3_d iso_d importer_iso3 importer_iso destination_iso3",
        "importer",
        "destination dest imp to country_d",
        f"{_with_suffixes('importer')} {_with_suffixes('destination')} iso3num_d",
    ),
    "reporter": (
        "reporter_iso3 reporter_iso",
        "reporter",
        f"{_with_suffixes('reporter')} declarant declarant_iso rt3_iso",
    ),
    "partner": (
        "partner_iso3 partner_iso",
        "partner par",
        f"{_with_suffixes('partner')} {_with_suffixes('counterpart_country')} {_with_suffixes('counterpart')} pt3_iso "
        "counterpart counterpart_area counterpart_reference_area",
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

# Letters that mean something only all together: BACI's.
LETTERS = {"year": "t", "exporter": "i", "importer": "j", "sector": "k", "value": "v"}

# The codes and titles of series, in tables that keep several below each other.
SERIES = {
    "gdp": ("NY.GDP.MKTP.KD", "GDP (constant 2015 US$)", "NY.GDP.MKTP.KN", "NGDP_R"),
    "gdp_usd": ("NY.GDP.MKTP.CD", "GDP (current US$)", "NGDPD", "B1GQ", "B1_GE"),
    "investment_usd": ("NE.GDI.TOTL.CD", "Gross capital formation (current US$)", "P5G", "P5"),
    "consumption_usd": ("NE.CON.PRVT.CD", "P31_S14_S15"),
    "government_usd": ("NE.CON.GOVT.CD", "P3_S13"),
    "pop": ("SP.POP.TOTL", "Population, total", "LP", "POP", "Population"),
    "emp": ("LE", "EMP", "Employment"),
}
# The Penn World Table gives current dollars only as a volume times its price level.
FORMULAS = {"gdp_usd": "cgdpo*pl_gdpo", "investment_usd": "cgdpo*csh_i*pl_i"}


def ranks(field: str) -> list[list[str]]:
    """The field's names, in `name_key` form."""
    return [list(map(name_key, rank.split())) for rank in ALIASES.get(field, (field,))]


def stem(column: str) -> str:
    """A column's `name_key` name without its unit or gloss, as in "Trade Value (US$)"."""
    return name_key(re.split(r"[(\[:,]| in ", column)[0])
