"""Caps and floors on a term rate or a compounded overnight rate."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.legs import Kind, Leg
from gtfk_mc._products.trade import OnOneIndex, sign


@dataclass(frozen=True, kw_only=True)
class _Strip(OnOneIndex):
    _kind: ClassVar[Kind]

    notional: float
    strike: float
    position: str = "long"
    currency: str | None = None
    float_months: int = 3
    float_day_count: str = INDEX_DAY_COUNT
    index: str | None = None
    overnight: bool = False
    notional_steps: Any = ()

    def _legs(self, market: Market) -> list[Leg]:
        (index,), size = self._indices(market), sign(self.position) * self.notional
        terms = self.float_months, self.strike, self.float_day_count
        return [self._leg(self._kind, index.currency, size, *terms, index)]


@dataclass(frozen=True, kw_only=True)
class Cap(_Strip):
    """Every period, the first too, pays the floating rate's excess over `strike` at its end."""

    _kind = "cap"


@dataclass(frozen=True, kw_only=True)
class Floor(_Strip):
    """Every period, the first too, pays the floating rate's shortfall from `strike` at its end."""

    _kind = "floor"
