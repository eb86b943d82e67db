"""A leg with all its terms, and a trade made of any legs."""

import dataclasses
import itertools
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gtfk import InputError
from gtfk_mc._dates.schedule import in_months
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.exercises import cancellable, days_to_exercise, options
from gtfk_mc._products.fixings import Daily
from gtfk_mc._products.flows import Flows, joined
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.periods import Kind, LegTerms, Paying, Reset
from gtfk_mc._products.trade import Scheduled, Trade, sign

_DAILY_TERMS = "averaged", "lookback", "observation_shift", "lockout"
_FLOATING_TERMS = (
    *("index", "overnight", "spread", "spread_steps", "gearing", "cap", "floor", "fixing_lag"),
    *(*_DAILY_TERMS, "reset_currency"),
)


@dataclass(frozen=True, kw_only=True)
class Leg(Scheduled):
    """Coupons in one currency. It is a trade by itself, or a part of a `MultiLeg`.

        coupon = notional · accrual · min(max(gearing · R + spread, floor), cap)

    R is the period's term rate, or its compounded or averaged overnight rate. With a `fixed_rate`,
    the coupon is at that instead.

    Parameters
    ----------
    id
        A part of a `MultiLeg` needs none.
    side
        "payer" if we pay the coupons, or else "receiver".
    notional, currency
        The currency is by default the index's, or the other legs', or else the base currency.
    start, end
        Before adjustment. The end may be a tenor from the start.
    months
        The length of a period: months, or a tenor such as "28D" or "4W". By default 12 at a fixed
        rate, and else 3.
    dates
        In place of those three: the first period's start, and each period's end.
    calendar, roll, stub, end_of_month
        As for a `Swap`. With the roll "imm", periods end on third Wednesdays.
    day_count
        By default the index's, or else ACT/365F.
    fixed_rate
        Without it, the leg floats.
    index, overnight, fixing_lag, payment_lag
        As for a `Swap`.
    payment_calendar, payment_roll
        Those of the payments, if they are not the periods' own.
    spread, gearing, cap, floor
        Those of the formula.
    notional_steps, rate_steps, spread_steps
        The notional, fixed rate or spread from each date on. Inside a period, each part accrues
        on its own.
    zero_coupon
        Whether all interest is paid at the end. A fixed rate then compounds each period, and an
        overnight rate each day.
    averaged
        Whether an overnight rate is averaged, and not compounded.
    lookback
        Each day takes the overnight rate of so many business days before.
    observation_shift
        Whether those earlier days' own lengths weigh the rates.
    lockout
        So many last business days of a period repeat the rate before them.
    exchanges
        When the notional changes hands: "none", at the "start", at the "end" and as it steps down,
        or "both". Whoever gets the coupons lends it.
    exchange_lag
        Business days from a period's end to a repayment: by default the `payment_lag`.
    reset_currency, reset_amount
        With them, each period but the first has the notional that this amount is worth.
    reset_lag
        Business days from the exchange rate's fixing to that period.
    break_date
        As for any `Trade`. That of a `MultiLeg` goes on the whole.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    id: str = "leg"
    side: str
    notional: float
    currency: str | None = None
    start: Any = None
    end: Any = None
    months: Any = None
    dates: Any = ()
    day_count: str = INDEX_DAY_COUNT
    fixed_rate: float | None = None
    index: str | None = None
    overnight: bool = False
    payment_lag: int = 0
    payment_calendar: str | None = None
    payment_roll: str | None = None
    spread: float = 0.0
    gearing: float = 1.0
    cap: float | None = None
    floor: float | None = None
    notional_steps: Any = ()
    rate_steps: Any = ()
    spread_steps: Any = ()
    zero_coupon: bool = False
    averaged: bool = False
    lookback: int = 0
    observation_shift: bool = False
    lockout: int = 0
    exchanges: str = "none"
    exchange_lag: int | None = None
    reset_currency: str | None = None
    reset_amount: float | None = None
    reset_lag: int = 2

    def _given(self, *names: str) -> list[str]:
        terms = vars(self)
        return [name for name in names if terms[name] != getattr(Leg, name)]

    def _validate(self) -> None:
        if self.dates:
            ends = self.dates[0], self.dates[-1]
            if self.months or (self.start or ends[0], self.end or ends[1]) != ends:
                raise InputError("dates give the whole schedule: drop start, end and months")
            vars(self).update(start=ends[0], end=ends[1])
        elif self.start is None or self.end is None:
            raise InputError("a leg needs its start and its end, or else its dates")
        super()._validate()
        for reason, holds, barred in (
            ("a fixed_rate", self.fixed_rate is not None, _FLOATING_TERMS),
            ("a floating leg", self.fixed_rate is None, ("rate_steps",)),
            ("zero_coupon", self.zero_coupon, ("notional_steps", "reset_currency")),
            (
                "a reset_currency",
                self.reset_currency,
                ("notional_steps", "gearing", "cap", "floor"),
            ),
        ):
            if holds and (given := self._given(*barred)):
                raise InputError(f"{given[0]} does not go with {reason}: drop one")
        if self.cap is not None and self.floor is not None and self.cap < self.floor:
            raise InputError(f"the cap, {self.cap:g}, is below the floor, {self.floor:g}")
        if self.observation_shift and not self.lookback:
            raise InputError("observation_shift needs a lookback, such as 2: add it")
        if (self.reset_currency is None) != (self.reset_amount is None):
            raise InputError("reset_currency and reset_amount go together: add the other")

    @property
    def _length(self) -> int | str:
        if self.dates:
            days = statistics.median((y - x).days for x, y in itertools.pairwise(self.dates))
            return in_months(f"{round(days)}D")
        return self.months or (3 if self.fixed_rate is None else 12)

    @property
    def _paying(self) -> Paying | None:
        if (self.payment_calendar, self.payment_roll, self.exchange_lag) == (None,) * 3:
            return None
        lag = self.payment_lag if self.exchange_lag is None else self.exchange_lag
        return Paying(self.payment_calendar or self.calendar, self.payment_roll or self.roll, lag)

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        if self.fixed_rate is not None:
            return ()
        index = self._link(market, self.index, self.currency, self._length, self.overnight)
        if not index.overnight and (given := self._given(*_DAILY_TERMS, "zero_coupon")):
            raise InputError(f"{given[0]} needs an overnight index, and {index.name} is none")
        return (index,)

    def _legs(self, market: Market) -> list[LegTerms]:
        """The coupons, any options on them, and the notional's exchanges."""
        size, indices = -sign(self.side) * self.notional, self._indices(market)
        currency = indices[0].currency if indices else self.currency or market.currency
        dates = (self.start, self.end) if indices and self.zero_coupon else self.dates
        paying = self._paying

        def part(
            kind: Kind, notional: float, rates: list[float], index: Any, exchanges: str = "none"
        ) -> LegTerms:
            terms = kind, currency, notional, self._length, rates[0], self.day_count
            leg = self._leg(*terms, index, exchanges, self.notional)
            days = (date for date, _ in self.rate_steps or self.spread_steps)
            style = leg.style._replace(paying=paying) if paying else leg.style
            steps = tuple(zip(days, rates[1:], strict=False))
            return leg._replace(style=style, dates=dates, rate_steps=steps)

        if self.fixed_rate is not None:
            rates = [self.fixed_rate, *dict(self.rate_steps).values()]
            kind: Kind = "zero_coupon" if self.zero_coupon else "fixed"
            return [part(kind, size, rates, None, self.exchanges)]
        spreads, gearing = [self.spread, *dict(self.spread_steps).values()], self.gearing
        if self.reset_currency and self.reset_amount:
            reset = Reset(self.reset_currency, self.reset_amount, self.reset_lag)
            legs = [
                part("floating", size, spreads, indices[0], self.exchanges)._replace(reset=reset)
            ]
        else:
            legs = [part("floating", size * gearing, [x / gearing for x in spreads], indices[0])]
            legs += [part("fixed", size, [0.0], None, self.exchanges)] * (self.exchanges != "none")
        for bound, bought in ((self.floor, 1.0), (self.cap, -1.0)):
            if bound is not None:
                strikes = [(bound - spread) / gearing for spread in spreads]
                kind = "floor" if bought * gearing > 0 else "cap"
                legs.append(part(kind, bought * size * abs(gearing), strikes, indices[0]))
        daily = Daily(self.averaged, self.lookback, self.observation_shift, self.lockout)
        return [_observing(each, daily) for each in legs] if any(daily) else legs


def _observing(leg: LegTerms, daily: Daily) -> LegTerms:
    observed = leg.style.observed and leg.style.observed._replace(daily=daily)
    return leg._replace(style=leg.style._replace(observed=observed))


@dataclass(frozen=True, kw_only=True)
class MultiLeg(Trade):
    """A trade made of any legs, in any currencies.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    legs
        One `Leg` or more.
    exercise_dates
        Those on which the trade may be cancelled, as a `CallableSwap` may.
    position
        "long" if that right is ours, or else "short".
    settlement
        As for a `Swaption`. With it, the right is one to enter the legs, whose sides are then the
        holder's.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    legs: Any
    exercise_dates: Any = ()
    position: str = "long"
    settlement: str | None = None

    def _validate(self) -> None:
        legs = tuple(self.legs) if isinstance(self.legs, Iterable) else ()
        if not legs or not all(isinstance(leg, Leg) for leg in legs):
            raise InputError("legs must be a list of Leg, and not empty")
        if any(leg.break_date for leg in legs):
            raise InputError("a break_date ends all the legs: give it to the MultiLeg")
        if (self.position != "long" or self.settlement) and not self.exercise_dates:
            raise InputError("position and settlement go with exercise_dates: add them, or drop it")
        named = (x if x.id == self.id else dataclasses.replace(x, id=self.id) for x in legs)
        object.__setattr__(self, "legs", tuple(named))

    def _scheduled(self) -> Sequence[Scheduled]:
        return self.legs

    def _check_against(self, market: Market) -> None:
        for leg in self.legs:
            leg._check_against(market)

    def _legs(self, market: Market) -> list[LegTerms]:
        legs = self.legs
        if not all(leg.currency or leg.index for leg in legs):
            named = [
                leg._legs(market)[0].style.currency for leg in legs if leg.currency or leg.index
            ]
            if len(set(named)) > 1:
                raise InputError(f"trade {self.id} is in several currencies: give each leg its own")
            if named:
                legs = [x if x.index else dataclasses.replace(x, currency=named[0]) for x in legs]
        return [terms for leg in legs for terms in leg._legs(market)]

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        held, offers = [k for k, trade in enumerate(trades) if not trade.settlement], {}
        for k, trade in enumerate(trades):
            if trade.settlement:
                days = days_to_exercise(legs := trade._legs(market), trade.exercise_dates, market)
                if not days.size:
                    raise InputError(f"trade {trade.id} has expired: remove it, or book its legs")
                offers[k] = legs, days, sign(trade.position)
        kinds = [trades[k].settlement for k in offers]
        parts = [(held, cancellable([trades[k] for k in held], market))] if held else []
        if offers:
            parts.append((list(offers), options(list(offers.values()), kinds, market)))
        return joined(parts)
