"""A single known payment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gtfk._errors import number
from gtfk_mc._dates import DateLike, day_of, to_date
from gtfk_mc._flows import NO_COUPONS, Flows, Payments
from gtfk_mc._market import Market
from gtfk_mc._trade import MAX_AMOUNT, Trade


@dataclass(frozen=True, kw_only=True)
class Cashflow(Trade):
    """We receive `amount` on `date`, or pay it if it is negative."""

    amount: float
    date: DateLike

    def _validate(self) -> None:
        self._tidy(lambda name, value: number(name, value, -MAX_AMOUNT, MAX_AMOUNT), "amount")
        self._tidy(to_date, "date")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        dates: list[Any] = [trade.date for trade in trades]
        days = np.array([day_of(date) for date in dates])
        amounts = np.array([trade.amount for trade in trades])
        return Flows(Payments(np.arange(len(trades)), days, amounts), NO_COUPONS)
