"""One step back between any two times, which can also take in a kink exactly."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from gtfk._steps.band import Band, Stencils
from gtfk._steps.grid import Grid
from gtfk._steps.weights import END_NODES, ENDS
from gtfk_kernels import Floats, kernel

_DUAL = hermevander(END_NODES, ENDS - 1) / [math.factorial(k) for k in range(ENDS)]


class Landings(NamedTuple):
    """Where a step ends: at centre + deviation × z, for each Gauss-Hermite node z.

    The starts may be closer together than the nodes of the `grid`, on which the ends are read.
    """

    grid: Grid
    today: int  # the node of today's state
    centres: Floats  # (start,)
    deviations: Floats  # (start,)
    stencils: Stencils

    @classmethod
    def at(cls, grid: Grid, today: int, ends: Floats) -> "Landings":
        """From the states `ends[z, start]`."""
        deviations = np.maximum(np.abs(ends[-1] - ends[0]) / (2 * END_NODES[-1]), 1e-100)
        stencils = Stencils.at((ends - grid.low) / grid.spacing, grid.size)
        return cls(grid, today, 0.5 * (ends[0] + ends[-1]), deviations, stencils)


class Carry:
    """value(start) = Σ_z weights[z, start] × f(end[z, start]).

    `bonds` are the relative bonds over the step, which its weights are scaled to sum to.
    """

    def __init__(self, landings: Landings, weights: Floats, bonds: Floats) -> None:
        self._landings = landings
        self._weights = weights * (np.maximum(bonds, 0.0) / np.maximum(weights.sum(axis=0), 1e-200))

    def band(self) -> Band:
        return self._landings.stencils.band(self._weights)

    def back(self, values: Floats) -> Floats:
        return self.band().backward(values)

    def back_positive(self, values: Floats) -> Floats:
        """The same for max(values, 0)."""
        return self.band_where_positive(values).backward(values)

    def band_where_positive(self, values: Floats) -> Band:
        """The smooth `values` is integrated from root to root."""
        grid, today, centres, deviations, stencils = self._landings
        starts_positive, roots = sign_changes(grid, today, values)
        shares = np.full_like(self._weights, float(starts_positive))
        for k, root in enumerate(roots):
            _add_tail((root - centres) / deviations, (-1.0) ** (k + starts_positive), shares)
        return stencils.band(self._weights * shares)


def sign_changes(grid: Grid, today: int, values: Floats) -> tuple[bool, Floats]:
    """Whether a function on the grid is positive at the low end, and its roots from there up."""
    # Where values are lost in rounding, their sign means nothing. The scale is that near today's
    # state, as Gaussian bonds grow without bound on one side.
    sizes = np.abs(values)
    clear = np.flatnonzero(sizes > 1e-11 * sizes[today - 4 : today + 5].max())
    positive = values[clear] > 0
    flips = np.flatnonzero(np.diff(positive))
    left, right = clear[flips], clear[flips + 1]
    low, high = grid.low + grid.spacing * left, grid.low + grid.spacing * right
    slopes = (values[right] - values[left]) / (high - low)
    roots = low - values[left] / slopes
    # A day's noise is a small part of a cell, so the chord's root is not close enough.
    roots -= grid.read(values, roots) / slopes
    return bool(positive[:1].any()), np.minimum(np.maximum(roots, low), high)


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
