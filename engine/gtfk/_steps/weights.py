"""One corrected GTFK step from each of many states, as a quadrature over the end x′ and x̄.

The nodes follow each state's own drift and spread, so a step may be of any length, and σ as small
as it likes, on one grid. Arrays are indexed [end node, x̄ node, state].
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gtfk._models.potential import Potential, mean_drift, mean_rate
from gtfk._steps.trial import ENTROPY, SHAPES, TERMS, TIME_WEIGHTS, TIMES
from gtfk_kernels import WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.elementary import exp, largest, log
from gtfk_kernels.lanes import (
    at_least,
    at_most,
    floor,
    if_less,
    load,
    magnitude,
    splat,
    sqrt,
    store,
    to_index,
    window,
)

ENDS, AVERAGES = 10, 4
END_NODES, END_WEIGHTS = hermegauss(ENDS)
_AVERAGE_NODES, _AVERAGE_WEIGHTS = hermegauss(AVERAGES)
END_WEIGHTS /= END_WEIGHTS.sum()
_AVERAGE_WEIGHTS /= _AVERAGE_WEIGHTS.sum()
GAUSSIAN_WEIGHTS = np.outer(END_WEIGHTS, _AVERAGE_WEIGHTS)
_LOG_WEIGHTS = np.log(GAUSSIAN_WEIGHTS) + np.add.outer(END_NODES**2, _AVERAGE_NODES**2) / 2
_RUNGE_KUTTA = np.array([[0.5, 1 / 6], [0.5, 1 / 3], [1.0, 1 / 3], [0.0, 1 / 6]])


@kernel
def place_nodes(p: Potential, starts: Floats, length: float) -> Floats:
    """A Gaussian close to the joint law of (x′, x̄), by Runge-Kutta on its moment equations.

    Rows: the means of x′ − x and x̄ − x, then the Cholesky factor (11, 21, 22) over σ.
    """
    count = starts.size
    placing = np.empty((5, count))
    zero = splat(0.0)
    for i in range(0, count, WIDTH):
        start = load(starts, i)
        # The move, its variance, its time integral, their covariance, the integral's variance.
        now = (zero, zero, zero, zero, zero)
        left = splat(length)
        while largest(left) > 0.0:
            stage, summed, step = now, now, zero
            for k in range(4):
                move, variance, _, covariance, _ = stage
                drift, slope, _ = mean_drift(p, start + move, p.sigma * p.sigma * variance)
                if k == 0:
                    step = at_most(
                        at_least(0.05 / magnitude(slope), 1e-4 * (length - left)), 0.5 * length
                    )
                    step = at_most(step, left)
                rates = (
                    drift,
                    1.0 + 2.0 * slope * variance,
                    move,
                    variance + slope * covariance,
                    2.0 * covariance,
                )
                stage = _advanced(now, rates, _RUNGE_KUTTA[k, 0] * step)
                summed = _advanced(summed, rates, _RUNGE_KUTTA[k, 1] * step)
            now = summed
            left -= step
        move, variance, area, covariance, area_variance = now
        deviation = sqrt(variance)
        loading = covariance / deviation
        store(placing, i, move)
        store(placing, count + i, area / length)
        store(placing, 2 * count + i, deviation)
        store(placing, 3 * count + i, loading / length)
        store(placing, 4 * count + i, sqrt(area_variance - loading * loading) / length)
    return placing


@inline
def _advanced(state: Lanes, rates: Lanes, step: Lanes) -> Lanes:
    return (
        state[0] + step * rates[0],
        state[1] + step * rates[1],
        state[2] + step * rates[2],
        state[3] + step * rates[3],
        state[4] + step * rates[4],
    )


@inline
def _series(coefficients: Floats, z: Lanes) -> Lanes:
    result = splat(coefficients[TERMS - 1])
    for n in range(TERMS - 2, -1, -1):
        result = result * z + coefficients[n]
    return result


@inline
def trial_path(
    p: Potential,
    start: Lanes,
    to_average: Lanes,
    half_move: Lanes,
    z: Lanes,
    length: Lanes,
    with_rate: bool,
) -> tuple[Lanes, Lanes, Lanes]:
    """The corrected exponent at λ = 0 of the paths with given ends and x̄, their ∫r dt and ∫r s dt.

    It is written in Onsager-Machlup form, around (ẋ − μ)², so that no terms of size 1/σ² cancel.
    """
    sigma2 = p.sigma * p.sigma
    xbar, xi, per_time = start + to_average, half_move - to_average, 2.0 / length
    action, integral, moment = splat(0.0), splat(0.0), splat(0.0)
    for g in range(TIMES.size):
        shapes = SHAPES[g]
        mean = xbar + xi * _series(shapes[0], z) + half_move * _series(shapes[1], z)
        variance = length * _series(shapes[2], z)
        speed = xi * _series(shapes[3], z) + half_move * _series(shapes[4], z)
        drift, slope, spread = mean_drift(p, mean, sigma2 * variance)
        slip, weight = speed * per_time - drift, 0.5 * TIME_WEIGHTS[g] * length
        action += weight * (
            slip * slip * (0.5 / sigma2)
            + 0.5 * spread * variance
            + slope * (0.5 - _series(shapes[5], z))
        )
        if with_rate:
            rate = weight * mean_rate(p, mean, sigma2 * variance)
            integral += rate
            moment += TIMES[g] * rate
    return _series(ENTROPY, z) - action, integral, moment


@kernel
def weigh_nodes(
    p: Potential,
    starts: Floats,
    placing: Floats,
    length: float,
    omega2: Floats,
    table_low: float,
    table_spacing: float,
) -> Floats:
    """Each node's weight before discounting, and the ∫r dt and ∫r s dt of its paths, stacked.

    `omega2` is the x̄ table. The exponent is stationary in ω², so a linear reading is enough.
    """
    count = starts.size
    result = np.empty((3, ENDS, AVERAGES, count))
    layer = ENDS * AVERAGES * count
    for i in range(0, count, WIDTH):
        start = load(starts, i)
        deviation, rest = load(placing, 2 * count + i), load(placing, 4 * count + i)
        jacobian = log(deviation * rest * (math.sqrt(12.0) / length))
        for node in range(ENDS * AVERAGES):
            end, average = node // AVERAGES, node % AVERAGES
            move = load(placing, i) + p.sigma * END_NODES[end] * deviation
            noise = END_NODES[end] * load(placing, 3 * count + i) + _AVERAGE_NODES[average] * rest
            to_average = load(placing, count + i) + p.sigma * noise
            xbar, half_move = start + to_average, 0.5 * move

            place = at_most(at_least((xbar - table_low) / table_spacing, 0.0), omega2.size - 4.0)
            below, above, _, _ = window(omega2, 0, to_index(place))
            z = (below + (place - floor(place)) * (above - below)) * (0.25 * length * length)
            z = at_most(at_least(z, -1.0), 1.0)

            exponent, integral, moment = trial_path(
                p, start, to_average, half_move, z, length, True
            )
            exponent += _LOG_WEIGHTS[end, average] + jacobian
            at = node * count + i
            store(result, at, exp(if_less(exponent, 50.0, exponent, -1000.0)))
            store(result, layer + at, integral)
            store(result, 2 * layer + at, moment)
    return result


@kernel
def discounted(paths: Floats, lam: float, tilt: float) -> Floats:
    """The weight of each end node, indexed [end node, state], under the rate λ(1 + tilt·s) r."""
    count = paths.shape[3]
    layer = ENDS * AVERAGES * count
    result = np.empty((ENDS, count))
    for end in range(ENDS):
        for i in range(0, count, WIDTH):
            weight = splat(0.0)
            for average in range(AVERAGES):
                at = (end * AVERAGES + average) * count + i
                integral = load(paths, layer + at) + tilt * load(paths, 2 * layer + at)
                weight += load(paths, at) * exp(-lam * integral)
            store(result, end * count + i, weight)
    return result
