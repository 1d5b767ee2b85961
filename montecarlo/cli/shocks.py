"""`montecarlo shocks`"""

from pathlib import Path
from typing import Annotated

from typer import Option, echo

from montecarlo.cli.options import Columns, Countries, Scale, Sectors, Select, table_options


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

    from montecarlo.tasks.accounting import files
    from montecarlo.tasks.accounting.experiments import Findings, account, parse_grid
    from montecarlo.tasks.accounting.observations import read_observations
    from montecarlo.tasks.accounting.text import summary
    from sweeps.files import InputFile

    out = out.expanduser()
    files.check_results_folder(out, [trade, accounts])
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
        **table_options(columns, select, scale),
    )
    console = Console(stderr=True)
    models = track(
        grid, "Solving", console=console, transient=True, disable=not console.is_terminal
    )
    with threadpool_limits(1):  # the matrices are too small to gain from threads
        findings = Findings(data, [account(model, data) for model in models])
    files.write(findings, out)
    echo(summary(findings))
    echo(f"\nWrote {out}")
