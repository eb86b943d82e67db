"""Stress scenarios, from the user's words to a moved market."""

import bisect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import number
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import date_or_tenor
from gtfk_mc._market.factors import Factor, Projection
from gtfk_mc._market.market import Market
from gtfk_mc._results.risk import KINDS
from gtfk_mc._risk.parameters import Key, Parameters, parameters_of
from gtfk_mc._risk.shifts import Move, shifted, shifted_or_none

# By kind and then by factor: one amount, or for a curve the amounts at dates or tenors.
Scenario = Mapping[str, Mapping[str, Any]]


def stressed(market: Market, name: str, scenario: Scenario) -> Market:
    parameters, moves = parameters_of(market), {}
    try:
        if not isinstance(scenario, Mapping) or not scenario:
            raise InputError('must hold some moves, such as zero_rate = {"IR:USD" = 0.01}')
        for given, amounts in scenario.items():
            kind = KINDS("kind", given)
            if not isinstance(amounts, Mapping):
                raise InputError(f'{kind} must be a table of factors, such as {{"*" = 0.01}}')
            for factor, amount in _amounts(kind, _respelt(amounts, market), parameters).items():
                moves[kind, factor] = _move(market, kind, factor, parameters[kind, factor], amount)
        return _moved(market, moves)
    except InputError as error:
        raise InputError(f"scenario {name!r}: {error}") from None


def _respelt(amounts: Mapping[str, Any], market: Market) -> dict[str, Any]:
    """With each index under the name that its projection curve has."""
    found, prefix, spelling = dict[str, Any](), Projection.prefix, market._index_table.spelling
    for factor, amount in amounts.items():
        factors, index = [factor], str(factor).removeprefix(prefix)
        if index != str(factor) and index[-1:] != "*" and index not in market.projections:
            same = (x for x in market.projections if spelling(x).key == spelling(index).key)
            factors = [prefix + name for name in same] or factors
        if twice := found.keys() & factors:
            raise InputError(f"{min(twice)} is moved under two spellings: keep one")
        found |= dict.fromkeys(factors, amount)
    return found


def _amounts(
    kind: str, amounts: Mapping[str, Any], parameters: dict[Key, Parameters]
) -> dict[Factor, Any]:
    """By factor. A narrower entry takes the place of a wider one."""
    ranked = sorted(amounts, key=lambda each: (str(each)[-1:] != "*", len(str(each))))
    sources = {
        factor: pattern
        for pattern in ranked
        for factor in _matching(str(pattern), kind, parameters)
    }
    for pattern in ranked:
        rises = {parameters[kind, k].rise: k for k, source in sources.items() if source == pattern}
        if len(rises) > 1:
            raise InputError(
                f"{kind}.{pattern!r} covers {rises[min(rises)]}, whose volatility is absolute, and "
                f"{rises[max(rises)]}, whose is relative: give the first its own entry"
            )
    return {factor: amounts[pattern] for factor, pattern in sources.items()}


def _matching(pattern: str, kind: str, parameters: dict[Key, Parameters]) -> list[Factor]:
    known = {str(factor): factor for its_kind, factor in parameters if its_kind == kind}

    def matches(factor: str) -> bool:
        if kind != "correlation":
            return _fits(pattern, factor)
        # One pattern matches either end of a pair.
        wanted, ends = _ends(pattern), _ends(factor)
        return any(all(map(_fits, wanted, order)) for order in (ends, ends[::-1]))

    if found := [known[name] for name in filter(matches, known)]:
        return found
    if any(pattern == str(factor) for _, factor in parameters):
        raise InputError(f"{pattern} has no {kind}: drop that move, or give the factor one")
    if kind == "correlation" and not known:
        raise InputError(f"the market has no correlation {pattern}: list it there, even as 0")
    raise unknown(f"factor with a {kind},", pattern, known)


def _ends(pair: str) -> list[str]:
    return re.split(r" & (?=IR:|FX:|PRICE:|CR:|\*)", pair, maxsplit=1)


def _fits(pattern: str, factor: str) -> bool:
    return factor.startswith(pattern[:-1]) if pattern[-1:] == "*" else factor == pattern


def _moved(market: Market, moves: dict[Key, Move]) -> Market:
    """An error names the first move that the market cannot take."""
    try:
        return shifted(market, moves)
    except InputError as error:
        items = list(moves.items())

        def fails(k: int) -> bool:
            return shifted_or_none(market, dict(items[: k + 1])) is None

        (kind, factor), _ = items[bisect.bisect(range(len(items)), False, key=fails)]
        raise InputError(f"the {kind} of {factor} cannot move that far: {error}") from None


def _move(market: Market, kind: str, factor: Factor, parameters: Parameters, amount: Any) -> Move:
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
