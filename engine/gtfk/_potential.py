"""A model as the kernels see it, and its averages over a Gaussian."""

from typing import NamedTuple

from gtfk._elementary import exp
from gtfk._jit import inline
from gtfk._lanes import Lanes, if_less, splat


class Potential(NamedTuple):
    """dX = (m0 + m1 X + m2 e^−X) dt + σ dW, with the rate r0 + r1 X + r2 X² + r3 e^X."""

    sigma: float
    m0: float = 0.0
    m1: float = 0.0
    m2: float = 0.0
    r0: float = 0.0
    r1: float = 0.0
    r2: float = 0.0
    r3: float = 0.0


@inline
def mean_drift(p: Potential, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """⟨μ⟩, ⟨μ′⟩ and Var μ / variance, under N(mean, variance)."""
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
    rate = p.r0 + p.r1 * mean + p.r2 * (mean * mean + variance)
    if p.r3 != 0.0:
        rate += p.r3 * exp(mean + 0.5 * variance)
    return rate


@inline
def curvature(p: Potential, lam: float, mean: Lanes, variance: Lanes) -> Lanes:
    """σ²⟨V″⟩, where V = μ²/(2σ²) + μ′/2 + λr. No model has both m1 and m2."""
    sigma2 = p.sigma * p.sigma
    result = splat(p.m1 * p.m1 + 2.0 * lam * sigma2 * p.r2)
    if p.r3 != 0.0:
        result += lam * sigma2 * p.r3 * exp(mean + 0.5 * variance)
    if p.m2 != 0.0:
        pull = p.m2 * exp(0.5 * variance - mean)
        result += pull * (2.0 * pull * exp(variance) + (p.m0 - 0.5 * sigma2))
    return result
