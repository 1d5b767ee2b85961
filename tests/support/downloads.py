"""One invented economy, in the layouts that publishers give their downloads."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd

from support.synthetic import long

ISO3 = ["DEU", "GBR", "KOR", "USA"]
ISO2 = dict(zip(ISO3, ["DE", "UK", "KR", "US"], strict=True))
COMTRADE = dict(zip(ISO3, [276, 826, 410, 842], strict=True))
IMF = dict(zip(ISO3, [134, 112, 542, 111], strict=True))
NAMES = dict(zip(ISO3, ["Germany", "United Kingdom", "Korea, Rep.", "United States"], strict=True))
CHAPTERS = {"01": "Live animals", "87": "Vehicles, other than railway"}

_rng = np.random.default_rng(3)
TRADE = long(
    {"value": _rng.integers(100, 900, 2 * 4 * 4 * 2) * 4.0},
    year=[2004, 2005],
    exporter=ISO3,
    importer=ISO3,
    sector=list(CHAPTERS),
).query("exporter != importer")
TOTALS = TRADE.groupby(["year", "exporter", "importer"], as_index=False)["value"].sum()
ACCOUNTS = long(
    {"gdp_usd": _rng.integers(50, 90, 8) * 1e3, "pop": _rng.integers(40, 300, 8) * 1.0},
    year=[2004, 2005],
    country=ISO3,
)
GDP = long(
    {"gdp": (1000 * _rng.lognormal(0.02, 0.02, (12, 4)).cumprod(axis=0)).round(1)},
    year=range(2000, 2012),
    country=ISO3,
)


def csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def across(frame, key="year", value="value"):
    rest = [column for column in frame if column not in (key, value)]
    return frame.pivot(index=rest, columns=key, values=value).reset_index()


def reports(trade=TRADE, silent=()):
    """Each flow as both sides report it; the importer's includes freight."""
    sold = trade.rename(columns={"exporter": "reporter", "importer": "partner"})
    bought = trade.rename(columns={"importer": "reporter", "exporter": "partner"})
    freight = np.where(bought["partner"].isin(silent), 1, 1.25)
    both = [sold.assign(flow="Export"), bought.assign(flow="Import", value=bought.value * freight)]
    both = pd.concat(both, ignore_index=True)
    return both[~both["reporter"].isin(silent)]


def with_world(rows):
    keys = [column for column in rows if column not in ("partner", "value")]
    world = rows.groupby(keys, as_index=False)["value"].sum().assign(partner="WLD")
    return pd.concat([rows, world], ignore_index=True)


def comtrade():
    """Mirrors, a silent country, re-exports, the world, HS levels and modes of transport."""
    rows = with_world(reports(silent=["KOR"]))
    rows = pd.concat([rows, rows.query("flow == 'Export'").assign(flow="Re-export", value=7.0)])
    half = rows["value"] / 2
    rows = pd.concat(
        [rows, *(rows.assign(sector=rows.sector + h, value=half) for h in ("01", "02"))]
    )
    rows = pd.concat([rows.assign(mot="Air", value=1.0), rows.assign(mot="TOTAL MOT")])
    columns = {
        "typeCode": "C",
        "refPeriodId": rows.year * 10000 + 101,
        "refYear": rows.year,
        "period": rows.year,
        "reporterCode": rows.reporter.map(COMTRADE),
        "reporterISO": rows.reporter,
        "reporterDesc": rows.reporter.map(NAMES),
        "flowCode": rows.flow.map({"Export": "X", "Import": "M", "Re-export": "RX"}),
        "flowDesc": rows.flow,
        "partnerISO": rows.partner.replace("WLD", "W00"),
        "partner2ISO": "W00",
        "cmdCode": rows.sector,
        "motCode": rows.mot.map({"Air": 1000, "TOTAL MOT": 0}),
        "motDesc": rows.mot,
        "qtyUnitAbbr": "kg",
        "netWgt": rows.value * 1.1,
        "primaryValue": rows.value,
    }
    header, body = csv(pd.DataFrame(columns)).split(b"\n", 1)
    return header + b"\n" + body.replace(b"\n", b",\n")


def wits():
    rows = with_world(reports())
    columns = {
        "Nomenclature": "H2",
        "ReporterISO3": rows.reporter,
        "ProductCode": rows.sector,
        "ReporterName": rows.reporter.map(NAMES),
        "PartnerISO3": rows.partner,
        "PartnerName": rows.partner.map(NAMES).fillna(" World"),
        "Year": rows.year,
        "TradeFlowName": "Gross " + rows.flow + "s",
        "TradeFlowCode": rows.flow.map({"Import": 5, "Export": 6}),
        "TradeValue in 1000 USD": rows.value * 1e3,
    }
    return csv(pd.DataFrame(columns))


def baci():
    rows = TRADE.assign(**{side: TRADE[side].map(COMTRADE) for side in ("exporter", "importer")})
    rows = rows.assign(sector=(rows.sector + "0121").astype(int), value=rows.value * 1e3, q=" NA")
    elsewhere = rows.query("importer == 842").assign(importer=490)
    return csv(pd.concat([rows, elsewhere]).set_axis(list("tijkvq"), axis=1))


def itpd():
    rows = pd.concat([TRADE.replace({"01": "1", "87": "13"}), TOTALS.assign(sector="156")])
    broad = rows.sector.map({"1": "Agriculture", "13": "Agriculture", "156": "Services"})
    names = ["year", "exporter_iso3", "importer_iso3", "industry_id", "trade"]
    return csv(rows.set_axis(names, axis=1).assign(broad_sector=broad, flag_zero="p"))


def _imf_rows():
    rows = reports(TOTALS, silent=["GBR"])
    titles = {
        "Export": "Goods, Value of Exports, Free on board (FOB), US Dollars",
        "Import": "Goods, Value of Imports, Cost, Insurance, Freight (CIF), US Dollars",
    }
    balance = rows.query("flow == 'Export'").assign(flow="Goods, Value of Trade Balance", value=-5)
    rows = pd.concat([rows, balance], ignore_index=True)
    columns = {
        "Country Name": rows.reporter.map(NAMES),
        "Country Code": rows.reporter.map(IMF),
        "Indicator Name": rows.flow.replace(titles),
        "Counterpart Country Name": rows.partner.map(NAMES),
        "Counterpart Country Code": rows.partner.map(IMF),
    }
    return pd.DataFrame({**columns, "year": rows.year, "value": rows.value})


def imf_trade_by_year():
    rows = _imf_rows().assign(Attribute="Value")
    return csv(across(pd.concat([rows, rows.assign(Attribute="Status", value="e")])))


def imf_trade_by_indicator():
    return csv(across(_imf_rows(), "Indicator Name").rename(columns={"year": "Time Period"}))


def eurostat(frame):
    """Keys joined in the first column, the last of them `geo`; the last year is provisional."""
    wide = across(frame).fillna(-1).astype(str).replace("-1.0", ":")
    keys = [column for column in wide if isinstance(column, str)]
    years = wide.drop(columns=keys) + " "
    years[years.columns[-1]] += "p"
    years = years.assign(**{"2030": ": c"}).rename(columns="{} ".format)
    years.insert(0, ",".join(keys) + "\\TIME_PERIOD", wide[keys].agg(",".join, axis=1))
    return gzip.compress(csv(years, sep="\t"))


def eurostat_trade():
    rows = reports(TOTALS).replace({"reporter": ISO2, "partner": ISO2})
    rows = rows.assign(stk_flow=rows.flow.str[:3].str.upper(), geo=rows.reporter)
    return eurostat(rows[["stk_flow", "partner", "geo", "year", "value"]])


def _both_gdps():
    real = GDP.rename(columns={"gdp": "value"}).assign(series="real")
    nominal = ACCOUNTS.drop(columns="pop").rename(columns={"gdp_usd": "value"})
    people = ACCOUNTS.drop(columns="gdp_usd").rename(columns={"pop": "value"})
    parts = [nominal.assign(series="nominal"), real, people.assign(series="pop")]
    return pd.concat(parts, ignore_index=True)


def eurostat_accounts():
    rows = _both_gdps().query("series != 'pop'")
    unit = rows.series.map({"real": "CLV10_MEUR", "nominal": "CP_MEUR"})
    rows = rows.assign(unit=unit, na_item="B1GQ", geo=rows.country.map(ISO2))
    rows = pd.concat([rows, rows.query("geo == 'DE'").assign(geo="EU27_2020")])
    return eurostat(rows[["unit", "na_item", "geo", "year", "value"]].fillna(":"))


def world_bank():
    """Three series in whole dollars, with titles above and metadata beside, in a zip archive."""
    rows = _both_gdps()
    rows = pd.concat([rows, rows.query("country == 'USA'").assign(country="WLD")])
    series = {
        "real": ("GDP (constant 2015 US$)", "NY.GDP.MKTP.KD"),
        "nominal": ("GDP (current US$)", "NY.GDP.MKTP.CD"),
        "pop": ("Population, total", "SP.POP.TOTL"),
    }
    columns = {
        "Country Name": rows.country.map(NAMES).fillna("World"),
        "Country Code": rows.country,
        "Indicator Name": rows.series.map(series).str[0],
        "Indicator Code": rows.series.map(series).str[1],
    }
    table = across(pd.DataFrame({**columns, "year": rows.year, "value": rows.value * 1e6}))
    titles = b'"Data Source","World Development Indicators",\n\n"Last Updated Date","2020",\n\n'
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("Metadata_Country.csv", "Country Code,Region\nDEU,Europe\n")
        archive.writestr("API_Download.csv", titles + csv(table, lineterminator=",\r\n"))
    return saved.getvalue()


def imf_outlook():
    rows = _both_gdps()
    about = {
        "real": ("NGDP_R", "National currency", "Billions"),
        "nominal": ("NGDPD", "U.S. dollars", "Billions"),
        "pop": ("LP", "Persons", "Millions"),
    }
    columns = {"WEO Country Code": rows.country.map(IMF), "ISO": rows.country}
    for k, name in enumerate(["WEO Subject Code", "Units", "Scale"]):
        columns[name] = rows.series.map(about).str[k]
    values = (rows.value / np.where(rows.series == "nominal", 1e3, 1)).map("{:,.3f}".format)
    table = across(pd.DataFrame({**columns, "year": rows.year, "value": values})).fillna("n/a")
    text = table.assign(**{"Estimates Start After": 2011}).to_csv(index=False, sep="\t")
    return f"{text}\nInternational Monetary Fund, World Economic Outlook".encode("utf-16-le")


def oecd_old():
    """Two frequencies, and Korea in other powers of ten."""
    rows = ACCOUNTS.assign(TIME=ACCOUNTS.year.astype(str))
    rows = pd.concat([rows, rows.assign(TIME=rows.TIME + "-Q1", gdp_usd=5.0)])
    power = np.where(rows.country == "KOR", 9, 6)
    columns = {
        "LOCATION": rows.country,
        "Country": rows.country.map(NAMES),
        "TIME": rows.TIME,
        "Time": rows.TIME.str.replace("-", " "),
        "Unit Code": "USD",
        "PowerCode Code": power,
        "Reference Period": "",
        "Value": rows.gdp_usd * 10.0 ** (6 - power),
    }
    return csv(pd.DataFrame(columns))


def oecd_new():
    rows = pd.concat([ACCOUNTS.assign(unit="XDC", gdp_usd=1.0), ACCOUNTS.assign(unit="USD_EXC")])
    own = rows.country.map({"DEU": "EUR", "GBR": "GBP", "KOR": "KRW", "USA": "USD"})
    columns = {
        "STRUCTURE": "DATAFLOW",
        "REF_AREA": rows.country,
        "Reference area": rows.country.map(NAMES),
        "UNIT_MEASURE": rows.unit,
        "TIME_PERIOD": rows.year,
        "Time period": "",
        "OBS_VALUE": rows.gdp_usd,
        "Observation value": "",
        "UNIT_MULT": 6,
        "CURRENCY": own.where(rows.unit == "XDC", "_Z"),
    }
    return csv(pd.DataFrame(columns))


def fred(frame, value):
    wide = across(frame[["year", "country", value]], "country", value).rename(columns=ISO2)
    dates = wide.pop("year").astype(str) + "-01-01"
    return csv(wide.add_prefix(value.upper()).assign(observation_date=dates).iloc[:, ::-1])


def penn_world_table():
    rows = GDP.merge(ACCOUNTS, how="left")
    price = np.linspace(0.5, 1.5, len(rows))
    columns = {
        "countrycode": rows.country,
        "country": rows.country.map(NAMES),
        "currency_unit": rows.country + " money",
        "year": rows.year,
        "rgdpe": rows.gdp * price,
        "rgdpo": rows.gdp / price,
        "pop": rows["pop"],
        "cgdpo": rows.gdp_usd / price,
        "rgdpna": rows.gdp,
        "pl_gdpo": price,
    }
    saved = io.BytesIO()
    with pd.ExcelWriter(saved) as book:
        pd.DataFrame({"Variable name": list(columns)}).to_excel(book, sheet_name="Legend")
        pd.DataFrame(columns).to_excel(book, sheet_name="Data", index=False)
    return saved.getvalue()
