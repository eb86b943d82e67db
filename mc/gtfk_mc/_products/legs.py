"""Legs, and their resolution into flows, many at a time. Most trades are a list of legs."""

import datetime
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from gtfk import InputError
from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import day_of, years_after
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
    first = legs[0]
    for date, _ in first.steps:
        day = adjust(np.array([day_of(date)]), *first.style.rules[:2])[0]
        following = {
            tuple(starts[starts >= day][:1]) for starts in (_periods([leg]).start for leg in legs)
        }
        if len(following) > 1 or following == {()}:
            raise InputError(
                f"trade {first.trade_id}: notional_steps has {date}, but its legs do not all start "
                "their next period on one day: use the start of a period that they share"
            )


def _periods(legs: list[Leg]) -> _Periods:
    style = legs[0].style
    _, _, notionals, starts, ends, months, rates, *_ = zip(*legs, strict=True)
    first, last = (np.array([day_of(date) for date in dates]) for dates in (starts, ends))
    leg, start, end = periods(first, last, np.array(months), style.rules)
    counts = np.bincount(leg, minlength=len(legs))
    if not counts.all():
        raise InputError(
            f"trade {legs[counts.argmin()].trade_id}: start and end roll to the same business day: "
            "move the end, or change the roll"
        )
    notional, lasts = np.array(notionals)[leg], np.cumsum(counts)
    for k, each in enumerate(legs):
        if each.steps:
            own = slice(lasts[k] - counts[k], lasts[k])
            days = adjust(np.array([day_of(date) for date, _ in each.steps]), *style.rules[:2])
            shares = np.array([1.0, *(share for _, share in each.steps)])
            notional[own] *= shares[np.searchsorted(days, start[own], side="right")]
    paid = advance(end, style.payment_lag, style.rules.calendar) if style.payment_lag else end
    accrual = fractions(start, end, style.day_count)
    return _Periods(
        leg,
        start,
        end,
        start if style.kind == "fra" else paid,
        notional,
        accrual,
        np.array(rates)[leg],
    )


def _resolve(legs: list[Leg], market: Market) -> Flows:
    """Flows whose `trade` is a position among the legs."""
    style, today, every = legs[0].style, day_of(market._today), _periods(legs)
    live = (every.paid > today) & (
        every.start >= np.array([leg.first_day for leg in legs])[every.leg]
    )
    p = every.selected(live)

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


def _strips(leg: Ints, rows: Ints) -> list[Ints]:
    """The rows, split by leg."""
    return np.split(rows, np.flatnonzero(np.diff(leg[rows])) + 1) if rows.size else []


def _overnight_flows(
    p: _Periods, style: Style, observed: Observation, market: Market, trade_of: TradeOf
) -> Flows:
    opening, accrued = compounded_fixings(observed, p.start, p.end, market, trade_of)
    forward = _forward_growth(style, opening, p.end, market)
    growth, struck, unknown = accrued * forward, 1 + p.rate * p.accrual, opening < p.end
    notionals = p.notional * growth * market._discounts(style.currency, p.paid)
    currency, curve = _currency(p, style, market), _curve(p, observed, market)
    coupons = OvernightCoupons(p.leg, currency, opening, p.end, notionals, p.paid, curve)
    if style.kind in _LINEAR_IN_INDEX:
        payments = _payments(p, p.notional * (growth + struck - 2), style, market)
        return Flows(payments, overnight=selected(coupons, unknown))

    side = _SIDES[style.kind]
    fixed = np.where(unknown, 0.0, p.notional * np.maximum(side * (growth - struck), 0.0))
    strikes = struck / growth
    claims = tuple(
        (
            int(p.leg[rows[0]]),
            CompoundedCaplets(Rate(style.currency), selected(coupons, rows), strikes[rows], side),
        )
        for rows in _strips(p.leg, np.flatnonzero(unknown))
    )
    return Flows(_payments(p, fixed, style, market), claims=claims)


def _term_flows(
    p: _Periods, style: Style, observed: Observation, market: Market, trade_of: TradeOf
) -> Flows:
    fixing, known = term_fixings(observed, p.start, market, trade_of)
    growth = np.where(
        np.isnan(known), _forward_growth(style, p.start, p.end, market), 1 + known * p.accrual
    )
    struck, uncertain = 1 + p.rate * p.accrual, fixing > day_of(market._today)
    if style.kind == "fra" and observed.index_day_count != style.day_count:
        # Its settlement is discounted in the trade's day count too.
        own = 1 + (growth - 1) * fractions(p.start, p.end, style.day_count) / p.accrual
        p = p._replace(notional=p.notional * growth / own)
    notionals = p.notional * market._discounts(style.currency, p.paid)
    notionals *= struck / growth if style.kind == "fra" else growth
    currency, curve = _currency(p, style, market), _curve(p, observed, market)
    coupons = Coupons(p.leg, currency, fixing, p.start, p.end, p.paid, notionals, p.paid, curve)
    if style.kind in _LINEAR_IN_INDEX:
        amounts = growth + struck - 2 if style.kind == "floating" else 1 - struck / growth
        payments = _payments(p, p.notional * amounts, style, market)
        return Flows(payments, selected(coupons, np.isnan(known)))

    side = _SIDES[style.kind]
    fixed = np.where(uncertain, 0.0, p.notional * np.maximum(side * (growth - struck), 0.0))
    claims = [
        (
            int(p.leg[strip[0]]),
            Caplets(Rate(style.currency), selected(coupons, strip), (struck / growth)[strip], side),
        )
        for strip in _strips(p.leg, np.flatnonzero(uncertain))
    ]
    paying_now = np.isnan(known) & ~uncertain & (side * (growth - struck) > 0)
    fixed_today = selected(coupons._replace(discounted_notional=side * notionals), paying_now)
    return Flows(_payments(p, fixed, style, market), fixed_today, claims=tuple(claims))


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
