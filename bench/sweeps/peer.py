"""QuantLib's schedules, coupons and CDS, reduced to flows with their values today."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from sweeps.conventions import calendar_of, is_overnight

_ROLLS = {"modified_following": ql.ModifiedFollowing, "following": ql.Following}


def today() -> ql.Date:
    return ql.Settings.instance().evaluationDate


def years(date: ql.Date) -> float:
    return (date - today()) / 365


class Flow(NamedTuple):
    """Times are in years, and `value` is today's, in the base currency.

    The amount is a known one times the growth of money from `start` to `end`, as seen at `fixing`.
    So a floating coupon is two flows: its notional grown, less its notional.
    """

    paid: float
    value: float
    currency: str
    start: float = 0.0
    end: float = 0.0
    fixing: float = 0.0


def times(flows: Sequence[Flow], factor: float) -> list[Flow]:
    return [flow._replace(value=factor * flow.value) for flow in flows]


def remaining(flows: Sequence[Flow], dates: np.ndarray) -> np.ndarray:
    """Today's value of what is paid after each date."""
    paid, values = np.array([flow[:2] for flow in flows]).reshape(-1, 2).T
    return (paid > dates[:, None]) @ values


class Dates(NamedTuple):
    """A trade's schedule terms. `end` is a date or a tenor."""

    start: ql.Date
    end: ql.Date | str
    calendar: str
    roll: str = "modified_following"
    stub: str = "short_front"
    end_of_month: bool = False

    @property
    def keywords(self) -> dict[str, Any]:
        end = self.end if isinstance(self.end, str) else self.end.to_date()
        return self._asdict() | {"start": self.start.to_date(), "end": end}

    def schedule(self, months: int) -> ql.Schedule:
        calendar, end, forward = calendar_of(self.calendar), self.end, self.stub == "short_back"
        if isinstance(end, str):
            # A tenor's periods roll on the day of the start.
            end, forward = self.start + ql.Period(end), True
            if self.end_of_month and calendar.isEndOfMonth(self.start):
                end = ql.Date.endOfMonth(end)
        rule, roll = (
            ql.DateGeneration.Forward if forward else ql.DateGeneration.Backward,
            _ROLLS[self.roll],
        )
        period = ql.Period(months, ql.Months)
        return ql.Schedule(self.start, end, period, calendar, roll, roll, rule, self.end_of_month)


class Pricer(NamedTuple):
    """Flows in one currency. `notionals` are by period, and the last goes on."""

    currency: str
    discount: ql.YieldTermStructureHandle
    spot: float

    def payment(self, date: ql.Date, amount: float, *growth: float) -> list[Flow]:
        if date <= today():
            return []
        value = amount * self.discount.discount(date) * self.spot
        return [Flow(years(date), value, self.currency, *growth)]

    def fixed(
        self,
        schedule: ql.Schedule,
        notionals: list[float],
        rate: float,
        day_count: ql.DayCounter,
        lag: int = 0,
    ) -> list[Flow]:
        leg = ql.FixedRateLeg(
            schedule,
            day_count,
            notionals,
            [rate],
            paymentCalendar=schedule.calendar(),
            paymentLag=lag,
        )
        return [flow for each in leg for flow in self.payment(each.date(), each.amount())]

    def floating(
        self,
        schedule: ql.Schedule,
        notionals: list[float],
        index: ql.IborIndex,
        spread: float,
        lag: int = 0,
    ) -> list[Flow]:
        flows = []
        for coupon in live_coupons(schedule, notionals, index, lag):
            notional, start, end = (
                coupon.nominal(),
                coupon.accrualStartDate(),
                coupon.accrualEndDate(),
            )
            fixing = end if is_overnight(index) else coupon.fixingDate()
            if is_overnight(index):
                start = min(max(start, _first_unpublished(index)), end)
            growth = years(start), years(end), years(fixing)
            flows += self.payment(coupon.date(), notional + coupon.amount(), *growth)
            flows += self.payment(coupon.date(), notional * (spread * coupon.accrualPeriod() - 1))
        return flows

    def principal(self, schedule: ql.Schedule, notionals: list[float]) -> list[Flow]:
        dates = list(schedule)
        lent = [notionals[min(k, len(notionals) - 1)] for k in range(len(dates) - 1)]
        repaid = -np.diff([0.0, *lent, 0.0])
        return [x for pair in zip(dates, repaid, strict=True) for x in self.payment(*pair)]


def _first_unpublished(index: ql.IborIndex) -> ql.Date:
    return index.fixingCalendar().adjust(today() + int(index.hasHistoricalFixing(today())))


def live_coupons(
    schedule: ql.Schedule, notionals: list[float], index: ql.IborIndex, lag: int = 0
) -> list[ql.FloatingRateCoupon]:
    make = ql.OvernightLeg if is_overnight(index) else ql.IborLeg
    terms = {"paymentCalendar": schedule.calendar(), "paymentLag": lag}
    leg = make(notionals, schedule, index, index.dayCounter(), **terms)
    return [ql.as_floating_rate_coupon(each) for each in leg if each.date() > today()]


def cds_maturity(tenor: str) -> ql.Date:
    return ql.cdsMaturity(today(), ql.Period(tenor), ql.DateGeneration.CDS2015)


def cds(
    tenor: str,
    spread: float,
    survival: ql.DefaultProbabilityTermStructureHandle,
    recovery: float,
    discount: ql.YieldTermStructureHandle,
    *,
    rebated: bool,
) -> ql.CreditDefaultSwap:
    """Protection on a notional of 1, under the ISDA model."""
    rolls = ql.WeekendsOnly(), ql.Following, ql.Unadjusted, ql.DateGeneration.CDS2015, False
    schedule = ql.Schedule(today(), cds_maturity(tenor), ql.Period("3M"), *rolls)
    terms = schedule, ql.Following, ql.Actual360(), True, True, today()
    extras = ql.FaceValueClaim(), ql.Actual360(True), rebated, today()
    swap = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, spread, *terms, *extras)
    swap.setPricingEngine(ql.IsdaCdsEngine(survival, recovery, discount))
    return swap


def cds_flows(
    swap: ql.CreditDefaultSwap,
    survival: ql.DefaultProbabilityTermStructureHandle,
    recovery: float,
    pricer: Pricer,
) -> list[Flow]:
    """What a default on each day pays, and the premiums, all weighted by their chances."""
    flows, alive = [], survival.survivalProbability
    for coupon in map(ql.as_coupon, swap.coupons()):
        start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
        if coupon.date() > today() + 1:
            flows += pricer.payment(coupon.date(), -coupon.amount() * alive(coupon.date() - 1))
        for count in range(max(today() - start, 0) + 1, end - start + 1):
            payout = 1 - recovery - coupon.rate() * count / 360
            day = start + count
            flows += pricer.payment(day, payout * (alive(day - 1) - alive(day)))
    return flows
