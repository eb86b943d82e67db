"""Legs, and their resolution into flows, many at a time. Most trades are a list of legs."""

import datetime
import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from gtfk._errors import InputError
from gtfk._jit import Floats, Ints
from gtfk_mc._book.fixings import accrued_growth, known_rates
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import day_of
from gtfk_mc._dates.schedule import Rules, periods
from gtfk_mc._market.market import Market
from gtfk_mc._tables.caplets import Caplets
from gtfk_mc._tables.flows import Accounts, Coupons, Flows, Payments, joined, selected, stacked

Kind = Literal["fixed", "term", "overnight", "fra", "cap", "floor"]
_FLOATING = "term", "overnight", "fra"


class Style(NamedTuple):
    """What legs share when resolved together. With `principal`, the notional changes hands."""

    kind: Kind
    currency: str
    day_count: str
    rules: Rules
    fixing_lag: int = 0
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
    index_name: str = ""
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
    p = _periods([leg])
    forwards = (_forward_growth([leg], p.leg, p.start, p.end, market) - 1) / p.accrual
    return p.accrual * market._discounts(leg.style.currency, p.paid), forwards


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
            f"trade {legs[counts.argmin()].trade_id}: start and end roll to the same business day"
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
    p = _Periods(*(column[live] for column in cast(Any, every)))
    currency = np.full(p.leg.size, market._currencies.index(style.currency))

    def discounts(days: Ints) -> Floats:
        return market._discounts(style.currency, days)

    def paying(amounts: Floats) -> Payments:
        values = amounts * discounts(p.paid)
        payments = Payments(p.leg, currency, p.start, p.paid, values)
        # A forward amount of 0 still moves with its curve.
        return payments if style.kind in _FLOATING else selected(payments, values != 0)

    if style.kind == "fixed":
        flows = Flows(paying(p.notional * p.rate * p.accrual))
    elif style.kind == "overnight":
        opening = np.maximum(p.start, today)
        growth = _forward_growth(legs, p.leg, opening, np.maximum(p.end, today), market)
        growth *= accrued_growth(legs, p.leg, p.start, p.end, market)
        stakes, curve = p.notional * growth * discounts(p.paid), _curves(legs, market)[p.leg]
        accounts = Accounts(p.leg, currency, opening, p.end, stakes, p.paid, curve)
        payments = paying(p.notional * (growth - 1 + p.rate * p.accrual))
        flows = Flows(payments, accounts=selected(accounts, p.end > today))
    else:
        flows = _term_flows(legs, p, currency, paying, market)
    if style.principal:
        flows = flows._replace(payments=stacked(flows.payments, _principal(every, style, market)))
    return flows


def _term_flows(legs: list[Leg], p: _Periods, currency: Ints, paying: Any, market: Market) -> Flows:
    style, today, calendar = legs[0].style, day_of(market._today), legs[0].style.rules.calendar
    if style.fixing_lag:
        fixing = advance(p.start, -style.fixing_lag, calendar)
    else:
        fixing = adjust(p.start, calendar, "preceding")
    known = known_rates(legs, p.leg, fixing, market)
    growth = np.where(
        np.isnan(known), _forward_growth(legs, p.leg, p.start, p.end, market), 1 + known * p.accrual
    )
    struck, uncertain = 1 + p.rate * p.accrual, fixing > today
    stakes = p.notional * market._discounts(style.currency, p.paid)
    stakes *= struck / growth if style.kind == "fra" else growth
    settled, curve = np.minimum(p.paid, p.end), _curves(legs, market)[p.leg]
    coupons = Coupons(p.leg, currency, fixing, p.start, p.end, settled, stakes, p.paid, curve)
    if style.kind in _FLOATING:
        amounts = growth + struck - 2 if style.kind == "term" else 1 - struck / growth
        return Flows(paying(p.notional * amounts), selected(coupons, np.isnan(known)))

    side = 1.0 if style.kind == "cap" else -1.0
    payments = paying(
        np.where(uncertain, 0.0, p.notional * np.maximum(side * (growth - struck), 0.0))
    )
    rows = np.flatnonzero(uncertain)
    strips = np.split(rows, np.flatnonzero(np.diff(p.leg[rows])) + 1) if rows.size else []
    claims = [
        (int(p.leg[strip[0]]), Caplets(selected(coupons, strip), (struck / growth)[strip], side))
        for strip in strips
    ]
    paying_now = np.isnan(known) & ~uncertain & (side * (growth - struck) > 0)
    fixed_today = selected(coupons._replace(stake=side * stakes), paying_now)
    return Flows(payments, fixed_today, claims=tuple(claims))


def _curves(legs: list[Leg], market: Market) -> Ints:
    positions = {name: k for k, name in enumerate(market.projections)}
    return np.array([positions.get(leg.index_name, -1) for leg in legs])


def _forward_growth(legs: list[Leg], leg: Ints, start: Ints, end: Ints, market: Market) -> Floats:
    """1 + forward rate × accrual, on the index's projection curve or else the discount curve."""
    currency = legs[0].style.currency
    growth = market._discounts(currency, start) / market._discounts(currency, end)
    for index in {each.index_name for each in legs} & set(market.projections):
        rows = np.array([each.index_name == index for each in legs])[leg]
        opening, closing = (
            market._values(market.projections[index], days[rows]) for days in (start, end)
        )
        growth[rows] = opening / closing
    return growth


def _principal(p: _Periods, style: Style, market: Market) -> Payments:
    """The notional is lent at the start, and repaid as it steps down and at the end."""
    opens, closes = (np.diff(p.leg, **edge) != 0 for edge in ({"prepend": -1}, {"append": -1}))
    repaid = p.notional - np.where(closes, 0.0, np.roll(p.notional, -1))
    leg, days = np.append(p.leg[opens], p.leg), np.append(p.start[opens], p.paid)
    values = np.append(-p.notional[opens], repaid) * market._discounts(style.currency, days)
    currency = np.full(leg.size, market._currencies.index(style.currency))
    due = (days > day_of(market._today)) & (values != 0)
    return selected(Payments(leg, currency, days, days, values), due)
