"""`montecarlo calibrate`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from montecarlo.cli.table_options import Columns, Scale, Select


def calibrate(
    trade: Annotated[Path, typer.Option(help="Trade: exporter, importer, value; year, sector.")],
    accounts: Annotated[
        Path, typer.Option(help="Accounts: country, year, pop, and gdp_usd in the unit of trade.")
    ],
    out: Annotated[Path, typer.Option(help="The world file to write.")],
    gravity: Annotated[
        Path | None, typer.Option(help="Distances and borders; adds the gravity regressions.")
    ] = None,
    years: Annotated[
        str | None, typer.Option(help="Years to average, as 1995-2006. Default: all.")
    ] = None,
    countries: Annotated[
        str | None,
        typer.Option(help="G7, OECD-21 or codes, with commas; -XXX leaves one out. Default: all."),
    ] = None,
    core: Annotated[
        str | None, typer.Option(help="The countries that statistics cover. Default: all.")
    ] = None,
    regions: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A+B",
            help="Sums of countries to add to --countries, as BENELUX=BEL+NLD,ROW=rest.",
        ),
    ] = None,
    sectors: Annotated[
        str | None, typer.Option(help="Sectors, with commas; -XXX leaves one out. Default: all.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="shares (match spending shares) or gravity (Ishise's estimator).")
    ] = "shares",
    theta: Annotated[float, typer.Option(help="CES exponent across sectors.")] = 1 / 3,
    rho: Annotated[float, typer.Option(help="CES exponent across origins.")] = 0.9,
    zeros_as: Annotated[
        float, typer.Option(help="What a zero flow counts as in logarithms, in the unit of trade.")
    ] = 0.05,
    columns: Columns = None,
    select: Select = None,
    scale: Scale = None,
    credit: Annotated[str, typer.Option(help="Who made the data; kept in the world file.")] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Make a world for the Ishise model from your trade data."""
    from montecarlo.data.loaders import parse_columns, parse_scale, parse_select
    from montecarlo.data.loaders.options import parse_pairs
    from montecarlo.data.text import calibration_text
    from montecarlo.tasks.calibration.calibrate import calibrate_world
    from montecarlo.tasks.calibration.world_file import check_world_path, write_world
    from sweeps.files import InputFile

    out = out.expanduser()
    check_world_path(out, filter(None, [trade, accounts, gravity]))
    result = calibrate_world(
        InputFile.read(trade),
        InputFile.read(accounts),
        InputFile.read(gravity) if gravity else None,
        years=years,
        countries=countries,
        core=core,
        sectors=sectors,
        method=method,
        theta=theta,
        rho=rho,
        zeros_as=zeros_as,
        columns=parse_columns(columns),
        select=parse_select(select),
        scale=parse_scale(scale),
        regions=parse_pairs(regions, "--regions", "BENELUX=BEL+NLD+LUX"),
        credit=credit,
    )
    write_world(result.world, out)
    summary = result.summary()
    typer.echo(json.dumps(summary, indent=2) if as_json else calibration_text(summary))
    typer.echo(f"\nWrote {out}", err=as_json)
