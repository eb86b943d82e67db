"""The published rates that running coupons depend on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.day_counts import fractions
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market

# From a period's position to the id of its trade, for errors.
TradeOf = Callable[[int], str]


class Daily(NamedTuple):
    """How an overnight coupon departs from compounding each day's own rate."""

    averaged: bool = False
    lookback: int = 0
    shifted: bool = False
    lockout: int = 0


class Observation(NamedTuple):
    """How a leg reads its index. The other fields are its trade's, with None for a lag left out."""

    of: LinkedIndex
    calendar: str
    day_count: str
    fixing_lag: int | None
    daily: Daily = Daily()

    @property
    def index_calendar(self) -> str:
        return self.of.conventions.calendar if self.of.conventions else self.calendar

    @property
    def index_day_count(self) -> str:
        return self.of.conventions.day_count if self.of.conventions else self.day_count

    @property
    def lag(self) -> int:
        if self.fixing_lag is not None:
            return self.fixing_lag
        return self.of.conventions.fixing_lag if self.of.conventions else 0

    def fixing_days(self, start: Ints) -> Ints:
        """Those of a term rate, for periods with these starts."""
        return _fixing_days(start, self.lag, self.index_calendar)

    def published(self, day: int) -> float | None:
        return self.of.fixings.get(date_of(day))


def _fixing_days(start: Ints, lag: int, calendar: str) -> Ints:
    return advance(start, -lag, calendar) if lag else adjust(start, calendar, "preceding")


def term_fixings(
    observed: Observation, start: Ints, market: Market, trade_of: TradeOf
) -> tuple[Ints, Floats]:
    """Each term coupon's fixing day, and its published rate: NaN if it comes from the curve.

    One that is missing falls back, with a warning, on the day that the trade's own terms give.
    """
    today = day_of(market._today)
    fixing = observed.fixing_days(start)
    rows = np.flatnonzero(fixing <= today)
    starts, firsts, which = np.unique(start[rows], return_index=True, return_inverse=True)
    by_trade = _fixing_days(starts, observed.fixing_lag or 0, observed.calendar)

    def rate(row: int, other_day: int) -> float:
        found = observed.published(fixing[row])
        if found is None and fixing[row] < today:
            found = observed.published(other_day) if other_day <= today else None
            if found is None and other_day < today:
                raise missing_fixing(observed, fixing[row], trade_of(row), market)
            stand_in = "today's curve" if found is None else "the day that the trade's terms give"
            warn(
                f"some {observed.of.name} fixings are missing on their own day, {observed.lag} "
                f"business days of {observed.index_calendar} before the period, and are taken from "
                f"{stand_in}: add them"
            )
        return np.nan if found is None else found

    known = np.full(start.size, np.nan)
    known[rows] = np.array(list(map(rate, rows[firsts].tolist(), by_trade.tolist())))[which]
    return np.where(np.isnan(known), np.maximum(fixing, today), fixing), known


def compounded_fixings(
    observed: Observation, start: Ints, end: Ints, market: Market, trade_of: TradeOf
) -> tuple[Ints, Floats]:
    """The day from which each overnight coupon's rate is unknown, and Π (1 + rᵢ τᵢ) up to it.

    A fixing holds up to the index's next business day. So that day is after today if the index is
    closed today, or today's fixing is given. It is the coupon's end if all is known.
    """
    today, calendar = np.array([day_of(market._today)]), observed.index_calendar
    latest = int(adjust(today, calendar, "preceding")[0])
    given = observed.published(latest) is not None
    known_to = advance(today, 1, calendar)[0] if given or latest < today[0] else today[0]
    # A coupon that has yet to start can do without the latest fixing.
    begun = start < (known_to if given else today[0])
    opening, growth = np.where(begun, np.minimum(end, known_to), start), np.ones(start.size)
    products: dict[tuple[int, int], float] = {}
    for row in np.flatnonzero(begun).tolist():
        span = int(start[row]), int(opening[row])
        if span not in products:
            products[span] = _compounded(observed, *span, trade_of(row), market)
        growth[row] = products[span]
    return opening, growth


def _compounded(observed: Observation, first: int, last: int, trade: str, market: Market) -> float:
    every = np.arange(first, last)
    days = np.unique(adjust(every, observed.index_calendar, "preceding"))
    if observed.of.conventions is None:
        # Its calendar is unknown, so a fixing on one of the trade's holidays shows an open day.
        weekdays = every[adjust(every, "weekends", "preceding") == every]
        others = np.setdiff1d(weekdays[weekdays <= day_of(market._today)], days).tolist()
        days = np.union1d(days, [x for x in others if observed.published(x) is not None])
        days = days[np.searchsorted(days, first, side="right") - 1 :].astype(np.int64)
    edges = np.append(np.maximum(days, first), last)
    by_trade = adjust(edges[:-1], observed.calendar, "preceding")

    def rate(day: int, other_day: int) -> float:
        if (found := observed.published(day)) is not None:
            return found
        if (found := observed.published(other_day)) is None:
            raise missing_fixing(observed, day, trade, market)
        warn(
            f"{observed.of.name} compounds on the calendar {observed.index_calendar}, but has "
            "fixings only on the trades' own business days, which stand in for the rest: add those"
        )
        return found

    rates = np.array(list(map(rate, days.tolist(), by_trade.tolist())))
    return float(np.prod(1 + rates * fractions(edges[:-1], edges[1:], observed.index_day_count)))


def missing_fixing(observed: Observation, day: int, trade: str, market: Market) -> InputError:
    index, remedy = observed.of, "add it to the fixings"
    if others := market._index_table.near_misses(index, market.fixings):
        remedy += f", or if {others[0]!r} there is the same index, spell them alike"
    elif index.overnight and index.fixings and index.conventions is None:
        remedy += ", or if none was published, define the index with its calendar"
    return InputError(f"trade {trade} needs the {index.name} fixing of {date_of(day)}: {remedy}")
