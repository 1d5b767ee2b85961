"""`montecarlo comovement`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option, echo

from montecarlo.cli.options import Columns, Scale, Sectors, Select, Trade, table_options


def comovement(
    gdp: Annotated[Path, Option(help="Real GDP by period and country, long or wide.")],
    trade: Trade,
    accounts: Annotated[Path, Option(help="Nominal GDP (gdp_usd) in the unit of trade.")],
    countries: Annotated[
        str, Option(help="G7, OECD-21 or codes, with commas; -XXX leaves one out.")
    ] = "G7",
    years: Annotated[
        str | None, Option(help="Years of the correlations, as 1970-2006. Default: all.")
    ] = None,
    trade_years: Annotated[
        str | None, Option(help="Years of the intensities. Default: those within --years.")
    ] = None,
    sectors: Sectors = None,
    columns: Columns = None,
    select: Select = None,
    scale: Scale = None,
    as_json: Annotated[bool, Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Regress output correlation on trade intensity in your data."""
    from montecarlo.data.comovement import measure_comovement
    from montecarlo.data.text import comovement_text
    from sweeps.files import InputFile

    summary = measure_comovement(
        InputFile.read(gdp),
        InputFile.read(trade),
        InputFile.read(accounts),
        countries=countries,
        years=years,
        trade_years=trade_years,
        sectors=sectors,
        **table_options(columns, select, scale),
    ).summary()
    echo(json.dumps(summary, indent=2) if as_json else comovement_text(summary))
