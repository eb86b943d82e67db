"""One corrected GTFK step from each of many states x, as a quadrature over the end x′ and x̄.

The nodes follow each state's own drift and spread, so a step may be of any length T, and σ as
small as it likes, on one grid. With the Gauss-Hermite nodes ζ for the end and η for the average:

    x′ = x + mean move + σ l₁₁ ζ        x̄ = x + mean offset + σ (l₂₁ ζ + l₂₂ η)

The count of states is a multiple of the lane width.
"""

import math

import numpy as np

from gtfk._models.potential import Potential, gauss_hermite, mean_drift
from gtfk._steps.trial import trial_path
from gtfk_kernels import WIDTH, Flags, Floats, Lanes, inline, kernel
from gtfk_kernels.elementary import exp, largest, log
from gtfk_kernels.lanes import clip, if_less, load, magnitude, splat, split, sqrt, store, window
from gtfk_kernels.splines import Axis

# The rows of `place_nodes`, and the layers of `weigh_nodes`.
MEAN_MOVE, MEAN_OFFSET, L11, L21, L22 = range(5)
WEIGHT, INTEGRAL, MOMENT = range(3)

ENDS, AVERAGES = 10, 4
END_NODES, END_WEIGHTS = gauss_hermite(ENDS)
_AVERAGE_NODES, _AVERAGE_WEIGHTS = gauss_hermite(AVERAGES)
_TRUSTED_MASS = 0.1
GAUSSIAN_WEIGHTS = np.outer(END_WEIGHTS, _AVERAGE_WEIGHTS)
_LOG_WEIGHTS = np.log(GAUSSIAN_WEIGHTS) + np.add.outer(END_NODES**2, _AVERAGE_NODES**2) / 2
# The classical Runge-Kutta rule: where each stage puts the next, and its weight in the step.
_NEXT_STAGE, _STAGE_WEIGHT = np.array([[0.5, 0.5, 1.0, 0.0], [1 / 6, 1 / 3, 1 / 3, 1 / 6]])


@kernel
def place_nodes(p: Potential, starts: Floats, length: float) -> Floats:
    """A Gaussian close to the joint law of (x′, x̄), by Runge-Kutta on its moment equations.

    The move X − x has the mean m and the variance σ²v. Its time integral has the mean A and the
    variance σ²q, and their covariance is σ²c. With ⟨·⟩ the mean over N(x + m, σ²v), from all 0:

        ṁ = ⟨μ⟩      v̇ = 1 + 2⟨μ′⟩v      Ȧ = m      ċ = v + ⟨μ′⟩c      q̇ = 2c

    starts: (state,). The result is (5, state): the mean move m and the mean offset A/T, then the
    Cholesky factor l₁₁ = √v, l₂₁ = c/(T√v) and l₂₂ = √(q − c²/v)/T.
    """
    count = starts.size
    placing = np.empty((5, count))
    zero = splat(0.0)
    for i in range(0, count, WIDTH):
        start = load(starts, i)
        now = (zero, zero, zero, zero, zero)  # m, v, A, c, q
        left = splat(length)
        while largest(left) > 0.0:
            stage, summed, step = now, now, zero
            for k in range(4):
                move, variance, _, covariance, _ = stage
                drift, slope, _ = mean_drift(p, start + move, p.sigma * p.sigma * variance)
                if k == 0:
                    step = clip(0.05 / magnitude(slope), 1e-4 * (length - left), 0.5 * length)
                    step = if_less(step, left, step, left)
                widening = 1.0 + 2.0 * slope * variance
                rates = drift, widening, move, variance + slope * covariance, 2.0 * covariance
                stage = _advanced(now, rates, _NEXT_STAGE[k] * step)
                summed = _advanced(summed, rates, _STAGE_WEIGHT[k] * step)
            now = summed
            left -= step
        move, variance, area, covariance, area_variance = now
        deviation = sqrt(variance)
        loading = covariance / deviation
        store(placing, MEAN_MOVE * count + i, move)
        store(placing, MEAN_OFFSET * count + i, area / length)
        store(placing, L11 * count + i, deviation)
        store(placing, L21 * count + i, loading / length)
        store(placing, L22 * count + i, sqrt(area_variance - loading * loading) / length)
    return placing


@inline
def _advanced(moments: Lanes, rates: Lanes, step: Lanes) -> Lanes:
    """moments + step × rates, for the five of `place_nodes`."""
    (m, v, a, c, q), (dm, dv, da, dc, dq) = moments, rates
    return m + step * dm, v + step * dv, a + step * da, c + step * dc, q + step * dq


@kernel
def weigh_nodes(
    p: Potential, starts: Floats, placing: Floats, length: float, omega2: Floats, axis: Axis
) -> Floats:
    """Each node's weight w before discounting, and the I = ∫r dt and J = ∫r s dt of its paths.

        w = g(ζ) g(η) exp((ζ² + η²)/2 + E) l₁₁ l₂₂ √12/T

    Here g are the Gauss-Hermite weights, and E, I and J come from `trial_path`. It takes
    z = ω²(x̄)T²/4, kept within ±1. E is stationary in ω², so a linear reading of that is enough.

    starts: (state,). placing: (5, state), from `place_nodes`. omega2: (node of `axis`,), the x̄
    table. The result is (3, end, average, state): w, I and J.
    """
    count = starts.size
    result = np.empty((3, ENDS, AVERAGES, count))
    layer = ENDS * AVERAGES * count
    for i in range(0, count, WIDTH):
        x, l11 = load(starts, i), load(placing, L11 * count + i)
        l21, l22 = load(placing, L21 * count + i), load(placing, L22 * count + i)
        log_jacobian = log(l11 * l22 * (math.sqrt(12.0) / length))
        for node in range(ENDS * AVERAGES):
            end, average = node // AVERAGES, node % AVERAGES
            zeta, eta = END_NODES[end], _AVERAGE_NODES[average]
            move = load(placing, MEAN_MOVE * count + i) + p.sigma * zeta * l11
            offset = load(placing, MEAN_OFFSET * count + i) + p.sigma * (zeta * l21 + eta * l22)

            position = (x + offset - axis.low) * axis.nodes_per_unit
            cell, fraction = split(clip(position, 0.0, axis.size - 4.0))
            below, above, _, _ = window(omega2, 0, cell)
            z = clip((below + fraction * (above - below)) * (0.25 * length * length), -1.0, 1.0)

            exponent, integral, moment = trial_path(p, x, offset, 0.5 * move, z, length, True)
            exponent += _LOG_WEIGHTS[end, average] + log_jacobian
            at = node * count + i
            store(result, WEIGHT * layer + at, exp(if_less(exponent, 50.0, exponent, -1000.0)))
            store(result, INTEGRAL * layer + at, integral)
            store(result, MOMENT * layer + at, moment)
    return result


@kernel
def normalise(paths: Floats, plain: Floats, doubtful: Flags) -> None:
    """Divide the weights of `paths` by the sum of the `plain` ones, which have λ = 0.

    Where the drift dwarfs the noise, no trial path follows it closely enough, and the sum shows it.
    There, and at `doubtful` states, the law is taken as the Gaussian that placed the nodes.
    Both arrays are as from `weigh_nodes`, and may be the same.
    """
    count = paths.shape[3]
    masses = np.zeros(count)
    for node in range(ENDS * AVERAGES):
        for i in range(0, count, WIDTH):
            store(masses, i, load(masses, i) + load(plain, node * count + i))
    for i in range(count):
        masses[i] = 0.0 if doubtful[i] else masses[i]
    for node in range(ENDS * AVERAGES):
        gaussian = GAUSSIAN_WEIGHTS[node // AVERAGES, node % AVERAGES]
        for i in range(0, count, WIDTH):
            mass, at = load(masses, i), node * count + i
            store(
                paths,
                at,
                if_less(magnitude(mass - 1.0), _TRUSTED_MASS, load(paths, at) / mass, gaussian),
            )


@inline
def discounted_end(paths: Floats, end: int, i: int, lam: float, tilt: float) -> tuple[Lanes, Lanes]:
    """`discounted` at one end node, for eight states from i on; and minus its derivative in λ."""
    count = paths.shape[3]
    layer = ENDS * AVERAGES * count
    weight, slope = splat(0.0), splat(0.0)
    for average in range(AVERAGES):
        at = (end * AVERAGES + average) * count + i
        integral = load(paths, INTEGRAL * layer + at) + tilt * load(paths, MOMENT * layer + at)
        term = load(paths, WEIGHT * layer + at) * exp(-lam * integral)
        weight += term
        slope += term * integral
    return weight, slope


@kernel
def discounted(paths: Floats, lam: float, tilt: float) -> Floats:
    """Each end node's weight under the rate λ(1 + tilt·s) r:  Σ w exp(−λ(I + tilt·J)), over x̄.

    paths: (3, end, average, state), as from `weigh_nodes`. The result is (end, state).
    """
    count = paths.shape[3]
    result = np.empty((ENDS, count))
    for end in range(ENDS):
        for i in range(0, count, WIDTH):
            weight, _ = discounted_end(paths, end, i, lam, tilt)
            store(result, end * count + i, weight)
    return result
