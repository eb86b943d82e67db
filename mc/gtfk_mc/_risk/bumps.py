"""Bump and revalue, on the same random numbers."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats
from gtfk_mc._market.market import Market, curves_of
from gtfk_mc._measures.adjustments import TO_TOTALS
from gtfk_mc._risk.buckets import Effects
from gtfk_mc._risk.parameters import Key, Parameters
from gtfk_mc._risk.shifts import Move, shifted_or_none
from gtfk_mc._sampling.sobol import SCRAMBLINGS

# A zero rate's bump is cut so that it moves no forward by more than this many times its rise.
_MOST_LEVERAGE = 8
# From a market and the numbers of some netting sets, each one's sums by [measure, scrambling].
Revalue = Callable[[Market, list[int]], list[Floats]]


class Bump(NamedTuple):
    """One parameter's move, as a share of its rise, and the netting sets that can feel it."""

    key: Key
    parameters: Parameters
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
            free[0].append(Bump(key, wanted[key], index, share, sets))
            free[1].update(sets)
    return [bumps for bumps, _ in rounds]


def add_effects(market: Market, bumps: list[Bump], revalue: Revalue, out: list[Effects]) -> None:
    """Central differences, or one-sided ones for a parameter at the end of its range."""
    sides = [shifted_or_none(market, moves_of(bumps, sign)) for sign in (1, -1)]
    if None in sides and len(bumps) > 1:
        for half in (bumps[::2], bumps[1::2]):
            add_effects(market, half, revalue, out)
        return
    if sides == [None, None]:
        (kind, factor), (_, rise), *_ = bumps[0]
        raise InputError(
            f"the {kind} of {factor} can move {rise:g} neither way: leave out that kind"
        )
    numbers = sorted(k for bump in bumps for k in bump.sets)
    up, down = (dict(zip(numbers, revalue(side or market, numbers), strict=True)) for side in sides)
    for key, (labels, _), index, share, sets in bumps:
        for k in sets:
            effect = out[k].setdefault(key, np.zeros((len(labels), *up[k].shape)))
            effect[index] += (up[k] - down[k]) / (share * (2 - sides.count(None)))


def moves_of(bumps: list[Bump], sign: float) -> dict[Key, Move]:
    return {
        key: Move(sign * share * rise * (np.arange(len(labels)) == index))
        for key, (labels, rise), index, share, _ in bumps
    }


def by_scrambling(slots: Floats) -> Floats:
    """The totals, as (total, scrambling)."""
    return TO_TOTALS @ slots.reshape(len(slots), -1, SCRAMBLINGS).sum(axis=1)
