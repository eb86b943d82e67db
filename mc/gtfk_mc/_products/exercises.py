"""Rights to enter or to cancel legs, from dates on which all of them start a period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._dates.days import date_of, day_of, days_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.claims import Exercise, ParYield
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.legs import leg_flows
from gtfk_mc._products.periods import LegTerms, periods_of, shared_starts
from gtfk_mc._products.trade import sign

# The legs as the holder would get them, the days of exercise, and 1 if we are the holder.
Offer = tuple[list[LegTerms], Ints, float]


def rights(offers: Sequence[Offer], market: Market) -> list[Exercise]:
    """Physical ones."""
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


def options(offers: Sequence[Offer], settlements: Sequence[Any], market: Market) -> Flows:
    """The rights to enter those legs."""
    claims = []
    for (legs, _, _), right, kind in zip(offers, rights(offers, market), settlements, strict=True):
        par_yield = _par_yield(legs, int(right.entries[0]), market) if kind == "par_yield" else None
        claims.append(right._replace(physical=kind == "physical", par_yield=par_yield))
    return Flows(claims=tuple(enumerate(claims)))


def _par_yield(legs: list[LegTerms], first_day: int, market: Market) -> ParYield:
    fixed, *others = sorted(legs, key=lambda leg: leg.style.kind != "fixed")
    is_swap = [x.style.kind for x in (fixed, *others)] == ["fixed", "floating"]
    if not is_swap or fixed.rate_steps or any(leg.steps for leg in legs):
        raise InputError(
            f"trade {fixed.trade_id}: a par yield needs one fixed rate against a floating one, on "
            "a constant notional: settle in cash"
        )
    leg = fixed._replace(notional=abs(fixed.notional), rate=1.0, first_day=first_day)
    annuity, periods = leg_flows([[leg]], market).payments, periods_of([leg])
    accruals = periods.accrual[np.isin(periods.start, annuity.start)]
    return ParYield(
        annuity, accruals, fixed.rate, 1.0 if fixed.notional < 0 else -1.0, leg.notional
    )


def days_to_exercise(legs: list[LegTerms], dates: Sequence[Any], market: Market) -> Ints:
    """Those that are still to come."""
    days = np.unique(legs[0].style.rules.adjust(days_of(*dates)))
    if (days := days[days >= day_of(market._today)]).size:
        _check_exercisable(legs)
    return days


def cancellable(trades: Sequence[Any], market: Market) -> Flows:
    """Trades with `exercise_dates` on which one side may cancel: their legs, and the reverse."""
    every, offers = [trade._legs(market) for trade in trades], {}
    for k, (trade, legs) in enumerate(zip(trades, every, strict=True)):
        if (
            trade.exercise_dates
            and (days := days_to_exercise(legs, trade.exercise_dates, market)).size
        ):
            held = sign(trade.position)
            offers[k] = [leg._replace(notional=-held * leg.notional) for leg in legs], days, held
    flows = leg_flows(every, market)
    claims = zip(offers, rights(list(offers.values()), market) if offers else (), strict=True)
    return flows._replace(claims=(*flows.claims, *claims))


def _check_exercisable(legs: list[LegTerms]) -> None:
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
