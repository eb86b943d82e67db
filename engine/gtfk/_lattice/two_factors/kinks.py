"""Payoffs with a kink in two states.

A grid cannot hold a kink, but it can hold a function that every smooth weight prices alike. That
is the payoff on a finer grid, spread back by the transpose of interpolation. There the indicator
1{g > 0} is rounded over a cell, by a kernel whose moments vanish up to the fifth:

    H(y) = N(y) + φ(y) (7y − y³)/8,    y = g/(0.8 × the rise of g across a cell).
"""

import math

import numpy as np
from scipy.special import ndtr

from gtfk._lattice.two_factors.grid import Grid2, reader
from gtfk_kernels import Floats

_DETAIL, _ROUNDING = 3, 0.8
_NORMALS = np.linspace(-6.0, 6.0, 49)


def soft_indicator(gains: Floats) -> Floats:
    """H, for gains on any even mesh."""
    rises = _ROUNDING * np.hypot(*np.gradient(gains))
    shares, near = (gains > 0).astype(float), np.abs(gains) < 7 * rises
    y = gains[near] / rises[near]
    shares[near] = ndtr(y) + np.exp(-0.5 * y * y) * y * (7 - y * y) / (8 * math.sqrt(2 * math.pi))
    return shares


class FineGrid:
    """The grid with three nodes in the place of each, along each state."""

    def __init__(self, grid: Grid2) -> None:
        self._grid = grid
        self._readers = [
            reader(each, each.refined(_DETAIL).nodes[: 1 - _DETAIL])
            for each in (grid.first, grid.second)
        ]
        self._spreaders = [each / each.sum(axis=0) for each in self._readers]

    def indicator(self, gains: Floats) -> Floats:
        across, along = self._readers
        return soft_indicator(across @ self._grid._plane(gains) @ along.T)

    def masked(self, indicator: Floats, values: Floats, is_transposed: bool) -> Floats:
        """The values of (function, state) times an `indicator`; or that map's transpose."""
        (across, along), (down, back) = (self._readers, self._spreaders)[
            :: -1 if is_transposed else 1
        ]
        planes = self._grid._plane(values)
        found = [down.T @ ((indicator * (across @ each @ along.T)) @ back) for each in planes]
        return np.reshape(found, values.shape)


def prices_where_positive(grid: Grid2, prices: Floats, gains: Floats) -> Floats:
    """The part of the state `prices` where the gains are above 0, however narrow their law is.

    That law is taken to be Gaussian, as it all but is after a short time.
    """
    whole, nodes = prices.sum(), grid.nodes
    mean = nodes @ prices / whole
    moves = nodes - mean[:, None]
    variances, directions = np.linalg.eigh((moves * prices) @ moves.T / whole)
    normals = np.reshape(np.meshgrid(_NORMALS, _NORMALS), (2, -1))
    points = mean[:, None] + (directions * np.sqrt(variances.clip(0.0))) @ normals
    across, along = map(reader, (grid.first, grid.second), points)
    found = np.sum((across @ grid._plane(gains)) * along, axis=1)
    masses = np.exp(-0.5 * (normals**2).sum(axis=0))
    masses *= soft_indicator(found.reshape(_NORMALS.size, -1)).ravel() * (whole / masses.sum())
    return ((across.T * masses) @ along).ravel()
