"""One GTFK step between any two times, which can also take in a kink exactly."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from gtfk._band import Band
from gtfk._grid import Grid
from gtfk._jit import Floats, kernel
from gtfk._step_weights import END_NODES, ENDS, discounted
from gtfk._steps import Step

_DUAL = hermevander(END_NODES, ENDS - 1) / [math.factorial(k) for k in range(ENDS)]


class Carry:
    """`bonds` are the relative bonds over the step, which its weights are scaled to sum to."""

    def __init__(self, grid: Grid, step: Step, level: float, tilt: float, bonds: Floats) -> None:
        self._grid, self._step = grid, step
        weights = discounted(step.paths(0.0), level, tilt)
        self._weights = weights * (np.maximum(bonds, 0.0) / np.maximum(weights.sum(axis=0), 1e-200))

    def band(self) -> Band:
        return self._step.stencils.band(self._weights)

    def back(self, values: Floats) -> Floats:
        return self.band().backward(values)

    def back_positive(self, values: Floats) -> Floats:
        """The same for max(values, 0)."""
        return self.band_where_positive(values).backward(values)

    def band_where_positive(self, values: Floats) -> Band:
        """The smooth `values` is integrated from root to root."""
        moves = self._step.moves
        centres = self._grid.nodes + 0.5 * (moves[0] + moves[-1])
        deviations = np.maximum(np.abs(moves[-1] - moves[0]) / (2 * END_NODES[-1]), 1e-100)
        # Where values are lost in rounding, their sign means nothing.
        sizes = np.abs(values)
        clear = np.flatnonzero(sizes > 1e-11 * np.sort(sizes)[sizes.size // 2])
        if not clear.size:
            return self._step.stencils.band(0.0 * self._weights)
        positive = values[clear] > 0
        shares = np.full_like(self._weights, float(positive[0]))
        for flip in np.flatnonzero(np.diff(positive)):
            left, right = clear[flip], clear[flip + 1]
            place = left + (right - left) * values[left] / (values[left] - values[right])
            root = self._grid.low + self._grid.spacing * place
            _add_tail((root - centres) / deviations, 1.0 if positive[flip + 1] else -1.0, shares)
        return self._step.stencils.band(self._weights * shares)


@kernel
def _add_tail(limits: Floats, sign: float, shares: Floats) -> None:
    """The share of each Gauss-Hermite weight that integrates its polynomial above the limit."""
    tails = np.empty(ENDS)
    for state in range(limits.size):
        z = limits[state]
        if abs(z) > 9.0:
            for end in range(ENDS):
                shares[end, state] += sign * (z < 0)
            continue
        tails[0] = 0.5 * math.erfc(z / math.sqrt(2.0))
        older, newer = 0.0, math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
        for order in range(1, ENDS):
            tails[order] = newer
            older, newer = newer, z * newer - (order - 1) * older
        for end in range(ENDS):
            for order in range(ENDS):
                shares[end, state] += sign * _DUAL[end, order] * tails[order]
