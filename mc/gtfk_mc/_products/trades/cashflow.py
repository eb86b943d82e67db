"""Known payments: a single cash flow, and the FX forward."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from gtfk import InputError
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.days import DateLike, day_of, days_of
from gtfk_mc._market.market import Market
from gtfk_mc._products.flows import Flows, Payments, selected
from gtfk_mc._products.trade import Trade


def _payments(rows: list[tuple[int, str, int, float]], market: Market) -> Flows:
    """From rows of trade, currency, day and amount."""
    trades, currencies, due, amounts = zip(*rows, strict=True)
    days, values = np.array(due), np.array(amounts)
    currency = np.array([market._currencies.index(name) for name in currencies])
    for position, name in enumerate(market._currencies):
        values[currency == position] *= market._discounts(name, days[currency == position])
    payments = Payments(np.array(trades), currency, days, days, values)
    return Flows(selected(payments, days > day_of(market._today)))


@dataclass(frozen=True, kw_only=True)
class Cashflow(Trade):
    """One known payment.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    amount
        We receive it, or pay it if it is negative.
    date
        The day of payment.
    currency
        By default the base currency.

    Raises
    ------
    InputError
        If a term is out of range.
    """

    amount: float
    date: DateLike
    currency: str | None = None

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        rows = [
            (k, t.currency or market.currency, day_of(cast(Any, t.date)), t.amount)
            for k, t in enumerate(trades)
        ]
        return _payments(rows, market)


@functools.lru_cache(maxsize=2**14)
def _settlement_day(date: Any, calendar: str, roll: str) -> int:
    return int(adjust(days_of(date), calendar, roll)[0])


@dataclass(frozen=True, kw_only=True)
class FxForward(Trade):
    """An exchange of known amounts in two currencies.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    date
        The day of the exchange, before it is rolled on `calendar`.
    buy_currency, buy_amount
        What we receive.
    sell_currency, sell_amount
        What we pay.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.
    roll
        "modified_following", "following", "modified_preceding", "preceding" or "unadjusted".

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    date: DateLike
    buy_currency: str
    buy_amount: float
    sell_currency: str
    sell_amount: float
    calendar: str = "none"
    roll: str = "modified_following"

    def _validate(self) -> None:
        if self.buy_currency == self.sell_currency:
            raise InputError(f"buy_currency and sell_currency are both {self.buy_currency}")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        days = [_settlement_day(t.date, t.calendar, t.roll) for t in trades]
        bought = [(k, t.buy_currency, days[k], t.buy_amount) for k, t in enumerate(trades)]
        sold = [(k, t.sell_currency, days[k], -t.sell_amount) for k, t in enumerate(trades)]
        return _payments(bought + sold, market)
