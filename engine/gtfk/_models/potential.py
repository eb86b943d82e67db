"""A model as the kernels see it, and its averages over a Gaussian."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gtfk_kernels import Floats, Lanes, inline
from gtfk_kernels.elementary import exp
from gtfk_kernels.lanes import at_least, at_most, floor, if_less, splat, sqrt, to_index, window

_DRIFT, _RATE = 0, 1


def _gauss_hermite(order: int) -> Floats:
    nodes, weights = hermegauss(order)
    return np.array([nodes, weights / weights.sum()])


_SHORT_RULE, _LONG_RULE = _gauss_hermite(5), _gauss_hermite(32)


class Potential(NamedTuple):
    """dX = (m0 + m1 X + m2 e^−X) dt + σ dW, with the rate r0 + r1 X + r2 X² + r3 e^X.

    Or, with `tables`, both are cubics, indexed [drift or rate, cell, power]. Their
    averages are then sums over the Gauss-Hermite `rule`.
    """

    sigma: float
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    r0: float = 0.0
    r1: float = 0.0
    r2: float = 0.0
    r3: float = 0.0
    tables: Floats = np.empty((0, 0, 0))
    first: float = 0.0
    cells_per_unit: float = 0.0
    rule: Floats = _SHORT_RULE

    @property
    def is_gaussian(self) -> bool:
        return not (self.m2 or self.tables.size)

    @property
    def has_curved_rate(self) -> bool:
        """Whether ω² depends on λ."""
        return bool(self.r2 or self.r3 or self.tables.size)

    def for_long_steps(self) -> "Potential":
        return self._replace(rule=_LONG_RULE)


@inline
def _tabled(p: Potential, which: int, x: Lanes) -> Lanes:
    cells = p.tables.shape[1]
    position = at_most(at_least((x - p.first) * p.cells_per_unit, 0.0), cells - 1e-6)
    cell = floor(position)
    s = position - cell
    a, b, c, d = window(p.tables, 4 * which * cells, to_index(cell) << 2)
    return a + s * (b + s * (c + s * d))


@inline
def _tabled_drift(p: Potential, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Derivatives come from Stein's identity, ⟨μ′⟩ = ⟨μZ⟩/deviation."""
    deviation = sqrt(at_least(variance, 1e-10))
    base = average = slope = square = splat(0.0)
    for k in range(p.rule.shape[1]):
        # The middle node comes first: sums of differences from it do not cancel.
        node = (k + p.rule.shape[1] // 2) % p.rule.shape[1]
        z, weight = p.rule[0, node], p.rule[1, node]
        drift = _tabled(p, _DRIFT, mean + z * deviation)
        base = drift if k == 0 else base
        change = drift - base
        average += weight * change
        slope += weight * z * change
        square += weight * change * change
    inverse = 1.0 / deviation
    return base + average, slope * inverse, (square - average * average) * inverse * inverse


@inline
def _tabled_curvature(p: Potential, lam: float, mean: Lanes, variance: Lanes) -> Lanes:
    deviation = sqrt(at_least(variance, 4e-4))
    inverse, result, sigma2 = 1.0 / deviation, splat(0.0), p.sigma * p.sigma
    for k in range(p.rule.shape[1]):
        z, weight = p.rule[0, k], p.rule[1, k]
        x = mean + z * deviation
        drift = _tabled(p, _DRIFT, x)
        level = 0.5 * drift * drift
        if lam != 0.0:
            level += lam * sigma2 * _tabled(p, _RATE, x)
        third = 0.5 * sigma2 * z * (z * z - 3.0) * drift * inverse
        result += weight * ((z * z - 1.0) * level + third)
    return result * inverse * inverse


@inline
def mean_drift(p: Potential, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """⟨μ⟩, ⟨μ′⟩ and Var μ / variance, under N(mean, variance)."""
    if p.tables.size:
        return _tabled_drift(p, mean, variance)
    linear = p.m0 + p.m1 * mean
    if p.m2 == 0.0:
        return linear, splat(p.m1), splat(p.m1 * p.m1)
    v = variance
    pull = p.m2 * exp(0.5 * v - mean)
    slope = p.m1 - pull
    series = v * (1 / 2 + v * (1 / 6 + v * (1 / 24 + v * (1 / 120 + v * (1 / 720)))))
    excess = if_less(v, 0.02, series, (exp(v) - 1.0) / v - 1.0)
    return linear + pull, slope, slope * slope + pull * pull * excess


@inline
def mean_rate(p: Potential, mean: Lanes, variance: Lanes) -> Lanes:
    """⟨r⟩ under N(mean, variance)."""
    if p.tables.size:
        deviation, average = sqrt(at_least(variance, 0.0)), splat(0.0)
        for k in range(p.rule.shape[1]):
            average += p.rule[1, k] * _tabled(p, _RATE, mean + p.rule[0, k] * deviation)
        return average
    rate = p.r0 + p.r1 * mean + p.r2 * (mean * mean + variance)
    if p.r3 != 0.0:
        rate += p.r3 * exp(mean + 0.5 * variance)
    return rate


@inline
def curvature(p: Potential, lam: float, mean: Lanes, variance: Lanes) -> Lanes:
    """σ²⟨V″⟩, where V = μ²/(2σ²) + μ′/2 + λr. No built-in model has both m1 and m2."""
    if p.tables.size:
        return _tabled_curvature(p, lam, mean, variance)
    sigma2 = p.sigma * p.sigma
    result = splat(p.m1 * p.m1 + 2.0 * lam * sigma2 * p.r2)
    if p.r3 != 0.0:
        result += lam * sigma2 * p.r3 * exp(mean + 0.5 * variance)
    if p.m2 != 0.0:
        pull = p.m2 * exp(0.5 * variance - mean)
        result += pull * (2.0 * pull * exp(variance) + (p.m0 - 0.5 * sigma2))
    return result
