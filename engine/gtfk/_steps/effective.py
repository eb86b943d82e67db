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
from gtfk_kernels.lanes import at_least, at_most, clip, if_less, load, padded, splat, sqrt, store

# ln α is sought in this range about its free value, ln(σ²T/12).
_BELOW, _ABOVE = 48.0, 16.0
_FULL_PRECISION = 58
# A corrected step is stationary in ω², so a rough α is enough for it.
STEP_HALVINGS = 22
ALPHA, OMEGA2, W = range(3)


@dataclass(frozen=True, eq=False)
class EffectivePotential:
    """GTFK's trial parabola w + ω²(x − x̄)²/(2σ²) at each x̄, and the variance α of paths about x̄.

    x is y for Vasicek and Quadratic, and ln y for BlackKarasinski and Garch. For any other model
    `xbar` is y, or ln y on the domain (0, ∞), and α is that of ∫dy/vol(y).

    Attributes
    ----------
    model
        The model whose potential the parabola stands for.
    maturity
        The length T of the step, in years.
    lam
        The multiple λ of the rate.
    xbar
        The paths' time averages x̄. The other arrays have its shape.
    alpha
        The variance α.
    omega2
        The squared frequency ω², which may be negative.
    w
        The parabola's value at x̄.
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
    """Solve for GTFK's self-consistent parameters at each path average x̄.

    With V = μ²/(2σ²) + μ′/2 + λr, f = ωT/2, and ⟨·⟩ the mean over N(x̄, α):

        α = σ²/(2ω) (coth f − 1/f)        ω² = σ²⟨V″⟩        w = ⟨V⟩ − ω²α/(2σ²)

    Parameters
    ----------
    model
        An unfitted model, with a volatility above 0.
    xbar
        The averages x̄, of any shape. `EffectivePotential` gives each model's coordinate.
    maturity
        The length T of the step, in years.
    lam
        The multiple λ of the rate.

    Returns
    -------
    EffectivePotential
        α, ω² and w, each with the shape of `xbar`.

    Raises
    ------
    InputError
        If σ is 0, or E[exp(−λ∫r dt)] is infinite.
    AccuracyError
        If the potential overflows at one of `xbar`.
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
        worst = points[~np.isfinite(w)][0]
        raise AccuracyError(f"the potential overflows at xbar = {worst:g}: narrow xbar")
    return EffectivePotential(model, maturity, lam, points, alpha, omega2, w)


def solve(
    potential: Potential, xbar: Floats, length: float, lam: float, halvings: int = _FULL_PRECISION
) -> Floats:
    """α, ω² and w, stacked on a new first axis."""
    points = np.zeros(padded(xbar.size))
    points[: xbar.size] = xbar.ravel()
    table = bisect(potential, points, length, lam, halvings)
    return table[:, : xbar.size].reshape((3, *xbar.shape))


@inline
def _stiffness(z: Lanes) -> Lanes:
    """S(z) = (σ²T/12)/α = f/(3(coth f − 1/f)), where z = f².

    It falls through 0 at z = −π², where α diverges.
    """
    near = clip(z, -(math.pi**2) - 1.0, 36.0)
    # The continued fraction 3 + z/(5 + z/(7 + …)) holds for either sign of z.
    upper, lower = splat(41.0), splat(1.0)
    for odd in range(39, 1, -2):
        upper, lower = odd * upper + near * lower, upper
    f = sqrt(at_least(z, 36.0))
    decay = exp(-2.0 * f)
    far = f / ((1.0 + decay) / (1.0 - decay) - 1.0 / f)
    return if_less(z, 36.0, upper / lower, far) * (1 / 3)


@kernel
def bisect(p: Potential, xbar: Floats, length: float, lam: float, halvings: int) -> Floats:
    """Solve α S(ω²T²/4) = σ²T/12 with ω² = σ²⟨V″⟩, by bisection in ln α. S is `_stiffness`.

        w = (⟨μ⟩² + Var μ − ω²α)/(2σ²) + ⟨μ′⟩/2 + λ⟨r⟩        all under N(x̄, α)

    xbar: (point,), a multiple of the lane width. The result is (3, point): α, ω² and w.
    """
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
        store(table, ALPHA * count + i, alpha)
        store(table, OMEGA2 * count + i, omega2)
        store(table, W * count + i, kinetic + 0.5 * slope + lam * mean_rate(p, x, alpha))
    return table
