"""Sensitivities to volatilities, mean reversions and correlations, by `Variants`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gtfk_mc._engine.plan import Job, Plan
from gtfk_mc._market.factors import Correlation
from gtfk_mc._measures.adjustments import losses
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._risk.buckets import Effects
from gtfk_mc._risk.bumps import Bump, by_scrambling, moves_of
from gtfk_mc._risk.parameters import Key
from gtfk_mc._risk.shifts import Move, shifted_or_none
from gtfk_mc._risk.variants import Variants
from gtfk_mc._valuation.passes import Passes

_KINDS = "volatility", "mean_reversion", "correlation"
# Where figures are smooth in a parameter, one move of this share of its rise gives the slope.
_SMALL = 0.05
# This bounds the memory of one job's tables.
_MOST_BUMPS = 16


class _Planned(NamedTuple):
    """A bump, in the round of that number, by these multiples of its rise."""

    round: int
    bump: Bump
    sides: tuple[float, ...]


def add_model_effects(
    passes: Passes, rounds: list[list[Bump]], out: list[Effects]
) -> list[list[Bump]]:
    """Returns the rounds that are left, which need whole valuations."""
    market, sets, left = passes.market, passes.sets, list[list[Bump]]()
    at_zero = {Correlation.of(*pair) for pair, value in market._correlations.items() if not value}
    planned, variants = defaultdict(list), dict[tuple[int, float], dict[Key, Move]]()
    for number, bumps in enumerate(rounds):
        # The tables of reference names are too large to hold several times.
        ours = [
            x for x in bumps if x.key[0] in _KINDS and not any(sets[k].references for k in x.sets)
        ]
        moves = {side: moves_of(ours, side) for side in (1.0, -1.0, _SMALL)}
        if not (ours and all(_keeps_the_paths(passes, moves[side]) for side in (1.0, -1.0))):
            left.append(bumps)
            continue
        left += filter(None, [[x for x in bumps if not any(x is each for each in ours)]])
        variants |= {(number, side): each for side, each in moves.items()}
        for bump in ours:
            for k in bump.sets:
                # At a correlation of 0, an intensity is not simulated at all.
                is_smooth = not (_has_jumps(sets[k]) or bump.key[1] in at_zero)
                planned[k].append(_Planned(number, bump, (_SMALL,) if is_smooth else (1.0, -1.0)))
    if not planned:
        return left

    jobs, batches = list[Job](), []
    for job in passes.plan_for(market, sets, most_sets=1).jobs:
        own = planned[job.numbers[0]]
        for first in range(0, len(own), _MOST_BUMPS):
            batches.append((job.numbers[0], batch := own[first : first + _MOST_BUMPS]))
            names = [(each.round, side) for each in batch for side in each.sides]
            jobs.append(
                job._replace(numbers=[len(jobs)], variants=[(x, variants[x]) for x in names])
            )
    cost = 2 * sum(map(len, planned.values())) / len(jobs)
    found = passes.run(Variants, Plan(passes.plan.days, jobs), passes.plain_settings, cost)
    for (k, batch), changes in zip(batches, map(iter, found), strict=True):
        loss = losses(market, sets[k].counterparty.name)
        for _, (key, (labels, _), index, *_), sides in batch:
            slope = by_scrambling(loss * np.mean([next(changes) / side for side in sides], axis=0))
            out[k].setdefault(key, np.zeros((len(labels), *slope.shape)))[index] += slope
    return left


def _has_jumps(resolved: ResolvedSet) -> bool:
    """Across an exercise or a minimum transfer, a small move would be lost in noise."""
    csa = resolved.csa
    return bool(
        resolved.flows.claims or (csa and (csa.mta or csa.own_mta or csa.initial_margin_quantile))
    )


def _keeps_the_paths(passes: Passes, moves: dict[Key, Move]) -> bool:
    """Whether the moves are in range, and leave the steps of the paths as they are."""
    if (moved := shifted_or_none(passes.market, moves)) is None:
        return False
    horizon = max(float(job.model.timeline.nodes[-1]) for job in passes.plan.jobs)
    one, other = (Timeline.through(np.array([horizon]), horizon, x) for x in (passes.market, moved))
    return np.array_equal(one.nodes, other.nodes) and Timeline.longest(moved) == Timeline.longest(
        passes.market
    )
