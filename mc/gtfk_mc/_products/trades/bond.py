"""Fixed and floating bonds and loans."""

from dataclasses import dataclass
from typing import Any

from gtfk import InputError
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.legs import Leg
from gtfk_mc._products.trade import Scheduled, sign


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
        return (market._index_table.link(self.index, self.currency, self.months, self.overnight),)

    def _legs(self, market: Market) -> list[Leg]:
        size = sign(self.position) * self.notional
        if self.fixed_rate is not None:
            terms = size, self.months, self.fixed_rate, self.day_count
            return [self._leg("fixed", self.currency or market.currency, *terms, principal=True)]
        (index,), terms = self._indices(market), (size, self.months, self.spread, self.day_count)
        return [self._leg("floating", index.currency, *terms, index, principal=True)]
