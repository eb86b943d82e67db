"""The forward rate agreement."""

from dataclasses import dataclass
from typing import Any

from gtfk_mc._dates.schedule import ONE_PERIOD
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.periods import LegTerms
from gtfk_mc._products.trade import Scheduled, sign


@dataclass(frozen=True, kw_only=True)
class Fra(Scheduled):
    """A forward rate agreement, on the rate R from `start` to `end`.

    The payer of the fixed rate gets R's excess over it, discounted to the start:

        notional · τ (R − fixed_rate) / (1 + τ R),  with τ the accrual

    An overnight rate is known only at the end, so on one the excess is paid then.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    start, end
        The schedule's dates before adjustment. `end` may be a tenor from `start`.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    roll
        "modified_following", "following", "modified_preceding", "preceding" or "unadjusted"; or
        "imm", for periods that end on third Wednesdays.
    stub
        "short_front", "long_front", "short_back" or "long_back".
    end_of_month
        Whether periods stay on month ends.
    fixing_lag
        Business days from a term rate's fixing to its period: by default the index's, or 0.
    side
        "payer" or "receiver" of the fixed rate.
    notional
        Above 0.
    fixed_rate
        As a decimal.
    currency
        By default that of the index, or else the base currency.
    day_count
        By default the index's, or else ACT/365F.
    index
        The name of the rate's conventions, fixings and projection curve. By default it is like
        "USD-3M", with the period's months.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    side: str
    notional: float
    fixed_rate: float
    currency: str | None = None
    day_count: str = INDEX_DAY_COUNT
    index: str | None = None

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        dates: Any = self
        months = max(round((dates.end - dates.start).days / 30.44), 1)
        return (self._link(market, self.index, self.currency, months, False),)

    def _doubts(self, indices: tuple[LinkedIndex, ...]) -> list[str]:
        (index,), messages = indices, super()._doubts(indices)
        if index.overnight:
            messages.append(
                f"a FRA on {index.name} is valued as a swap of one period, which compounds the "
                "rate and pays at its end: book it as one"
            )
        return messages

    def _legs(self, market: Market) -> list[LegTerms]:
        (index,), size = self._indices(market), sign(self.side) * self.notional
        terms = index.currency, size, ONE_PERIOD
        if index.overnight:
            return [self._leg("floating", *terms, -self.fixed_rate, self.day_count, index)]
        return [self._leg("fra", *terms, self.fixed_rate, self.day_count, index)]
