"""Terms that any kind of trade may have: a premium, and a mandatory break."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.flows import Claim, Flows, joined
from gtfk_mc._products.observables import Bonds
from gtfk_mc._products.trade import Option, Trade, sign
from gtfk_mc._products.trades.cashflow import known_payments


class Terminated(NamedTuple):
    """`flows` that are due from a `day` on, and whose value is paid on that day instead.

    The linear ones are in the currency of `rate`, as the claims are. `bonds` are what they need.
    """

    rate: Rate
    day: int
    flows: Flows
    bonds: list[Bonds]

    def observables(self) -> list[Bonds]:
        return [
            x._replace(last_day=self.day, last_maturity=max(x.last_day, x.last_maturity))
            for x in self.bonds
        ]

    def payment_days(self) -> Ints:
        return np.array([self.day])


def with_clauses(flows: Flows, trades: Sequence[Trade], market: Market) -> Flows:
    """The flows are numbered by their `trades`."""
    premiums = [
        (
            k,
            x.premium_currency or x._own_currency(market),
            x._premium_day,
            -sign(x.position) * x.premium,
        )
        for k, x in enumerate(trades)
        if isinstance(x, Option) and x.premium
    ]
    every = np.arange(len(trades))
    if premiums:
        flows = joined([(every, flows), (every, known_payments(premiums, market))])
    if not (broken := [k for k, trade in enumerate(trades) if trade.break_date]):
        return flows
    parts = flows.split(np.unique([0, *broken, *(k + 1 for k in broken), len(trades)]))
    for place, part in enumerate(parts):
        numbers = [*part.payments.trade[:1], *(k for k, _ in part.claims[:1])]
        if numbers and trades[numbers[0]].break_date:
            parts[place] = _broken(part, int(numbers[0]), trades[numbers[0]], market)
    return joined([(every, part) for part in parts])


def _broken(flows: Flows, number: int, trade: Trade, market: Market) -> Flows:
    """Flows before the break stay as they are."""
    if (day := day_of(trade.break_date)) <= day_of(market._today):  # type: ignore[arg-type]
        raise InputError(
            f"trade {trade.id} ended on its break_date, {trade.break_date}: remove it, or give "
            "its next one"
        )
    (before, after), kept = flows.parted(day), list[Claim]()
    later = {market._rates[k]: each for k, each in after.by_currency().items()}
    for _, claim in flows.claims:
        if not (halves := getattr(claim, "parted", lambda _: None)(day)):
            raise InputError(
                f"trade {trade.id}: a break_date cannot fall after an exercise date, or in the "
                "life of a CDS: drop it"
            )
        kept += filter(None, halves[:1])
        for rest in filter(None, halves[1:]):
            own = later.get(rest.rate, Flows())
            later[rest.rate] = own._replace(claims=(*own.claims, (number, rest)))
    for rate, rest in later.items():
        bonds = [x for x in rest.observables(market._rates) if isinstance(x, Bonds)]
        kept.append(Terminated(rate, day, rest, bonds))
    return before._replace(claims=tuple((number, claim) for claim in kept))
