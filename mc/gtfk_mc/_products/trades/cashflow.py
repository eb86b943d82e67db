"""Payments on one day: a cash flow, and forwards on currencies and assets."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from gtfk import InputError
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.calendars import ROLLS, adjust, advance
from gtfk_mc._dates.days import DateLike, day_of, days_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.flows import Flows, Payments, joined, selected
from gtfk_mc._products.prices import Converted, business_days, fixed_price, spot_days
from gtfk_mc._products.trade import Trade, sign


def known_payments(rows: list[tuple[int, str, int, float]], market: Market) -> Flows:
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
    break_date
        As for any `Trade`.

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
        return known_payments(rows, market)


@functools.lru_cache(maxsize=2**14)
def _adjusted(date: Any, calendar: str, roll: str) -> int:
    return int(adjust(days_of(date), calendar, roll)[0])


@dataclass(frozen=True, kw_only=True)
class _Forward(Trade):
    date: DateLike
    calendar: str = "none"
    roll: str = "modified_following"

    def _validate(self) -> None:
        super()._validate()
        ROLLS("roll", self.roll)

    @property
    def _settlement_day(self) -> int:
        return _adjusted(self.date, self.calendar, self.roll)


@dataclass(frozen=True, kw_only=True)
class FxForward(_Forward):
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
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    buy_currency: str
    buy_amount: float
    sell_currency: str
    sell_amount: float

    def _validate(self) -> None:
        super()._validate()
        if self.buy_currency == self.sell_currency:
            raise InputError(f"buy_currency and sell_currency are both {self.buy_currency}")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        days = [t._settlement_day for t in trades]
        bought = [(k, t.buy_currency, days[k], t.buy_amount) for k, t in enumerate(trades)]
        sold = [(k, t.sell_currency, days[k], -t.sell_amount) for k, t in enumerate(trades)]
        return known_payments(bought + sold, market)


def cash_side(
    trade: Any, market: Market, is_needed: bool
) -> tuple[Rate, Rate, float, float, float]:
    """An exchange as seen in the currency of its settlement, which may be left out if not needed.

    Returns that currency, the other, the other's amount, its own, and 1 if we buy the other.
    """
    both = trade.sell_currency, trade.buy_currency
    chosen = trade.settlement_currency or (
        market.currency if market.currency in both or is_needed else both[0]
    )
    if chosen not in both:
        raise InputError(f"trade {trade.id}: settlement_currency must be {' or '.join(both)}")
    if chosen == both[0]:
        return Rate(both[0]), Rate(both[1]), trade.buy_amount, trade.sell_amount, 1.0
    return Rate(both[1]), Rate(both[0]), trade.sell_amount, trade.buy_amount, -1.0


@dataclass(frozen=True, kw_only=True)
class Ndf(FxForward):
    """A non-deliverable forward: an `FxForward` whose gain at a fixing is paid in cash.

    It takes all the terms of an `FxForward`.

    Parameters
    ----------
    settlement_currency
        One of the two, and by default the base currency.
    fixing_date
        By default, two business days before the `date`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    settlement_currency: str | None = None
    fixing_date: DateLike | None = None

    def _validate(self: Any) -> None:
        super()._validate()
        if self.fixing_date and not 0 <= (self.date - self.fixing_date).days <= 31:
            raise InputError(
                f"fixing_date must be on the date, {self.date}, or up to a month before"
            )

    def _flows(self: Any, market: Market) -> Flows:
        rate, unit, units, strike, side = cash_side(self, market, is_needed=True)
        if (paid := np.array([self._settlement_day]))[0] <= day_of(market._today):
            return Flows()
        fixing = (
            np.minimum(days_of(self.fixing_date), paid)
            if self.fixing_date
            else advance(paid, -2, business_days(self.calendar))
        )

        def cash(amount: float) -> Flows:
            return known_payments([(0, rate.name, paid[0], side * amount)], market)

        if (price := fixed_price(market, unit, rate, fixing[0], self.id)) is not None:
            return cash(units * price - strike)
        delivery = np.minimum(spot_days(market, unit, rate, fixing, self.calendar), paid)
        claim = Converted(rate, unit, fixing, delivery, cash(units))
        return cash(-strike)._replace(claims=((0, claim),))

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        return joined([([k], trade._flows(market)) for k, trade in enumerate(trades)])


@dataclass(frozen=True, kw_only=True)
class AssetForward(_Forward):
    """An equity or a commodity, bought or sold at a fixed price on a date.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    asset, quantity
        A name among the market's assets, and the number of its units.
    price
        That of one unit, in the asset's currency.
    position
        "long" if we buy, or else "short".
    date, calendar, roll
        As for an `FxForward`.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range.
    """

    asset: str
    quantity: float
    price: float
    position: str = "long"

    def _check_against(self, market: Market) -> None:
        super()._check_against(market)
        if self.asset not in market.assets:
            raise InputError(f"trade {self.id}: {unknown('asset', self.asset, market.assets)}")

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        rows = []
        for k, trade in enumerate(trades):
            units, day = sign(trade.position) * trade.quantity, trade._settlement_day
            currency = market.assets[trade.asset].currency or market.currency
            rows += [(k, trade.asset, day, units), (k, currency, day, -units * trade.price)]
        return known_payments(rows, market)
