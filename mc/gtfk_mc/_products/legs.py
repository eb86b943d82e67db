"""The resolution of legs into flows, many at a time. Most trades are a list of legs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from gtfk import Curve, InputError
from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._dates.calendars import advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import day_of, years_after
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
from gtfk_mc._products.overnight import by_day
from gtfk_mc._products.periods import LegTerms, Periods, Reset, Style, periods_of
from gtfk_mc._products.prices import Converted, fixed_price, spot_days

_LINEAR_IN_INDEX = "floating", "fra"
_SIDES = {"cap": 1.0, "floor": -1.0}


def leg_flows(legs_by_trade: Sequence[Sequence[LegTerms]], market: Market) -> Flows:
    alike: dict[tuple[Style, bool], tuple[list[int], list[LegTerms]]] = defaultdict(
        lambda: ([], [])
    )
    for trade, legs in enumerate(legs_by_trade):
        for leg in legs:
            trades, members = alike[leg.style, leg.reset is None]
            trades.append(trade)
            members.append(leg)
    return joined([(trades, _resolve(legs, market)) for trades, legs in alike.values()])


def annuities_and_forwards(leg: LegTerms, market: Market) -> tuple[Floats, Floats]:
    """For each period of a leg that is yet to start: today's value of a rate of 1, and the rate."""
    style, p = leg.style, periods_of([leg])
    accrual = _in_index_day_count(p, style).accrual
    forwards = (_forward_growth(style, p.start, p.end, market) - 1) / accrual
    return p.accrual * market._discounts(style.currency, p.paid), forwards


def variance_times(leg: LegTerms, market: Market) -> Floats:
    """For each period of a leg that is yet to start: T in the variance σ² T of its rate.

    A term rate moves up to its fixing. A compounded one goes on with a volatility that falls
    linearly to 0 over its period, which adds a third of that.
    """
    p, observed = periods_of([leg]), leg.style.observed
    assert observed is not None
    if observed.of.overnight:
        return years_after(market._today, p.start) + (p.end - p.start) / (3 * 365)
    return years_after(market._today, observed.fixing_days(p.start))


def _resolve(legs: list[LegTerms], market: Market) -> Flows:
    """Flows whose `trade` is a position among the legs."""
    if legs[0].reset:
        return joined([([k], _resetting(leg, market)) for k, leg in enumerate(legs)])
    style, every = legs[0].style, periods_of(legs)
    every = _compounded(every) if style.kind == "zero_coupon" else every
    first_days = np.array([leg.first_day for leg in legs])[every.leg]
    flows = _coupons(
        every.selected(every.start >= first_days), style, market, lambda k: legs[k].trade_id
    )
    if style.exchanges == "none":
        return flows
    lent = _principal(periods_of(legs, of_notional=True), style, market)
    return flows._replace(payments=stacked(flows.payments, lent))


def _coupons(every: Periods, style: Style, market: Market, trade_of_leg: TradeOf) -> Flows:
    p = every.selected(every.paid > day_of(market._today))

    def trade_of(row: int) -> str:
        return trade_of_leg(p.leg[row])

    if style.observed is None:
        return Flows(_payments(p, p.notional * p.rate * p.accrual, style, market))
    resolve = _overnight_flows if style.observed.of.overnight else _term_flows
    return resolve(_in_index_day_count(p, style), style, style.observed, market, trade_of)


def _compounded(p: Periods) -> Periods:
    """Each leg as one period, which earns Π (1 + rate × accrual) − 1."""
    firsts = np.flatnonzero(np.diff(p.leg, prepend=-1))
    whole, interest = (
        p.selected(np.append(firsts[1:], p.leg.size) - 1),
        np.multiply.reduceat(p.struck, firsts) - 1,
    )
    return whole._replace(start=p.start[firsts], accrual=np.ones(firsts.size), rate=interest)


def _resetting(leg: LegTerms, market: Market) -> Flows:
    """Each period lends its own notional. Those whose exchange rate is yet to fix are a claim."""
    style, reset, p = leg.style, cast(Reset, leg.reset), periods_of([leg])
    if reset.currency == style.currency or style.exchanges not in ("end", "both"):
        raise InputError(
            f"trade {leg.trade_id}: a notional that resets needs another currency to follow, and "
            'the exchanges "end" or "both"'
        )
    rate, unit, numbers = Rate(style.currency), Rate(reset.currency), np.arange(p.leg.size)
    fixings = advance(p.start, -reset.lag, style.rules.calendar)
    whole = periods_of([leg._replace(rate_steps=())], of_notional=True)
    lent = np.append(style.payment_days(p.start[:1], 0), whole.paid[:-1])
    notionals, is_known = (
        np.full(numbers.size, math.copysign(reset.amount, leg.notional)),
        numbers == 0,
    )
    notionals[0], today = leg.notional, day_of(market._today)
    for k in np.flatnonzero(
        (fixings <= today) & (np.maximum(p.paid, whole.paid) > today) & ~is_known
    ):
        if (price := fixed_price(market, unit, rate, fixings[k], leg.trade_id)) is not None:
            notionals[k], is_known[k] = notionals[k] * price, True
    p = p._replace(leg=numbers, notional=notionals)

    def flows_of(chosen: Flags) -> Flows:
        own, opens = p.selected(chosen), (numbers > 0) | (style.exchanges == "both")
        loans = p._replace(paid=lent, notional=-notionals).selected(chosen & opens)
        flows = _coupons(own, style, market, lambda _: leg.trade_id)
        repaid = p._replace(paid=whole.paid).selected(chosen)
        both = (_payments(x, x.notional, style, market) for x in (repaid, loans))
        due = (selected(x, x.day > today) for x in both)
        return flows._replace(payments=stacked(flows.payments, *due))

    known, later = joined([(0 * numbers, flows_of(is_known))]), flows_of(~is_known)
    deliveries = np.minimum(spot_days(market, unit, rate, fixings, style.rules.calendar), p.start)
    claim = Converted(rate, unit, fixings, deliveries, later)
    return known._replace(claims=((0, claim),) if later.payments.day.size else ())


def _in_index_day_count(p: Periods, style: Style) -> Periods:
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


def _currency(p: Periods, style: Style, market: Market) -> Ints:
    return np.full(p.leg.size, market._currencies.index(style.currency))


def _curve(p: Periods, observed: Observation, market: Market) -> Ints:
    name = observed.of.curve
    return np.full(p.leg.size, -1 if name is None else list(market.projections).index(name))


def _payments(p: Periods, amounts: Floats, style: Style, market: Market) -> Payments:
    values = amounts * market._discounts(style.currency, p.paid)
    payments = Payments(p.leg, _currency(p, style, market), p.start, p.paid, values)
    # A forward amount of 0 still moves with its curve.
    return payments if style.kind in _LINEAR_IN_INDEX else selected(payments, values != 0)


def _overnight_flows(
    p: Periods, style: Style, observed: Observation, market: Market, trade_of: TradeOf
) -> Flows:
    if any(observed.daily):
        terms = observed, p.start, p.end, _projection(style, market), market, trade_of
        opening, closing, growth, weight = by_day(*terms)
    else:
        opening, accrued = compounded_fixings(observed, p.start, p.end, market, trade_of)
        closing, growth = p.end, accrued * _forward_growth(style, opening, p.end, market)
        weight = growth
    notionals = p.notional * weight * market._discounts(style.currency, p.paid)
    currency, curve = _currency(p, style, market), _curve(p, observed, market)
    coupons = OvernightCoupons(p.leg, currency, opening, closing, notionals, p.paid, curve)
    if style.kind in _SIDES:
        return _option_flows(p, style, market, coupons, (growth, weight), opening < closing)
    payments = _payments(p, p.notional * (growth + p.struck - 2), style, market)
    return Flows(payments, overnight=selected(coupons, opening < closing))


def _term_flows(
    p: Periods, style: Style, observed: Observation, market: Market, trade_of: TradeOf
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
    return _option_flows(p, style, market, coupons, (growth, growth), later)._replace(
        coupons=fixed_today
    )


def _option_flows(
    p: Periods,
    style: Style,
    market: Market,
    coupons: Any,
    forwards: tuple[Floats, Floats],
    to_fix: Flags,
) -> Flows:
    """The payoffs of caplets that have fixed, and a claim on each leg's that are yet `to_fix`.

    `forwards` are the growth and the weight of an `Accruing`.
    """
    (growth, weight), side, rate = forwards, _SIDES[style.kind], Rate(style.currency)
    strikes = 1 + (p.struck - growth) / weight
    payoffs = np.where(to_fix, 0.0, p.notional * np.maximum(side * (growth - p.struck), 0.0))
    kind = Caplets if isinstance(coupons, Coupons) else CompoundedCaplets
    rows = np.flatnonzero(to_fix)
    legs = np.split(rows, np.flatnonzero(np.diff(p.leg[rows])) + 1) if rows.size else []
    claims = ((int(p.leg[x[0]]), kind(rate, selected(coupons, x), strikes[x], side)) for x in legs)
    return Flows(_payments(p, payoffs, style, market), claims=tuple(claims))


def _projection(style: Style, market: Market) -> Curve:
    """The index's own curve, or else the discount curve."""
    name = style.observed.of.curve if style.observed else None
    return curve_of(market.rates[style.currency]) if name is None else market.projections[name]


def _forward_growth(style: Style, start: Ints, end: Ints, market: Market) -> Floats:
    """1 + forward rate × accrual."""
    curve = _projection(style, market)
    return market._values(curve, start) / market._values(curve, end)


def _principal(p: Periods, style: Style, market: Market) -> Payments:
    """The notional is lent at the start, and repaid as it steps down and at the end."""
    opens, closes = (np.diff(p.leg, **edge) != 0 for edge in ({"prepend": -1}, {"append": -1}))
    repaid = p.notional - np.where(closes, 0.0, np.roll(p.notional, -1))
    leg, days = (
        np.append(p.leg[opens], p.leg),
        np.append(style.payment_days(p.start[opens], 0), p.paid),
    )
    lent = p.notional[opens] * (style.exchanges != "end")
    values = np.append(-lent, repaid * (style.exchanges != "start")) * market._discounts(
        style.currency, days
    )
    currency = np.full(leg.size, market._currencies.index(style.currency))
    due = (days > day_of(market._today)) & (values != 0)
    return selected(Payments(leg, currency, days, days, values), due)
