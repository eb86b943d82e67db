"""One market with real conventions, in QuantLib and in our engine."""

import datetime

import pytest
import QuantLib as ql

import gtfk
import gtfk_mc as mc
from support import TODAY, day, market, value

NOTIONAL, A, SIGMA = 1e6, 0.04, 0.011
PILLARS = [TODAY, day(365), day(1800), day(9000)]
FACTORS = {
    "discount": [1.0, 0.975, 0.86, 0.45],
    "6M": [1.0, 0.971, 0.845, 0.42],
    "USD": [1.0, 0.96, 0.81, 0.36],
}
CURVES = {
    name: mc.discount_curve(TODAY, PILLARS, discount_factors=each) for name, each in FACTORS.items()
}
FIXINGS = {day(-k): 0.02 + k * 1e-5 for k in range(1, 400)}
TERMS = {"calendar": "TARGET", "notional": NOTIONAL}
SWAP = {
    **TERMS,
    "fixed_day_count": "30E/360",
    "float_day_count": "ACT/360",
    "float_months": 6,
    "fixing_lag": 2,
}
THIRTY, ACTUAL = ql.Thirty360(ql.Thirty360.European), ql.Actual360()
to_ql = ql.Date.from_date


def npv(trade, rates=None, basis=False):
    ours = market(
        rates or gtfk.FittedModel.hull_white(CURVES["discount"], A, SIGMA),
        fixings=dict.fromkeys(("EUR-3M", "EUR-6M", "EUR-ON"), FIXINGS),
        projections={"EUR-6M": CURVES["6M"]} if basis else {},
        foreign={"USD": CURVES["USD"]},
        fx={"USD": mc.Fx(0.92, 0.1)},
    )
    return value(ours, [trade], paths=2).npv


class Peer:
    def __init__(self):
        dates = [to_ql(date) for date in PILLARS]
        self.curves = {
            name: ql.YieldTermStructureHandle(ql.DiscountCurve(dates, each, ql.Actual365Fixed()))
            for name, each in FACTORS.items()
        }
        self.discount = self.curves["discount"]
        self.model = ql.HullWhite(self.discount, A, SIGMA)
        quotes = [ql.makeQuoteHandle(SIGMA)], [ql.makeQuoteHandle(A)]
        self.gaussian = ql.Gsr(self.discount, [], *quotes, 12.0)

    def index(self, kind, curve="discount"):
        index = kind(self.curves[curve])
        for date, rate in FIXINGS.items():
            if index.isValidFixingDate(to_ql(date)):
                index.addFixing(to_ql(date), rate)
        return index

    def schedule(self, start, end, months):
        rolls = ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False
        return ql.Schedule(
            to_ql(start), to_ql(end), ql.Period(months, ql.Months), ql.TARGET(), *rolls
        )

    def worth(self, leg, curve="discount"):
        return ql.CashFlows.npv(leg, self.curves[curve], False)

    def swap(self, start, end, rate, side=ql.Swap.Payer, curve="discount"):
        fixed, floating = self.schedule(start, end, 12), self.schedule(start, end, 6)
        return ql.VanillaSwap(
            side,
            NOTIONAL,
            fixed,
            rate,
            THIRTY,
            floating,
            self.index(ql.Euribor6M, curve),
            0.0,
            ACTUAL,
        )

    def price(self, instrument, engine):
        instrument.setPricingEngine(engine)
        return instrument.NPV()


def linear(expected):
    return pytest.approx(expected, abs=1e-8 * NOTIONAL)


def option(expected):
    return pytest.approx(expected, abs=1e-5 * NOTIONAL)


def bermudan(peer, lag):
    start, end = datetime.date(2026, 3, 17), datetime.date(2034, 3, 17)
    dates = [
        mc.add_business_days(date.to_date(), -lag, "TARGET")
        for date in list(peer.schedule(start, end, 12))[:-1]
    ]
    terms = SWAP | {"fixing_lag": lag}
    ours = mc.Swaption(
        id="B", side="payer", start=start, end=end, fixed_rate=0.03, exercise_dates=dates, **terms
    )
    return ours, ql.Swaption(
        peer.swap(start, end, 0.03), ql.BermudanExercise([to_ql(date) for date in dates])
    )
