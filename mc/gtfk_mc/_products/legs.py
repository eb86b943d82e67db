"""Legs, and their resolution into flows, many at a time. Most trades are a list of legs."""

import datetime
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from gtfk import InputError
from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._dates.calendars import advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import day_of, days_of, years_after
from gtfk_mc._dates.schedule import Rules, periods
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._products.claims import Caplets, CompoundedCaplets
from gtfk_mc._products.fixings import Observation, TradeOf, compounded_fixings, term_fixings
from gtfk_mc._products.flows import (
    Coupons,
    Flows,
    OvernightCoupons,
    Payments,
    joined,
    selected,
    stacked,
)

Kind = Literal["fixed", "floating", "fra", "cap", "floor"]
_LINEAR_IN_INDEX = "floating", "fra"
_SIDES = {"cap": 1.0, "floor": -1.0}


class Style(NamedTuple):
    """What legs share when resolved together. With `principal`, the notional changes hands.

    All but fixed legs have an `observed` index, which says whether they compound.
    """

    kind: Kind
    currency: str
    day_count: str
    rules: Rules
    observed: Observation | None = None
    payment_lag: int = 0
    principal: bool = False


class Leg(NamedTuple):
    """We receive the coupons if the notional is positive.

    `rate` is a fixed rate, a floating leg's spread, or a strike. `steps` holds dates and the share
    of the notional that is left from each on. Periods that start before `first_day` are left out.
    """

    style: Style
    trade_id: str
    notional: float
    start: datetime.date
    end: datetime.date
    months: int
    rate: float
    steps: tuple[tuple[datetime.date, float], ...] = ()
    first_day: int = -(10**6)


class _Periods(NamedTuple):
    leg: Ints
    start: Ints
    end: Ints
    paid: Ints
    notional: Floats
    accrual: Floats
    rate: Floats

    @property
    def struck(self) -> Floats:
        """The growth of money at the leg's `rate`."""
        return 1 + self.rate * self.accrual

    def selected(self, keep: Ints | Flags) -> "_Periods":
        return _Periods(*(column[keep] for column in cast(Any, self)))


def leg_flows(legs_by_trade: Sequence[Sequence[Leg]], market: Market) -> Flows:
    alike: dict[Style, tuple[list[int], list[Leg]]] = defaultdict(lambda: ([], []))
    for trade, legs in enumerate(legs_by_trade):
        if legs[0].steps:
            _check_steps(legs)
        for leg in legs:
            trades, members = alike[leg.style]
            trades.append(trade)
            members.append(leg)
    return joined([(trades, _resolve(legs, market)) for trades, legs in alike.values()])


def shared_starts(legs: Sequence[Leg]) -> Ints:
    """The days on which every leg starts a period."""
    return functools.reduce(np.intersect1d, (_periods([leg]).start for leg in legs))


def annuities_and_forwards(leg: Leg, market: Market) -> tuple[Floats, Floats]:
    """For each period of a leg that is yet to start: today's value of a rate of 1, and the rate."""
    style, p = leg.style, _periods([leg])
    accrual = _in_index_day_count(p, style).accrual
    forwards = (_forward_growth(style, p.start, p.end, market) - 1) / accrual
    return p.accrual * market._discounts(style.currency, p.paid), forwards


def variance_times(leg: Leg, market: Market) -> Floats:
    """For each period of a leg that is yet to start: T in the variance σ² T of its rate.

    A term rate moves up to its fixing. A compounded one goes on with a volatility that falls
    linearly to 0 over its period, which adds a third of that.
    """
    p, observed = _periods([leg]), leg.style.observed
    assert observed is not None
    if observed.of.overnight:
        return years_after(market._today, p.start) + (p.end - p.start) / (3 * 365)
    return years_after(market._today, observed.fixing_days(p.start))


def _check_steps(legs: Sequence[Leg]) -> None:
    first, starts = legs[0], [_periods([leg]).start for leg in legs]
    for date, _ in first.steps:
        day = first.style.rules.adjust(days_of(date))[0]
        following = {tuple(each[each >= day][:1]) for each in starts}
        if len(following) > 1 or following == {()}:
            raise InputError(
                f"trade {first.trade_id}: notional_steps has {date}, but its legs do not all start "
                "their next period on one day: use the start of a period that they share"
            )


def _periods(legs: list[Leg]) -> _Periods:
    style = legs[0].style
    _, _, notionals, starts, ends, months, rates, *_ = zip(*legs, strict=True)
    leg, start, end = periods(days_of(*starts), days_of(*ends), np.array(months), style.rules)
    counts = np.bincount(leg, minlength=len(legs))
    if not counts.all():
        raise InputError(
            f"trade {legs[counts.argmin()].trade_id}: start and end roll to the same business day: "
            "move the end, or change the roll"
        )
    notional, lasts = np.array(notionals)[leg], np.cumsum(counts)
    for k, each in enumerate(legs):
        if each.steps:
            rows = slice(lasts[k] - counts[k], lasts[k])
            dates, shares = zip(*each.steps, strict=True)
            passed = np.searchsorted(style.rules.adjust(days_of(*dates)), start[rows], side="right")
            notional[rows] *= np.array([1.0, *shares])[passed]
    paid = advance(end, style.payment_lag, style.rules.calendar) if style.payment_lag else end
    paid, accrual = start if style.kind == "fra" else paid, fractions(start, end, style.day_count)
    return _Periods(leg, start, end, paid, notional, accrual, np.array(rates)[leg])


def _resolve(legs: list[Leg], market: Market) -> Flows:
    """Flows whose `trade` is a position among the legs."""
    style, today, every = legs[0].style, day_of(market._today), _periods(legs)
    first_days = np.array([leg.first_day for leg in legs])[every.leg]
    p = every.selected((every.paid > today) & (every.start >= first_days))

    def trade_of(row: int) -> str:
        return legs[p.leg[row]].trade_id

    if style.observed is None:
        flows = Flows(_payments(p, p.notional * p.rate * p.accrual, style, market))
    else:
        resolve = _overnight_flows if style.observed.of.overnight else _term_flows
        flows = resolve(_in_index_day_count(p, style), style, style.observed, market, trade_of)
    if style.principal:
        flows = flows._replace(payments=stacked(flows.payments, _principal(every, style, market)))
    return flows


def _in_index_day_count(p: _Periods, style: Style) -> _Periods:
    """A rate R is quoted over the index's accrual δ, and paid over the trade's τ.

    As N τ R = (N τ/δ) δ R, that is a coupon in the index's day count on a scaled notional.
    """
    if style.observed is None or style.observed.index_day_count == style.day_count:
        return p
    accrual = fractions(p.start, p.end, style.observed.index_day_count)
    # The 30th to the 31st is no time under 30/360.
    accrual = np.where(accrual > 0, accrual, p.accrual)
    scale = np.divide(p.accrual, accrual, out=np.ones(accrual.size), where=accrual > 0)
    return p._replace(notional=p.notional * scale, accrual=accrual)


def _currency(p: _Periods, style: Style, market: Market) -> Ints:
    return np.full(p.leg.size, market._currencies.index(style.currency))


def _curve(p: _Periods, observed: Observation, market: Market) -> Ints:
    name = observed.of.curve
    return np.full(p.leg.size, -1 if name is None else list(market.projections).index(name))


def _payments(p: _Periods, amounts: Floats, style: Style, market: Market) -> Payments:
    values = amounts * market._discounts(style.currency, p.paid)
    payments = Payments(p.leg, _currency(p, style, market), p.start, p.paid, values)
    # A forward amount of 0 still moves with its curve.
    return payments if style.kind in _LINEAR_IN_INDEX else selected(payments, values != 0)


def _overnight_flows(
    p: _Periods, style: Style, observed: Observation, market: Market, trade_of: TradeOf
) -> Flows:
    opening, accrued = compounded_fixings(observed, p.start, p.end, market, trade_of)
    growth = accrued * _forward_growth(style, opening, p.end, market)
    notionals = p.notional * growth * market._discounts(style.currency, p.paid)
    currency, curve = _currency(p, style, market), _curve(p, observed, market)
    coupons = OvernightCoupons(p.leg, currency, opening, p.end, notionals, p.paid, curve)
    if style.kind in _SIDES:
        return _option_flows(p, style, market, coupons, growth, opening < p.end)
    payments = _payments(p, p.notional * (growth + p.struck - 2), style, market)
    return Flows(payments, overnight=selected(coupons, opening < p.end))


def _term_flows(
    p: _Periods, style: Style, observed: Observation, market: Market, trade_of: TradeOf
) -> Flows:
    fixing, known = term_fixings(observed, p.start, market, trade_of)
    unknown, forward = np.isnan(known), _forward_growth(style, p.start, p.end, market)
    growth, struck = np.where(unknown, forward, 1 + known * p.accrual), p.struck
    if style.kind == "fra" and observed.index_day_count != style.day_count:
        # Its settlement is discounted in the trade's day count too.
        by_trade = 1 + (growth - 1) * fractions(p.start, p.end, style.day_count) / p.accrual
        p = p._replace(notional=p.notional * growth / by_trade)
    notionals = p.notional * market._discounts(style.currency, p.paid)
    notionals *= struck / growth if style.kind == "fra" else growth
    currency, curve = _currency(p, style, market), _curve(p, observed, market)
    coupons = Coupons(p.leg, currency, fixing, p.start, p.end, p.paid, notionals, p.paid, curve)
    if style.kind in _LINEAR_IN_INDEX:
        amounts = growth + struck - 2 if style.kind == "floating" else 1 - struck / growth
        return Flows(_payments(p, p.notional * amounts, style, market), selected(coupons, unknown))

    # An option that fixes in the money today, from the curve, is a coupon.
    side, later = _SIDES[style.kind], fixing > day_of(market._today)
    paying = unknown & ~later & (side * (growth - struck) > 0)
    fixed_today = selected(coupons._replace(discounted_notional=side * notionals), paying)
    return _option_flows(p, style, market, coupons, growth, later)._replace(coupons=fixed_today)


def _option_flows(
    p: _Periods, style: Style, market: Market, coupons: Any, growth: Floats, to_fix: Flags
) -> Flows:
    """The payoffs of caplets that have fixed, and a claim on each leg's that are yet `to_fix`."""
    side, rate, strikes = _SIDES[style.kind], Rate(style.currency), p.struck / growth
    payoffs = np.where(to_fix, 0.0, p.notional * np.maximum(side * (growth - p.struck), 0.0))
    kind = Caplets if isinstance(coupons, Coupons) else CompoundedCaplets
    rows = np.flatnonzero(to_fix)
    legs = np.split(rows, np.flatnonzero(np.diff(p.leg[rows])) + 1) if rows.size else []
    claims = ((int(p.leg[x[0]]), kind(rate, selected(coupons, x), strikes[x], side)) for x in legs)
    return Flows(_payments(p, payoffs, style, market), claims=tuple(claims))


def _forward_growth(style: Style, start: Ints, end: Ints, market: Market) -> Floats:
    """1 + forward rate × accrual, on the index's projection curve or else the discount curve."""
    name = style.observed.of.curve if style.observed else None
    curve = curve_of(market.rates[style.currency]) if name is None else market.projections[name]
    return market._values(curve, start) / market._values(curve, end)


def _principal(p: _Periods, style: Style, market: Market) -> Payments:
    """The notional is lent at the start, and repaid as it steps down and at the end."""
    opens, closes = (np.diff(p.leg, **edge) != 0 for edge in ({"prepend": -1}, {"append": -1}))
    repaid = p.notional - np.where(closes, 0.0, np.roll(p.notional, -1))
    leg, days = np.append(p.leg[opens], p.leg), np.append(p.start[opens], p.paid)
    values = np.append(-p.notional[opens], repaid) * market._discounts(style.currency, days)
    currency = np.full(leg.size, market._currencies.index(style.currency))
    due = (days > day_of(market._today)) & (values != 0)
    return selected(Payments(leg, currency, days, days, values), due)
