"""The commands that read a user's tables of data: `calibrate`, `comovement` and `shocks`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option, echo

Trade = Annotated[Path, Option(help="Trade: exporter, importer, value; year, sector.")]
Countries = Annotated[
    str | None,
    Option(help="G7, OECD-21 or codes, with commas; -XXX leaves one out. Default: all."),
]
Sectors = Annotated[
    str | None, Option(help="Sectors, with commas; -XXX leaves one out. Default: all.")
]
Columns = Annotated[
    list[str] | None,
    Option(metavar="FIELD=NAME", help="Unusual column names, as exporter=seller,value=usd."),
]
Select = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN=VALUE",
        help="Rows to keep, as unit=CP_MEUR; in one table alone, as gdp.unit=CLV10_MEUR.",
    ),
]
Scale = Annotated[
    list[str] | None,
    Option(metavar="TABLE=FACTOR", help="Factors for a table's values, as trade=0.001."),
]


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
    from montecarlo.data.loaders.options import parse_flags, parse_pairs
    from montecarlo.tasks.calibration.calibrate import (
        calibrate_world,
        check_world_path,
        write_world,
    )
    from montecarlo.tasks.calibration.fit import calibration_text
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
        **parse_flags(columns, select, scale),
        regions=parse_pairs(regions, "--regions", "BENELUX=BEL+NLD+LUX"),
        credit=credit,
    )
    write_world(result.world, out)
    summary = result.summary()
    echo(json.dumps(summary, indent=2) if as_json else calibration_text(summary))
    echo(f"\nWrote {out}", err=as_json)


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
    from montecarlo.data.comovement import comovement_text, measure_comovement
    from montecarlo.data.loaders.options import parse_flags
    from sweeps.files import InputFile

    summary = measure_comovement(
        InputFile.read(gdp),
        InputFile.read(trade),
        InputFile.read(accounts),
        countries=countries,
        years=years,
        trade_years=trade_years,
        sectors=sectors,
        **parse_flags(columns, select, scale),
    ).summary
    echo(json.dumps(summary, indent=2) if as_json else comovement_text(summary))


def shocks(
    trade: Annotated[
        Path, Option(help="Trade, with domestic flows: year, exporter, importer, value; sector.")
    ],
    accounts: Annotated[
        Path, Option(help="Accounts: year, country, gdp_usd, investment_usd; emp.")
    ],
    out: Annotated[Path, Option(help="The folder for the tables and the figure.")],
    years: Annotated[
        str | None,
        Option(help="Years, as 2008-2011; shocks go off after the first. Default: all."),
    ] = None,
    countries: Countries = None,
    sectors: Sectors = None,
    prices: Annotated[
        str | None,
        Option(help="The accounts' column of investment prices, in the currency of GDP."),
    ] = None,
    theta: Annotated[str | None, Option(help="Trade elasticity. Default: 2.")] = None,
    alpha: Annotated[
        str | None, Option(help="Investment's share in new capital. Default: 0.55.")
    ] = None,
    delta: Annotated[str | None, Option(help="Depreciation rate. Default: 0.1.")] = None,
    rho: Annotated[str | None, Option(help="Discount factor. Default: 0.95.")] = None,
    beta_l: Annotated[str | None, Option(help="Labour share. Default: 2/3.")] = None,
    columns: Columns = None,
    select: Select = None,
    scale: Scale = None,
) -> None:
    """Back out the EKN model's shocks from your data, and switch each off.

    Give a parameter several values, as --theta 2,4,8, to run every combination; the first values
    are the baseline.
    """
    from rich.console import Console
    from rich.progress import track
    from threadpoolctl import threadpool_limits

    from montecarlo.data.loaders.options import parse_flags
    from montecarlo.tasks.accounting.experiments import (
        Findings,
        account,
        parse_grid,
        read_observations,
    )
    from montecarlo.tasks.accounting.results import check_results_folder, summary, write
    from sweeps.files import InputFile

    out = out.expanduser()
    check_results_folder(out, [trade, accounts])
    grid = parse_grid(
        {"theta": theta, "alpha": alpha, "delta": delta, "rho": rho, "beta_L": beta_l}
    )
    data = read_observations(
        InputFile.read(trade),
        InputFile.read(accounts),
        years=years,
        countries=countries,
        sectors=sectors,
        prices=prices,
        **parse_flags(columns, select, scale),
    )
    console = Console(stderr=True)
    models = track(
        grid, "Solving", console=console, transient=True, disable=not console.is_terminal
    )
    with threadpool_limits(1):  # the matrices are too small to gain from threads
        findings = Findings(data, [account(model, data) for model in models])
    write(findings, out)
    echo(summary(findings))
    echo(f"\nWrote {out}")
