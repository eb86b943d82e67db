"""The grid of two states, and how fine it is."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gtfk._lattice.two_factors.law import JointLaw
from gtfk._steps.grid import Grid
from gtfk_kernels import Floats, finite_array
from gtfk_kernels.errors import AccuracyError, InputError
from gtfk_kernels.splines import Axes

_DEVIATIONS, _MARGIN, _FEWEST_CELLS = 5.5, 4, 13
# A bond's logarithm may change by about this much across a cell.
_BOND_STEP = 0.18
# For options, a cell is this share of the width that a year's noise gives a kink.
_OPTION_STEP = 0.45
_MOST_FOR_OPTIONS, _MOST_NODES = 10_000, 200_000


@dataclass(frozen=True)
class Grid2:
    """Every pair of nodes of two grids.

    A function of the state is a flat array, in which the second state runs fastest.

    Parameters
    ----------
    first, second : Grid
    """

    first: Grid
    second: Grid

    @property
    def size(self) -> int:
        """The number of pairs."""
        return self.first.size * self.second.size

    @property
    def nodes(self) -> Floats:
        """The states, as (2, size)."""
        return np.reshape(np.meshgrid(self.first.nodes, self.second.nodes, indexing="ij"), (2, -1))

    @property
    def axis(self) -> Axes:
        """The grid as a spline's read takes it."""
        return Axes(self.first.axis, self.second.axis, self.size)

    def read(self, values: ArrayLike, x: ArrayLike) -> Floats:
        """Interpolate through the twelve nearest nodes of each state.

        Parameters
        ----------
        values : array_like, shape (size,)
        x : array_like, shape (2, point)

        Returns
        -------
        ndarray, shape (point,)
        """
        if (points := finite_array("x", x)).ndim != 2 or len(points) != 2:
            raise InputError(f"x must have the shape (2, point), not {points.shape}")
        across, along = map(reader, (self.first, self.second), points)
        return np.sum((across @ self._plane(self._checked(values))) * along, axis=1)

    def _plane(self, values: Floats) -> Floats:
        return values.reshape(*values.shape[:-1], self.first.size, self.second.size)

    def _checked(self, values: ArrayLike) -> Floats:
        if np.shape(values) != (self.size,):
            raise InputError(f"a function needs a value at each of the grid's {self.size} states")
        return np.ascontiguousarray(values, float)


def reader(grid: Grid, x: Floats) -> Floats:
    """The weights that interpolate at each x, as (point, node). Beyond the grid, it is level."""
    nodes, weights = grid._stencils(x.clip(grid.low, grid.nodes[-1]))
    places = nodes + grid.size * np.arange(x.size)[:, None]
    sums = np.bincount(places.ravel(), weights.ravel(), x.size * grid.size)
    return sums.astype(float, copy=False).reshape(x.size, -1)


def grid_for(
    law: JointLaw, is_scaled: bool, horizon: float, option_detail: int, detail: int
) -> Grid2:
    covariances = np.abs(law.covariance(0.0, np.linspace(0.0, horizon, 17)))
    ranges = _DEVIATIONS * np.sqrt(np.einsum("tkk->tk", covariances))
    if is_scaled:
        spacings = _BOND_STEP + 0.1 * law.reversions.clip(0.0, 1.0)
    else:
        # A long bond's own measure moves the states down.
        ranges += covariances @ law.durations(horizon)
        spacings = _BOND_STEP / law.durations(50.0 if law.reversions.min() >= 0 else horizon + 5)
    widths = 2 * ranges.max(axis=0)
    # Among too few nodes, the ripple from the edges would reach the middle.
    spacings = np.clip(widths / _FEWEST_CELLS, spacings / 1000, spacings)
    if option_detail:
        spacings = _for_options(law, widths, spacings, _OPTION_STEP / math.sqrt(option_detail))
    first, second = (
        Grid._covering(-width / 2, width / 2, spacing / detail, 0.0, margin * detail)
        for width, spacing in zip(widths.tolist(), spacings.tolist(), strict=True)
        for margin in [_MARGIN if width > 8 * spacing else 3 * _MARGIN - 1]
    )
    if first.size * second.size > _MOST_NODES * detail**2:
        raise AccuracyError(
            "the two states range too widely for a grid: shorten the horizon, or lower sigma"
        )
    return Grid2(first, second)


def _for_options(law: JointLaw, widths: Floats, smooth: Floats, share: float) -> Floats:
    """Where that would take too many nodes, kinks take longer to smooth out instead."""
    kinks = law.kink_widths(law.noises * law.kept(1.0))
    wanted = np.clip(
        share * np.maximum(kinks.min(axis=0), kinks.max(axis=0) / 2), smooth / 100, smooth
    )
    while np.prod(widths / wanted + 3 * _MARGIN) > _MOST_FOR_OPTIONS and (wanted < smooth).any():
        wanted = np.minimum(1.1 * wanted, smooth)
    return wanted
