import numpy as np
import pytest

from montecarlo.data.loaders.accounts import read_accounts
from montecarlo.data.loaders.trade import read_trade
from montecarlo.data.panel import build_panel
from solvers.interface.errors import InputError
from support.synthetic import COUNTRIES, as_file, noisy_tables

TABLES = noisy_tables()
TRADE, ACCOUNTS = TABLES.trade, TABLES.accounts
CELL = TRADE.eval("exporter == 'CAN' and importer == 'DEU' and sector == 'AGR' and year == 2001")
ZERO = TRADE.eval("exporter == 'USA' and importer == 'JPN' and sector == 'AGR'")


def panel(trade=TRADE, accounts=ACCOUNTS, **options):
    totals = read_accounts(as_file(accounts), ["gdp_usd"])
    return build_panel(read_trade(as_file(trade)), totals, **{"countries": COUNTRIES, **options})


def changed(where, value, trade=TRADE):
    return trade.assign(value=trade["value"].mask(where, value))


def has_note(result, words):
    return any(words in note for note in result.notes)


def test_a_negative_flow_becomes_zero():
    result = panel(changed(CELL, -5))
    assert result.trade[1, 0, 1, 0] == 0
    assert has_note(result, "1 of 504 flows between countries, such as CAN to DEU, are negative")


@pytest.mark.parametrize("trade", [changed(CELL, np.nan), changed(ZERO, 0)[~CELL]])
def test_a_gap_leaves_the_mean_ratio_of_the_other_years(trade):
    result = panel(trade)
    ratio = result.trade[:, 0, 1, 0] / result.gdp[:, :2].sum(axis=1)
    assert ratio[1] == pytest.approx((ratio[0] + ratio[2]) / 2, rel=1e-12)
    assert not result.observed[1, 0, 1, 0]
    assert has_note(result, "are missing; filled")


def test_zeros_may_be_left_out_of_the_file():
    result = panel(TRADE[~CELL])
    np.testing.assert_array_equal(result.trade, panel(changed(CELL, 0)).trade)
    assert has_note(result, "lists no zeros")


def test_a_country_that_skips_a_year_is_a_gap_not_a_zero():
    result = panel(TRADE.query("not (exporter == 'CAN' and year == 2001)"))
    assert (result.trade[1, 0, 1:] > 0).all()


def test_a_year_without_gdp_is_left_out():
    result = panel(accounts=ACCOUNTS.query("not (country == 'ITA' and year == 2001)"))
    assert result.years == (2000, 2002)
    assert has_note(result, "gap in GDP for ITA in 2001")


def test_a_country_without_accounts_is_left_out_unless_asked_for():
    accounts = ACCOUNTS.query("country != 'AUS'")
    result = panel(accounts=accounts, countries=None)
    assert "AUS" not in result.countries
    assert has_note(result, "no GDP for AUS")
    with pytest.raises(InputError, match="no GDP for AUS"):
        panel(accounts=accounts)


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
def test_other_units_are_caught(factor):
    with pytest.raises(InputError, match="different units"):
        panel(TRADE.assign(value=TRADE["value"] * factor))


def test_one_country_in_its_own_currency_is_pointed_out():
    in_yen = ACCOUNTS["gdp_usd"] * np.where(ACCOUNTS["country"] == "JPN", 110, 1)
    assert has_note(panel(accounts=ACCOUNTS.assign(gdp_usd=in_yen)), "trade over GDP in JPN is")


def test_trade_without_years_needs_them_named():
    trade = TRADE.query("year == 2001").drop(columns="year")
    with pytest.raises(InputError, match="say with --years"):
        panel(trade)
    dated, undated = panel(years=[2001]), panel(trade, years=[2001])
    np.testing.assert_array_equal(undated.trade, dated.trade)
    np.testing.assert_array_equal(undated.gdp, dated.gdp)


def test_years_outside_the_data():
    assert has_note(panel(years=range(1998, 2002)), "nothing for 1998-1999")
    with pytest.raises(InputError, match="covers 2000-2002, not 1990"):
        panel(years=[1990])


def test_services_and_totals_are_pointed_out():
    assert has_note(panel(), "--sectors=-SRV")
    assert not panel(sectors="-SRV").notes
    with pytest.raises(InputError, match="count trade twice"):
        panel(TRADE.replace("SRV", "Total"))
