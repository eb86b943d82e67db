"""The density between two given points over a short time, without a grid.

Working in logarithms keeps the relative accuracy far into the tails, where likelihoods need it.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gtfk._models.potential import Potential, curvature, mean_drift, mean_rate
from gtfk._steps.trial import trial_path
from gtfk_kernels import WIDTH, Flags, Floats, kernel
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import clip, if_less, load, magnitude, padded, splat, sqrt, store

_ROOT_THREE = math.sqrt(3.0)
# Each refinement halves the steps again. These are its Gauss-Hermite orders, outermost first.
_REFINEMENTS = ((3,), (6, 4), (8, 6, 4))
_MOST_STEPS = 1_000_000
# The rows that `_log_steps` takes, and those that it gives.
_START, _END, _LENGTH = range(3)
_LOG_DENSITY, _MEAN, _DEVIATION, _ERROR = range(4)


def short_log_density(
    p: Potential, starts: Floats, ends: Floats, lengths: Floats, lam: float, tol: float
) -> tuple[Floats, Flags]:
    """ln ψ in x for each triple, and whether it settled to within `tol`."""
    logs, _, _, error = one_step(p, starts, ends, lengths, lam)
    settled = error <= tol
    for orders in _REFINEMENTS:
        rest = np.flatnonzero(~settled)
        cost = math.prod(2 * order for order in orders)
        # For many points at the last refinement, a grid is cheaper.
        if not rest.size or (len(orders) > 2 and rest.size * cost > _MOST_STEPS):
            break
        for part in np.array_split(rest, 1 + rest.size * cost // _MOST_STEPS):
            finer = _bridged(p, starts[part], ends[part], lengths[part], lam, orders)
            change = np.abs(finer - logs[part])
            # One small change can be luck, so the one before it must have been fairly small too.
            settled[part] = (change <= 2 * tol) & (error[part] <= 200 * tol)
            logs[part], error[part] = finer, change
    return logs, settled


def _bridged(
    p: Potential, starts: Floats, ends: Floats, lengths: Floats, lam: float, orders: tuple[int, ...]
) -> Floats:
    """Chapman-Kolmogorov over the state half way, on nodes placed by the trial bridge."""
    logs, centre, deviation, _ = one_step(p, starts, ends, lengths, lam)
    if not orders:
        return logs
    nodes, weights = hermegauss(orders[0])
    middles = (centre + nodes[:, None] * deviation).ravel()
    firsts = np.append(np.tile(starts, nodes.size), middles)
    lasts = np.append(middles, np.tile(ends, nodes.size))
    both = _bridged(p, firsts, lasts, np.tile(lengths / 2, 2 * nodes.size), lam, orders[1:])
    terms = both.reshape(2, nodes.size, -1).sum(axis=0) + (np.log(weights) + nodes**2 / 2)[:, None]
    with np.errstate(invalid="ignore"):
        peak = terms.max(axis=0)
        return peak + np.log(np.exp(terms - peak).sum(axis=0) * deviation)


def one_step(p: Potential, starts: Floats, ends: Floats, lengths: Floats, lam: float) -> Floats:
    """`_log_steps` for any number of steps."""
    points = np.ones((3, padded(starts.size)))
    points[:, : starts.size] = starts, ends, lengths
    return _log_steps(p, points, lam)[:, : starts.size]


@kernel
def _log_steps(p: Potential, points: Floats, lam: float) -> Floats:
    """ln ψ of one corrected step from x to x′, by a 3-point Gauss-Hermite rule (η, g) in x̄.

        ψ = √(n/(2πσ²T)) Σ g exp(η²/2 + E − λI)        x̄ = its likeliest value + η √(nσ²T/12)

    E and I come from `trial_path`, and n(z) is the narrowing of x̄'s variance by the parabola.
    The step's error is of second order in the potential's departure from a parabola. The error
    indicator is the square of that departure, scaled so that only the worst errors come near it.

    points: (3, step), x, x′ and T, for a multiple of the lane width. The result is (4, step):
    ln ψ, the bridge's mean and deviation half way, and the error indicator.
    """
    count = points.shape[1]
    result = np.empty((4, count))
    sigma2 = p.sigma * p.sigma
    for i in range(0, count, WIDTH):
        start, length = load(points, _START * count + i), load(points, _LENGTH * count + i)
        half_move = 0.5 * (load(points, _END * count + i) - start)
        middle, quarter, alpha = start + half_move, 0.25 * length * length, sigma2 / 12 * length
        exact_z = quarter * curvature(p, lam, middle, alpha)
        z, deviation = clip(exact_z, -1.0, 1.0), sqrt(alpha)

        # The potential's slope bends the likeliest path away from the straight line.
        drift, slope, _ = mean_drift(p, middle, alpha)
        gradient = drift * slope
        if lam != 0.0:
            rise = mean_rate(p, middle + deviation, alpha) - mean_rate(p, middle - deviation, alpha)
            gradient += 0.5 * lam * sigma2 * rise / deviation
        narrowing = (1.0 + z * (2 / 45)) / (1.0 + z * (4 / 9 + z * (1 / 63)))
        sag = gradient * quarter * (0.5 + z * (1 / 24)) / (1.0 + z * (0.5 + z * (1 / 24)))
        centre = half_move - gradient * quarter * narrowing * (1 / 3)

        summed, base = splat(0.0), splat(0.0)
        for node in range(3):
            eta = (node - 3 * (node // 2)) * _ROOT_THREE
            offset = centre + eta * deviation * sqrt(narrowing)
            exponent, integral, _ = trial_path(p, start, offset, half_move, z, length, lam != 0)
            exponent += 0.5 * eta * eta - lam * integral
            base = exponent if node == 0 else base
            summed += exp(exponent - base) * (2 / 3 if node == 0 else 1 / 6)
        scale = narrowing / (2 * math.pi * sigma2 * length)
        store(result, _LOG_DENSITY * count + i, base + log(summed * sqrt(scale)))
        store(result, _MEAN * count + i, middle - sag)
        store(result, _DEVIATION * count + i, sqrt(3.0 * alpha * (1.0 - z * narrowing * (1 / 3))))

        extent = magnitude(half_move) + magnitude(sag) + 2.0 * deviation
        departure = splat(0.0)
        for side in (-1.0, 1.0):
            z_aside = quarter * curvature(p, lam, middle + side * extent, alpha)
            departure += magnitude(z_aside - exact_z)
        departure *= extent * extent / (4.0 * alpha)
        indicator = if_less(magnitude(exact_z), 0.1, departure * departure, 1e9)
        store(result, _ERROR * count + i, indicator)
    return result
