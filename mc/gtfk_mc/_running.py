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
    """Group g fixes in step `steps[g]`, and `surprises[g]` is a spline in its state then.

    That state is mixes[g] · (1, x before, x after) + loadings[g] · normals. The group runs on the
    exposure rows from `first_rows[g]` on, where bonds[first_bonds[g] : first_bonds[g + 1]]
    discount it.
    """

    steps: Ints
    mixes: Floats
    loadings: Floats
    surprises: Floats
    first_rows: Ints
    first_bonds: Ints
    bonds: Floats


class _Groups(NamedTuple):
    """Each coupon's group and its share in it, and each group's first coupon."""

    of: Ints
    shares: Floats
    leaders: Ints

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self.of, self.shares * values, self.leaders.size).astype(float)


def running_coupons(flows: NetFlows, rates: Factor, timeline: Timeline) -> RunningCoupons:
    nodes, dates = timeline.nodes, timeline.nodes[timeline.rows]
    first_row = np.searchsorted(dates, flows.fixings, side="right")
    row_count = np.searchsorted(dates, flows.ends) - first_row
    seen = row_count > 0
    fixings, starts, ends, stakes = (
        column[seen] for column in (flows.fixings, flows.starts, flows.ends, flows.stakes)
    )
    step = np.searchsorted(nodes, fixings, side="right") - 1
    keys = (step * (nodes.size + 1) + np.searchsorted(nodes, ends)) * 2 + (stakes > 0)
    groups = _grouped(keys, stakes * (ends - starts))
    mixes, loadings, lost_variance = _bridges(rates, step, fixings, groups)

    surprises = np.zeros((groups.leaders.size, rates.grid.size))
    _add_surprises(rates.surface, fixings, starts, ends, stakes, groups.of, surprises)
    # The mean of several states varies less than they do. Smoothing restores the lost convexity.
    curvature = np.diff(surprises, 2) / rates.grid.spacing**2
    surprises[:, 1:-1] += 0.5 * lost_variance[:, None] * curvature

    first_row, row_count = first_row[seen][groups.leaders], row_count[seen][groups.leaders]
    first_bonds = np.append(0, np.cumsum(row_count))
    owner, terms = np.repeat(np.arange(row_count.size), row_count), np.arange(first_bonds[-1])
    t = dates[first_row[owner] + terms - first_bonds[owner]]
    bonds = rates.bonds(t, groups.mean(ends)[owner], 1 / rates.fitted.curve.value(t), terms, t.size)
    return RunningCoupons(
        steps=step[groups.leaders],
        mixes=mixes,
        loadings=loadings,
        surprises=to_splines(surprises),
        first_rows=first_row,
        first_bonds=first_bonds,
        bonds=to_splines(bonds),
    )


def _grouped(keys: Ints, sizes: Floats) -> _Groups:
    _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
    # Numbering groups by their first coupon gives a mirrored book the same normals.
    group = np.argsort(np.argsort(leaders))[group]
    return _Groups(group, sizes / np.bincount(group, sizes)[group], np.sort(leaders))


def _bridges(
    rates: Factor, step: Ints, fixings: Floats, groups: _Groups
) -> tuple[Floats, Floats, Floats]:
    """Each group's mix and loadings, and the variance that averaging takes from its state."""
    p, opening, closing = rates.fitted.model._potential, rates.nodes[step], rates.nodes[step + 1]
    before, after, whole = (
        _stretched(-p.m1, time)
        for time in (fixings - opening, closing - fixings, closing - opening)
    )
    early, late = groups.mean(after / whole), groups.mean(before / whole)
    level = -p.m0 / p.m1 if p.m1 else 0.0
    sizes = groups.shares * after / np.sqrt(whole)
    loadings = _bridge_loadings(step, groups.of, sizes, before / after, whole, early.size)
    loadings = np.ascontiguousarray(loadings[:, : loadings.any(axis=0).sum()])
    kept = late**2 * whole[groups.leaders] + (loadings**2).sum(axis=1)
    lost = groups.mean(before * (before + after) / whole) - kept
    mixes = np.column_stack((level * (1 - early - late), early, late))
    return mixes, p.sigma * loadings, p.sigma**2 * lost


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
