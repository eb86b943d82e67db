"""Payoffs with a kink in two states.

A grid cannot hold a kink, but it can hold a function that every smooth weight prices alike. That
is the payoff on a finer grid, spread back by the transpose of interpolation. There the indicator
1{g > 0} is rounded over a cell, by a kernel whose moments vanish up to the fifth:

    H(y) = N(y) + φ(y) (7y − y³)/8,    y = g/(0.8 × the rise of g across a cell).
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander2d
from scipy.special import factorial, ndtr

from gtfk._lattice.two_factors.grid import Grid2, reader
from gtfk_kernels import Floats

_DETAIL, _ROUNDING = 3, 0.8
_DEGREE, _NARROW = 4, 0.5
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

    That law is all but Gaussian, and is taken from its moments up to the fourth.
    """
    whole, nodes = prices.sum(), grid.nodes
    mean = nodes @ prices / whole
    moves = nodes - mean[:, None]
    variances, directions = np.linalg.eigh((moves * prices) @ moves.T / whole)
    normals = np.reshape(np.meshgrid(_NORMALS, _NORMALS), (2, -1))
    deviations = np.sqrt(variances.clip(0.0))
    points = mean[:, None] + (directions * deviations) @ normals
    across, along = map(reader, (grid.first, grid.second), points)
    found = np.sum((across @ grid._plane(gains)) * along, axis=1)
    masses = np.exp(-0.5 * (normals**2).sum(axis=0))
    masses *= whole / masses.sum()
    # Along a far narrower direction than a cell, higher moments are lost in rounding.
    cells = np.abs(directions).T @ [grid.first.spacing, grid.second.spacing]
    per_unit = np.where(deviations > _NARROW * cells, 1 / np.maximum(deviations, 1e-100), 0.0)
    on_grid = _hermite((directions * per_unit).T @ moves)
    orders = np.indices((_DEGREE + 1,) * 2).reshape(2, -1)
    is_kept = (orders.sum(axis=0) <= _DEGREE) & ((orders == 0) | (per_unit[:, None] > 0)).all(
        axis=0
    )
    series = is_kept * (prices @ on_grid) / (whole * factorial(orders).prod(axis=0))
    masses *= _hermite(normals) @ series
    masses *= soft_indicator(found.reshape(_NORMALS.size, -1)).ravel()
    return ((across.T * masses) @ along).ravel()


def _hermite(normals: Floats) -> Floats:
    """Heₘ(z₁) Heₙ(z₂) as (point, m × n), from z of (2, point)."""
    return np.asarray(hermevander2d(normals[0], normals[1], [_DEGREE] * 2), float)
