"""Caps and floors on a term rate or a compounded overnight rate."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.periods import Kind, LegTerms
from gtfk_mc._products.trade import OnOneIndex, Option, in_step, sign


@dataclass(frozen=True, kw_only=True)
class _Strip(Option, OnOneIndex):
    _kind: ClassVar[Kind]

    notional: float
    strike: float
    currency: str | None = None
    float_months: int | str = 3
    float_day_count: str = INDEX_DAY_COUNT
    index: str | None = None
    overnight: bool = False
    notional_steps: Any = ()

    def _legs(self, market: Market) -> list[LegTerms]:
        (index,), size = self._indices(market), sign(self.position) * self.notional
        terms = self.float_months, self.strike, self.float_day_count
        return in_step(self._leg(self._kind, index.currency, size, *terms, index))


@dataclass(frozen=True, kw_only=True)
class Cap(_Strip):
    """Every period, the first too, pays the floating rate's excess over `strike` at its end.

        payment = notional · accrual · max(R − strike, 0)

    R is the period's term rate, or the overnight rate compounded over it.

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
    notional
        Above 0.
    strike
        As a decimal.
    position
        "long" if we hold it, else "short".
    currency
        By default that of the index, or else the base currency.
    float_months
        The length of the periods.
    float_day_count
        By default the index's, or else ACT/365F.
    index
        The name of the floating rate's conventions, fixings and projection curve. By default it is
        like "USD-3M", or with `overnight` like "USD-ON".
    overnight
        Whether the rate is a compounded overnight one. A known overnight index needs no flag.
    notional_steps
        A dict from dates to the notional from then on. A step waits for the next period if all
        legs start that on one day.
    premium, premium_date, premium_currency
        What the holder pays for it, when, and in which currency: by default its own.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    _kind = "cap"


@dataclass(frozen=True, kw_only=True)
class Floor(_Strip):
    """Every period, the first too, pays the floating rate's shortfall from `strike` at its end.

        payment = notional · accrual · max(strike − R, 0)

    R is the period's term rate, or the overnight rate compounded over it.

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
    notional
        Above 0.
    strike
        As a decimal.
    position
        "long" if we hold it, else "short".
    currency
        By default that of the index, or else the base currency.
    float_months
        The length of the periods.
    float_day_count
        By default the index's, or else ACT/365F.
    index
        The name of the floating rate's conventions, fixings and projection curve. By default it is
        like "USD-3M", or with `overnight` like "USD-ON".
    overnight
        Whether the rate is a compounded overnight one. A known overnight index needs no flag.
    notional_steps
        A dict from dates to the notional from then on. A step waits for the next period if all
        legs start that on one day.
    premium, premium_date, premium_currency
        What the holder pays for it, when, and in which currency: by default its own.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    _kind = "floor"
