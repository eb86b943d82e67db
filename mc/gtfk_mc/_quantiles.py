"""Quantiles of the value from histograms, whose counts add up exactly in any order.

Bins are finest at a pilot run's quantile, and widen with the distance from it. The pilot's
quantile has a bin to itself, so a value that is certain comes out exact.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk._elementary import from_whole
from gtfk._errors import AccuracyError
from gtfk._jit import Floats, kernel
from gtfk._lanes import WIDTH, at_most, if_less, lane, load, magnitude, to_bits, to_index
from gtfk_mc._paths import BLOCK

_OCTAVES, _BITS = 12, 6
_SIDE = _OCTAVES << _BITS
BINS = 2 * _SIDE + 1
_FARTHEST = 2.0**_OCTAVES - 1.5
_LEVELS = np.arange(_SIDE + 1)
_DISTANCES = 2.0 ** (_LEVELS >> _BITS) * (1 + (_LEVELS % (1 << _BITS)) / (1 << _BITS)) - 1
_EDGES = np.concatenate((-_DISTANCES[::-1], _DISTANCES))


class Bins(NamedTuple):
    """Each row's centre, and its unit of distance from that."""

    centres: Floats
    units: Floats

    @classmethod
    def around(cls, pilot: Floats, quantile: float) -> "Bins":
        rank = min(int(quantile * pilot.shape[1]), pilot.shape[1] - 1)
        ordered = np.sort(pilot, axis=1)
        centres = ordered[:, rank].copy()
        spread = (ordered[:, -1] - ordered[:, 0]) / 50
        return cls(centres, np.maximum(spread, 1e-12 * np.abs(centres) + 1e-30))

    def quantiles(self, counts: Any, quantile: float) -> Floats:
        reached = np.cumsum(counts, axis=1, dtype=np.int64)
        rank = quantile * reached[:, -1]
        chosen, rows = (reached < rank[:, None]).sum(axis=1), np.arange(len(counts))
        if ((chosen == 0) | (chosen == BINS - 1)).any():
            raise AccuracyError(
                f"the {quantile:g} quantile lies too far in the tail to place: lower pfe_quantile"
            )
        beyond = (reached[rows, chosen] - rank) / counts[rows, chosen]
        distance = _EDGES[chosen + 1] - beyond * (_EDGES[chosen + 1] - _EDGES[chosen])
        return self.centres + self.units * distance


@kernel
def count_values(centres: Floats, units: Floats, values: Floats, paths: int, counts: Any) -> None:
    """Add the first `paths` of each row of values to that row's counts."""
    for row in range(centres.size):
        centre, scale = centres[row], 1.0 / units[row]
        for i in range(0, paths, WIDTH):
            distance = (load(values, row * BLOCK + i) - centre) * scale
            # A float's leading bits number the octaves, and equal parts of each.
            bits = to_bits(1.0 + at_most(magnitude(distance), _FARTHEST)) >> (52 - _BITS)
            level = from_whole(bits) - ((1023 << _BITS) - 1)
            signed = if_less(distance, 0.0, 0.0 - level, if_less(0.0, distance, level, 0.0))
            bins = to_index(signed + _SIDE)
            for k in range(WIDTH):
                counts[row, lane(bins, k)] += i + k < paths
