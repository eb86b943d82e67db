"""Coupons that have fixed on a path and are not yet paid.

Most fix between two nodes. Those that share a fixing step, a payment step and a sign form a
group, which reads one table at their weighted mean state, bridged between the nodes. So a path's
work does not grow with the number of trades, and a group of one date is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, at_least, load, store
from gtfk._surface import Surface, evaluate, locate
from gtfk_mc._book import NetFlows
from gtfk_mc._factor import Factor
from gtfk_mc._paths import Timeline
from gtfk_mc._splines import to_splines

# A coupon is capped at this multiple of its notional, past which its bond is lost in noise.
_MAX_GROWTH = 200.0
# A further normal is drawn for a group only if it explains this share of the bridge's variance.
_WORTH_A_NORMAL = 1e-3


class RunningCoupons(NamedTuple):
    """Group g fixes in step `steps[g]`, at mixes[g] · (1, x before, x after) + loadings[g] · normals.

    `surprises[g]` is a spline in that state. The group runs on the exposure rows from
    `first_rows[g]` on, and bonds[first_bonds[g] : first_bonds[g + 1]] discount it there.
    """

    steps: Ints
    mixes: Floats
    loadings: Floats
    surprises: Floats
    first_rows: Ints
    first_bonds: Ints
    bonds: Floats


def running_coupons(flows: NetFlows, rates: Factor, timeline: Timeline) -> RunningCoupons:
    nodes, dates = timeline.nodes, timeline.nodes[timeline.rows]
    first_row = np.searchsorted(dates, flows.fixings, side="right")
    end_row = np.searchsorted(dates, flows.ends)
    seen = end_row > first_row
    fixings, starts, ends, stakes, first_row, end_row = (
        column[seen]
        for column in (flows.fixings, flows.starts, flows.ends, flows.stakes, first_row, end_row)
    )
    step = np.searchsorted(nodes, fixings, side="right") - 1
    keys = (step * (nodes.size + 1) + np.searchsorted(nodes, ends)) * 2 + (stakes > 0)
    _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
    # Numbering groups by their first coupon gives a mirrored book the same normals.
    group, leaders = np.argsort(np.argsort(leaders))[group], np.sort(leaders)
    count = leaders.size

    def mean(values: Floats) -> Floats:
        return np.bincount(group, shares * values, count).astype(float)

    shares = stakes * (ends - starts)
    shares /= np.bincount(group, shares, count)[group]
    p = rates.fitted.model._potential
    before, after = (
        _stretched(-p.m1, fixings - nodes[step]),
        _stretched(-p.m1, nodes[step + 1] - fixings),
    )
    whole = _stretched(-p.m1, nodes[step + 1] - nodes[step])
    pulls = mean(after / whole), mean(before / whole)
    level = -p.m0 / p.m1 if p.m1 else 0.0
    mixes = np.column_stack((level * (1 - pulls[0] - pulls[1]), *pulls))
    loadings = _bridge_loadings(
        step, group, shares * after / np.sqrt(whole), before / after, whole, count
    )
    loadings = p.sigma * np.ascontiguousarray(loadings[:, : loadings.any(axis=0).sum()])

    surprises = np.zeros((count, rates.grid.size))
    _add_surprises(rates.surface, fixings, starts, ends, stakes, group, surprises)
    # The mean of several states varies less than they do. Smoothing restores the lost convexity.
    lost = p.sigma**2 * (
        mean(before**2 / whole + before * after / whole) - mixes[:, 2] ** 2 * whole[leaders]
    )
    lost -= (loadings**2).sum(axis=1)
    surprises[:, 1:-1] += 0.5 * lost[:, None] * np.diff(surprises, 2) / rates.grid.spacing**2

    first_bonds = np.append(0, np.cumsum((end_row - first_row)[leaders]))
    owner = np.repeat(np.arange(count), np.diff(first_bonds))
    terms = np.arange(owner.size)
    t = dates[first_row[leaders][owner] + terms - first_bonds[owner]]
    undiscount = 1.0 / rates.fitted.curve.value(t)
    bonds = rates.bonds(t, mean(ends)[owner], undiscount, terms, terms.size)
    return RunningCoupons(
        step[leaders],
        mixes,
        loadings,
        to_splines(surprises),
        first_row[leaders],
        first_bonds,
        to_splines(bonds),
    )


def _stretched(reversion: float, time: Floats) -> Floats:
    """The clock of an Ornstein-Uhlenbeck bridge."""
    return np.sinh(reversion * time) / reversion if reversion else time


@kernel
def _add_surprises(
    surface: Surface,
    fixings: Floats,
    starts: Floats,
    ends: Floats,
    stakes: Floats,
    group: Ints,
    sums: Floats,
) -> None:
    size = sums.shape[1]
    for coupon in range(fixings.size):
        near, u, near_time = locate(surface, fixings[coupon], starts[coupon])
        far, _, far_time = locate(surface, fixings[coupon], ends[coupon])
        for i in range(0, size, WIDTH):
            opening = at_least(evaluate(surface.blocks, near, u, near_time, i), 1e-30)
            closing = evaluate(surface.blocks, far, u, far_time, i)
            growth = opening / at_least(closing, opening * (1 / _MAX_GROWTH))
            at = group[coupon] * size + i
            store(sums, at, load(sums, at) + stakes[coupon] * (growth - 1.0))


@kernel
def _bridge_loadings(
    step: Ints, group: Ints, sizes: Floats, clock: Floats, lengths: Floats, count: int
) -> Floats:
    """Each group's loadings on independent normals, so that a step's groups covary exactly.

    Coupon c adds sizes[c] × B(clock[c]) to its group, for one Brownian motion B a step. Coupons
    come in order of fixing, and a step's groups have consecutive numbers.
    """
    widest, first = 0, 0
    for coupon in range(step.size):
        if step[coupon] != step[first]:
            first = coupon
        widest = max(widest, group[coupon] - group[first] + 1)
    loadings = np.zeros((count, widest))
    covariance, pending = np.zeros((widest, widest)), np.zeros(widest)
    first = 0
    while first < step.size:
        last = first
        while last + 1 < step.size and step[last + 1] == step[first]:
            last += 1
        base, members = group[first], 0
        covariance[:], pending[:] = 0.0, 0.0
        for coupon in range(last, first - 1, -1):
            pending[group[coupon] - base] += sizes[coupon]
            members = max(members, group[coupon] - base + 1)
            elapsed = clock[coupon] - (clock[coupon - 1] if coupon > first else 0.0)
            for g in range(members):
                for h in range(members):
                    covariance[g, h] += elapsed * pending[g] * pending[h]
        normal = 0
        for pivot in range(members):
            variance = covariance[pivot, pivot]
            if variance > _WORTH_A_NORMAL * lengths[first] / 4:
                for g in range(members):
                    loadings[base + g, normal] = covariance[g, pivot] / math.sqrt(variance)
                for g in range(members):
                    for h in range(members):
                        covariance[g, h] -= loadings[base + g, normal] * loadings[base + h, normal]
                normal += 1
        first = last + 1
    return loadings
