"""European and Bermudan swaptions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.calendars import adjust, advance
from gtfk_mc._dates.days import date_of, day_of, days_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.claims import Exercise
from gtfk_mc._products.fixings import Observation
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.legs import Leg, leg_flows, shared_starts
from gtfk_mc._products.trade import sign
from gtfk_mc._products.trades.swap import Swap


@dataclass(frozen=True, kw_only=True)
class Swaption(Swap):
    """The right, on any one of `exercise_dates`, to the swap from both legs' next start on.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    start, end
        The schedule's dates before adjustment. `end` may be a tenor from `start`.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    roll
        "modified_following", "following", "modified_preceding", "preceding" or "unadjusted".
    stub
        "short_front", "long_front", "short_back" or "long_back".
    end_of_month
        Whether periods stay on month ends.
    fixing_lag
        Business days from a term rate's fixing to its period: by default the index's, or 0.
    side
        The holder's side in the swap: "payer" or "receiver" of the fixed leg.
    notional
        Above 0.
    fixed_rate
        The fixed leg's rate, as a decimal.
    currency
        By default that of the index, or else the base currency.
    fixed_months, float_months
        The length of each leg's periods.
    spread
        Added to the floating rate, after any compounding.
    fixed_day_count
        That of the fixed leg.
    float_day_count
        By default the index's, or else ACT/365F.
    index
        The name of the floating rate's conventions, fixings and projection curve. By default it is
        like "USD-3M", or with `overnight` like "USD-ON".
    overnight
        Whether the rate is a compounded overnight one. A known overnight index needs no flag.
    payment_lag
        Business days from a period's end to its payment.
    notional_steps
        A dict from dates to the notional of the periods that start from then on.
    position
        "long" if we are the holder, else "short".
    settlement
        "physical", or "cash", which pays the swap's value on the day of exercise.
    exercise_dates
        Without them, it is a European on the first fixing date. Dates before today are taken to
        have passed without exercise.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    position: str = "long"
    settlement: str = "physical"
    exercise_dates: Any = ()

    def _validate(self) -> None:
        super()._validate()
        if self.exercise_dates and self.exercise_dates[-1] >= self.end:
            raise InputError(f"exercise_dates must be before the end, {self.end}")

    def _exercise_days(self, observed: Observation, today: int) -> Ints:
        dates: Any = self.exercise_dates or (self.start,)
        days = adjust(days_of(*dates), self.calendar, self.roll)
        if not self.exercise_dates and observed.lag:
            by_trade = advance(days, -self.fixing_lag, self.calendar) if self.fixing_lag else days
            days = advance(days, -observed.lag, observed.index_calendar)
            if days[0] < today <= by_trade[0]:
                warn(
                    f"a swaption on {observed.of.name} has passed its first fixing date, and is "
                    "taken to expire today: give its exercise_dates"
                )
                days = np.array([today])
        if days[-1] < today:
            raise InputError(
                f"trade {self.id} expired on {date_of(days[-1])}: remove it, or book its swap"
            )
        return np.unique(days[days >= today])

    def _exercises(self, market: Market) -> tuple[Ints, Ints, list[Leg]]:
        """The days of exercise, the start of the swap that each brings, and the longest's legs."""
        starts = shared_starts(legs := self._legs(market))
        observed = legs[-1].style.observed
        assert observed is not None
        days = self._exercise_days(observed, day_of(market._today))
        if days[-1] > starts[-1]:
            raise InputError(
                f"trade {self.id}: the last period of both legs starts on "
                f"{date_of(starts[-1])}, so drop the exercise on {date_of(days[-1])}"
            )
        entries = starts[np.searchsorted(starts, days)]
        # Of several dates that bring the same swap, the holder waits for the last.
        useful = np.append(np.diff(entries) > 0, True)
        return days[useful], entries[useful], [x._replace(first_day=int(entries[0])) for x in legs]

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        days, entries, legs = zip(*(trade._exercises(market) for trade in trades), strict=True)
        swaps, claims = leg_flows(legs, market).split(np.arange(len(trades) + 1)), []
        for k, trade in enumerate(trades):
            rate, physical = Rate(legs[k][0].style.currency), trade.settlement == "physical"
            right = Exercise(rate, days[k], entries[k], swaps[k], sign(trade.position), physical)
            claims.append((k, right))
        return Flows(claims=tuple(claims))
