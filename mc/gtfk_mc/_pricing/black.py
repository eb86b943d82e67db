"""Black's formula on paths: an option's value from that of its underlying.

It is written in the gain from exercise g and the deviation d at the strike. With the skew s, the
underlying is (d + s g)/s and lognormal with the deviation |s|, which is negative for a put:

    value = g N(d₁) + d (N(d₁) − N(d₂))/s,   d₁, d₂ = ln(1 + s g/d)/s ± s/2.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.elementary import log
from gtfk_kernels.lanes import at_least, load, store
from gtfk_kernels.splines import Axis, place, read, to_splines

# Below this skew the formula is Bachelier's, and would be lost in rounding.
_LEAST_SKEW = 1e-5
_NORMAL_AXIS = Axis(-10.0, 32.0, 640)


class BlackTerms(NamedTuple):
    """By row. `signs` are 1 where the option is bought, −1 where sold, and 0 where there is none.

    `normal` is a spline of the normal distribution function.
    """

    signs: Floats
    deviations: Floats
    skews: Floats
    normal: Floats

    @classmethod
    def of(cls, signs: Floats, deviations: Floats, skews: Floats) -> "BlackTerms":
        low, nodes_per_unit, size = _NORMAL_AXIS
        normal = to_splines(ndtr(low + np.arange(size) / nodes_per_unit))
        skews = np.copysign(np.maximum(np.abs(skews), _LEAST_SKEW), skews)
        return cls(signs, np.maximum(deviations, 1e-100), skews, normal)

    def last(self, count: int) -> "BlackTerms":
        """On the last so many rows."""
        rows = self.signs[-count:], self.deviations[-count:], self.skews[-count:]
        return BlackTerms(*rows, self.normal)


@inline
def black(terms: BlackTerms, row: int, gain: Lanes) -> tuple[Lanes, Lanes]:
    """The row's value, and its slope to the gain."""
    sign, deviation, skew = terms.signs[row], terms.deviations[row], terms.skews[row]
    distance = log(at_least(1.0 + gain * (skew / deviation), 1e-30)) * (1.0 / skew)
    delta = read(terms.normal, 0, place(_NORMAL_AXIS, distance + 0.5 * skew))
    chance = read(terms.normal, 0, place(_NORMAL_AXIS, distance - 0.5 * skew))
    value = gain * delta + (delta - chance) * (deviation / skew)
    return sign * at_least(value, 0.0), sign * delta


@kernel
def add_options(terms: BlackTerms, gains: Floats, out: Floats) -> None:
    """Add to out[row, path] the option on gains[row, path]."""
    for row in range(len(out)):
        for at in range(row * BLOCK, (row + 1) * BLOCK if terms.signs[row] else 0, WIDTH):
            store(out, at, load(out, at) + black(terms, row, load(gains, at))[0])


@kernel
def options_on_grid(terms: BlackTerms, gains: Floats) -> tuple[Floats, Floats]:
    """The values and their slopes to the gains, all by [row, state]."""
    values, deltas, size = np.empty_like(gains), np.empty_like(gains), gains.shape[1]
    for row in range(len(gains)):
        for at in range(row * size, (row + 1) * size, WIDTH):
            value, delta = black(terms, row, load(gains, at))
            store(values, at, value)
            store(deltas, at, delta)
    return values, deltas
