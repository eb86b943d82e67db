"""Elementary functions on Lanes, good to a few units in the last place."""

import math

from gtfk_kernels.jit import inline
from gtfk_kernels.lanes import WIDTH, Lanes, clip, from_bits, if_less, lane, to_bits, to_double

_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_LOG2_E = 1 / math.log(2)
# Adding this rounds a number to a whole one, and leaves that in the low bits.
_ROUNDER = 1.5 * 2.0**52
_SINGLE_ROUNDER = 1.5 * 2.0**23
_TWO_52 = 2.0**52
_TWO_52_BITS = 0x433 << 52
_ONE_BITS = 0x3FF << 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA = (1 << 52) - 1


@inline
def largest(values: Lanes) -> float:
    """The largest lane that is a number."""
    result = -math.inf
    for k in range(WIDTH):
        if lane(values, k) > result:
            result = lane(values, k)
    return result


@inline
def from_whole(word: Lanes) -> Lanes:
    """Integers below 2⁵² as reals."""
    return from_bits(word | _TWO_52_BITS) - _TWO_52


@inline
def exp(x: Lanes) -> Lanes:
    """e^x = 2ⁿ e^r, with n = round(x/ln 2), r = x − n ln 2, and Taylor's series to r¹².

    It is 0 below −600, so that no slow subnormal follows, and level above 700.
    """
    bounded = clip(x, -600.0, 700.0)
    rounded = bounded * _LOG2_E + _ROUNDER
    power = rounded - _ROUNDER
    r = bounded - power * _LN2_HIGH - power * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    scaled = from_bits(to_bits(series) + (to_bits(rounded) << 52))
    return if_less(-600.0, x, scaled, if_less(x, 0.0, 0.0, x))


@inline
def exp_of_single(x: Lanes) -> Lanes:
    """e^x = 2ⁿ + 2ⁿ(e^r − 1) as doubles, from singles, with n and r as in `exp`.

    It is good to 1e-7 of x, so it keeps a small x whole. It is level beyond ±80.
    """
    bounded = clip(x, -80.0, 80.0)
    rounded = bounded * _LOG2_E + _SINGLE_ROUNDER
    r = bounded - (rounded - _SINGLE_ROUNDER) * math.log(2)
    r2 = r * r
    high = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    series = r + r2 * ((1 / 2 + r * (1 / 6)) + r2 * high)
    power = to_double(from_bits((to_bits(rounded) + 127) << 23))
    return power + power * to_double(series)


@inline
def log(x: Lanes) -> Lanes:
    """ln x = n ln 2 + 2 artanh s, where x = 2ⁿm, √½ ≤ m < √2 and s = (m − 1)/(m + 1).

    For positive normal numbers only.
    """
    shifted = to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    power = from_whole(shifted >> 52) - 1023.0
    mantissa = from_bits((shifted & _MANTISSA) + _ROOT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * (2 / 15 + s2 * (2 / 17) + s4 * (2 / 19))
    return power * _LN2_HIGH + (s * (2.0 + s2 * (low + s4 * s4 * high)) + power * _LN2_LOW)
