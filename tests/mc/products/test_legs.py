"""General legs against QuantLib, with real calendars; and the clauses that any trade may have."""

import dataclasses
import datetime
from functools import partial

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from hull_white import HullWhite
from quantlib_peer import ACTUAL, CURVES, NOTIONAL, SIGMA, A, bermudan, linear, npv, option, to_ql
from support import CURVE, TODAY, day, market, swap, value

START, END = datetime.date(2024, 11, 12), datetime.date(2029, 11, 12)
leg = partial(mc.Leg, side="receiver", notional=NOTIONAL, calendar="TARGET", start=START, end=END)
BK = gtfk.FittedModel.black_karasinski


def schedule(start, end, period, rule=ql.DateGeneration.Backward, roll=ql.ModifiedFollowing):
    return ql.Schedule(
        to_ql(start), to_ql(end), ql.Period(period), ql.TARGET(), roll, roll, rule, False
    )


@pytest.mark.parametrize(
    ("terms", "period", "rule"),
    [
        ({"months": "28D"}, "28D", ql.DateGeneration.Backward),
        ({"months": "2W", "stub": "short_back"}, "2W", ql.DateGeneration.Forward),
        (
            {"months": 3, "roll": "imm", "start": datetime.date(2024, 12, 18), "end": "4Y"},
            "3M",
            ql.DateGeneration.ThirdWednesday,
        ),
    ],
)
def test_schedules(peer, terms, period, rule):
    ours = leg(fixed_rate=0.03, day_count="ACT/360", **terms)
    theirs = ql.FixedRateLeg(
        schedule(ours.start, ours.end, period, rule), ACTUAL, [NOTIONAL], [0.03]
    )
    assert npv(ours) == linear(peer.worth(theirs))
    assert ours.roll != "imm" or ours.end == datetime.date(2028, 12, 20)


def test_explicit_dates_steps_and_a_gearing(peer):
    dates = list(peer.schedule(START, END, 6))
    days = [each.to_date() for each in dates]
    notionals, spreads = [NOTIONAL] * 3 + [7e5] * 7, [0.001] * 6 + [-0.002] * 4
    steps = {"notional_steps": {days[3]: 7e5}, "spread_steps": {days[6]: -0.002}}
    terms = {"start": None, "end": None, "index": "EUR-6M", "fixing_lag": 2, "day_count": "ACT/360"}
    ours = leg(dates=days, gearing=-1.5, spread=0.001, exchanges="end", **steps, **terms)
    index = peer.index(ql.Euribor6M, "6M")
    theirs = ql.IborLeg(
        notionals, ql.Schedule(dates), index, ACTUAL, gearings=[-1.5], spreads=spreads
    )
    repaid = [ql.SimpleCashFlow(3e5, dates[3]), ql.SimpleCashFlow(7e5, dates[-1])]
    assert npv(ours, basis=True) == linear(peer.worth([*theirs, *repaid]))


def test_steps_inside_a_period_and_a_zero_coupon():
    dates = {"start": day(10), "end": day(375), "calendar": "none"}
    steps = {"notional_steps": {day(110): 4e5}, "rate_steps": {day(210): 0.05}}
    discount = CURVES["discount"].value
    interest = (100 * 1e6 * 0.02 + 100 * 4e5 * 0.02 + 165 * 4e5 * 0.05) / 365
    flows = np.array([-1e6, 6e5, 4e5 + interest]) @ discount(np.array([10, 110, 375]) / 365)
    assert npv(leg(fixed_rate=0.02, exchanges="both", **dates, **steps)) == linear(flows)
    terms = dates | {"end": "3Y", "day_count": "30/360"}
    rolled = leg(fixed_rate=0.04, zero_coupon=True, **terms)
    paid = discount((rolled.end - TODAY).days / 365)
    assert npv(rolled) == linear(NOTIONAL * (1.04**3 - 1) * paid)
    floating = leg(overnight=True, zero_coupon=True, **terms | {"day_count": "ACT/360"})
    assert npv(floating) == linear(NOTIONAL * (discount(10 / 365) - paid))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"averaged": True}, {"averagingMethod": ql.RateAveraging.Simple}),
        ({"lookback": 5}, {"lookbackDays": 5}),
        (
            {"lookback": 2, "observation_shift": True},
            {"lookbackDays": 2, "applyObservationShift": True},
        ),
        ({"lockout": 3}, {"lockoutDays": 3}),
        ({"lookback": 2, "lockout": 2}, {"lookbackDays": 2, "lockoutDays": 2}),
    ],
)
def test_overnight_conventions(peer, ours, theirs):
    terms = {"spreads": [0.002], "paymentLag": 2, "paymentCalendar": ql.TARGET(), **theirs}
    coupons = ql.OvernightLeg(
        [NOTIONAL], peer.schedule(START, END, 3), peer.index(ql.Estr), ACTUAL, **terms
    )
    assert npv(leg(overnight=True, spread=0.002, payment_lag=2, **ours)) == linear(
        peer.worth(coupons)
    )


@pytest.mark.parametrize("gearing", [2.0, -1.0])
def test_capped_and_floored_coupons(gearing):
    """Each coupon's mean in its forward measure, by quadrature."""
    model, spread = HullWhite(CURVE, A, SIGMA), 0.06 if gearing < 0 else -0.02
    terms = {"gearing": gearing, "spread": spread, "cap": 0.04, "floor": 0.02}
    ours = leg(
        dates=[day(365 * k) for k in (1, 2, 3)], start=None, end=None, calendar="none", **terms
    )
    z, right = np.linspace(-8, 8, 20_001), 0.0
    for t in (1, 2):
        deviation = SIGMA * -np.expm1(-A) / A * np.sqrt(-np.expm1(-2 * A * t) / (2 * A))
        rates = CURVE.value(t) / CURVE.value(t + 1) * np.exp(deviation * z - deviation**2 / 2) - 1
        coupons = np.clip(gearing * rates + spread, 0.02, 0.04)
        right += NOTIONAL * CURVE.value(t + 1) * np.average(coupons, weights=np.exp(-z * z / 2))
    assert value(market(model.fitted), [ours], paths=2).npv == option(right)


def test_a_swap_is_its_two_legs():
    terms = {"start": day(7), "end": "6Y", "calendar": "TARGET", "notional": 1e6}
    legs = mc.Leg(side="payer", fixed_rate=0.03, **terms), mc.Leg(side="receiver", **terms)
    world = market(BK(CURVE, 0.1, 0.3))
    short, long = (value(world, [x]) for x in (swap(**terms), mc.MultiLeg(id="S", legs=legs)))
    assert short.to_dict() == long.to_dict()


@pytest.mark.parametrize("position", ["long", "short"])
def test_a_callable_swap(peer, position):
    """A receiver's right to cancel is a payer swaption, and so is the right that a payer sells."""
    ours, theirs = bermudan(peer, 2)
    right = peer.price(theirs, ql.Gaussian1dSwaptionEngine(peer.gaussian, 256, 8.0))
    names = [field.name for field in dataclasses.fields(mc.Swap)] + ["exercise_dates"]
    terms = {name: getattr(ours, name) for name in names}
    terms["side"], sign = ("receiver", 1) if position == "long" else ("payer", -1)
    payer = peer.price(
        peer.swap(ours.start, ours.end, 0.03), ql.DiscountingSwapEngine(peer.discount)
    )
    assert npv(mc.CallableSwap(position=position, **terms)) == option(sign * (right - payer))


def test_a_cancelled_swap_leaves_no_exposure():
    terms = {"id": "C", "side": "payer", "notional": 1e6, "start": day(3), "end": "6Y"}
    dear = mc.CallableSwap(fixed_rate=0.19, exercise_dates=[day(366)], **terms)
    found = value(market(BK(CURVE, 0.1, 0.2)), [dear], dates=[day(200), day(400), day(1000)])
    assert found.ene[1] > 1e5
    assert max(*found.epe[2:], *found.ene[2:]) < 30


def test_a_par_yield_settlement():
    """By quadrature in the expiry's forward measure."""
    terms = {"side": "payer", "notional": NOTIONAL, "fixed_rate": 0.03, "settlement": "par_yield"}
    ours = mc.Swaption(id="P", start=day(730), end="10Y", fixed_day_count="30/360", **terms)
    ends = np.array([(ours.start.replace(year=2027 + k) - TODAY).days for k in range(1, 11)]) / 365
    z, loadings = np.linspace(-8, 8, 20_001)[:, None], -np.expm1(-A * (ends - 2)) / A
    deviations = SIGMA * loadings * np.sqrt(-np.expm1(-4 * A) / (2 * A))
    bonds = CURVE.value(ends) / CURVE.value(2) * np.exp(-deviations * z - deviations**2 / 2)
    rates = (1 - bonds[:, -1]) / bonds.sum(axis=1)
    payoffs = np.maximum(rates - 0.03, 0) * ((1 + rates[:, None]) ** -np.arange(1, 11)).sum(axis=1)
    right = NOTIONAL * CURVE.value(2) * np.average(payoffs, weights=np.exp(-(z[:, 0] ** 2) / 2))
    world = market(HullWhite(CURVE, A, SIGMA).fitted)
    assert value(world, [ours], paths=2).npv == option(right)
    assert (
        abs(value(world, [dataclasses.replace(ours, settlement="cash")], paths=2).npv - right) > 40
    )


def test_a_premium_is_paid_by_the_holder():
    cap = mc.Cap(id="C", notional=1e6, strike=0.03, start=day(30), end="2Y", position="short")
    paying = dataclasses.replace(cap, premium=5000, premium_date=day(365))
    assert npv(paying) - npv(cap) == linear(5000 * 0.975)
    with pytest.raises(gtfk.InputError, match="premium_date"):
        dataclasses.replace(cap, premium=5000)


def test_a_break_keeps_the_value_and_ends_the_exposure():
    world, dates = market(BK(CURVE, 0.1, 0.3)), [day(x) for x in (100, 400, 729, 730, 1500)]
    cap = mc.Cap(id="C", notional=1e6, strike=0.03, start=day(9), end="5Y")
    for trade in (swap(start=day(9)), swap(start=day(9), overnight=True), cap):
        whole, broken = (
            value(world, [dataclasses.replace(trade, break_date=x)], dates=dates)
            for x in (None, day(730))
        )
        assert broken.npv == pytest.approx(whole.npv, abs=0.01)
        np.testing.assert_allclose(broken.epe[:4], whole.epe[:4], rtol=1e-3)
        assert not broken.epe[4:].any()
        assert not broken.ene[4:].any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: leg(fixed_rate=0.03, spread=0.01), "spread does not go with a fixed_rate"),
        (lambda: leg(cap=0.01, floor=0.02), "below the floor"),
        (lambda: leg(dates=[day(1), day(9)]), "dates give the whole schedule"),
        (lambda: npv(leg(start=day(5), lookback=2)), "needs an overnight index"),
        (lambda: npv(leg(start=day(5), zero_coupon=True)), "needs an overnight index"),
        (lambda: npv(leg(start=day(5), notional_steps={day(9000): 1})), "not before the end"),
        (lambda: npv(swap(break_date=day(-1))), "ended on its break_date"),
        (lambda: mc.MultiLeg(id="M", legs=[swap()]), "list of Leg"),
        (
            lambda: npv(
                mc.MultiLeg(id="M", legs=[leg(start=day(5), cap=0.04)], exercise_dates=[day(400)])
            ),
            "do not go with a cap",
        ),
    ],
)
def test_terms_that_do_not_fit(build, message):
    with pytest.raises(gtfk.InputError, match=message):
        build()


def test_from_a_trade_file(command, demo):
    (demo / "run.toml").write_text(
        'asof = 2025-01-15\ncurrency = "EUR"\ntrades = "trades.csv"\n[rates.EUR]\ncurve = 0.03\n'
        "[counterparties.X]\ncurve = 0.01\nrecovery = 0.4\n"
    )
    (demo / "trades.csv").write_text(
        "id,counterparty,type,side,notional,start,end,fixed_rate,calendar,roll,fixed_months,"
        "float_months,notional_steps,months\n"
        "IMM,X,,payer,10000000,2025-03-19,2026-03-18,3%,TARGET,imm\n"
        "LUNAR,X,,payer,10000000,2025-01-17,52W,3%,,,28D,28D\n"
        "STEPS,X,,payer,1e7,2025-01-17,1Y,3%,TARGET,,,,"
        "2025-04-17=9e6 2025-07-17=8e6 2025-10-17=7e6\n"
        "LEGS,X,leg,payer,1e7,2025-01-17,52W,3%,,,,,,4W\n"
        "LEGS,,leg,receiver,1e7,2025-01-17,52W,,,,,,,28D\n"
    )
    found = mc.load_run(demo).xva(paths=2).netting_sets["X"].trade_npv
    assert found == pytest.approx({"IMM": 4364, "LUNAR": 339, "STEPS": 4062, "LEGS": 339}, abs=0.5)


def test_a_leg_with_no_index_takes_the_others_currency():
    world = market(foreign={"USD": gtfk.Curve.flat(0.05)}, fx={"USD": mc.Fx(0.9, 0.1)})
    terms = {"start": day(5), "end": "3Y", "notional": NOTIONAL, "calendar": "TARGET"}
    legs = leg(fixed_rate=0.03, **terms), leg(side="payer", index="SOFR", **terms)
    both = (
        mc.MultiLeg(id="M", legs=legs),
        swap(side="receiver", index="SOFR", fixed_rate=0.03, **terms),
    )
    found = value(world, both, paths=2).trade_npv
    assert found["M"] == pytest.approx(found["S"])
    with pytest.raises(gtfk.InputError, match="dates must rise"):
        mc.Leg(side="payer", notional=1, dates=[day(5), day(400), day(200)])
