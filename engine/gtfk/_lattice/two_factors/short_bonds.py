"""Bonds of two states between any two near times, from the first cumulants of ∫r dt.

Given the states at t, M is the mean of ∫(r + shift) dt up to T, and V its variance. Both are
Gauss-Legendre sums, whose terms are products of one function of each state. Then

    −ln P = M − V/2                             for a Gaussian rate, which is exact, and
    −ln P = 2M/(1 + √(1 + 2V/M)) − shift (T − t)   for a positive one.

The second is an inverse Gaussian law's, with a lognormal's skew. V/M² is taken at x = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk._lattice.two_factors.grid import Grid2
from gtfk._lattice.two_factors.law import JointLaw
from gtfk._lattice.two_factors.links import Fit
from gtfk_kernels import WIDTH, Floats, Ints, inline, inline_owning, kernel
from gtfk_kernels.elementary import exp
from gtfk_kernels.lanes import at_most, load, splat, sqrt, store

# A positive rate's bond is rolled back instead, where its years times X's variance exceed this.
WIDEST_SHORT_BOND = 0.12
# A coupon is level where ln(growth) is above this, or its splines would ring down to usual states.
MOST_GROWTH = 6.0
_POINTS, _WEIGHTS = np.array([1 - 0.6**0.5, 1, 1 + 0.6**0.5]) / 2, np.array([5, 8, 5]) / 18


class ShortBonds(NamedTuple):
    """f and σ are constant between the `edges`. On link k of the fit, and at the share u of it,

    c = (1 − u) levels[k] + u levels[k + 1] + 4u(1 − u) bulges[k],  plus Var(X)/2 if it is scaled.
    """

    first: Floats  # the nodes of each state
    second: Floats
    reversions: Floats  # (2,)
    is_scaled: bool
    edges: Floats  # (piece + 1,)
    forwards: Floats  # (piece,) f + shift if it is scaled, and else 1
    noises: Floats  # (piece, 2, 2)
    covariances: Floats  # (piece, 2, 2) of the states at its start, from today
    times: Floats  # (link + 1,)
    levels: Floats  # (link + 1,)
    bulges: Floats  # (link,)

    @classmethod
    def of(
        cls, law: JointLaw, grid: Grid2, fit: Fit, edges: Floats, forwards: Floats | None
    ) -> "ShortBonds":
        """Each bulge is that at which the state prices give its link's bond the value 1."""
        levels, is_scaled = fit.mean_rates, forwards is not None
        if is_scaled:
            levels = np.log(levels) - 0.5 * law.covariance(0.0, fit.times).sum(axis=(1, 2))
        forwards = np.ones(edges.size - 1) if forwards is None else forwards
        pieces = edges, forwards, law.noise(0.5 * (edges[1:] + edges[:-1]))
        states = grid.first.nodes, grid.second.nodes, law.reversions, is_scaled
        count, starts, ends = len(fit.links), fit.times[:-1], fit.times[1:]
        bonds = cls(
            *states, *pieces, law.covariance(0.0, edges[:-1]), fit.times, levels, np.zeros(count)
        )
        values = np.zeros((count, grid.size))
        add_short(bonds, starts, starts, ends, False, np.ones(count), np.arange(count), values)
        decays = (ends - starts) * forwards[np.searchsorted(edges, 0.5 * (starts + ends)) - 1]
        misses = np.einsum("ks,ks->k", values, fit.prices[:-1]) - 1
        return bonds._replace(bulges=-1.5 * misses * decays / (decays**2 + 1e-14))


@inline
def _level(bonds: ShortBonds, t: float) -> float:
    times = bonds.times
    k = min(max(int(np.searchsorted(times, t)) - 1, 0), times.size - 2)
    u = (t - times[k]) / (times[k + 1] - times[k])
    return float((1 - u) * (bonds.levels[k] + 4 * u * bonds.bulges[k]) + u * bonds.levels[k + 1])


@kernel
def levels_at(bonds: ShortBonds, times: Floats) -> Floats:
    """c at each time, without Var(X)/2. Both are (time,)."""
    return np.array([_level(bonds, t) for t in times])


@inline
def _covariance(bonds: ShortBonds, piece: int, t: float, k: int, n: int) -> float:
    """That of the states k and n at a time in the piece, from today."""
    speed, age = bonds.reversions[k] + bonds.reversions[n], t - bonds.edges[piece]
    kept = -math.expm1(-speed * age) / speed if speed else age
    return float(
        bonds.covariances[piece, k, n] * (1 - speed * kept) + bonds.noises[piece, k, n] * kept
    )


@inline_owning
def _add_term(bonds: ShortBonds, weight: float, decays: Floats, out: Floats) -> None:
    """out += weight · g(decays · x)."""
    row, size = decays[1] * bonds.second, bonds.second.size
    for j in range(0, size if bonds.is_scaled else 0, WIDTH):
        store(row, j, exp(load(row, j)))
    for i, x in enumerate(bonds.first):
        scale, level = (weight, weight * decays[0] * x)
        if bonds.is_scaled:
            scale, level = weight * math.exp(decays[0] * x), 0.0
        for j in range(0, size, WIDTH):
            store(out, i * size + j, load(out, i * size + j) + level + scale * load(row, j))


@inline_owning
def _fill_log_bond(bonds: ShortBonds, t: float, maturity: float, out: Floats) -> None:
    """out = ln R(t, maturity)."""
    edges, out[:] = bonds.edges, 0.0
    piece = min(max(int(np.searchsorted(edges, t, side="right")) - 1, 0), edges.size - 2)
    opening, decays, slopes, linked = np.empty((2, 2)), np.empty(2), np.zeros(2), np.zeros(2)
    for k, n in np.ndindex(2, 2):
        opening[k, n] = _covariance(bonds, piece, t, k, n)
    start, decay, mean, variance = t, 0.0, 0.0, 0.0
    while start < maturity:
        end = min(edges[piece + 1], maturity) if piece + 2 < edges.size else maturity
        for point in range(3):
            s = start + (end - start) * _POINTS[point]
            weight = (end - start) * _WEIGHTS[point] * bonds.forwards[piece]
            decay, level = decay + weight, _level(bonds, s)
            # By state: what is left of its noise up to t, and its covariance with X since then.
            known, since = 0.0, np.zeros(2)
            decays[:] = np.exp(-bonds.reversions * (s - t))
            for k, n in np.ndindex(2, 2):
                part = decays[k] * decays[n] * opening[k, n]
                known += float(part)
                since[k] += _covariance(bonds, piece, s, k, n) - part
            if bonds.is_scaled:
                weight *= math.exp(-level - 0.5 * known)
                _add_term(bonds, weight, decays, out)
            mean += weight if bonds.is_scaled else -weight * level
            for k in range(2):
                variance += weight * (2.0 * linked[k] * decays[k] + weight * since[k])
                linked[k] += weight * since[k] / decays[k]
                slopes[k] += weight * decays[k]
        start, piece = end, piece + 1
    if not bonds.is_scaled:
        out[:] = mean - 0.5 * variance
        _add_term(bonds, 1.0, slopes, out)
    spread = variance / mean**2 if bonds.is_scaled and mean else 0.0
    for i in range(0, out.size, WIDTH):
        whole = load(out, i)
        if bonds.is_scaled:
            root = sqrt(1.0 + 2.0 * spread * (1.0 + 0.75 * spread) * whole)
            whole = 2.0 * whole / (1.0 + root) - decay
        store(out, i, splat(0.0) - whole)


@kernel
def add_short(
    bonds: ShortBonds,
    t: Floats,
    starts: Floats,
    ends: Floats,
    are_coupons: bool,
    amounts: Floats,
    rows: Ints,
    sums: Floats,
) -> None:
    """sums[row] += amount · R(t, end), or amount · (R(t, start)/R(t, end) − 1).

    `sums` are (row, state), and the others (term,).
    """
    early, late = np.empty(sums.shape[1]), np.empty(sums.shape[1])
    for k, row in enumerate(rows):
        _fill_log_bond(bonds, t[k], ends[k], late)
        if are_coupons:
            _fill_log_bond(bonds, t[k], starts[k], early)
        for i in range(0, late.size, WIDTH):
            if are_coupons:
                value = exp(at_most(load(early, i) - load(late, i), MOST_GROWTH)) - 1.0
            else:
                value = exp(load(late, i))
            store(sums[row], i, load(sums[row], i) + amounts[k] * value)
