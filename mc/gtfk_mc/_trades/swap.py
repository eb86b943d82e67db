"""The fixed-float swap, on a term rate or a compounded overnight rate."""

from dataclasses import dataclass
from typing import Any

from gtfk._errors import InputError
from gtfk_mc._book.legs import Kind, Leg
from gtfk_mc._book.trade import Scheduled, sign
from gtfk_mc._market.market import Market


@dataclass(frozen=True, kw_only=True)
class Swap(Scheduled):
    """A swap in which we pay ("payer") or receive ("receiver") the fixed leg.

    A floating coupon is the simple rate of its own period plus `spread`, fixed `fixing_lag`
    business days before the period; or, with `overnight`, the compounded overnight rate plus
    `spread`. `index` names its fixings and projection curve: by default, like "USD-3M" or "USD-ON".
    `notional_steps` maps dates to the notional of the periods that start from then on.
    """

    side: str
    notional: float
    fixed_rate: float
    currency: str | None = None
    fixed_months: int = 12
    float_months: int = 3
    spread: float = 0.0
    fixed_day_count: str = "ACT/365F"
    float_day_count: str = "ACT/365F"
    index: str | None = None
    overnight: bool = False
    payment_lag: int = 0
    notional_steps: Any = ()

    def _validate(self) -> None:
        super()._validate()
        if self.overnight and self.fixing_lag:
            raise InputError("an overnight leg has no fixing_lag: drop it, or use payment_lag")

    def _legs(self, market: Market) -> list[Leg]:
        currency, size = self.currency or market.currency, sign(self.side) * self.notional
        kind: Kind = "overnight" if self.overnight else "term"
        return [
            self._leg(
                "fixed", currency, -size, self.fixed_months, self.fixed_rate, self.fixed_day_count
            ),
            self._leg(
                kind,
                currency,
                size,
                self.float_months,
                self.spread,
                self.float_day_count,
                self.index,
            ),
        ]
