"""Trade, national accounts, GDP series and distances, checked and keyed by country."""

from montecarlo.data.loaders.accounts import Accounts, read_accounts
from montecarlo.data.loaders.gdp import GdpSeries, read_gdp
from montecarlo.data.loaders.gravity import Gravity, read_gravity
from montecarlo.data.loaders.options import TableOptions, parse_columns, parse_scale, parse_select
from montecarlo.data.loaders.trade import TradeFlows, read_trade

__all__ = [
    "Accounts",
    "GdpSeries",
    "Gravity",
    "TableOptions",
    "TradeFlows",
    "parse_columns",
    "parse_scale",
    "parse_select",
    "read_accounts",
    "read_gdp",
    "read_gravity",
    "read_trade",
]
