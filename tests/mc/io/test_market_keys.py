"""The run file's keys for prices, proxies and curves that rest on each other."""

import json
from dataclasses import replace

import pytest

import gtfk
import gtfk_mc as mc
from support import edit


@pytest.fixture
def corporate(command, tmp_path):
    command("example", tmp_path, "--kind", "corporate")
    return tmp_path


def test_the_corporate_example_is_made_up_and_runs_without_a_warning(command, corporate):
    assert all("made up" in file.read_text(encoding="utf-8") for file in corporate.iterdir())
    result = json.loads(command("xva", corporate, "--json", "--paths", 1024))
    assert not result["warnings"]
    assert all(each["cva"] > 0 for each in result["netting_sets"].values())


def test_its_market_reprices_its_quotes(corporate):
    market = mc.load_run(corporate).market
    terms = {"start": "2025-01-17", "end": "5Y", "calendar": "TARGET+US", "resets": "receive"}
    euros = {"pay_currency": "EUR", "pay_index": "ESTR", "pay_notional": 9.71e7}
    dollars = {"receive_currency": "USD", "receive_index": "SOFR", "receive_notional": 1e8}
    sold = {"buy_currency": "USD", "sell_currency": "EUR", "sell_amount": 1e8}
    trades = [
        mc.FxForward(id="spot", date="2025-01-17", buy_amount=1e8 / 0.971, **sold),
        mc.FxForward(id="3M", date="2025-04-17", buy_amount=1e8 * (1 / 0.971 + 0.00445), **sold),
        mc.CrossCurrencySwap(
            id="5Y", pay_spread=-0.0008, payment_lag=2, **terms, **euros, **dollars
        ),
    ]
    # The quotes' conventions leave out a resetting notional's convexity.
    still = replace(market, rates={k: x.curve for k, x in market.rates.items()}, correlations={})
    found = mc.xva(still, mc.NettingSet("S", "Dealer", trades), paths=2).netting_sets["S"]
    assert list(found.trade_npv.values()) == pytest.approx([0, 0, 0], abs=1)
    sector, proxy = market.references["Industrials"], market.counterparties["Importer"]
    assert proxy.survival.curve.value(4) == pytest.approx(sector.survival.value(4) ** 2)
    assert market.funding.borrow_spread.log_value(1) == pytest.approx(-0.0035)


def test_an_assets_forwards_and_steps(corporate):
    (corporate / "oil.csv").write_text("maturity,forward\n2026-01-15,74.5\n2Y,72\n")
    oil = '[assets.Oil]\nspot = 78\ncurrency = "USD"\nforwards = "oil.csv"\n'
    edit(corporate / "run.toml", "[own]", oil + "vol = { 1Y = 0.35, 2Y = 0.25 }\n[own]")
    market = mc.load_run(corporate).market
    oil, discount = market.assets["Oil"], market.rates["USD"].curve
    assert 78 * oil.yields.value(1) / discount.value(1) == pytest.approx(74.5)
    assert oil.vol(1.5) == 0.25


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("run.toml", 'discount = "SOFR"', "", 'each need the other.*discount = "SOFR"'),
        ("run.toml", 'proxy = "Industrials"', 'proxy = "Industrial"', "did you mean"),
        ("run.toml", "multiple = 1.5", "multiple = 1.5\ncurve = 0.01", "drop one"),
        ("run.toml", "spot_lag = 2", "spot_lag = 2\nvol = 0.1", "calibrate finds vol"),
        ("fx_vols.csv", "2Y,8.0%", "2Y,2.0%", r"fx_vols.csv, row 5: no volatility gives 2.00%"),
        ("trades.csv", "IMP-FLOORED,leg,Importer", "IMP-FLOORED,leg,Dealer", "row 8: counterparty"),
    ],
)
def test_errors_name_their_place_and_a_remedy(corporate, file, old, new, message):
    edit(corporate / file, old, new)
    with pytest.raises(gtfk.InputError, match=message):
        mc.load_run(corporate)


def test_fx_swaps_take_the_spots_lag_and_a_curve_its_own_currency(corporate):
    before = mc.load_run(corporate).market.rates["USD"].curve.value(1)
    edit(corporate / "usd_basis.csv", "true,TARGET+US,2", "true,,")
    assert mc.load_run(corporate).market.rates["USD"].curve.value(1) == before
    edit(corporate / "estr.csv", "ois,ESTR,5Y", "ois,SONIA,5Y")
    with pytest.raises(gtfk.InputError, match=r"SONIA is a rate of GBP, but rates\.EUR is not"):
        mc.load_run(corporate)
