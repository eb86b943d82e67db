"""Discounted values plus paid flows are martingales, for every kind of trade."""

import numpy as np
import pytest

import gtfk
import gtfk_mc as mc
from gtfk import FittedModel
from support import CURVE, HAZARDS, TODAY, day, market, value

DOLLARS = gtfk.Curve.from_forwards([2, 30], [0.045, 0.035])
CORRELATIONS = {("IR:EUR", "IR:USD"): 0.4, ("IR:EUR", "FX:USD"): -0.3, ("IR:USD", "FX:USD"): 0.6}
MODELS = {
    "gaussian": (
        FittedModel.hull_white(CURVE, 0.03, 0.012),
        FittedModel.hull_white(DOLLARS, 0.1, 0.015),
    ),
    "positive": (
        FittedModel.black_karasinski(CURVE, 0.05, 0.35),
        FittedModel.garch(DOLLARS, 0.1, 0.4),
    ),
}
PERIOD = {"start": day(45), "end": "4Y", "calendar": "TARGET"}
USD = {**PERIOD, "notional": 1e6, "currency": "USD"}
SWAP = {**USD, "side": "payer", "fixed_rate": 0.04}
YEARLY = [day(45 + 365 * k - 3) for k in range(4)]
CROSS = {"pay_currency": "EUR", "pay_notional": 9e5, "receive_currency": "USD", **PERIOD}
CROSS["receive_notional"] = 1e6
EXCHANGE = {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 8e5}
EXCHANGE["date"] = day(1410)
OIL = {"asset": "Oil", "quantity": 1e4, "price": 80, "date": day(1410)}
TRADES = [
    mc.Swap(id="amortising", fixing_lag=2, notional_steps={day(770): 4e5}, spread=0.002, **SWAP),
    mc.Swap(id="overnight", overnight=True, float_months=12, **SWAP),
    mc.BasisSwap(id="basis", pay_overnight=True, receive_months=6, **USD),
    mc.Fra(id="fra", **SWAP | {"start": day(400), "end": "1Y", "fixing_lag": 2}),
    mc.Bond(id="bond", fixed_rate=0.05, **USD),
    mc.Bond(
        id="loan", position="short", months=6, spread=0.01, notional_steps={day(770): 4e5}, **USD
    ),
    mc.Cap(id="cap", strike=0.04, fixing_lag=2, **USD),
    mc.Floor(id="floor", strike=0.04, position="short", float_months=12, **USD),
    mc.Cap(id="compounded", strike=0.04, overnight=True, **USD),
    mc.Swaption(id="european", **SWAP | {"start": day(500)}),
    mc.Swaption(id="cash", settlement="cash", exercise_dates=YEARLY, **SWAP),
    mc.Swaption(id="bermudan", exercise_dates=YEARLY, position="short", **SWAP),
    mc.Swaption(
        id="mid_period",
        exercise_dates=[day(k) for k in range(30, 1100, 61)],
        overnight=True,
        **SWAP,
    ),
    mc.FxForward(id="forward", **EXCHANGE | {"date": day(1400)}),
    mc.CrossCurrencySwap(id="cross", **CROSS),
    mc.Leg(id="collar", side="payer", gearing=2, spread=-0.04, cap=0.05, floor=0.03, **USD),
    mc.Leg(id="lookback", side="payer", overnight=True, lookback=5, lockout=2, cap=0.05, **USD),
    mc.Leg(id="averaged", side="receiver", overnight=True, averaged=True, payment_lag=2, **USD),
    mc.CallableSwap(id="callable", exercise_dates=YEARLY[1:], **SWAP),
    mc.Swaption(id="par_yield", settlement="par_yield", **SWAP | {"start": day(500)}),
    mc.Swap(id="broken", break_date=day(870), **SWAP),
    mc.CrossCurrencySwap(id="reset", resets="pay", pay_spread=0.01, **CROSS),
    mc.CrossCurrencySwap(
        id="reset_overnight",
        resets="receive",
        receive_overnight=True,
        break_date=day(1320),
        **CROSS,
    ),
    mc.Ndf(id="ndf", fixing_date=day(1390), **EXCHANGE),
    mc.FxOption(id="fx_option", **EXCHANGE),
    mc.FxOption(id="delivered", expiry=day(1390), position="short", **EXCHANGE),
    mc.FxOption(
        id="fx_cash", expiry=day(1390), settlement="cash", settlement_currency="USD", **EXCHANGE
    ),
    mc.AssetForward(id="oil", **OIL),
    mc.AssetOption(id="oil_put", right="put", **OIL),
    mc.Cds(
        id="cds",
        reference="R",
        protection="bought",
        notional=1e6,
        spread=0.05,
        end="4Y",
        currency="USD",
    ),
]


def world(name):
    base, foreign = MODELS[name]
    return market(
        base,
        foreign={"USD": foreign},
        fx={"USD": mc.Fx(0.9, 0.15)},
        assets={
            "Oil": mc.Asset(75, gtfk.Piecewise([1, 3], [0.35, 0.2]), currency="USD", yields=0.02)
        },
        correlations=CORRELATIONS | {("PRICE:Oil", "FX:USD"): -0.3, ("PRICE:Oil", "IR:USD"): 0.1},
        projections={"USD-6M": gtfk.Curve.flat(0.05)},
        references={
            "R": mc.Credit(FittedModel.black_karasinski(gtfk.Curve.flat(0.07), 0.1, 0.7), 0.3)
        },
    )


@pytest.mark.parametrize("trade", TRADES, ids=lambda trade: trade.id)
@pytest.mark.parametrize("name", MODELS)
def test_each_steps_value_and_flows_are_worth_the_value_before_it(name, trade):
    """Under a CSA that never calls and stops flows, a date's exposure is that one step later."""
    options = {"dates": [day(50 * k) for k in range(1, 33)], "paths": 32_768}
    never = {"threshold": np.inf, "mpor_days": 50}
    paid, stopped = (
        value(world(name), [trade], mc.Csa(mpor_flows=flows, **never), **options)
        for flows in ("paid", "stopped")
    )
    before, after = (paid.epe - paid.ene)[1:-1], (stopped.epe - stopped.ene)[2:]
    errors = (stopped.epe_error + stopped.ene_error)[2:] + (paid.epe_error + paid.ene_error)[1:-1]
    # A stopped coupon grows at today's forward rate, which misses its covariance with the rate:
    # up to 1e6 × a quarter × 0.015² × 4 years × 50 days.
    np.testing.assert_array_less(np.abs(after - before), 3 * errors + 31)
    assert np.abs(before).max() > 50

    plain = value(world(name), [trade], dates=[day(20), day(29)], paths=100_000)
    # Only the CDS can pay so soon: its loss given default, less the accrued premium.
    days = np.array([0, 20, 29])
    payouts = 0.9e6 * (0.7 - 0.05 * (26 + days / 2) / 360) * -np.expm1(-0.07 * days / 365)
    remaining = plain.npv - payouts * (trade.id == "cds")
    np.testing.assert_array_less(
        np.abs(plain.epe - plain.ene - remaining), 4 * (plain.epe_error + plain.ene_error) + 3
    )


@pytest.mark.parametrize("name", MODELS)
def test_foreign_bonds_are_martingales_in_the_base_measure(name):
    paths = mc.simulate(world(name), ["1Y", "4Y", "10Y"], paths=400_000, maturities=[day(5000)])
    samples = paths["IR:EUR"].discount * paths["FX:USD"].state * paths["IR:USD"].bonds[:, :, 0]
    gaps = np.abs(samples.mean(axis=0) - 0.9 * DOLLARS.value(5000 / 365))
    np.testing.assert_array_less(gaps, 4 * samples.std(axis=0) / 400_000**0.5 + 1e-8)


def gaps(trades, **options):
    result = value(world("positive"), trades, dates="1M", paths=20_000, **options)
    return max(result.epe.max(), result.ene.max())


def test_parities_hold_on_every_path():
    strip, forward = {**USD, "strike": 0.04}, SWAP | {"start": day(500)}
    collar = [mc.Cap(id="cap", **strip), mc.Floor(id="floor", position="short", **strip)]
    assert gaps([*collar, mc.Swap(id="swap", **SWAP | {"side": "receiver", "fixed_months": 3})]) < 2
    payer, receiver = (
        mc.Swaption(id="payer", **forward),
        mc.Swaption(id="receiver", position="short", **forward | {"side": "receiver"}),
    )
    assert gaps([payer, receiver, mc.Swap(id="swap", **forward | {"side": "receiver"})]) < 2
    assert gaps([payer]) > 10_000


def test_a_floating_loan_on_the_overnight_rate_is_worth_its_accrued_notional():
    loan = mc.Bond(id="loan", start=TODAY, end="2Y", notional=1e6, overnight=True, months=24)
    result = value(market(MODELS["positive"][0], HAZARDS), [loan], paths=1000)
    np.testing.assert_allclose(result.epe[:-1], 1e6, 1e-6)
    assert result.epe_error.max() < 1


def test_a_cash_swaption_is_gone_on_exercise_and_a_physical_one_is_its_swap():
    terms = SWAP | {"start": day(365), "fixed_rate": -0.5}
    cash, physical, swap = (
        value(world("gaussian"), [trade], dates=[day(364), day(365), day(500)])
        for trade in (
            mc.Swaption(id="c", settlement="cash", **terms),
            mc.Swaption(id="p", **terms),
            mc.Swap(id="s", **terms),
        )
    )
    np.testing.assert_allclose(physical.epe, swap.epe, 1e-5)
    np.testing.assert_allclose(cash.epe, [*swap.epe[:2], 0, 0], 1e-5)
