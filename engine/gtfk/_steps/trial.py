"""The trial oscillator's mean path and variance, as power series in z = (ωT/2)².

The closed forms cancel badly near z = 0, where short steps live. Time is s = 2t/T − 1.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss

from gtfk_kernels import Floats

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
    return np.convolve(left, right)[:_WORKING_TERMS]


def _over(top: Floats, bottom: Floats) -> Floats:
    quotient = np.zeros(_WORKING_TERMS)
    for n in range(_WORKING_TERMS):
        quotient[n] = (top[n] - (quotient[:n] * bottom[n:0:-1]).sum()) / bottom[0]
    return quotient


def _over_z(series: Floats) -> Floats:
    return np.append(series[1:], 0.0)


def _shapes(s: float) -> Floats:
    """The mean path's response to ξ and Δ/2, the variance over σ²T, and the s-slope of each."""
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
SHAPES = np.array([_shapes(s) for s in TIMES])
ENTROPY = _entropy()
