"""The trial oscillator's mean path and variance, as power series in z = f², where f = ωT/2.

The closed forms cancel badly near z = 0, where short steps live. Time is s = 2t/T − 1. Given the
ends x and x′ and the average x̄, the path is Gaussian, with the mean m and the variance v:

    m(s) = x̄ + ξ even(s) + δ odd(s)        ξ = (x + x′)/2 − x̄        δ = (x′ − x)/2
    even = (f cosh fs − sinh f)/(f cosh f − sinh f)        odd = sinh fs / sinh f
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from gtfk._models.potential import Potential, mean_drift, mean_rate
from gtfk_kernels import Floats, Lanes, inline
from gtfk_kernels.lanes import splat

# The rows of SHAPES: even, odd and v/(σ²T), then the derivative in s of each.
EVEN, ODD, VARIANCE, EVEN_SLOPE, ODD_SLOPE, VARIANCE_SLOPE = range(6)
TERMS = 8
_WORKING_TERMS = TERMS + 3
_ORDERS = np.arange(_WORKING_TERMS)


def _cosh(s: float) -> Floats:
    """cosh fs."""
    return np.array([s ** (2 * n) / math.factorial(2 * n) for n in range(_WORKING_TERMS)])


def _sinh(s: float) -> Floats:
    """(sinh fs)/f."""
    return _cosh(s) * s / (2 * _ORDERS + 1)


def _times(left: Floats, right: Floats) -> Floats:
    """The product of two series."""
    return np.convolve(left, right)[:_WORKING_TERMS]


def _over(top: Floats, bottom: Floats) -> Floats:
    """The quotient of two series."""
    quotient = np.zeros(_WORKING_TERMS)
    for n in range(_WORKING_TERMS):
        quotient[n] = (top[n] - (quotient[:n] * bottom[n:0:-1]).sum()) / bottom[0]
    return quotient


def _over_z(series: Floats) -> Floats:
    """A series with no constant term, divided by z."""
    return np.append(series[1:], 0.0)


def _shapes(s: float) -> Floats:
    """The rows of SHAPES at one time, as (row, power of z)."""
    cosh, sinh = _cosh(1.0), _sinh(1.0)
    gap, sag = _over_z(cosh - sinh), _over_z(cosh - _cosh(s))
    bridge, pinning = 4 * _times(sinh, cosh), 4 * _times(cosh, gap)
    rows = [
        _over(_over_z(_cosh(s) - sinh), gap),
        _over(_sinh(s), sinh),
        _over(_times(_sinh(1 + s), _sinh(1 - s)), bridge) - _over(_times(sag, sag), pinning),
        _over(_sinh(s), gap),
        _over(_cosh(s), sinh),
        _over(2 * _times(sag, _sinh(s)), pinning) - _over(_sinh(2 * s), bridge),
    ]
    return np.array(rows)[:, :TERMS]


def _entropy() -> Floats:
    """L − zL′, where e^L is the oscillator's normalisation relative to a free particle's."""
    determinant = 3 * _times(_sinh(1.0), _over_z(_cosh(1.0) - _sinh(1.0)))
    z_slope = -0.5 * _over(_ORDERS * determinant, determinant)
    return (z_slope / np.maximum(_ORDERS, 1) - z_slope)[:TERMS]


TIMES, TIME_WEIGHTS = leggauss(6)
SHAPES = np.array([_shapes(s) for s in TIMES])  # (time, row, power of z)
ENTROPY = _entropy()  # (power of z,)


@inline
def _series(coefficients: Floats, z: Lanes) -> Lanes:
    """Σ coefficients[n] zⁿ. They are (TERMS,)."""
    result = splat(coefficients[TERMS - 1])
    for n in range(TERMS - 2, -1, -1):
        result = result * z + coefficients[n]
    return result


@inline
def trial_path(
    p: Potential, x: Lanes, offset: Lanes, delta: Lanes, z: Lanes, length: Lanes, with_rate: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """The corrected exponent E at λ = 0, and the rate integrals I and J, of a class of paths.

    They go from x to x′ = x + 2δ in the time T = `length`, and average x̄ = x + `offset`. The
    density of (x′, x̄) is e^E √12/(2πσ²T). With ⟨·⟩ and Var over N(m(s), v(s)), and L of `_entropy`:

        E = L − zL′ − ∫ [((ṁ − ⟨μ⟩)² + Var μ)/(2σ²) + ⟨μ′⟩(1 − v̇/σ²)/2] dt
        I = ∫⟨r⟩ dt        J = ∫⟨r⟩ s dt        (both are left at 0 unless `with_rate`)

    This is the Onsager-Machlup form, around (ẋ − μ)², in which no terms of size 1/σ² cancel.
    """
    sigma2 = p.sigma * p.sigma
    xbar, xi, ds_dt = x + offset, delta - offset, 2.0 / length
    action, integral, moment = splat(0.0), splat(0.0), splat(0.0)
    for node in range(TIMES.size):
        shapes = SHAPES[node]
        mean = xbar + xi * _series(shapes[EVEN], z) + delta * _series(shapes[ODD], z)
        variance = length * _series(shapes[VARIANCE], z)
        speed = xi * _series(shapes[EVEN_SLOPE], z) + delta * _series(shapes[ODD_SLOPE], z)
        drift, slope, spread = mean_drift(p, mean, sigma2 * variance)
        residual, weight = speed * ds_dt - drift, 0.5 * TIME_WEIGHTS[node] * length
        kinetic = residual * residual * (0.5 / sigma2) + 0.5 * spread * variance
        action += weight * (kinetic + slope * (0.5 - _series(shapes[VARIANCE_SLOPE], z)))
        if with_rate:
            rate = weight * mean_rate(p, mean, sigma2 * variance)
            integral += rate
            moment += TIMES[node] * rate
    return _series(ENTROPY, z) - action, integral, moment
