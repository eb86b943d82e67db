"""European options on a price: that of a currency, an equity or a commodity."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._dates.days import DateLike, day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.flows import Flows, joined
from gtfk_mc._products.observables import Bonds
from gtfk_mc._products.prices import fixed_price, forward_prices, spot_days
from gtfk_mc._products.trade import Option, sign
from gtfk_mc._products.trades.cashflow import AssetForward, FxForward, cash_side, known_payments

_LONGEST_WAIT = 31


class PriceOption(NamedTuple):
    """On `expiry`, the right to buy `units` of the `unit` for the `strike` on `delivery`.

    A `side` of −1 makes it the right to sell, and `sign` is 1 if we hold it. Unless it is
    `physical`, its gain at expiry is paid. `underlying` is the forward that buys.
    """

    rate: Rate
    unit: Rate
    units: float
    strike: float
    side: float
    sign: float
    expiry: int
    delivery: int
    physical: bool
    underlying: Flows

    def observables(self) -> list[Bonds]:
        return [Bonds(each, self.delivery) for each in (self.rate, self.unit)]

    def payment_days(self) -> Ints:
        return np.unique([self.delivery, *[self.expiry] * self.physical])

    def parted(self, day: int) -> list["PriceOption | None"]:
        return [self, None] if self.delivery < day else [None, self]


@dataclass(frozen=True, kw_only=True)
class _OnPrice(Option):
    expiry: DateLike | None = None
    settlement: str = "physical"

    def _validate(self: Any) -> None:
        super()._validate()
        if self.settlement == "par_yield":
            raise InputError("settlement must be physical or cash")
        if self.expiry and not 0 <= (self.date - self.expiry).days <= _LONGEST_WAIT:
            raise InputError(f"expiry must be on the date, {self.date}, or up to a month before")

    def _exchange(self, market: Market) -> tuple[Rate, Rate, float, float, float]:
        """The currency that it is settled in, the unit, so many units, the strike, and the side."""
        raise NotImplementedError

    def _flows(self: Any, market: Market) -> Flows:
        paid_in, unit, units, strike, side = self._exchange(market)
        delivery, held = self._settlement_day, sign(self.position)
        if delivery <= day_of(market._today):
            return Flows()
        expiry = min(day_of(self.expiry), delivery) if self.expiry else delivery
        physical = self.settlement == "physical" and expiry < delivery

        def forward(size: float) -> Flows:
            rows = [
                (0, unit.name, delivery, size * units),
                (0, paid_in.name, delivery, -size * strike),
            ]
            return known_payments(rows, market)

        if (price := fixed_price(market, unit, paid_in, expiry, self.id)) is None:
            if not physical and expiry < delivery:
                # Cash follows the spot price, which today's carry sets apart from the forward.
                spot = spot_days(market, unit, paid_in, np.array([expiry]), self.calendar)[0]
                days = np.array([min(spot, delivery), delivery])
                units *= float(np.divide(*forward_prices(market, unit, paid_in, days)))
            terms = units, strike, side, held, expiry, delivery, physical, forward(1.0)
            return Flows(claims=((0, PriceOption(paid_in, unit, *terms)),))
        if (gain := side * (units * price - strike)) <= 0:
            return Flows()
        cash = [(0, paid_in.name, delivery, held * gain)]
        return forward(held * side) if physical else known_payments(cash, market)

    @classmethod
    def _resolve(cls, trades: Sequence[Self], market: Market) -> Flows:
        return joined([([k], trade._flows(market)) for k, trade in enumerate(trades)])


@dataclass(frozen=True)
class FxOption(_OnPrice, FxForward):
    """The right to an `FxForward`: to buy one amount for another, on a date.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    date
        That of the delivery, or of the payment in cash.
    buy_currency, buy_amount, sell_currency, sell_amount
        What the holder may buy, and what it would pay for that.
    position
        "long" if we are the holder, or else "short".
    expiry
        When the holder decides: by default on the `date`, and at most a month before.
    settlement
        "physical", or "cash" for the gain at the exchange rate of the expiry.
    settlement_currency
        That of the cash: one of the two, and by default the base currency.
    calendar, roll
        They adjust the `date`.
    premium, premium_date, premium_currency
        What the holder pays for it, when, and in which currency.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    id: str
    date: DateLike
    buy_currency: str
    buy_amount: float
    sell_currency: str
    sell_amount: float
    _: KW_ONLY
    settlement_currency: str | None = None

    def _validate(self) -> None:
        super()._validate()
        if self.settlement_currency and self.settlement != "cash":
            raise InputError("settlement_currency needs the settlement cash: set it, or drop that")

    def _own_currency(self, market: Market) -> str:
        raise InputError(f"trade {self.id}: premium_currency is missing: add it")

    def _exchange(self, market: Market) -> tuple[Rate, Rate, float, float, float]:
        return cash_side(self, market, is_needed=self.settlement == "cash" and bool(self.expiry))


@dataclass(frozen=True, kw_only=True)
class AssetOption(_OnPrice, AssetForward):
    """A call or a put on an equity or a commodity.

    Parameters
    ----------
    id
        The trade's name, which is unique in its book.
    asset, quantity
        A name among the market's assets, and the number of its units.
    price
        The strike for one unit, in the asset's currency.
    right
        "call" or "put".
    date, calendar, roll, position, expiry, settlement
        As for an `FxOption`. Cash is in the asset's currency.
    premium, premium_date, premium_currency
        What the holder pays for it, when, and in which currency: by default the asset's.
    break_date
        As for any `Trade`.

    Raises
    ------
    InputError
        If a term is out of range, or does not fit the others.
    """

    right: str

    def _own_currency(self, market: Market) -> str:
        return market.assets[self.asset].currency or market.currency

    def _exchange(self, market: Market) -> tuple[Rate, Rate, float, float, float]:
        rates = Rate(self._own_currency(market)), market._rate(self.asset)
        return *rates, self.quantity, self.quantity * self.price, 1.0 - 2 * (self.right == "put")
