"""Caps and floors on a term rate."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gtfk_mc._book.legs import Kind, Leg
from gtfk_mc._book.trade import Scheduled, sign
from gtfk_mc._market.market import Market


@dataclass(frozen=True, kw_only=True)
class _Strip(Scheduled):
    _kind: ClassVar[Kind]

    notional: float
    strike: float
    position: str = "long"
    currency: str | None = None
    float_months: int = 3
    float_day_count: str = "ACT/365F"
    index: str | None = None
    notional_steps: Any = ()

    def _legs(self, market: Market) -> list[Leg]:
        currency, size = self.currency or market.currency, sign(self.position) * self.notional
        return [
            self._leg(
                self._kind,
                currency,
                size,
                self.float_months,
                self.strike,
                self.float_day_count,
                self.index,
            )
        ]


@dataclass(frozen=True, kw_only=True)
class Cap(_Strip):
    """Every period, the first too, pays the floating rate's excess over `strike` at its end."""

    _kind = "cap"


@dataclass(frozen=True, kw_only=True)
class Floor(_Strip):
    """Every period, the first too, pays the floating rate's shortfall from `strike` at its end."""

    _kind = "floor"
