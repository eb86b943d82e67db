"""One step back between any two times, which can also take in a payoff's kink exactly."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from gtfk._lattice.transposes import transposed_band
from gtfk._steps.band import Band, Stencils
from gtfk._steps.grid import Grid
from gtfk._steps.weights import END_NODES, ENDS
from gtfk_kernels import Floats, kernel
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import padded

_DUAL = hermevander(END_NODES, ENDS - 1) / [math.factorial(k) for k in range(ENDS)]


class Landings(NamedTuple):
    """Where a step ends: at centre + deviation × z, for each Gauss-Hermite node z.

    The starts may be closer together than the nodes of the `grid`, on which the ends are read.
    """

    grid: Grid
    origin: int  # the node of today's state
    centres: Floats  # (start,)
    deviations: Floats  # (start,)
    stencils: Stencils

    @classmethod
    def at(cls, grid: Grid, origin: int, ends: Floats) -> "Landings":
        """From the states `ends[z, start]`."""
        deviations = np.maximum(np.abs(ends[-1] - ends[0]) / (2 * END_NODES[-1]), 1e-100)
        stencils = Stencils.at((ends - grid.low) / grid.spacing, grid.size)
        return cls(grid, origin, 0.5 * (ends[0] + ends[-1]), deviations, stencils)


class Rollback:
    """One GTFK step as a matrix: v(start, x) = Σ_z weight(z, x) · v(end, landing(z, x)).

    `Lattice.step` makes it. Values are in today's money, as in `Lattice.sweep`.

    Attributes
    ----------
    start, end : float
        In years.
    """

    def __init__(
        self, span: tuple[float, float], landings: Landings, weights: Floats, resolves_options: bool
    ) -> None:
        (self.start, self.end), self._landings, self._weights = span, landings, weights
        self._resolves_options = resolves_options

    @property
    def _band(self) -> Band:
        return self._landings.stencils.band(self._weights)

    def __call__(self, values: Floats) -> Floats:
        """The values at the start.

        Parameters
        ----------
        values : ndarray, shape (state,)
            On the lattice's grid, at the end.
        """
        return self._band.backward(self._landings.grid._checked(values))

    def transposed(self, prices: Floats) -> Floats:
        """The state prices at the end.

        Parameters
        ----------
        prices : ndarray, shape (state,) or (state, column)
            At the start.
        """
        band = self._band
        if len(prices) != band.first.size:
            raise InputError(f"prices must have {band.first.size} rows, one for each state")
        given = np.asarray(prices, float).reshape(len(prices), -1)
        columns = np.pad(given, ((0, 0), (0, padded(given.shape[1]) - given.shape[1])))
        size = self._landings.grid.size
        found = transposed_band(band.entries.ravel(), band.first, 1.0, columns, size)
        return found[:, : given.shape[1]].reshape(size, *np.shape(prices)[1:])

    def where_positive(self, gains: Floats) -> "Rollback":
        """The step over the landings at which `gains` is above 0, integrated from root to root.

        So `step.where_positive(gains)(gains)` rolls back max(gains, 0), and the step loses nothing
        at the kink. Its result is smooth enough to roll further from the first of the lattice's
        `nodes_before` the end, and not from a later start.

        Parameters
        ----------
        gains : ndarray, shape (state,)
            A smooth function at the end.
        """
        grid, origin, centres, deviations, _ = self._landings
        if not self._resolves_options:
            raise InputError("this lattice's grid is too coarse for options: set option_detail=1")
        starts_positive, roots = sign_changes(grid, origin, grid._checked(gains))
        shares = np.full_like(self._weights, float(starts_positive))
        for k, root in enumerate(roots):
            _add_tail((root - centres) / deviations, (-1.0) ** (k + starts_positive), shares)
        return Rollback((self.start, self.end), self._landings, self._weights * shares, True)


def sign_changes(grid: Grid, origin: int, values: Floats) -> tuple[bool, Floats]:
    """Whether a function on the grid is positive at the low end, and its roots from there up."""
    # Where values are lost in rounding, their sign means nothing. The scale is that near today's
    # state, as Gaussian bonds grow without bound on one side.
    sizes = np.abs(values)
    clear = np.flatnonzero(sizes > 1e-11 * sizes[origin - 4 : origin + 5].max())
    positive = values[clear] > 0
    flips = np.flatnonzero(positive[1:] != positive[:-1])
    left, right = clear[flips], clear[flips + 1]
    low, high = grid.low + grid.spacing * left, grid.low + grid.spacing * right
    slopes = (values[right] - values[left]) / (high - low)
    roots = low - values[left] / slopes
    # A day's noise is a small part of a cell, so the chord's root is not close enough.
    roots -= grid._read(values, roots) / slopes
    return bool(positive[:1].any()), np.minimum(np.maximum(roots, low), high)


@kernel
def _add_tail(limits: Floats, sign: float, shares: Floats) -> None:
    """shares[z, start] += sign · Σₙ Heₙ(z)/n! · ∫ Heₙ φ, integrated from limits[start] up.

    That is the share of each Gauss-Hermite weight that lies above the limit.
    """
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
