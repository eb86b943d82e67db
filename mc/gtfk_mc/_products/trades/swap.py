"""The fixed-float swap, on a term rate or a compounded overnight rate."""

from dataclasses import dataclass
from typing import Any

from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.legs import Leg
from gtfk_mc._products.trade import OnOneIndex, sign


@dataclass(frozen=True, kw_only=True)
class Swap(OnOneIndex):
    """A swap in which we pay ("payer") or receive ("receiver") the fixed leg.

    A floating coupon is the simple rate of its own period plus `spread`, fixed `fixing_lag`
    business days before the period; or, on an overnight index, the compounded rate plus `spread`.
    `index` names its conventions, fixings and projection curve. By default it is like "USD-3M", or
    with `overnight` like "USD-ON".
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
    float_day_count: str = INDEX_DAY_COUNT
    index: str | None = None
    overnight: bool = False
    payment_lag: int = 0
    notional_steps: Any = ()

    def _legs(self, market: Market) -> list[Leg]:
        (index,), size = self._indices(market), sign(self.side) * self.notional
        fixed = self.fixed_months, self.fixed_rate, self.fixed_day_count
        floating = self.float_months, self.spread, self.float_day_count
        return [
            self._leg("fixed", index.currency, -size, *fixed),
            self._leg("floating", index.currency, size, *floating, index),
        ]
