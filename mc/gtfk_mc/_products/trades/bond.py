"""Fixed and floating bonds and loans."""

from dataclasses import dataclass
from typing import Any

from gtfk import InputError
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.periods import LegTerms
from gtfk_mc._products.trade import Scheduled, in_step, sign


@dataclass(frozen=True, kw_only=True)
class Bond(Scheduled):
    """A fixed or floating bond or loan.

    The notional is lent at the start, and repaid as `notional_steps` lower it and at the end. Its
    value is free of credit risk: the counterparty's is in the CVA.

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
    position
        "long" if we hold it, and "short" if we owe it.
    fixed_rate
        The coupon, as a decimal. Without it, the bond floats.
    currency
        By default that of the index, or else the base currency.
    months
        The length of the periods.
    spread
        Added to a floating rate.
    day_count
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

    notional: float
    position: str = "long"
    fixed_rate: float | None = None
    currency: str | None = None
    months: int | str = 12
    spread: float = 0.0
    day_count: str = INDEX_DAY_COUNT
    index: str | None = None
    overnight: bool = False
    payment_lag: int = 0
    notional_steps: Any = ()

    def _validate(self) -> None:
        super()._validate()
        if self.fixed_rate is not None and (self.spread or self.index or self.overnight):
            raise InputError("fixed_rate makes the bond fixed: drop spread, index and overnight")

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        if self.fixed_rate is not None:
            return ()
        return (self._link(market, self.index, self.currency, self.months, self.overnight),)

    def _legs(self, market: Market) -> list[LegTerms]:
        size = sign(self.position) * self.notional
        if self.fixed_rate is not None:
            terms = size, self.months, self.fixed_rate, self.day_count
            currency = self.currency or market.currency
            return in_step(self._leg("fixed", currency, *terms, exchanges="both"))
        (index,), terms = self._indices(market), (size, self.months, self.spread, self.day_count)
        return in_step(self._leg("floating", index.currency, *terms, index, "both"))
