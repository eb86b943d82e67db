"""Quantiles of the value from histograms, whose counts add up exactly in any order.

Bins are finest at a pilot run's quantile, and widen with the distance from it. The pilot's
quantile has a bin to itself, so a value that is certain comes out exact. Positive values are also
counted, so a quantile of the exposure that is 0 does too.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk._errors import AccuracyError
from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import (
    WIDTH,
    at_most,
    if_less,
    item,
    load,
    magnitude,
    splat,
    store,
    to_bits,
    to_single,
    total,
)
from gtfk_mc._sampling.normals import BLOCK

_OCTAVES, _BITS = 12, 6
_SIDE = _OCTAVES << _BITS
_BINS = 2 * _SIDE + 1
# A row's counts: the bins', and then that of its positive values.
COUNTS = _BINS + 1
_FARTHEST = 2.0**_OCTAVES - 1.5
# Taking this from a float's bits counts its bins above 1, rounding up.
_JUST_UNDER_ONE = (127 << 23) - (1 << (23 - _BITS)) + 1
_LEVELS = np.arange(_SIDE + 1)
_DISTANCES = 2.0 ** (_LEVELS >> _BITS) * (1 + (_LEVELS % (1 << _BITS)) / (1 << _BITS)) - 1
_EDGES = np.concatenate((-_DISTANCES[::-1], _DISTANCES))


class Bins(NamedTuple):
    """Each row's centre, and its unit of distance from that."""

    centres: Floats
    units: Floats

    def place_around(self, pilot: Floats, quantile: float) -> None:
        rank = min(int(quantile * pilot.shape[1]), pilot.shape[1] - 1)
        spread = np.ptp(pilot, axis=1) / 50
        pilot.partition(rank, axis=1)
        self.centres[:] = pilot[:, rank]
        self.units[:] = np.maximum(spread, 1e-12 * np.abs(self.centres) + 1e-30)

    def quantiles(self, counts: Any, quantile: float) -> Floats:
        """Those of the values' positive part."""
        paths = counts[0, :_BINS].sum()
        chosen, beyond = _ranked(counts, quantile * paths)
        exposed = paths - counts[:, _BINS] < quantile * paths
        if (exposed & ((chosen == 0) | (chosen == _BINS - 1))).any():
            raise AccuracyError(
                f"the {quantile:g} quantile lies too far in the tail to place: lower pfe_quantile"
            )
        distance = _EDGES[chosen + 1] - beyond * (_EDGES[chosen + 1] - _EDGES[chosen])
        return np.where(exposed, np.maximum(self.centres + self.units * distance, 0.0), 0.0)


@kernel
def _ranked(counts: Any, rank: float) -> tuple[Ints, Floats]:
    """Each row's bin that holds the quantile, and the share of its count that lies beyond that."""
    chosen, beyond = np.zeros(len(counts), np.int64), np.zeros(len(counts))
    for row in range(len(counts)):
        reached = 0
        for place in range(_BINS):
            reached += counts[row, place]
            if reached >= rank:
                chosen[row], beyond[row] = place, (reached - rank) / counts[row, place]
                break
    return chosen, beyond


@kernel
def count_values(bins: Bins, values: Floats, counted: Floats, counts: Any) -> None:
    """Add each row of values to that row's counts, but for the last paths if they do not count."""
    paths, places = np.count_nonzero(counted), np.empty(BLOCK, np.uint32)
    for row in range(len(counts)):
        centre, scale, own = bins.centres[row], 1.0 / bins.units[row], counts[row]
        positive = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            value = load(values, row * BLOCK + i)
            positive += if_less(0.0, value, load(counted, i), 0.0)
            distance = to_single((value - centre) * scale)
            # A float's leading bits number the octaves, and equal parts of each.
            bits = to_bits(1.0 + at_most(magnitude(distance), _FARTHEST))
            level, below = (bits - _JUST_UNDER_ONE) >> (23 - _BITS), to_bits(distance) >> 31
            store(places, i, (level ^ (0 - below)) + below + _SIDE)
        own[_BINS] += np.uint32(total(positive))
        for i in range(paths):
            own[item(places, i)] += np.uint32(1)
