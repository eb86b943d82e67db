"""The published rates that running coupons depend on."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gtfk._errors import InputError
from gtfk._jit import Floats, Ints
from gtfk_mc._basics.names import folded
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.market import Market

if TYPE_CHECKING:
    from gtfk_mc._book.legs import Leg


def _published(leg: "Leg", day: int, market: Market) -> float:
    """NaN for today's, if it is not given: it then comes from the curve."""
    date = date_of(day)
    rate = market.fixings.get(leg.index_name, {}).get(date)
    if rate is None and date < market._today:
        index = leg.index_name
        others = [x for x in market.fixings if x != index and folded(x) == folded(index)]
        remedy = f"the fixings spell it {others[0]!r}" if others else "add it to the fixings"
        raise InputError(f"trade {leg.trade_id} needs the {index} fixing of {date}: {remedy}")
    return np.nan if rate is None else rate


def known_rates(legs: Sequence["Leg"], leg: Ints, fixing: Ints, market: Market) -> Floats:
    """Each term coupon's published fixing, or NaN."""
    known = np.full(leg.size, np.nan)
    for row in np.flatnonzero(fixing <= day_of(market._today)).tolist():
        known[row] = _published(legs[leg[row]], fixing[row], market)
    return known


def accrued_growth(
    legs: Sequence["Leg"], leg: Ints, start: Ints, end: Ints, market: Market
) -> Floats:
    """What 1 has grown to by today in each compounded coupon. A closed day takes the last rate."""
    today, growth, known = day_of(market._today), np.ones(leg.size), {}
    for row in np.flatnonzero(start < today).tolist():
        own, last = legs[leg[row]], min(end[row], today)
        key = own.index_name, start[row], last
        if key not in known:
            days = np.unique(
                adjust(np.arange(start[row], last), own.style.rules.calendar, "preceding")
            )
            rates = np.array([_published(own, day, market) for day in days])
            edges = np.append(np.maximum(days, start[row]), last)
            known[key] = np.prod(1 + rates * fractions(edges[:-1], edges[1:], own.style.day_count))
        growth[row] = known[key]
    return growth
