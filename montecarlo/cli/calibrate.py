"""`montecarlo calibrate`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option, echo

from montecarlo.cli.options import Columns, Countries, Scale, Sectors, Select, Trade, table_options


def calibrate(
    trade: Trade,
    accounts: Annotated[
        Path, Option(help="Accounts: country, year, pop, and gdp_usd in the unit of trade.")
    ],
    out: Annotated[Path, Option(help="The world file to write.")],
    gravity: Annotated[
        Path | None, Option(help="Distances and borders; adds the gravity regressions.")
    ] = None,
    years: Annotated[
        str | None, Option(help="Years to average, as 1995-2006. Default: all.")
    ] = None,
    countries: Countries = None,
    core: Annotated[
        str | None, Option(help="The countries that statistics cover. Default: all.")
    ] = None,
    regions: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=A+B",
            help="Sums of countries to add to --countries, as BENELUX=BEL+NLD,ROW=rest.",
        ),
    ] = None,
    sectors: Sectors = None,
    method: Annotated[
        str, Option(help="shares (match spending shares) or gravity (Ishise's estimator).")
    ] = "shares",
    theta: Annotated[float, Option(help="CES exponent across sectors.")] = 1 / 3,
    rho: Annotated[float, Option(help="CES exponent across origins.")] = 0.9,
    zeros_as: Annotated[
        float, Option(help="What a zero flow counts as in logarithms, in the unit of trade.")
    ] = 0.05,
    columns: Columns = None,
    select: Select = None,
    scale: Scale = None,
    credit: Annotated[str, Option(help="Who made the data; kept in the world file.")] = "",
    as_json: Annotated[bool, Option("--json", help="Print the report as JSON.")] = False,
) -> None:
    """Make a world for the Ishise model from your trade data."""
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
        **table_options(columns, select, scale),
        regions=parse_pairs(regions, "--regions", "BENELUX=BEL+NLD+LUX"),
        credit=credit,
    )
    write_world(result.world, out)
    summary = result.summary()
    echo(json.dumps(summary, indent=2) if as_json else calibration_text(summary))
    echo(f"\nWrote {out}", err=as_json)
