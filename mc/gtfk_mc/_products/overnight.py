"""Overnight coupons that average, look back or lock out, which need each day's own rate."""

from typing import NamedTuple

import numpy as np

from gtfk import Curve, InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.market import Market
from gtfk_mc._products.fixings import Observation, TradeOf, missing_fixing


class Accruing(NamedTuple):
    """A coupon's 1 + rate × accrual is growth + weight × (G − 1).

    G is the growth of money from `opening` to `closing`, over that on today's curve.
    """

    opening: Ints
    closing: Ints
    growth: Floats
    weight: Floats


def by_day(
    observed: Observation, start: Ints, end: Ints, curve: Curve, market: Market, trade_of: TradeOf
) -> Accruing:
    spans, firsts, which = np.unique([start, end], axis=1, return_index=True, return_inverse=True)
    pairs = zip(spans.T.tolist(), firsts.tolist(), strict=True)
    rows = [
        _coupon(observed, span[0], span[1], curve, market, trade_of(row)) for span, row in pairs
    ]
    opening, closing, growth, weight = np.reshape(rows, (-1, 4))[which.ravel()].T
    return Accruing(opening.astype(np.int64), closing.astype(np.int64), growth, weight)


def _coupon(
    observed: Observation, start: int, end: int, curve: Curve, market: Market, trade: str
) -> tuple[float, float, float, float]:
    """The rate is (Π (1 + rᵢ τᵢ) − 1)/Σ τᵢ, or on average Σ rᵢ τᵢ/Σ τᵢ."""
    calendar, day_count, daily = observed.index_calendar, observed.index_day_count, observed.daily
    days = np.unique(adjust(np.arange(start, end), calendar, "preceding"))
    edges = np.append(np.maximum(days, start), end)
    accrual = fractions(edges[:1], edges[-1:], day_count)[0]
    if daily.lookback:
        days = advance(days, -daily.lookback, calendar)
        edges = np.append(days, advance(days[-1:], 1, calendar)) if daily.shifted else edges
    if daily.lockout >= days.size:
        raise InputError(f"trade {trade}: a period has no day before its lockout: shorten that")
    days[days.size - daily.lockout :] = days[days.size - daily.lockout - 1]

    following, today = advance(days, 1, calendar), day_of(market._today)
    growths = market._values(curve, days) / market._values(curve, following)
    rates, unknown = (growths - 1) / fractions(days, following, day_count), days >= today
    for k in np.flatnonzero(days <= today).tolist():
        if (published := observed.published(days[k])) is not None:
            rates[k], unknown[k] = published, False
        elif days[k] < today:
            raise missing_fixing(observed, days[k], trade, market)
    weights = fractions(edges[:-1], edges[1:], day_count)
    compounded, scale = np.prod(1 + rates * weights), accrual / weights.sum()
    growth = 1 + scale * (rates @ weights if daily.averaged else compounded - 1)
    if not unknown.any():
        return end, end, growth, 1.0
    opening, closing = days[unknown][:1], following[-1:]
    share = weights[unknown].sum() / fractions(opening, closing, day_count)[0]
    return opening[0], closing[0], growth, scale * share * (1.0 if daily.averaged else compounded)
