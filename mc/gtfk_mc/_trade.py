"""What every trade is, and the netting sets that hold trades."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gtfk._errors import InputError
from gtfk_mc._flows import Flows
from gtfk_mc._market import Market
from gtfk_mc._names import label

MAX_AMOUNT = 1e18


@dataclass(frozen=True, kw_only=True)
class Trade(ABC):
    """Immutable terms that know no market. Without a `currency`, the market's is meant."""

    id: str
    currency: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.id, numbers.Integral):
            object.__setattr__(self, "id", str(self.id))
        label("a trade's id", self.id)
        try:
            if self.currency is not None:
                self._tidy(label, "currency")
            self._validate()
        except InputError as error:
            raise InputError(f"trade {self.id}: {error}") from None

    def _tidy(self, check: Callable[[str, Any], Any], *fields: str) -> None:
        for name in fields:
            object.__setattr__(self, name, check(name, getattr(self, name)))

    @abstractmethod
    def _validate(self) -> None: ...

    @classmethod
    @abstractmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        """The flows of many trades of this kind. Those already paid may be left in."""


@dataclass(frozen=True)
class NettingSet:
    """Trades with one counterparty, whose values offset each other on default."""

    name: str
    counterparty: str
    trades: Sequence[Trade]

    def __post_init__(self) -> None:
        label("a netting set's name", self.name)
        label(f"the counterparty of {self.name}", self.counterparty)
        trades = tuple(self.trades) if isinstance(self.trades, Iterable) else (None,)
        if not all(isinstance(trade, Trade) for trade in trades):
            raise InputError(f"the trades of {self.name} must be a list of Swap or Cashflow")
        object.__setattr__(self, "trades", trades)
