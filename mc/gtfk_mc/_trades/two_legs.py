"""Swaps whose legs have their own terms: the basis swap and the cross-currency swap."""

from dataclasses import dataclass
from typing import Any

from gtfk._errors import InputError
from gtfk_mc._book.legs import Kind, Leg
from gtfk_mc._book.trade import Scheduled
from gtfk_mc._market.market import Market


@dataclass(frozen=True, kw_only=True)
class _TwoLegs(Scheduled):
    pay_months: int = 3
    pay_spread: float = 0.0
    pay_day_count: str = "ACT/365F"
    pay_index: str | None = None
    pay_overnight: bool = False
    receive_months: int = 3
    receive_spread: float = 0.0
    receive_day_count: str = "ACT/365F"
    receive_index: str | None = None
    receive_overnight: bool = False
    payment_lag: int = 0

    def _side(
        self, side: str, currency: str, notional: float, fixed_rate: float | None, principal: bool
    ) -> Leg:
        months, spread, day_count, index, overnight = (
            getattr(self, f"{side}_{term}")
            for term in ("months", "spread", "day_count", "index", "overnight")
        )
        kind: Kind = "fixed" if fixed_rate is not None else "overnight" if overnight else "term"
        rate, size = (
            spread if fixed_rate is None else fixed_rate,
            notional if side == "receive" else -notional,
        )
        return self._leg(kind, currency, size, months, rate, day_count, index, principal)


@dataclass(frozen=True, kw_only=True)
class BasisSwap(_TwoLegs):
    """We pay one floating leg and receive another. Each is as a `Swap`'s."""

    notional: float
    currency: str | None = None
    notional_steps: Any = ()

    def _legs(self, market: Market) -> list[Leg]:
        currency = self.currency or market.currency
        return [
            self._side(side, currency, self.notional, None, False) for side in ("pay", "receive")
        ]


@dataclass(frozen=True, kw_only=True)
class CrossCurrencySwap(_TwoLegs):
    """Notionals are exchanged at the start and back at the end. A leg without a rate floats."""

    pay_currency: str
    pay_notional: float
    pay_rate: float | None = None
    receive_currency: str
    receive_notional: float
    receive_rate: float | None = None

    def _validate(self) -> None:
        super()._validate()
        for side in ("pay", "receive"):
            floating = any(
                getattr(self, f"{side}_{term}") for term in ("spread", "index", "overnight")
            )
            if floating and getattr(self, f"{side}_rate") is not None:
                raise InputError(
                    f"{side}_rate makes the leg fixed: drop its spread, index and overnight"
                )

    def _legs(self, market: Market) -> list[Leg]:
        return [
            self._side("pay", self.pay_currency, self.pay_notional, self.pay_rate, True),
            self._side(
                "receive", self.receive_currency, self.receive_notional, self.receive_rate, True
            ),
        ]
