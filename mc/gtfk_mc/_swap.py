"""The fixed-float interest rate swap."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from gtfk._errors import InputError, number, whole_number
from gtfk._jit import Floats, Ints
from gtfk_mc._calendars import ROLLS, adjust, advance, calendar_name
from gtfk_mc._dates import DateLike, date_of, date_or_tenor, day_of, to_date
from gtfk_mc._day_counts import DAY_COUNTS, fractions
from gtfk_mc._flows import Coupons, Flows, Payments, joined, selected, stacked
from gtfk_mc._market import Market, decimal_rate
from gtfk_mc._names import Choices, label
from gtfk_mc._schedule import STUBS, Rules, periods
from gtfk_mc._trade import MAX_AMOUNT, Trade

_SIDES = Choices("payer", "receiver")


@dataclass(frozen=True, kw_only=True)
class Swap(Trade):
    """A swap in which we pay ("payer") or receive ("receiver") the fixed leg.

    `end` is a date, or a tenor from `start`. A floating coupon is the simple rate of its own
    period plus `spread`, fixed `fixing_lag` business days before the period and paid at its end.
    Past fixings are looked up under `index`, which by default is like "USD-3M".
    """

    side: str
    notional: float
    start: DateLike
    end: DateLike
    fixed_rate: float
    fixed_months: int = 12
    float_months: int = 3
    spread: float = 0.0
    fixed_day_count: str = "ACT/365F"
    float_day_count: str = "ACT/365F"
    calendar: str = "none"
    roll: str = "modified_following"
    stub: str = "short_front"
    end_of_month: bool = False
    fixing_lag: int = 0
    index: str | None = None

    def _validate(self) -> None:
        start = to_date("start", self.start)
        end = date_or_tenor("end", self.end, start)
        if end <= start:
            raise InputError(f"end must be after the start, {start}, not {end}")
        object.__setattr__(self, "start", start)
        object.__setattr__(self, "end", end)
        self._tidy(_SIDES, "side")
        self._tidy(number, "notional")
        if not 0 < self.notional <= MAX_AMOUNT:
            raise InputError(
                f"notional must be above 0 and at most {MAX_AMOUNT:g}, not {self.notional:g}: "
                "the side gives the direction"
            )
        self._tidy(decimal_rate, "fixed_rate", "spread")
        self._tidy(partial(whole_number, low=1, high=1200), "fixed_months", "float_months")
        self._tidy(partial(whole_number, low=0, high=30), "fixing_lag")
        self._tidy(DAY_COUNTS, "fixed_day_count", "float_day_count")
        self._tidy(calendar_name, "calendar")
        self._tidy(ROLLS, "roll")
        self._tidy(STUBS, "stub")
        if not isinstance(self.end_of_month, bool | np.bool_):
            raise InputError(f"end_of_month must be true or false, not {self.end_of_month!r}")
        if self.index is not None:
            self._tidy(label, "index")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        alike = defaultdict(list)
        for position, swap in enumerate(trades):
            rules = swap.calendar, swap.roll, swap.stub, swap.end_of_month
            key = rules, swap.fixed_day_count, swap.float_day_count, swap.fixing_lag
            alike[key].append(position)
        groups = [(group, [trades[position] for position in group]) for group in alike.values()]
        return joined([(group, _resolve_alike(swaps, market)) for group, swaps in groups])


def _resolve_alike(swaps: Sequence[Swap], market: Market) -> Flows:
    """The flows of swaps that share their conventions."""

    def column(field: str) -> Any:
        return np.array([getattr(swap, field) for swap in swaps])

    def days(field: str) -> Ints:
        return np.array([day_of(getattr(swap, field)) for swap in swaps])

    terms, today = swaps[0], day_of(market._today)
    rules = Rules(terms.calendar, terms.roll, terms.stub, terms.end_of_month)
    first, last = days("start"), days("end")
    floating = np.where(column("side") == "payer", 1.0, -1.0) * column("notional")

    trade, start, end = periods(first, last, column("fixed_months"), rules)
    empty = np.bincount(trade, minlength=len(swaps)) == 0
    if empty.any():
        raise InputError(
            f"trade {swaps[empty.argmax()].id}: start and end roll to the same business day"
        )
    rates = -floating * column("fixed_rate")
    fixed = Payments(trade, end, rates[trade] * fractions(start, end, terms.fixed_day_count))

    trade, start, end = periods(first, last, column("float_months"), rules)
    if terms.fixing_lag:
        fixing = advance(start, -terms.fixing_lag, terms.calendar)
    else:
        fixing = adjust(start, terms.calendar, "preceding")
    coupons = selected(Coupons(trade, fixing, start, end, floating[trade]), end > today)
    known = _known_rates(swaps, coupons, market)
    open_rate = np.isnan(known)
    paid = np.where(open_rate, 0.0, known) + column("spread")[coupons.trade]
    paid *= coupons.notional * fractions(coupons.start, coupons.end, terms.float_day_count)
    extras = selected(Payments(coupons.trade, coupons.end, paid), paid != 0)
    return Flows(stacked(fixed, extras), selected(coupons, open_rate))


def _known_rates(swaps: Sequence[Swap], coupons: Coupons, market: Market) -> Floats:
    """Each coupon's published fixing, or NaN. Today's comes from the curve unless it is given."""
    today = day_of(market._today)
    known = np.full(coupons.trade.size, np.nan)
    for row in np.flatnonzero(coupons.fixing <= today).tolist():
        swap, date = swaps[coupons.trade[row]], date_of(coupons.fixing[row])
        index = swap.index or f"{market.currency}-{swap.float_months}M"
        rate = market.fixings.get(index, {}).get(date)
        if rate is not None:
            known[row] = rate
        elif date < market._today:
            raise InputError(
                f"trade {swap.id} needs the {index} fixing of {date}: add it to the fixings"
            )
    return known
