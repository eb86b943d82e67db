"""Bump and revalue, on the same random numbers."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats
from gtfk_mc._market.market import Market, curves_of
from gtfk_mc._risk.buckets import Effects
from gtfk_mc._risk.parameters import Key, Parameters
from gtfk_mc._risk.shifts import Move, shifted

# A zero rate's bump is cut so that it moves no forward by more than this many times its rise.
_MOST_LEVERAGE = 8
# From a market and the numbers of some netting sets, each one's sums by [measure, scrambling].
Revalue = Callable[[Market, list[int]], list[Floats]]


class Bump(NamedTuple):
    """One parameter's move, as a share of its rise, and the netting sets that can feel it."""

    key: Key
    index_in_key: int
    share: float
    sets: frozenset[int]


def rounds_of(
    market: Market, wanted: Mapping[Key, Parameters], users: Mapping[Key, frozenset[int]]
) -> list[list[Bump]]:
    """Bumps that no netting set feels two of go together, such as each counterparty's σ."""
    rounds, curves = list[tuple[list[Bump], set[int]]](), curves_of(market)
    for key, sets in users.items():
        shares = np.ones(len(wanted[key].labels))
        if key[0] == "zero_rate":
            times = curves[key[1]].times
            gaps = np.minimum(np.diff(times), np.append(np.diff(times)[1:], np.inf))
            shares = np.minimum(_MOST_LEVERAGE * gaps / times[1:], 1.0)
        for index, share in enumerate(shares.tolist() if sets else ()):
            free = next((each for each in rounds if each[1].isdisjoint(sets)), None)
            if free is None:
                rounds.append(free := ([], set()))
            free[0].append(Bump(key, index, share, sets))
            free[1].update(sets)
    return [bumps for bumps, _ in rounds]


def add_differences(
    market: Market,
    wanted: Mapping[Key, Parameters],
    bumps: list[Bump],
    revalue: Revalue,
    effects: list[Effects],
) -> None:
    """Central differences, or one-sided ones for a parameter at the end of its range."""
    sides = [_bumped(market, wanted, bumps, sign) for sign in (1, -1)]
    if None in sides and len(bumps) > 1:
        for half in (bumps[::2], bumps[1::2]):
            add_differences(market, wanted, half, revalue, effects)
        return
    if sides == [None, None]:
        (kind, factor), rise = bumps[0].key, wanted[bumps[0].key].rise
        raise InputError(
            f"the {kind} of {factor} can move {rise:g} neither way: leave out that kind"
        )
    numbers = sorted(k for bump in bumps for k in bump.sets)
    up, down = (dict(zip(numbers, revalue(side or market, numbers), strict=True)) for side in sides)
    for key, index, share, sets in bumps:
        for k in sets:
            effect = effects[k].setdefault(key, np.zeros((len(wanted[key].labels), *up[k].shape)))
            effect[index] += (up[k] - down[k]) / (share * (2 - sides.count(None)))


def _bumped(
    market: Market, wanted: Mapping[Key, Parameters], bumps: list[Bump], sign: int
) -> Market | None:
    moves = {}
    for key, index, share, _ in bumps:
        labels, rise = wanted[key]
        moves[key] = Move(sign * share * rise * (np.arange(len(labels)) == index))
    try:
        return shifted(market, moves)
    except InputError:
        return None
