"""The self-consistent GTFK parameters α, ω² and w on a grid of path averages x̄."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gtfk._models.potential import Potential, curvature, mean_drift, mean_rate
from gtfk._models.process import Model, checked_model
from gtfk_kernels import WIDTH, Floats, Lanes, finite_array, inline, kernel, number, positive
from gtfk_kernels.elementary import exp
from gtfk_kernels.errors import AccuracyError, InputError
from gtfk_kernels.lanes import at_least, at_most, if_less, load, padded, splat, sqrt, store

# ln α is sought in this range about its free value, ln(σ²T/12).
_BELOW, _ABOVE = 48.0, 16.0
_FULL_PRECISION = 58


@dataclass(frozen=True, eq=False)
class EffectivePotential:
    """GTFK's trial parabola w + ω²(x − x̄)²/(2σ²) at each x̄, and the variance α of paths about x̄.

    x is y for Vasicek and Quadratic, and ln y for BlackKarasinski and Garch. ω² may be negative.
    For any other model `xbar` is y, or ln y on the domain (0, ∞), and α is that of ∫dy/vol(y).
    """

    model: Model
    maturity: float
    lam: float
    xbar: Floats
    alpha: Floats
    omega2: Floats
    w: Floats


def effective_potential(
    model: Model, xbar: ArrayLike, maturity: float, lam: float = 1.0
) -> EffectivePotential:
    """Solve α = σ²/(2ω) (coth f − 1/f) and ω² = σ²⟨V″⟩ together, with f = ωT/2, at each x̄.

    ⟨·⟩ is the mean over N(x̄, α), V = μ²/(2σ²) + μ′/2 + λr, and w = ⟨V⟩ − ω²α/(2σ²).
    The result's arrays have the shape of `xbar`.
    """
    model = checked_model(model)
    points = finite_array("xbar", xbar).copy()
    maturity, lam = positive("maturity", maturity), number("lam", lam)
    states = model._chart.to_y(points)
    process = model._process(states, maturity, [lam])
    if process._potential.sigma == 0:
        raise InputError("sigma must be above 0: the potential μ²/(2σ²) is infinite without noise")
    x = points if process is model else process._to_x(states)
    alpha, omega2, w = solve(process._potential.for_long_steps(), x, maturity, lam)
    if not np.isfinite(w).all():
        raise AccuracyError(
            f"the potential overflows at xbar = {points[~np.isfinite(w)][0]:g}: narrow xbar"
        )
    return EffectivePotential(model, maturity, lam, points, alpha, omega2, w)


def solve(
    potential: Potential, xbar: Floats, length: float, lam: float, halvings: int = _FULL_PRECISION
) -> Floats:
    """α, ω² and w, stacked on a new first axis."""
    points = np.zeros(padded(xbar.size))
    points[: xbar.size] = xbar.ravel()
    table = _bisect(potential, points, length, lam, halvings)
    return table[:, : xbar.size].reshape((3, *xbar.shape))


@inline
def _stiffness(z: Lanes) -> Lanes:
    """(σ²T/12)/α as a function of z = f². It falls through 0 at z = −π², where α diverges."""
    near = at_most(at_least(z, -(math.pi**2) - 1.0), 36.0)
    # The continued fraction 3 + z/(5 + z/(7 + …)) holds for either sign of z.
    upper, lower = splat(41.0), splat(1.0)
    for odd in range(39, 1, -2):
        upper, lower = odd * upper + near * lower, upper
    f = sqrt(at_least(z, 36.0))
    decay = exp(-2.0 * f)
    far = f / ((1.0 + decay) / (1.0 - decay) - 1.0 / f)
    return if_less(z, 36.0, upper / lower, far) * (1 / 3)


@kernel
def _bisect(p: Potential, xbar: Floats, length: float, lam: float, halvings: int) -> Floats:
    count = xbar.size
    table = np.empty((3, count))
    sigma2 = p.sigma * p.sigma
    free = sigma2 * length / 12.0
    for i in range(0, count, WIDTH):
        x = load(xbar, i)
        # The first trial is the free α itself, which settles on which side the root lies.
        low, high, trial = splat(-_BELOW), splat(_ABOVE), splat(0.0)
        alpha, omega2 = low, low
        for _ in range(halvings):
            ratio = exp(trial)
            alpha = free * ratio
            omega2 = curvature(p, lam, x, alpha)
            excess = ratio * _stiffness(omega2 * (0.25 * length * length))
            low = if_less(excess, 1.0, trial, low)
            high = if_less(excess, 1.0, high, trial)
            # Climbing by short steps finds the lowest root, where there are several.
            trial = at_most(0.5 * (low + high), at_least(low, 0.0) + 1.0)
        drift, slope, spread = mean_drift(p, x, alpha)
        kinetic = (drift * drift + (spread - omega2) * alpha) / (2.0 * sigma2)
        store(table, i, alpha)
        store(table, count + i, omega2)
        store(table, 2 * count + i, kinetic + 0.5 * slope + lam * mean_rate(p, x, alpha))
    return table
