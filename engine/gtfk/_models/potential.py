"""A model as the kernels see it, and its averages over a Gaussian."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gtfk_kernels import Floats, Lanes, inline
from gtfk_kernels.elementary import exp
from gtfk_kernels.lanes import at_least, clip, if_less, splat, split, sqrt, window

_DRIFT, _RATE = range(2)
_NODE, _WEIGHT = range(2)


def gauss_hermite(order: int) -> Floats:
    """Nodes and weights for the mean over a standard normal, as (2, order)."""
    nodes, weights = hermegauss(order)
    return np.array([nodes, weights / weights.sum()])


_SHORT_RULE, _LONG_RULE = gauss_hermite(5), gauss_hermite(32)


class Potential(NamedTuple):
    """dX = μ(X)dt + σ dW and the rate r(X), which make the potential V = μ²/(2σ²) + μ′/2 + λr.

        μ(x) = m0 + m1 x + m2 e^−x        r(x) = r0 + r1 x + r2 x² + r3 e^x

    Or, with `tables`, both are cubics on equal cells from x = `first` on. Their averages are then
    sums over the Gauss-Hermite `rule`.
    """

    sigma: float
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    r0: float = 0.0
    r1: float = 0.0
    r2: float = 0.0
    r3: float = 0.0
    tables: Floats = np.empty((0, 0, 0))  # (drift or rate, cell, power)
    first: float = 0.0
    cells_per_unit: float = 0.0
    rule: Floats = _SHORT_RULE  # (node or weight, point)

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
    """μ(x) or r(x) = a + bs + cs² + ds³, where s is x's fraction of the way across its cell."""
    cells = p.tables.shape[1]
    cell, s = split(clip((x - p.first) * p.cells_per_unit, 0.0, cells - 1e-6))
    a, b, c, d = window(p.tables, 4 * which * cells, cell << 2)
    return a + s * (b + s * (c + s * d))


@inline
def _tabled_drift(p: Potential, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """`mean_drift` by quadrature, with Stein's identity ⟨μ′⟩ = ⟨Zμ⟩/√v at x = m + Z√v."""
    deviation = sqrt(at_least(variance, 1e-10))
    base = average = slope = square = splat(0.0)
    for k in range(p.rule.shape[1]):
        # The middle node comes first: sums of differences from it do not cancel.
        node = (k + p.rule.shape[1] // 2) % p.rule.shape[1]
        z, weight = p.rule[_NODE, node], p.rule[_WEIGHT, node]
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
    """`curvature` by quadrature, with Stein's identity at x = m + Z√v.

        σ²⟨V″⟩ = ⟨(Z² − 1)(μ²/2 + λσ²r) + σ²(Z³ − 3Z)μ/(2√v)⟩ / v

    The variance v is taken to be at least 4e-4.
    """
    deviation = sqrt(at_least(variance, 4e-4))
    inverse, result, sigma2 = 1.0 / deviation, splat(0.0), p.sigma * p.sigma
    for k in range(p.rule.shape[1]):
        z, weight = p.rule[_NODE, k], p.rule[_WEIGHT, k]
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
    """⟨μ⟩, ⟨μ′⟩ and Var μ / v, under the normal law of mean m and variance v.

    In closed form, with q = m2 e^(v/2 − m):

        ⟨μ⟩ = m0 + m1 m + q      ⟨μ′⟩ = m1 − q      Var μ / v = ⟨μ′⟩² + q²((e^v − 1)/v − 1)
    """
    if p.tables.size:
        return _tabled_drift(p, mean, variance)
    linear = p.m0 + p.m1 * mean
    if p.m2 == 0.0:
        return linear, splat(p.m1), splat(p.m1 * p.m1)
    v = variance
    q = p.m2 * exp(0.5 * v - mean)
    slope = p.m1 - q
    series = v * (1 / 2 + v * (1 / 6 + v * (1 / 24 + v * (1 / 120 + v * (1 / 720)))))
    excess = if_less(v, 0.02, series, (exp(v) - 1.0) / v - 1.0)
    return linear + q, slope, slope * slope + q * q * excess


@inline
def mean_rate(p: Potential, mean: Lanes, variance: Lanes) -> Lanes:
    """⟨r⟩ under N(m, v). In closed form, r0 + r1 m + r2(m² + v) + r3 e^(m + v/2)."""
    if p.tables.size:
        deviation, average = sqrt(at_least(variance, 0.0)), splat(0.0)
        for k in range(p.rule.shape[1]):
            average += p.rule[_WEIGHT, k] * _tabled(p, _RATE, mean + p.rule[_NODE, k] * deviation)
        return average
    rate = p.r0 + p.r1 * mean + p.r2 * (mean * mean + variance)
    if p.r3 != 0.0:
        rate += p.r3 * exp(mean + 0.5 * variance)
    return rate


@inline
def curvature(p: Potential, lam: float, mean: Lanes, variance: Lanes) -> Lanes:
    """ω² = σ²⟨V″⟩ under N(m, v), where V = μ²/(2σ²) + μ′/2 + λr.

    In closed form, with q = m2 e^(v/2 − m), and as no built-in model has both m1 and m2:

        ω² = m1² + λσ²(2 r2 + r3 e^(m + v/2)) + q(2q e^v + m0 − σ²/2)
    """
    if p.tables.size:
        return _tabled_curvature(p, lam, mean, variance)
    sigma2 = p.sigma * p.sigma
    result = splat(p.m1 * p.m1 + 2.0 * lam * sigma2 * p.r2)
    if p.r3 != 0.0:
        result += lam * sigma2 * p.r3 * exp(mean + 0.5 * variance)
    if p.m2 != 0.0:
        q = p.m2 * exp(0.5 * variance - mean)
        result += q * (2.0 * q * exp(variance) + (p.m0 - 0.5 * sigma2))
    return result
