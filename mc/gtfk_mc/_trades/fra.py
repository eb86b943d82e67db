"""The forward rate agreement."""

from dataclasses import dataclass
from typing import Any

from gtfk_mc._book.legs import Leg
from gtfk_mc._book.trade import Scheduled, sign
from gtfk_mc._dates.schedule import ONE_PERIOD
from gtfk_mc._market.market import Market


@dataclass(frozen=True, kw_only=True)
class Fra(Scheduled):
    """The "payer" of `fixed_rate` gets the rate's excess over it, discounted to the start."""

    side: str
    notional: float
    fixed_rate: float
    currency: str | None = None
    day_count: str = "ACT/365F"
    index: str | None = None

    def _legs(self, market: Market) -> list[Leg]:
        dates: Any = self
        months = max(round((dates.end - dates.start).days / 30.44), 1)
        currency, size = self.currency or market.currency, sign(self.side) * self.notional
        leg = self._leg("fra", currency, size, months, self.fixed_rate, self.day_count, self.index)
        return [leg._replace(months=ONE_PERIOD)]
