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

    `side` is the holder's in that swap, and we are the holder if `position` is "long". Without
    dates, it is a European on the first fixing date. "cash" settlement pays the swap's value on
    the day of exercise. Dates before today are taken to have passed without exercise.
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
