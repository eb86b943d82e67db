"""The density between two given points over a short time, without a grid.

Working in logarithms keeps the relative accuracy far into the tails, where likelihoods need it.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gtfk._models.potential import Potential, curvature, mean_drift, mean_rate
from gtfk._steps.weights import trial_path
from gtfk_kernels import WIDTH, Flags, Floats, kernel
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import (
    at_least,
    at_most,
    if_less,
    load,
    magnitude,
    padded,
    splat,
    sqrt,
    store,
)

_ROOT_THREE = math.sqrt(3.0)
# Each refinement halves the steps again. These are its Gauss-Hermite orders, outermost first.
_REFINEMENTS = ((3,), (6, 4), (8, 6, 4))
_MOST_STEPS = 1_000_000


def short_log_density(
    p: Potential, starts: Floats, ends: Floats, lengths: Floats, lam: float, tol: float
) -> tuple[Floats, Flags]:
    """ln ψ in x for each triple, and whether it settled to within `tol`."""
    logs, _, _, doubt = one_step(p, starts, ends, lengths, lam)
    settled = doubt <= tol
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
            settled[part] = (change <= 2 * tol) & (doubt[part] <= 200 * tol)
            logs[part], doubt[part] = finer, change
    return logs, settled


def _bridged(
    p: Potential, starts: Floats, ends: Floats, lengths: Floats, lam: float, orders: tuple[int, ...]
) -> Floats:
    """Chapman-Kolmogorov over the state half way, on nodes placed by the trial bridge."""
    logs, centre, spread, _ = one_step(p, starts, ends, lengths, lam)
    if not orders:
        return logs
    nodes, weights = hermegauss(orders[0])
    middles = (centre + nodes[:, None] * spread).ravel()
    firsts, lasts = np.tile(starts, nodes.size), np.tile(ends, nodes.size)
    halves = np.tile(lengths / 2, 2 * nodes.size)
    both = _bridged(
        p, np.append(firsts, middles), np.append(middles, lasts), halves, lam, orders[1:]
    )
    terms = both.reshape(2, nodes.size, -1).sum(axis=0) + (np.log(weights) + nodes**2 / 2)[:, None]
    with np.errstate(invalid="ignore"):
        peak = terms.max(axis=0)
        return peak + np.log(np.exp(terms - peak).sum(axis=0) * spread)


def one_step(p: Potential, starts: Floats, ends: Floats, lengths: Floats, lam: float) -> Floats:
    points = np.ones((3, padded(starts.size)))
    points[:, : starts.size] = starts, ends, lengths
    return _log_steps(p, points, lam)[:, : starts.size]


@kernel
def _log_steps(p: Potential, points: Floats, lam: float) -> Floats:
    """Rows: ln ψ of one corrected step, the bridge's mean and deviation half way, and a roughness.

    The step's error is of second order in the potential's departure from a parabola. The roughness
    is the square of that departure, scaled so that errors come near it only at their worst.
    """
    count = points.shape[1]
    result = np.empty((4, count))
    sigma2 = p.sigma * p.sigma
    for i in range(0, count, WIDTH):
        start, length = load(points, i), load(points, 2 * count + i)
        half_move = 0.5 * (load(points, count + i) - start)
        middle, quarter, alpha = start + half_move, 0.25 * length * length, sigma2 / 12 * length
        exact_z = quarter * curvature(p, lam, middle, alpha)
        z, deviation = at_most(at_least(exact_z, -1.0), 1.0), sqrt(alpha)

        # The potential's slope bends the likeliest path away from the straight line.
        drift, slope, _ = mean_drift(p, middle, alpha)
        pull = drift * slope
        if lam != 0.0:
            rise = mean_rate(p, middle + deviation, alpha) - mean_rate(p, middle - deviation, alpha)
            pull += 0.5 * lam * sigma2 * rise / deviation
        narrowing = (1.0 + z * (2 / 45)) / (1.0 + z * (4 / 9 + z * (1 / 63)))
        sag = pull * quarter * (0.5 + z * (1 / 24)) / (1.0 + z * (0.5 + z * (1 / 24)))
        centre = half_move - pull * quarter * narrowing * (1 / 3)

        summed, base = splat(0.0), splat(0.0)
        for node in range(3):
            offset = (node - 3 * (node // 2)) * _ROOT_THREE
            to_average = centre + offset * deviation * sqrt(narrowing)
            exponent, integral, _ = trial_path(p, start, to_average, half_move, z, length, lam != 0)
            exponent += 0.5 * offset * offset - lam * integral
            base = exponent if node == 0 else base
            summed += exp(exponent - base) * (2 / 3 if node == 0 else 1 / 6)
        scale = narrowing / (2 * math.pi * sigma2 * length)
        store(result, i, base + log(summed * sqrt(scale)))
        store(result, count + i, middle - sag)
        store(result, 2 * count + i, sqrt(3.0 * alpha * (1.0 - z * narrowing * (1 / 3))))

        extent = magnitude(half_move) + magnitude(sag) + 2.0 * deviation
        departure = splat(0.0)
        for side in (-1.0, 1.0):
            departure += magnitude(
                quarter * curvature(p, lam, middle + side * extent, alpha) - exact_z
            )
        departure *= extent * extent / (4.0 * alpha)
        store(result, 3 * count + i, if_less(magnitude(exact_z), 0.1, departure * departure, 1e9))
    return result
