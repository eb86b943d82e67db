"""Flows that depend on a price on some day: a reset notional, or a settlement in cash."""

from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.calendars import advance
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.observables import Bonds

_USUAL_SPOT_LAG = 2


class Converted(NamedTuple):
    """The `flows` of period k, times the price of the `unit` as it is fixed on fixings[k].

    That price is in the flows' currency, for delivery on deliveries[k]. Their `trade` is k.
    """

    rate: Rate
    unit: Rate
    fixings: Ints  # (period,)
    deliveries: Ints  # (period,)
    flows: Flows

    def observables(self) -> list[Bonds]:
        payments, last = self.flows.payments, int(self.fixings[self.flows.payments.trade].max())
        tenor = max(
            int((payments.day - self.fixings[payments.trade]).max()), self.flows.coupons.tenor
        )
        lag = int((self.deliveries - self.fixings).max())
        return [
            Bonds(self.rate, self.flows.last_day, 0, tenor),
            Bonds(self.unit, last, last + lag, lag),
        ]

    def payment_days(self) -> Ints:
        return self.flows.payments.day

    def parted(self, day: int) -> list["Converted | None"]:
        return [
            self._replace(flows=x) if x.payments.day.size else None for x in self.flows.parted(day)
        ]


def forward_prices(market: Market, unit: Rate, paid_in: Rate, days: Ints) -> Floats:
    """For delivery on each day."""
    own, other = (market._spots[x] * market._discounts(x.name, days) for x in (unit, paid_in))
    return own / other


def spot_days(market: Market, unit: Rate, paid_in: Rate, fixings: Ints, calendar: str) -> Ints:
    """The days of delivery that prices fixed on those days are for."""
    if unit.name in market.assets:
        return fixings
    lags = (market.fx[each.name].spot_lag for each in (unit, paid_in) if each.name in market.fx)
    lag = max(_USUAL_SPOT_LAG if each is None else each for each in lags)
    return advance(fixings, lag, business_days(calendar)) if lag else fixings


def business_days(calendar: str) -> str:
    """No price is fixed at a weekend, even for a trade with no calendar."""
    return "weekends" if calendar == "none" else calendar


def fixed_price(market: Market, unit: Rate, paid_in: Rate, day: int, trade: str) -> float | None:
    """As it was published, either way round; or None if it is yet to be."""
    if day > day_of(market._today):
        return None
    for first, second, power in ((unit, paid_in, 1), (paid_in, unit, -1)):
        name = f"{first.name}/{second.name}"
        if (price := market.fixings.get(name, {}).get(date_of(day))) is not None:
            forward = forward_prices(market, first, second, np.array([day]))[0]
            if not 0.2 < price / forward < 5:
                raise InputError(
                    f"the {name} fixing of {date_of(day)} is {price:g}, but today's is "
                    f"{forward:g}: it must be the price of one {first.name} in {second.name}"
                )
            return float(price**power)
    if day < day_of(market._today):
        raise InputError(
            f"trade {trade} needs the {unit.name}/{paid_in.name} fixing of {date_of(day)}: "
            "add it to the fixings"
        )
    return None
