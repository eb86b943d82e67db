"""Fixed and floating bonds and loans."""

from dataclasses import dataclass
from typing import Any

from gtfk._errors import InputError
from gtfk_mc._book.legs import Kind, Leg
from gtfk_mc._book.trade import Scheduled, sign
from gtfk_mc._market.market import Market


@dataclass(frozen=True, kw_only=True)
class Bond(Scheduled):
    """A bond or loan that we hold ("long") or owe ("short"). Without `fixed_rate`, it floats.

    The notional is lent at the start, and repaid as `notional_steps` lower it and at the end. Its
    value is free of credit risk: the counterparty's is in the CVA.
    """

    notional: float
    position: str = "long"
    fixed_rate: float | None = None
    currency: str | None = None
    months: int = 12
    spread: float = 0.0
    day_count: str = "ACT/365F"
    index: str | None = None
    overnight: bool = False
    payment_lag: int = 0
    notional_steps: Any = ()

    def _validate(self) -> None:
        super()._validate()
        if self.fixed_rate is not None and (self.spread or self.index or self.overnight):
            raise InputError("fixed_rate makes the bond fixed: drop spread, index and overnight")

    def _legs(self, market: Market) -> list[Leg]:
        kind: Kind = "overnight" if self.overnight else "term"
        kind, rate = (kind, self.spread) if self.fixed_rate is None else ("fixed", self.fixed_rate)
        currency, size = self.currency or market.currency, sign(self.position) * self.notional
        return [
            self._leg(kind, currency, size, self.months, rate, self.day_count, self.index, True)
        ]
