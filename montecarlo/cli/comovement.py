"""`montecarlo comovement`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from montecarlo.cli.table_options import Columns, Scale, Select


def comovement(
    gdp: Annotated[Path, typer.Option(help="Real GDP by period and country, long or wide.")],
    trade: Annotated[Path, typer.Option(help="Trade: exporter, importer, value; year, sector.")],
    accounts: Annotated[Path, typer.Option(help="Nominal GDP (gdp_usd) in the unit of trade.")],
    countries: Annotated[
        str, typer.Option(help="G7, OECD-21 or codes, with commas; -XXX leaves one out.")
    ] = "G7",
    years: Annotated[
        str | None, typer.Option(help="Years of the correlations, as 1970-2006. Default: all.")
    ] = None,
    trade_years: Annotated[
        str | None, typer.Option(help="Years of the intensities. Default: those within --years.")
    ] = None,
    sectors: Annotated[
        str | None, typer.Option(help="Sectors, with commas; -XXX leaves one out. Default: all.")
    ] = None,
    columns: Columns = None,
    select: Select = None,
    scale: Scale = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
) -> None:
    """Regress output correlation on trade intensity in your data."""
    from montecarlo.data.comovement import measure_comovement
    from montecarlo.data.loaders import parse_columns, parse_scale, parse_select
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
        columns=parse_columns(columns),
        select=parse_select(select),
        scale=parse_scale(scale),
    ).summary()
    typer.echo(json.dumps(summary, indent=2) if as_json else comovement_text(summary))
