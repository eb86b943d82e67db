"""An option on two states in its last weeks, when no grid of both could resolve its kink.

Its gain is smooth, and so are that gain's mean m, deviation v and skew s, given the states now.
Each is a spline, and paths apply Black's formula to the three:

    value = m N(d₂) + v (N(d₁) − N(d₂))/s,    d₁, d₂ = −ln(1 − s m/v)/s ± s/2.
"""

import numpy as np

from gtfk_kernels import WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.elementary import log
from gtfk_kernels.lanes import at_least, clip, if_less, load, magnitude, store
from gtfk_kernels.splines import read
from gtfk_mc._operations.black import LEAST_SKEW, normal_distribution, normal_spline
from gtfk_mc._operations.traced import Traced, derived

# An option's splines, in turn.
MEAN, DEVIATION, SKEW = range(MOMENTS := 3)


@inline
def _black(normal: Floats, mean: Lanes, deviation: Lanes, skew: Lanes) -> Lanes:
    """The value, and its derivatives to the mean and to the deviation."""
    deviation = at_least(deviation, 1e-100)
    skew = if_less(magnitude(skew), LEAST_SKEW, LEAST_SKEW, clip(skew, -1.0, 1.0))
    distance = log(at_least(1.0 - skew * mean / deviation, 1e-30)) / (0.0 - skew)
    chance = normal_distribution(normal, distance - 0.5 * skew)
    vega = (normal_distribution(normal, distance + 0.5 * skew) - chance) / skew
    return at_least(mean * chance + deviation * vega, 0.0), chance, vega


@inline
def read_option(normal: Floats, splines: Floats, offset: int, size: int, where: Lanes) -> Lanes:
    """`_black` at a place, for the option whose splines of that `size` start at the `offset`."""
    mean, skew = (
        read(splines, offset + MEAN * size, where),
        read(splines, offset + SKEW * size, where),
    )
    return _black(normal, mean, read(splines, offset + DEVIATION * size, where), skew)


def option_on_nodes(moments: Traced) -> Traced:
    """The value at each node, from `moments` of (3, state)."""
    value, *slopes = _on_nodes(normal_spline(), moments.value)

    def adjoint(bar: Floats) -> None:
        moments.add_bar(np.array([*slopes, 0 * value])[..., None] * bar)

    return derived(value, adjoint, moments)


@kernel
def _on_nodes(normal: Floats, moments: Floats) -> Floats:
    """The three results of `_black`, from the three moments. Both are (3, state)."""
    out = np.empty_like(moments)
    for i in range(0, moments.shape[1], WIDTH):
        given = load(moments[MEAN], i), load(moments[DEVIATION], i), load(moments[SKEW], i)
        for k, result in enumerate(_black(normal, *given)):
            store(out[k], i, result)
    return out
