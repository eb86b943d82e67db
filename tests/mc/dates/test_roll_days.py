"""Ends that are tenors, short deposits and FX settlement days, against QuantLib."""

import copy
import dataclasses
import datetime
import pickle

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from gtfk_mc._dates.days import date_of
from gtfk_mc._products.periods import periods_of
from quantlib_peer import to_ql
from support import TODAY, day, market, swap, value

SOFR_DAYS = ql.UnitedStates(ql.UnitedStates.SOFR)
LATE_DAYS = [day(k) for k in range(900) if day(k).day >= 26]
MODIFIED = ql.ModifiedFollowing


def period_ends(trade, leg=-1):
    return [date_of(end) for end in periods_of([trade._legs(market())[leg]]).end]


@pytest.mark.parametrize("end_of_month", [False, True])
@pytest.mark.parametrize("stub", ["short_front", "long_front", "short_back"])
def test_a_tenor_rolls_on_the_starts_day(end_of_month, stub):
    for start in LATE_DAYS:
        for months in (12, 18):
            terms = {"calendar": "TARGET", "stub": stub, "end_of_month": end_of_month}
            first = to_ql(start)
            expected = [
                ql.TARGET().advance(first, k, ql.Months, MODIFIED, end_of_month).to_date()
                for k in range(3, months + 1, 3)
            ]
            assert period_ends(swap(start=start, end=f"{months}M", **terms)) == expected, start


def test_a_front_stub_keeps_the_starts_day():
    trade = swap(start="2025-01-31", end="15M", fixed_months=6)
    assert list(map(str, period_ends(trade, 0))) == ["2025-04-30", "2025-10-31", "2026-04-30"]
    trade = swap(start="2024-08-30", end="18M", fixed_months=12, stub="long_front")
    assert list(map(str, period_ends(trade, 0))) == ["2026-02-28"]


def test_an_overnight_swap_from_the_end_of_february(peer):
    terms = {"fixed_months": 12, "float_months": 12, "fixed_day_count": "ACT/360"}
    terms |= {"calendar": "TARGET", "overnight": True, "end_of_month": True}
    ours = swap(start="2025-02-28", end="18M", **terms)
    assert ours.end == datetime.date(2026, 8, 31)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(to_ql(TODAY), 0.04, ql.Actual365Fixed()))
    theirs = ql.MakeOIS(
        ql.Period("18M"), ql.Estr(curve), 0.03, effectiveDate=ql.Date(28, 2, 2025), endOfMonth=True
    )
    found = value(market(gtfk.Curve.flat(0.04)), [ours], paths=2).npv
    assert found == pytest.approx(1e6 * theirs.NPV(), abs=1e-6)


def test_copies_of_a_trade_keep_its_roll_day():
    trade = swap(start="2024-08-30", end="18M")
    expected = period_ends(trade)
    assert expected[0] == datetime.date(2024, 11, 30)
    for other in (pickle.loads(pickle.dumps(trade)), copy.deepcopy(trade), trade):
        assert period_ends(dataclasses.replace(other, notional=5.0)) == expected
    assert repr(trade.end) == "datetime.date(2026, 2, 28)"
    # Another start keeps the end as a plain date, and so does a date computed from it.
    moved = dataclasses.replace(trade, start="2024-11-30")
    assert (moved.end, period_ends(moved)[1].day) == (trade.end, 28)
    later = dataclasses.replace(trade, end=trade.end + datetime.timedelta(10))
    assert later.end == datetime.date(2026, 3, 10)
    month_ends = dataclasses.replace(swap(start="2025-02-28", end="6M"), end_of_month=True)
    assert month_ends.end == datetime.date(2025, 8, 31)


def last_pillar(asof, quote):
    curve = mc.bootstrap_curve(asof, [quote])
    return asof + datetime.timedelta(round(365 * curve._times[-1])), np.exp(curve._logs[-1])


@pytest.mark.parametrize("tenor", ["1D", "2D", "3D", "1W", "2W", "1M", "3M"])
@pytest.mark.parametrize(("lag", "end_of_month"), [(0, False), (2, True)])
def test_deposits_near_a_month_end(tenor, lag, end_of_month):
    roll = MODIFIED if tenor[-1] == "M" else ql.Following
    terms = {"calendar": "US-SOFR", "spot_lag": lag, "end_of_month": end_of_month}
    conventions = ql.Period(tenor), lag, SOFR_DAYS, roll, end_of_month, ql.Actual360()
    days = SOFR_DAYS.businessDayList(ql.Date(1, 1, 2024), ql.Date(1, 9, 2025))
    with ql.SavedSettings():
        for today in (each for each in days if each.dayOfMonth() in (15, *range(22, 32))):
            ql.Settings.instance().evaluationDate = today
            helper = ql.DepositRateHelper(0.043, *conventions)
            curve = ql.PiecewiseLogLinearDiscount(today, [helper], ql.Actual365Fixed())
            end, factor = last_pillar(
                today.to_date(), mc.RateQuote("deposit", tenor, 0.043, **terms)
            )
            assert end == helper.maturityDate().to_date()
            assert factor == pytest.approx(curve.discount(to_ql(end)), abs=1e-11)


@pytest.mark.parametrize("tenor", ["1M", "3M", "18M", "3Y"])
def test_overnight_swap_quotes_from_a_month_end(tenor):
    today = ql.Date(26, 2, 2025)
    quote = mc.RateQuote("ois", tenor, 0.043, calendar="US-SOFR", spot_lag=2, end_of_month=True)
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = today
        helper = ql.OISRateHelper(2, ql.Period(tenor), ql.makeQuoteHandle(0.043), ql.Sofr())
        curve = ql.PiecewiseLogLinearDiscount(today, [helper], ql.Actual365Fixed())
        end, factor = last_pillar(today.to_date(), quote)
        assert end == helper.maturityDate().to_date()
        assert factor == pytest.approx(curve.discount(to_ql(end)), abs=1e-11)


@pytest.mark.parametrize("date", ["2025-07-04", "2025-05-01", "2025-08-30", "2025-06-11"])
@pytest.mark.parametrize("roll", [{}, {"roll": "following"}])
def test_an_fx_forward_settles_on_a_business_day(date, roll):
    joint = ql.JointCalendar(ql.TARGET(), ql.UnitedStates(ql.UnitedStates.Settlement))
    settled = joint.adjust(ql.DateParser.parseISO(date), ql.Following if roll else MODIFIED)
    years = (settled - to_ql(TODAY)) / 365
    world = market(
        gtfk.Curve.flat(0.02), foreign={"USD": gtfk.Curve.flat(0.05)}, fx={"USD": mc.Fx(0.9, 0.1)}
    )
    sides = {"buy_currency": "USD", "buy_amount": 1e6, "sell_currency": "EUR", "sell_amount": 9e5}
    forward = mc.FxForward(id="X", date=date, calendar="TARGET+US", **sides, **roll)
    expected = 9e5 * (np.exp(-0.05 * years) - np.exp(-0.02 * years))
    assert value(world, [forward], paths=2).npv == pytest.approx(expected, abs=1e-6)
