"""Rights to enter or to cancel legs, from dates on which all of them start a period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._dates.days import date_of, day_of, days_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.claims import Exercise
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.legs import leg_flows
from gtfk_mc._products.periods import LegTerms, shared_starts
from gtfk_mc._products.trade import sign


def rights(offers: Sequence[tuple[list[LegTerms], Ints, float]], market: Market) -> list[Exercise]:
    """Physical ones, each from its legs as the holder would get them, its days and its sign."""
    found, underlyings = [], []
    for legs, days, held in offers:
        starts = shared_starts(legs)
        if not starts.size or days[-1] > starts[-1]:
            last = f"starts on {date_of(starts[-1])}" if starts.size else "has no common start"
            raise InputError(
                f"trade {legs[0].trade_id}: the last period of both legs {last}, so drop the "
                f"exercise on {date_of(days[-1])}"
            )
        entries = starts[np.searchsorted(starts, days)]
        # Of several dates that bring the same swap, the holder waits for the last.
        useful = np.append(np.diff(entries) > 0, True)
        found.append((Rate(legs[0].style.currency), days[useful], entries[useful], held))
        underlyings.append([leg._replace(first_day=int(entries[0])) for leg in legs])
    swaps = leg_flows(underlyings, market).split(np.arange(len(offers) + 1))
    return [Exercise(*x[:3], swap, x[3], True) for x, swap in zip(found, swaps, strict=True)]


def cancellable(trades: Sequence[Any], market: Market) -> Flows:
    """Trades with `exercise_dates` on which one side may cancel: their legs, and the reverse."""
    every, offers = [trade._legs(market) for trade in trades], {}
    for k, (trade, legs) in enumerate(zip(trades, every, strict=True)):
        days = np.unique(legs[0].style.rules.adjust(days_of(*trade.exercise_dates)))
        if (days := days[days >= day_of(market._today)]).size:
            _check_cancellable(legs)
            held = sign(trade.position)
            offers[k] = [leg._replace(notional=-held * leg.notional) for leg in legs], days, held
    flows = leg_flows(every, market)
    options = zip(offers, rights(list(offers.values()), market) if offers else (), strict=True)
    return flows._replace(claims=(*flows.claims, *options))


def _check_cancellable(legs: list[LegTerms]) -> None:
    for leg in legs:
        style = leg.style
        faults = {
            "two currencies": style.currency != legs[0].style.currency,
            "a cap or a floor": style.kind in ("cap", "floor"),
            "an exchange of notional": style.exchanges != "none",
            "a lookback": style.observed and style.observed.daily.lookback,
        }
        for fault in filter(faults.get, faults):
            raise InputError(f"trade {leg.trade_id}: exercise_dates do not go with {fault}")
