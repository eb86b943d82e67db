"""Today's values against QuantLib, with real calendars and conventions."""

import datetime
import math

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from quantlib_peer import (
    ACTUAL,
    CURVES,
    NOTIONAL,
    SWAP,
    TERMS,
    THIRTY,
    bermudan,
    linear,
    npv,
    option,
    to_ql,
)
from support import TODAY, day, market, value


@pytest.mark.parametrize(
    ("start", "lag"), [(day(2), 0), (day(-200), 2), (day(500), 1), (day(-365), 2)]
)
def test_overnight_swaps(peer, start, lag):
    end = start.replace(year=start.year + 5)
    terms = {
        "fixed_day_count": "ACT/360",
        "float_day_count": "ACT/360",
        "float_months": 12,
        "spread": 0.001,
    }
    ours = mc.Swap(
        id="O",
        side="payer",
        start=start,
        end=end,
        fixed_rate=0.025,
        overnight=True,
        payment_lag=lag,
        **TERMS,
        **terms,
    )
    legs = peer.schedule(start, end, 12), 0.025, ACTUAL, peer.index(ql.Estr), 0.001, lag
    theirs = ql.OvernightIndexedSwap(ql.Swap.Payer, NOTIONAL, *legs)
    assert npv(ours) == linear(peer.price(theirs, ql.DiscountingSwapEngine(peer.discount)))


def test_an_amortising_basis_swap_on_a_projection_curve(peer):
    start, end = datetime.date(2024, 10, 21), datetime.date(2027, 10, 21)
    steps = {"2025-10-21": 6e5, "2026-10-21": 2.5e5}
    legs = {
        "pay_months": 6,
        "pay_day_count": "ACT/360",
        "receive_day_count": "ACT/360",
        "receive_spread": 0.002,
    }
    ours = mc.BasisSwap(
        id="B", start=start, end=end, fixing_lag=2, notional_steps=steps, **TERMS, **legs
    )
    sizes = np.array([NOTIONAL, 6e5, 2.5e5])
    paid = ql.IborLeg(
        list(sizes.repeat(2)), peer.schedule(start, end, 6), peer.index(ql.Euribor6M, "6M"), ACTUAL
    )
    received = ql.IborLeg(
        list(sizes.repeat(4)),
        peer.schedule(start, end, 3),
        peer.index(ql.Euribor3M),
        ACTUAL,
        spreads=[0.002],
    )
    assert npv(ours, basis=True) == linear(peer.worth(received) - peer.worth(paid))


@pytest.mark.parametrize("start", [datetime.date(2025, 9, 17), day(1)])
def test_forward_rate_agreements(peer, start):
    index = peer.index(ql.Euribor6M, "6M")
    end = index.maturityDate(to_ql(start)).to_date()
    ours = mc.Fra(
        id="F",
        side="payer",
        start=start,
        end=end,
        fixed_rate=0.02,
        day_count="ACT/360",
        fixing_lag=2,
        **TERMS,
    )
    theirs = ql.ForwardRateAgreement(
        index, to_ql(start), ql.Position.Long, 0.02, NOTIONAL, peer.discount
    )
    assert npv(ours, basis=True) == linear(theirs.NPV())


def test_bonds_and_loans(peer):
    start, end = datetime.date(2023, 6, 15), datetime.date(2030, 6, 17)
    engine, schedule = ql.DiscountingBondEngine(peer.discount), peer.schedule(start, end, 6)
    terms = {"id": "B", "start": start, "end": end, "months": 6, **TERMS}
    fixed = ql.FixedRateBond(0, NOTIONAL, schedule, [0.04], THIRTY)
    assert npv(mc.Bond(fixed_rate=0.04, day_count="30E/360", **terms)) == linear(
        peer.price(fixed, engine)
    )
    sizes = [
        NOTIONAL if date < to_ql(datetime.date(2027, 6, 1)) else 4e5 for date in list(schedule)[:-1]
    ]
    floating = ql.AmortizingFloatingRateBond(
        0, sizes, schedule, peer.index(ql.Euribor6M, "6M"), ACTUAL, spreads=[0.01]
    )
    loan = mc.Bond(
        position="short",
        spread=0.01,
        day_count="ACT/360",
        fixing_lag=2,
        notional_steps={"2027-06-01": 4e5},
        **terms,
    )
    assert npv(loan, basis=True) == linear(-peer.price(floating, engine))


def test_currency_trades(peer):
    start, end = datetime.date(2025, 3, 17), datetime.date(2032, 3, 17)
    forward = mc.FxForward(
        id="X", date=end, buy_currency="USD", buy_amount=1e6, sell_currency="EUR", sell_amount=8e5
    )
    euro, dollar = (
        [peer.curves[name].discount(to_ql(date)) for date in (start, end)]
        for name in ("discount", "USD")
    )
    assert npv(forward) == linear(0.92e6 * dollar[1] - 8e5 * euro[1])

    paying = {
        "pay_currency": "EUR",
        "pay_notional": 9e5,
        "pay_spread": -0.001,
        "pay_day_count": "ACT/360",
    }
    receiving = {
        "receive_currency": "USD",
        "receive_notional": 1e6,
        "receive_rate": 0.04,
        "receive_months": 12,
    }
    swap = mc.CrossCurrencySwap(
        id="C", start=start, end=end, calendar="TARGET", fixing_lag=2, **paying, **receiving
    )
    paid = ql.IborLeg(
        [9e5], peer.schedule(start, end, 3), peer.index(ql.Euribor3M), ACTUAL, spreads=[-0.001]
    )
    received = ql.FixedRateLeg(peer.schedule(start, end, 12), ql.Actual365Fixed(), [1e6], [0.04])
    dollars = peer.worth(received, "USD") + 1e6 * (dollar[1] - dollar[0])
    assert npv(swap) == linear(0.92 * dollars - peer.worth(paid) - 9e5 * (euro[1] - euro[0]))


@pytest.mark.parametrize("start", [day(-100), day(9), day(800)])
@pytest.mark.parametrize(("ours", "theirs"), [(mc.Cap, ql.Cap), (mc.Floor, ql.Floor)])
def test_caps_and_floors(peer, ours, theirs, start):
    end = start.replace(year=start.year + 8)
    leg = ql.IborLeg([NOTIONAL], peer.schedule(start, end, 6), peer.index(ql.Euribor6M), ACTUAL)
    terms = {"float_months": 6, "float_day_count": "ACT/360", "strike": 0.026, **TERMS}
    found = npv(ours(id="C", start=start, end=end, fixing_lag=2, **terms))
    engine = ql.Gaussian1dCapFloorEngine(peer.gaussian, 512, 8.0)
    # Only this engine knows the fixing lag. Its floors break parity, so parity stands in.
    exact = ql.AnalyticCapFloorEngine(peer.model, peer.discount)
    parity = peer.price(theirs(leg, [0.026]), exact) - peer.price(ql.Cap(leg, [0.026]), exact)
    assert found == option(peer.price(ql.Cap(leg, [0.026]), engine) + parity)


@pytest.mark.parametrize("expiry", [3, 30, 200, 1826])
@pytest.mark.parametrize("rate", [0.02, 0.032])
@pytest.mark.parametrize("side", ["payer", "receiver"])
def test_european_swaptions(peer, expiry, rate, side):
    start = mc.add_business_days(day(expiry), 2, "TARGET")
    end, notice = start.replace(year=start.year + 10), mc.add_business_days(start, -2, "TARGET")
    swap = peer.swap(start, end, rate, ql.Swap.Payer if side == "payer" else ql.Swap.Receiver)
    theirs = ql.Swaption(swap, ql.EuropeanExercise(to_ql(notice)))
    expected = peer.price(theirs, ql.JamshidianSwaptionEngine(peer.model, peer.discount))
    terms = {"id": "S", "side": side, "start": start, "end": end, "fixed_rate": rate, **SWAP}
    assert npv(mc.Swaption(**terms)) == option(expected)
    assert npv(mc.Swaption(position="short", settlement="cash", **terms)) == option(-expected)


def test_a_bermudan_swaption(peer):
    ours, theirs = bermudan(peer, 2)
    assert npv(ours) == option(
        peer.price(theirs, ql.Gaussian1dSwaptionEngine(peer.gaussian, 256, 8.0))
    )


def test_quantlibs_black_karasinski_tree_converges_to_our_swaption(peer):
    ours, theirs = bermudan(peer, 0)
    found = npv(ours, gtfk.FittedModel.black_karasinski(CURVES["discount"], 0.08, 0.35))
    model = ql.BlackKarasinski(peer.discount, 0.08, 0.35)
    gaps = [
        abs(peer.price(theirs, ql.TreeSwaptionEngine(model, steps)) - found)
        for steps in (50, 200, 1200)
    ]
    assert gaps[2] < gaps[1] < gaps[0]
    assert gaps[2] < 2e-5 * NOTIONAL


def test_a_cds_at_its_par_spread_is_worth_the_accrued_premium():
    survival = mc.cds_curve(TODAY, ["1Y", "5Y"], [0.01, 0.02], 0.35, CURVES["discount"])
    names = market(CURVES["discount"], references={"R": mc.Credit(survival, 0.35)})
    cds = mc.Cds(
        id="C", reference="R", protection="bought", notional=NOTIONAL, spread=0.02, end="5Y"
    )
    accrued = 0.02 * NOTIONAL * 27 / 360 * math.exp(-0.0253 * 5 / 365)
    assert value(names, [cds], paths=2).npv == pytest.approx(-accrued, abs=0.01)


def test_exercise_between_fixed_dates_enters_both_legs_together():
    terms = {
        "id": "S",
        "side": "payer",
        "end": "2031-01-15",
        "fixed_rate": 0.03,
        "notional": NOTIONAL,
    }
    inside, later = (
        npv(mc.Swaption(start=start, exercise_dates=["2026-01-16"], **terms))
        for start in ("2026-01-15", "2027-01-15")
    )
    assert inside == pytest.approx(later, abs=1e-6)
    with pytest.raises(gtfk.InputError, match="drop the exercise on 2030-06-15"):
        npv(mc.Swaption(start="2026-01-15", exercise_dates=["2030-06-15"], **terms))
    with pytest.raises(gtfk.InputError, match="step on 2040-01-15 is not before the end"):
        npv(mc.Swap(start="2026-01-15", notional_steps={"2040-01-15": 5e5}, **terms))
