"""The fixed-float swap, on a term rate or a compounded overnight rate."""

from dataclasses import dataclass
from typing import Any

from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.periods import LegTerms
from gtfk_mc._products.trade import OnOneIndex, in_step, sign


@dataclass(frozen=True, kw_only=True)
class Swap(OnOneIndex):
    """A swap of a fixed rate for a floating one.

        floating coupon = notional · accrual · (R + spread)

    R is the simple rate of the coupon's own period, fixed `fixing_lag` business days before it; or,
    on an overnight index, the compounded rate.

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
        Whether we pay ("payer") or receive ("receiver") the fixed leg.
    notional
        Above 0.
    fixed_rate
        The fixed leg's rate, as a decimal.
    currency
        By default that of the index, or else the base currency.
    fixed_months, float_months
        The length of each leg's periods: months, or a tenor such as "28D".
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
        A dict from dates to the notional from then on. A step waits for the next period if all
        legs start that on one day.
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
    fixed_months: int | str = 12
    float_months: int | str = 3
    spread: float = 0.0
    fixed_day_count: str = "ACT/365F"
    float_day_count: str = INDEX_DAY_COUNT
    index: str | None = None
    overnight: bool = False
    payment_lag: int = 0
    notional_steps: Any = ()

    def _legs(self, market: Market) -> list[LegTerms]:
        (index,), size = self._indices(market), sign(self.side) * self.notional
        fixed = self.fixed_months, self.fixed_rate, self.fixed_day_count
        floating = self.float_months, self.spread, self.float_day_count
        return in_step(
            self._leg("fixed", index.currency, -size, *fixed),
            self._leg("floating", index.currency, size, *floating, index),
        )
