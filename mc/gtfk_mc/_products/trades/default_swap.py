"""The single-name credit default swap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from gtfk import InputError
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import DateLike, date_or_tenor, day_of, parse_tenor, to_date
from gtfk_mc._market.cds import standard_maturity
from gtfk_mc._market.factors import Intensity, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.claims import Protection
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.trade import Trade, sign


@dataclass(frozen=True, kw_only=True)
class Cds(Trade):
    """A running standard credit default swap.

    The value includes the accrued premium, and no upfront: book one that is still to be paid as a
    `Cashflow`.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    reference
        A name among the market's references or counterparties.
    protection
        "bought" or "sold".
    notional
        Above 0.
    spread
        The running premium, as a decimal.
    end
        A date, or a tenor that rolls to a standard date from today.
    currency
        By default the base currency.

    Raises
    ------
    InputError
        If a term is out of range.
    """

    reference: str
    protection: str
    notional: float
    spread: float
    end: DateLike
    currency: str | None = None

    def _validate(self) -> None:
        if not parse_tenor(self.end):
            any_start = to_date("", "2000-01-01")
            object.__setattr__(self, "end", date_or_tenor("end", self.end, any_start))

    def _check_against(self, market: Market) -> None:
        super()._check_against(market)
        if self.reference not in market._names:
            error = unknown("reference", self.reference, market._names)
            raise InputError(f"trade {self.id}: {error}")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        claims = []
        for k, trade in enumerate(trades):
            try:
                end = standard_maturity(market._today, trade.end)
            except InputError as error:
                raise InputError(f"trade {trade.id}: {error}") from None
            factors = Rate(trade.currency or market.currency), Intensity(trade.reference)
            notional = sign(trade.protection) * trade.notional
            if end > day_of(market._today):
                claims.append((k, Protection(*factors, notional, trade.spread, end)))
        return Flows(claims=tuple(claims))
