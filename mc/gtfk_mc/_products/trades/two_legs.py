"""Swaps whose legs have their own terms: the basis swap and the cross-currency swap."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from gtfk import InputError
from gtfk_mc._market.index_table import LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.left_out import INDEX_DAY_COUNT
from gtfk_mc._products.legs import Kind, Leg
from gtfk_mc._products.trade import Scheduled

_SIDES = "pay", "receive"


@dataclass(frozen=True, kw_only=True)
class _TwoLegs(Scheduled):
    _exchanges_principal: ClassVar[bool] = False

    pay_months: int = 3
    pay_spread: float = 0.0
    pay_day_count: str = INDEX_DAY_COUNT
    pay_index: str | None = None
    pay_overnight: bool = False
    receive_months: int = 3
    receive_spread: float = 0.0
    receive_day_count: str = INDEX_DAY_COUNT
    receive_index: str | None = None
    receive_overnight: bool = False
    payment_lag: int = 0

    def _term(self, side: str, name: str) -> Any:
        """That of one leg, or else that of both, or else None."""
        return getattr(self, f"{side}_{name}", getattr(self, name, None))

    def _index(self, side: str, currency: str | None, market: Market) -> LinkedIndex:
        name, months, overnight = (self._term(side, x) for x in ("index", "months", "overnight"))
        return market._index_table.link(name, currency, months, overnight)

    def _legs(self, market: Market) -> list[Leg]:
        legs, indices = [], iter(self._indices(market))
        for side, sign in zip(_SIDES, (-1, 1), strict=True):
            term = functools.partial(self._term, side)
            index = next(indices) if term("rate") is None else None
            currency, rate = (index.currency, "spread") if index else (term("currency"), "rate")
            terms = currency, sign * term("notional"), term("months"), term(rate), term("day_count")
            kind: Kind = "floating" if index else "fixed"
            legs.append(self._leg(kind, *terms, index, self._exchanges_principal))
        return legs


@dataclass(frozen=True, kw_only=True)
class BasisSwap(_TwoLegs):
    """We pay one floating leg and receive another. Each is as a `Swap`'s."""

    notional: float
    currency: str | None = None
    notional_steps: Any = ()

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        currency = self.currency
        if currency is None:
            # One known index settles the currency of both legs.
            named = (self._index(x, None, market) for x in _SIDES if self._term(x, "index"))
            currency = next((each.currency for each in named if each.conventions), None)
        return tuple(self._index(side, currency, market) for side in _SIDES)


@dataclass(frozen=True, kw_only=True)
class CrossCurrencySwap(_TwoLegs):
    """Notionals are exchanged at the start and back at the end. A leg without a rate floats."""

    _exchanges_principal = True

    pay_currency: str
    pay_notional: float
    pay_rate: float | None = None
    receive_currency: str
    receive_notional: float
    receive_rate: float | None = None

    def _validate(self) -> None:
        super()._validate()
        for side in _SIDES:
            floating = any(self._term(side, name) for name in ("spread", "index", "overnight"))
            if floating and self._term(side, "rate") is not None:
                raise InputError(
                    f"{side}_rate makes the leg fixed: drop its spread, index and overnight"
                )

    def _indices(self, market: Market) -> tuple[LinkedIndex, ...]:
        floating = (side for side in _SIDES if self._term(side, "rate") is None)
        return tuple(self._index(side, self._term(side, "currency"), market) for side in floating)
