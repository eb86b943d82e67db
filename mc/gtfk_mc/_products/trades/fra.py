"""The forward rate agreement."""

from dataclasses import dataclass
from typing import Any

from gtfk_mc._dates.schedule import ONE_PERIOD
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.legs import Leg
from gtfk_mc._products.trade import Scheduled, sign


@dataclass(frozen=True, kw_only=True)
class Fra(Scheduled):
    """The "payer" of `fixed_rate` gets the rate's excess over it, discounted to the start.

    An overnight rate is known only at the end, so on one the excess is paid then.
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
        return (market._index_table.link(self.index, self.currency, months, False),)

    def _doubts(self, indices: tuple[LinkedIndex, ...]) -> list[str]:
        (index,), messages = indices, super()._doubts(indices)
        if index.overnight:
            messages.append(
                f"a FRA on {index.name} is valued as a swap of one period, which compounds the "
                "rate and pays at its end: book it as one"
            )
        return messages

    def _legs(self, market: Market) -> list[Leg]:
        (index,), size = self._indices(market), sign(self.side) * self.notional
        terms = index.currency, size, ONE_PERIOD
        if index.overnight:
            return [self._leg("floating", *terms, -self.fixed_rate, self.day_count, index)]
        return [self._leg("fra", *terms, self.fixed_rate, self.day_count, index)]
