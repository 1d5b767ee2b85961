"""Reading a command's trade and accounts together."""

from collections.abc import Sequence

from montecarlo.data.agreement import in_unit_of_trade, need_codes
from montecarlo.data.loaders import Accounts, Options, Trade, read_accounts, read_trade
from montecarlo.data.selection import Names
from sweeps.files import InputFile


def read_sources(
    trade: InputFile,
    accounts: InputFile,
    options: Options,
    variables: Sequence[str],
    *,
    optional: Sequence[str] = (),
    typed: Sequence[Names | None] = (),
) -> tuple[Trade, Accounts]:
    """Both tables, in one unit, and with the same names for countries as in the `typed` lists."""
    totals = read_accounts(accounts, variables, options, optional=optional)
    flows = read_trade(trade, options)
    if need_codes([flows, totals], *typed):
        flows, totals = flows.coded(), totals.coded()
    return flows, in_unit_of_trade(totals, flows, options.scale)
