"""Calendars, day counts and schedules, against QuantLib's own."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from gtfk_mc._dates import calendars
from gtfk_mc._dates.days import day_of
from gtfk_mc._dates.schedule import Rules, periods
from support import TODAY, day, market, swap, value

DAY_COUNTS = {
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "ACT/ACT": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30/360 US": ql.Thirty360(ql.Thirty360.USA),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
CALENDARS = {
    "none": ql.NullCalendar(),
    "weekends": ql.WeekendsOnly(),
    "TARGET": ql.TARGET(),
    "UK+US": ql.JointCalendar(ql.UnitedKingdom(), ql.UnitedStates(ql.UnitedStates.Settlement)),
}
ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
quantlib_date = ql.Date.from_date


def quantlib_schedule(start, end, months, calendar, roll, stub, end_of_month=False):
    rule = ql.DateGeneration.Forward if stub.endswith("back") else ql.DateGeneration.Backward
    dates, tenor = (quantlib_date(start), quantlib_date(end)), ql.Period(months, ql.Months)
    return ql.Schedule(
        *dates, tenor, CALENDARS[calendar], ROLLS[roll], ROLLS[roll], rule, end_of_month
    )


def our_dates(start, end, months, *rules):
    given = (np.array([number]) for number in (day_of(start), day_of(end), months))
    found = periods(*given, Rules(*rules))
    return [*found.start, *found.end[-1:]]


def test_30_360_us_at_the_end_of_february():
    assert mc.year_fraction("2007-02-28", "2007-03-31", "30/360 US") == 30 / 360
    assert mc.year_fraction("2008-02-29", "2008-08-31", "30/360 US") == 180 / 360


def test_spot_from_a_saturday():
    assert mc.add_business_days("2026-06-20", 2, "TARGET") == datetime.date(2026, 6, 23)


@pytest.mark.parametrize("name", DAY_COUNTS)
def test_day_counts(name):
    month_ends = [day(k) for k in range(1500) if day(k + 3).day <= 4]
    for start, end in np.sort(np.random.default_rng(0).choice(month_ends, (1500, 2))):
        expected = DAY_COUNTS[name].yearFraction(quantlib_date(start), quantlib_date(end))
        assert mc.year_fraction(start, end, name) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("name", CALENDARS)
def test_business_days(name):
    for offset in range(0, 400, 3):
        for count in (-2, 0, 1, 5):
            expected = CALENDARS[name].advance(quantlib_date(day(offset)), count, ql.Days)
            assert mc.add_business_days(day(offset), count, name) == expected.to_date()


@pytest.mark.parametrize("name", calendars._MARKETS)
def test_every_calendar_opens_on_quantlibs_days(name):
    """Open days are weekdays less holidays, which a market with a working Saturday would break."""
    class_name, variant = calendars._MARKETS[name]
    kind = getattr(ql, class_name)
    theirs = kind(getattr(kind, variant)) if variant else kind()
    offsets = np.arange(-6000, 12_000)
    days = day_of(TODAY) + offsets
    expected = [theirs.isBusinessDay(quantlib_date(day(k))) for k in offsets.tolist()]
    assert (calendars.adjust(days, name, "following") == days).tolist() == expected


@pytest.mark.parametrize("stub", ["short_front", "short_back"])
@pytest.mark.parametrize("roll", ROLLS)
@pytest.mark.parametrize("calendar", CALENDARS)
def test_schedules(calendar, roll, stub):
    generator = np.random.default_rng(3)
    for _ in range(150):
        start, months = day(int(generator.integers(1500))), int(generator.choice([1, 3, 6, 12]))
        end = start + datetime.timedelta(
            int(generator.choice([365, 731, generator.integers(20, 2000)]))
        )
        expected = quantlib_schedule(start, end, months, calendar, roll, stub)
        found = our_dates(start, end, months, calendar, roll, stub, False)
        assert found == [day_of(date.to_date()) for date in expected], (start, end, months)


@pytest.mark.parametrize(
    ("start", "end", "stub", "end_of_month", "expected"),
    [
        ("2025-01-15", "2025-11-20", "long_front", False, ["2025-05-20", "2025-08-20"]),
        ("2025-01-15", "2025-11-20", "long_back", False, ["2025-04-15", "2025-07-15"]),
        ("2025-01-15", "2025-10-15", "long_back", False, ["2025-04-15", "2025-07-15"]),
        ("2025-01-15", "2025-02-20", "long_front", False, []),
        ("2025-02-28", "2025-11-28", "short_back", False, ["2025-05-28", "2025-08-28"]),
        ("2025-02-28", "2025-11-28", "short_back", True, ["2025-05-30", "2025-08-29"]),
        ("2025-02-28", "2025-11-28", "short_front", True, ["2025-05-30", "2025-08-29"]),
        ("2025-02-28", "2025-11-28", "long_back", True, ["2025-05-30", "2025-08-29"]),
    ],
)
def test_long_stubs_and_month_ends(start, end, stub, end_of_month, expected):
    dates = [datetime.date.fromisoformat(date) for date in (start, *expected, end)]
    found = our_dates(dates[0], dates[-1], 3, "TARGET", "modified_following", stub, end_of_month)
    assert found == [day_of(date) for date in dates]


@pytest.mark.parametrize(
    ("start", "end", "stub"),
    [
        (day(2), day(3654), "short_back"),
        (day(-400), day(2000), "short_front"),
        (day(700), day(2900), "short_back"),
    ],
)
def test_swap_values_match_quantlib(start, end, stub):
    dates, factors = [TODAY, day(365), day(1800), day(9000)], [1.0, 0.975, 0.86, 0.45]
    fixings = {day(-k): 0.02 + k * 1e-5 for k in range(1, 200)}
    terms = {
        "calendar": "TARGET",
        "stub": stub,
        "fixing_lag": 2,
        "float_months": 6,
        "spread": 0.002,
    }
    ours = swap(start=start, end=end, fixed_day_count="30E/360", float_day_count="ACT/360", **terms)
    curve = mc.discount_curve(TODAY, dates, discount_factors=factors)
    before = ql.Settings.instance().evaluationDate
    npv = value(market(curve, fixings={"EUR-6M": fixings}), [ours], paths=2).npv
    assert ql.Settings.instance().evaluationDate == before

    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = quantlib_date(TODAY)
        pillars = [quantlib_date(date) for date in dates]
        handle = ql.YieldTermStructureHandle(
            ql.DiscountCurve(pillars, factors, ql.Actual365Fixed())
        )
        index = ql.Euribor6M(handle)
        for date, rate in fixings.items():
            if index.isValidFixingDate(quantlib_date(date)):
                index.addFixing(quantlib_date(date), rate)
        fixed, floating = (
            quantlib_schedule(start, end, n, "TARGET", "modified_following", stub) for n in (12, 6)
        )
        legs = fixed, 0.03, DAY_COUNTS["30E/360"], floating, index, 0.002, ql.Actual360()
        theirs = ql.VanillaSwap(ql.Swap.Payer, 1e6, *legs)
        theirs.setPricingEngine(ql.DiscountingSwapEngine(handle))
        assert npv == pytest.approx(theirs.NPV(), abs=1e-6)
        index.clearFixings()


def test_a_missing_fixing_names_trade_index_and_date():
    with pytest.raises(gtfk.InputError, match="trade old needs the EUR-3M fixing of 2024-12-15"):
        value(market(), [swap("old", start="2024-12-15")])


def test_todays_fixing_is_used_if_given():
    projected = value(market(), [swap()], paths=2).npv
    given = value(market(fixings={"EUR-3M": {TODAY: 0.05}}), [swap()], paths=2).npv
    discount = np.exp(-0.02 * 90 / 365)
    assert given - projected == pytest.approx(1e6 * (0.05 * 90 / 365 * discount - (1 - discount)))
