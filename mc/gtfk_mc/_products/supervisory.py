"""Trades as SA-CCR sees them (CRE52): notionals, directions and dates, in one asset class each."""

import datetime
import functools
import math
from typing import Any, Literal, NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_mc._dates.calendars import advance
from gtfk_mc._dates.days import day_of
from gtfk_mc._dates.schedule import Rules
from gtfk_mc._market.cds import standard_maturity
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.exercises import days_to_exercise
from gtfk_mc._products.legs import annuities_and_forwards
from gtfk_mc._products.periods import LegTerms, periods_of, shared_starts
from gtfk_mc._products.prices import fixed_price
from gtfk_mc._products.trade import NettingSet, Trade, sign
from gtfk_mc._products.trades.cashflow import AssetForward, Cashflow, FxForward
from gtfk_mc._products.trades.default_swap import Cds
from gtfk_mc._products.trades.price_options import AssetOption, FxOption
from gtfk_mc._products.trades.swaption import Swaption

PAST, NEVER = -(10**6), 10**6
# Dates are rolled so many at a time, since one costs nearly as much.
_DAYS_AT_ONCE = 256
Kind = Literal["rate", "basis", "fx", "credit", "asset", "life"]


class Size(NamedTuple):
    """An amount of a currency or an asset, or if larger `ratio` times it of an `other`.

    `steps` hold days, and the share of the amount from each on.
    """

    unit: str
    amount: float
    steps: tuple[tuple[int, float], ...] = ()
    other: str = ""
    ratio: float = 0.0


class Right(NamedTuple):
    """`side` is 1 for a call and −1 for a put. A price has no `forward` here until it fixes."""

    expiry: int
    side: float
    strike: float
    forward: float | None


class Part(NamedTuple):
    """`sign` is 1 if it is long, or a bought option. It counts from `since`, and before `until`.

    `name` is a currency, a pair of indices, a pair of currencies, a reference name or an asset.
    Each trade also has one part of the kind "life", which gives BA-CVA its maturity.
    """

    trade: str
    kind: Kind
    name: str
    sign: float
    size: Size
    start: int
    end: int
    maturity: int
    right: Right | None = None
    since: int = PAST
    until: int = NEVER


def parts_of(netting_set: NettingSet, market: Market) -> tuple[Part, ...]:
    """Those that count today or later."""
    found, today = list[Part](), day_of(market._today)
    for trade in netting_set.trades:
        parts: Any = _parts(trade, market)
        if trade.break_date:
            last = day_of(trade.break_date)  # type: ignore[arg-type]
            parts = [x._replace(maturity=min(x.maturity, last)) for x in parts]
        if parts := [x for x in parts if min(x.until, x.maturity) > today]:
            main = max(parts, key=lambda x: (x.maturity, x.right is None, x.since))
            found += (each for each in parts if each.kind != "life")
            found.append(Part(trade.id, "life", "", 1.0, *main[4:8]))
    return tuple(found)


@functools.singledispatch
def _parts(trade: Trade, market: Market) -> list[Part]:
    """Of a trade made of legs, with any right to enter or to cancel them."""
    if type(trade)._legs is Trade._legs:
        raise InputError(f"trade {trade.id}: SA-CCR has no rule for a {type(trade).__name__}")
    terms: Any = trade
    legs, dates = trade._legs(market), getattr(trade, "exercise_dates", ())
    if not dates or not (days := days_to_exercise(legs, dates, market)).size:
        return _of_legs(legs, market)
    held = sign(terms.position)
    if settlement := getattr(trade, "settlement", None):
        return _option_on(legs, days, held, settlement, market)
    reverse = [leg._replace(notional=-held * leg.notional) for leg in legs]
    return _of_legs(legs, market) + _option_on(reverse, days, held, "physical", market)


@_parts.register
def _(trade: Swaption, market: Market) -> list[Part]:
    return _option_on(*trade._offer(market), trade.settlement, market)


@_parts.register
def _(trade: Cds, market: Market) -> list[Part]:
    end = standard_maturity(market._today, trade.end)
    size = Size(trade.currency or market.currency, trade.notional)
    return [Part(trade.id, "credit", trade.reference, sign(trade.protection), size, PAST, end, end)]


@_parts.register
def _(trade: Cashflow, market: Market) -> list[Part]:
    day, base = day_of(trade.date), market.currency  # type: ignore[arg-type]
    size = Size(trade.currency or base, abs(trade.amount))
    if size.unit == base:
        return [Part(trade.id, "life", "", 1.0, size, PAST, day, day)]
    terms = math.copysign(1.0, trade.amount), size, Size(base, 0.0)
    return [_exchange(trade.id, *terms, day, market)]


@_parts.register
def _(trade: FxForward, market: Market) -> list[Part]:
    bought = Size(trade.buy_currency, trade.buy_amount)
    sold = Size(trade.sell_currency, trade.sell_amount)
    part = _exchange(trade.id, 1.0, bought, sold, trade._settlement_day, market)
    if not isinstance(trade, FxOption):
        return [part]
    unit, paid = (bought, sold) if part.sign > 0 else (sold, bought)
    pair = Rate(unit.unit), Rate(paid.unit)
    return [_price_option(trade, part, part.sign, paid.amount / unit.amount, pair, market)]


@_parts.register
def _(trade: AssetForward, market: Market) -> list[Part]:
    day, size = trade._settlement_day, Size(trade.asset, trade.quantity)
    part = Part(trade.id, "asset", trade.asset, sign(trade.position), size, PAST, day, day)
    if not isinstance(trade, AssetOption):
        return [part]
    paid, unit, *_, side = trade._exchange(market)
    return [_price_option(trade, part, side, trade.price, (unit, paid), market)]


def _price_option(
    trade: Any, forward: Part, side: float, strike: float, pair: tuple[Rate, Rate], market: Market
) -> Part:
    expiry = min(day_of(trade.expiry), forward.end) if trade.expiry else forward.end
    is_due = forward.end > day_of(market._today)
    fixing = fixed_price(market, *pair, expiry, trade.id) if is_due else None
    return forward._replace(
        sign=sign(trade.position),
        right=Right(expiry, side, strike, fixing),
        until=NEVER if trade.settlement == "physical" else expiry,
    )


def _exchange(trade: str, bought: float, one: Size, other: Size, day: int, market: Market) -> Part:
    """We get `one` if `bought` is 1. A pair is always named the same way round, the base last."""
    first, second = sorted((one, other), key=lambda x: (x.unit == market.currency, x.unit))
    size = first
    if second.unit != market.currency:
        size = first._replace(other=second.unit, ratio=second.amount / first.amount)
    name, direction = f"{first.unit}/{second.unit}", bought if first is one else -bought
    return Part(trade, "fx", name, direction, size, PAST, day, day)


def _rolled(rules: Rules, date: datetime.date) -> int:
    run, day = divmod(day_of(date), _DAYS_AT_ONCE)
    return _rolled_days(rules, run)[day]


@functools.lru_cache(maxsize=2**10)
def _rolled_days(rules: Rules, run: int) -> list[int]:
    return rules.adjust(run * _DAYS_AT_ONCE + np.arange(_DAYS_AT_ONCE)).tolist()


def _size(leg: LegTerms) -> Size:
    steps = tuple((_rolled(leg.style.rules, date), share) for date, share in leg.steps)
    return Size(leg.style.currency, abs(leg.notional), steps)


def _of_legs(legs: list[LegTerms], market: Market) -> list[Part]:
    linear = [leg for leg in legs if leg.style.kind not in ("cap", "floor")]
    caplets = [x for leg in legs if leg.style.kind in ("cap", "floor") for x in _strip(leg, market)]
    if len({leg.style.currency for leg in linear}) > 1:
        return _of_currencies(linear, market) + caplets
    floating = [leg for leg in linear if leg.style.observed]
    if len(floating) == 2 and floating[0].notional * floating[1].notional < 0:
        (first, leg), (second, _) = sorted(
            ((x.style.observed.of.name, x) for x in floating if x.style.observed),
            key=lambda each: each[0],
        )
        if first != second:
            part = _of_rate_leg(leg)._replace(kind="basis", name=f"{first} against {second}")
            return [part, *caplets]
    # A swap's fixed leg is the other side of the same risk.
    return [*map(_of_rate_leg, floating or linear), *caplets]


def _of_rate_leg(leg: LegTerms) -> Part:
    """It is long if it gains as rates rise."""
    style = leg.style
    start, end = _rolled(style.rules, leg.start), _rolled(style.rules, leg.end)
    direction = math.copysign(1.0, leg.notional if style.observed else -leg.notional)
    maturity = start if style.kind == "fra" else end
    return Part(leg.trade_id, "rate", style.currency, direction, _size(leg), start, end, maturity)


def _strip(leg: LegTerms, market: Market) -> list[Part]:
    """Each caplet counts until its rate is known."""
    p, forwards, style = periods_of([leg]), annuities_and_forwards(leg, market)[1], leg.style
    side, held = 1.0 if style.kind == "cap" else -1.0, math.copysign(1.0, leg.notional)
    assert style.observed is not None
    known = p.end if style.observed.of.overnight else style.observed.fixing_days(p.start)
    today = day_of(market._today)
    # A running period's forward covers only what is left of it.
    forwards = forwards * np.maximum((p.end - p.start) / np.maximum(p.end - today, 1), 1.0)
    columns = np.abs(p.notional), p.start, p.end, known, p.rate, forwards
    return [
        Part(
            *(leg.trade_id, "rate", style.currency, held, Size(style.currency, notional)),
            *(start, end, end),
            right=Right(expiry, side, strike, forward),
            until=expiry,
        )
        for notional, start, end, expiry, strike, forward in zip(
            *(each.tolist() for each in columns), strict=True
        )
    ]


def _of_currencies(legs: list[LegTerms], market: Market) -> list[Part]:
    """The exchange rate is the main risk. Other than as one pair, each leg is against the base."""
    coupons = [leg for leg in legs if leg.style.kind != "fixed" or leg.rate or leg.rate_steps]
    legs = coupons if len({x.style.currency for x in coupons}) > 1 else legs
    is_pair = len(legs) == 2 and legs[0].notional * legs[1].notional < 0
    groups = [legs] if is_pair else [[x] for x in legs if x.style.currency != market.currency]
    parts = []
    for group in groups:
        end = max(_rolled(leg.style.rules, leg.end) for leg in group)
        sizes, later, resets = zip(*(_resetting(leg, market) for leg in group), strict=True)
        one, other = (*sizes, Size(market.currency, 0.0))[:2]
        bought = math.copysign(1.0, group[0].notional)
        parts.append(part := _exchange(group[0].trade_id, bought, one, other, end, market))
        # Once a foreign notional has been reset, it is worth the amount that it follows.
        if (reset := min(resets)) < NEVER and sizes[resets.index(reset)].unit != market.currency:
            followed = later[resets.index(reset)]
            parts[-1:] = part._replace(until=reset), part._replace(size=followed, since=reset)
    return parts


def _resetting(leg: LegTerms, market: Market) -> tuple[Size, Size, int]:
    """Its size now, that after its next reset, and the day of that."""
    size, today = _size(leg), day_of(market._today)
    if not leg.reset:
        return size, size, NEVER
    starts = periods_of([leg]).start[1:]
    if (passed := starts[starts <= today]).size:
        day = advance(passed[-1:], -leg.reset.lag, leg.style.rules.calendar)[0]
        pair = Rate(leg.reset.currency), Rate(leg.style.currency)
        if price := fixed_price(market, *pair, day, leg.trade_id):
            size = size._replace(amount=leg.reset.amount * price)
    coming = int(starts[starts > today].min(initial=NEVER))
    return size, Size(leg.reset.currency, leg.reset.amount), coming


def _option_on(
    legs: list[LegTerms], days: Any, held: float, settlement: str, market: Market
) -> list[Part]:
    """The holder's legs, from the earliest exercise on. It expires with the latest."""
    starts = shared_starts(legs)
    first = int(starts[np.searchsorted(starts, days[0])])
    annuity = fixed = floating = 0.0
    for leg in legs:
        p, (annuities, forwards) = periods_of([leg]), annuities_and_forwards(leg, market)
        values = p.notional * annuities * (p.start >= first)
        fixed -= float(values @ p.rate)
        if leg.style.observed:
            floating += float(values @ forwards)
        else:
            annuity -= float(values.sum())
    # Legs that are no fixed-float swap have no strike, and count as at the money.
    is_swap = annuity and any(leg.style.observed for leg in legs)
    strike, forward = (fixed / annuity, floating / annuity) if is_swap else (1.0, 1.0)
    expiry = int(days[-1])
    return [
        part._replace(
            sign=held,
            start=max(part.start, first),
            maturity=part.maturity if settlement == "physical" else expiry,
            right=Right(expiry, part.sign, strike, forward),
        )
        for part in _of_legs(legs, market)
    ]
