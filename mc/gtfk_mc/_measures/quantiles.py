"""Quantiles of the value from histograms, whose counts add up exactly in any order.

Bins are finest at a pilot run's quantile, and widen with the distance from it. The pilot's
quantile has a bin to itself, so a value that is certain comes out exact. Positive values are also
counted, so a quantile of the exposure that is 0 does too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import (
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
from gtfk_mc._sampling.sobol import SCRAMBLINGS

_OCTAVES, _BITS = 12, 6
_SIDE = _OCTAVES << _BITS
_BINS = 2 * _SIDE + 1
# A row's counts: the bins', that of its positive values, and each scrambling's above the centre.
_POSITIVE, _ABOVE = _BINS, _BINS + 1
COUNTS = _ABOVE + SCRAMBLINGS
_PILOT_TAIL, _LEAST_PILOT_BLOCKS = 20, 2
# The bins reach eight times as far as the pilot's spread around the quantile.
_UNITS_A_SPREAD = 512
_FARTHEST = 2.0**_OCTAVES - 1.5
# Taking this from a float's bits counts its bins above 1, rounding up.
_JUST_UNDER_ONE = (127 << 23) - (1 << (23 - _BITS)) + 1
_LEVELS = np.arange(_SIDE + 1)
_DISTANCES = 2.0 ** (_LEVELS >> _BITS) * (1 + (_LEVELS % (1 << _BITS)) / (1 << _BITS)) - 1
_EDGES = np.concatenate((-_DISTANCES[::-1], _DISTANCES))


class Pilot:
    """What the first paths say of each row's quantile. It keeps the tail of their values alone."""

    def __init__(self, rows: int, quantile: float, paths: int) -> None:
        # With that many paths in its tail, the pilot all but surely reaches past the quantile.
        wanted = min(_PILOT_TAIL / min(quantile, 1 - quantile), paths)
        self.blocks = range(max(math.ceil(wanted / BLOCK), _LEAST_PILOT_BLOCKS))
        size = len(self.blocks) * BLOCK
        rank = min(int(quantile * size), size - 1)
        self._side, count = (1.0, rank) if quantile < 0.5 else (-1.0, size - 1 - rank)
        # Counted from the tail's end: the quantile, and two values that lie around its true one.
        reach = math.ceil(4 * math.sqrt(count + 1))
        self._ranks = [max(count - reach, count // 6), count, count + reach]
        self._tail = np.empty((rows, 0))

    def add(self, values: Floats) -> None:
        """A block's values, by [row, path]."""
        both, last = np.hstack((self._tail, self._side * values)), self._ranks[-1]
        self._tail = np.partition(both, last)[:, : last + 1] if last < both.shape[1] else both

    def place(self, bins: "Bins") -> None:
        """The extremes set no scale, as a lognormal value's may be any number of times larger."""
        outer, centres, inner = np.sort(self._tail)[:, self._ranks].T
        bins.centres[:] = self._side * centres
        bins.units[:] = np.maximum(
            (inner - outer) / _UNITS_A_SPREAD, 1e-12 * np.abs(centres) + 1e-30
        )


class Bins(NamedTuple):
    """Each row's centre, and its unit of distance from that."""

    centres: Floats
    units: Floats

    def quantiles(self, counts: Any, quantile: float) -> Floats:
        """Those of the values' positive part."""
        paths = counts[0, :_BINS].sum()
        chosen, beyond = _ranked(counts, quantile * paths)
        exposed = paths - counts[:, _POSITIVE] < quantile * paths
        distance = _EDGES[chosen + 1] - beyond * (_EDGES[chosen + 1] - _EDGES[chosen])
        return np.where(exposed, np.maximum(self.centres + self.units * distance, 0.0), 0.0)

    def errors(self, counts: Any, quantile: float, stratified: bool) -> Floats:
        """The quantiles' standard errors: that of the share of paths below, times their slope.

        That share's error is the binomial one, unless the paths are stratified. Then the
        scramblings show by how much it is smaller, from their counts above the centre.
        """
        paths = int(counts[0, :_BINS].sum())
        binomial = math.sqrt(quantile * (1 - quantile) / paths)
        low, high = max(quantile - 2 * binomial, 0.5 / paths), min(quantile + 2 * binomial, 1.0)
        slopes = (self.quantiles(counts, high) - self.quantiles(counts, low)) / (high - low)
        if not stratified or paths < BLOCK:
            return np.abs(slopes) * binomial
        above = counts[:, _ABOVE:] / (paths / SCRAMBLINGS)
        share = above.mean(axis=1)
        independent = share * (1 - share) / paths
        # A count is a whole number, so scramblings that agree are still a part of one path off.
        found = above.var(axis=1, ddof=1) / SCRAMBLINGS + SCRAMBLINGS / (12 * paths**2)
        gain = np.divide(found, independent, out=np.ones(len(counts)), where=independent > 0)
        return np.abs(slopes) * binomial * np.sqrt(np.minimum(gain, 1.0))


@kernel
def _ranked(counts: Any, rank: float) -> tuple[Ints, Floats]:
    """Each row's bin that holds the quantile, and the share of its count that lies beyond that.

    `counts` are (row, COUNTS), and both results (row,).
    """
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
    """Add each row of values to that row's counts, but for the last paths if they do not count.

    The bin of d = (value − centre)/unit is ±⌈64 log₂(1 + |d|)⌉, with a logarithm that is linear
    inside each octave. `values` are (row, path), and `counts` (row, COUNTS).
    """
    paths, places, above = BLOCK, np.empty(BLOCK, np.uint32), np.empty(SCRAMBLINGS)
    while paths and not counted[paths - 1]:
        paths -= 1
    for row in range(len(counts)):
        centre, scale, of_row = bins.centres[row], 1.0 / bins.units[row], counts[row]
        positive = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            value = load(values, row * BLOCK + i)
            positive += if_less(0.0, value, load(counted, i), 0.0)
            distance = to_single((value - centre) * scale)
            # A float's leading bits number the octaves, and equal parts of each.
            bits = to_bits(1.0 + at_most(magnitude(distance), _FARTHEST))
            level, below = (bits - _JUST_UNDER_ONE) >> (23 - _BITS), to_bits(distance) >> 31
            store(places, i, (level ^ (0 - below)) + below + _SIDE)
        of_row[_POSITIVE] += np.uint32(total(positive))
        for first in range(0, SCRAMBLINGS, WIDTH):
            count = splat(0.0)
            for i in range(first, BLOCK, SCRAMBLINGS):
                count += if_less(centre, load(values, row * BLOCK + i), load(counted, i), 0.0)
            store(above, first, count)
        for scrambling in range(SCRAMBLINGS):
            of_row[_ABOVE + scrambling] += np.uint32(item(above, scrambling))
        for i in range(paths):
            of_row[item(places, i)] += np.uint32(1)
