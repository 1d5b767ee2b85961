"""Reading a command's trade and accounts together."""

from collections.abc import Sequence

from montecarlo.data.agreement import in_unit_of_trade, needs_iso3
from montecarlo.data.loaders import Accounts, TableOptions, TradeFlows, read_accounts, read_trade
from montecarlo.data.selection import Names
from sweeps.files import InputFile


def read_sources(
    trade: InputFile,
    accounts: InputFile,
    options: TableOptions,
    variables: Sequence[str],
    *,
    optional: Sequence[str] = (),
    requested: Sequence[Names | None] = (),
) -> tuple[TradeFlows, Accounts]:
    """Both tables, in one unit, and with the same names for countries as in the `requested` lists."""
    totals = read_accounts(accounts, variables, options, optional=optional)
    flows = read_trade(trade, options)
    if needs_iso3([flows, totals], *requested):
        flows, totals = flows.with_iso3(), totals.with_iso3()
    return flows, in_unit_of_trade(totals, flows, options.scale)
