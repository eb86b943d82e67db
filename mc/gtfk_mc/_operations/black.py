"""Black's formula: an option's value from that of its underlying.

It is written in the gain from exercise g and the deviation d at the strike. With the skew s, the
underlying is (d + s g)/s and lognormal with the deviation |s|, which is negative for a put:

    value = g N(d₁) + d (N(d₁) − N(d₂))/s,   d₁, d₂ = ln(1 + s g/d)/s ± s/2.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.elementary import log
from gtfk_kernels.lanes import at_least, load, store
from gtfk_kernels.splines import Axis, place, read, to_splines
from gtfk_kernels.sums import dots
from gtfk_mc._operations.bars import add_to, pass_back
from gtfk_mc._operations.operation import operation
from gtfk_mc._operations.states import States, batch_at, batch_count
from gtfk_mc._operations.traced import Traced, derived

# Below this skew the formula is Bachelier's, and would be lost in rounding.
LEAST_SKEW = 1e-5
_NORMAL_AXIS = Axis(-10.0, 32.0, 640)


@functools.cache
def normal_spline() -> Floats:
    low, nodes_per_unit, size = _NORMAL_AXIS
    return to_splines(ndtr(low + np.arange(size) / nodes_per_unit))


@inline
def normal_distribution(spline: Floats, z: Lanes) -> Lanes:
    return read(spline, 0, place(_NORMAL_AXIS, z))


class BlackTerms(NamedTuple):
    signs: Floats  # (row,) 1 where the option is bought, −1 where sold, and 0 where there is none
    log_deviations: Floats  # (row,)
    skews: Floats  # (row,)
    normal: Floats  # a spline of the normal distribution function

    @classmethod
    def of(cls, signs: Floats, log_deviations: Floats, skews: Floats) -> "BlackTerms":
        skews = np.copysign(np.maximum(np.abs(skews), LEAST_SKEW), skews)
        return cls(signs, log_deviations, skews, normal_spline())


class BlackBar(NamedTuple):
    log_deviations: Floats


@inline
def _black(terms: BlackTerms, row: int, deviation: float, gain: Lanes) -> tuple[Lanes, Lanes]:
    """The row's value, and its derivative to the gain."""
    sign, skew = terms.signs[row], terms.skews[row]
    distance = log(at_least(1.0 + gain * (skew / deviation), 1e-30)) * (1.0 / skew)
    delta = normal_distribution(terms.normal, distance + 0.5 * skew)
    chance = normal_distribution(terms.normal, distance - 0.5 * skew)
    value = gain * delta + (delta - chance) * (deviation / skew)
    return sign * at_least(value, 0.0), sign * delta


@operation
def add_options(terms: BlackTerms, states: States, gains: Floats, out: Floats) -> None:
    """out += sign · Black(gains). Both are (batch, lane)."""
    for k in range(batch_count(states)):
        number, row = batch_at(states, k)[:2]
        deviation = math.exp(terms.log_deviations[row])
        for at in range(number * BLOCK, (number + 1) * BLOCK if terms.signs[row] else 0, WIDTH):
            add_to(out, at, _black(terms, row, deviation, load(gains, at))[0])


@add_options.adjoint
def _(
    terms: BlackTerms,
    states: States,
    gains: Floats,
    out_bar: Floats,
    terms_bar: BlackBar,
    gains_bar: Floats,
) -> None:
    """ḡ += N(d₁) ō. The value is homogeneous in g and d, so ln d gets (value − g N(d₁)) ō."""
    for k in range(batch_count(states)):
        number, row = batch_at(states, k)[:2]
        deviation = math.exp(terms.log_deviations[row])
        for i in range(0, BLOCK if terms.signs[row] else 0, WIDTH):
            gain = load(gains, number * BLOCK + i)
            value, delta = _black(terms, row, deviation, gain)
            pass_back(out_bar, number, i, delta, gains_bar, number)
            pass_back(out_bar, number, i, value - delta * gain, terms_bar.log_deviations, row)


def options_on_grid(gains: Traced, log_deviations: Traced, skews: Floats) -> Traced:
    """Bought options on `gains` of (option, state)."""
    terms = BlackTerms.of(np.ones(skews.size), log_deviations.value, skews)
    values, deltas = _on_grid(terms, gains.value)

    def adjoint(bar: Floats) -> None:
        log_deviations.add_bar(dots(values - deltas * gains.value, np.arange(skews.size), bar))
        gains.add_bar(deltas[..., None] * bar)

    return derived(values, adjoint, gains, log_deviations)


@kernel
def _on_grid(terms: BlackTerms, gains: Floats) -> tuple[Floats, Floats]:
    """Black(gains) and N(d₁), all of (row, state)."""
    values, deltas, size = np.empty_like(gains), np.empty_like(gains), gains.shape[1]
    for row in range(len(gains)):
        deviation = math.exp(terms.log_deviations[row])
        for at in range(row * size, (row + 1) * size, WIDTH):
            value, delta = _black(terms, row, deviation, load(gains, at))
            store(values, at, value)
            store(deltas, at, delta)
    return values, deltas
