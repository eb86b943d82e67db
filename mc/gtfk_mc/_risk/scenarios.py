"""Stress scenarios, from the user's words to a moved market."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gtfk._errors import InputError, number
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import date_or_tenor
from gtfk_mc._market.market import Market
from gtfk_mc._results.risk import KINDS
from gtfk_mc._risk.parameters import Parameters, parameters_of
from gtfk_mc._risk.shifts import Move, shifted

# By kind and then by factor: one amount, or for a curve the amounts at dates or tenors.
Scenario = Mapping[str, Mapping[str, Any]]


def stressed(market: Market, name: str, scenario: Scenario) -> Market:
    parameters, moves = parameters_of(market), {}
    try:
        if not isinstance(scenario, Mapping) or not scenario:
            raise InputError('must hold some moves, such as zero_rate = {"IR:USD" = 0.01}')
        for given, amounts in scenario.items():
            kind = KINDS("kind", given)
            known = [factor for own, factor in parameters if own == kind]
            if not isinstance(amounts, Mapping):
                raise InputError(f'{kind} must be a table of factors, such as {{"*" = 0.01}}')
            # A factor's own entry takes the place of a wider one.
            for pattern, amount in sorted(
                amounts.items(), key=lambda each: str(each[0])[-1:] != "*"
            ):
                for factor in _matching(str(pattern), known, kind):
                    moves[kind, factor] = _move(
                        market, kind, factor, parameters[kind, factor], amount
                    )
        return shifted(market, moves)
    except InputError as error:
        raise InputError(f"scenario {name!r}: {error}") from None


def _matching(pattern: str, known: list[str], kind: str) -> list[str]:
    wanted = " & ".join(sorted(pattern.split(" & "))) if kind == "correlation" else pattern
    found = [
        each
        for each in known
        if each == wanted or (pattern[-1:] == "*" and each.startswith(pattern[:-1]))
    ]
    if not found:
        raise unknown(f"factor with a {kind},", pattern, known)
    return found


def _move(market: Market, kind: str, factor: str, parameters: Parameters, amount: Any) -> Move:
    name, limit = f"the move in the {kind} of {factor}", 0.25 if kind == "zero_rate" else 2.0

    def size(value: object) -> float:
        if abs(found := number(name, value)) >= limit:
            raise InputError(f"{name} is {found:g}, but moves are decimals: 100 bp is 0.01")
        return found

    if not isinstance(amount, Mapping):
        return Move(np.full(len(parameters.labels), size(amount)))
    if kind not in ("zero_rate", "hazard") or not amount:
        raise InputError(f"{name} must be one number")
    days = [(date_or_tenor(name, each, market._today) - market._today).days for each in amount]
    if min(days) <= 0 or len(set(days)) < len(days):
        raise InputError(f"{name} needs dates that differ, and are after today")
    order = np.argsort(days)
    return Move(np.array(list(map(size, amount.values())))[order], np.array(days)[order] / 365)
