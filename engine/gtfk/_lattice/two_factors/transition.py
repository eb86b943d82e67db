"""The exact step of two Gaussian states, with no discount.

Its noise is one common normal z, and one more for each state. So with Gauss-Hermite nodes zₖ,

    E[V(x′) | x] = Σₖ wₖ Aₖ V Bₖᵀ,

where Aₖ and Bₖ are the banded steps of each state, given zₖ.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from gtfk._lattice.two_factors.grid import Grid2
from gtfk._steps.grid import STENCIL, Grid, lagrange
from gtfk_kernels import WIDTH, Floats, Ints, inline, kernel
from gtfk_kernels.lanes import item, load, splat, store

_MOST_NODES = 24


class Bands(NamedTuple):
    """Row i of matrix k has its `entries` in the columns from firsts[k, i] on."""

    entries: Floats  # (common node, state, width)
    firsts: Ints  # (common node, state)


class Transition(NamedTuple):
    """wₖ Aₖ and Bₖ."""

    first: Bands
    second: Bands

    @classmethod
    def of(cls, grid: Grid2, decays: Floats, covariance: Floats) -> "Transition":
        deviations, grids = np.sqrt(np.diag(covariance)), (grid.first, grid.second)
        rho = min(max(covariance[0, 1] / max(deviations.prod(), 1e-300), -1.0), 1.0)
        cells = deviations / [each.spacing for each in grids]
        shared = math.sqrt(abs(rho)) * cells * [1.0, np.sign(rho)]
        nodes, weights = _gauss_hermite(float(np.abs(shared).sum()))
        first, second = (
            _bands(each, decays[k], shared[k] * nodes, math.sqrt(1 - abs(rho)) * cells[k])
            for k, each in enumerate(grids)
        )
        return cls(Bands(first.entries * weights[:, None, None], first.firsts), second)


@functools.cache
def _rule(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _gauss_hermite(cells: float) -> tuple[Floats, Floats]:
    """Enough nodes for all that a grid holds, under noise that is so many cells wide."""
    return _rule(min(math.ceil(2.3 + 2 * cells + cells**2 / 2), _MOST_NODES) if cells else 1)


def _bands(grid: Grid, decay: float, shifts: Floats, own: float) -> Bands:
    nodes, weights = _gauss_hermite(2 * own)
    centres = (decay * grid.nodes - grid.low) / grid.spacing + shifts[:, None]
    width = min(STENCIL + math.ceil(2 * own * nodes[-1]) + 1, grid.size)
    lowest = np.floor(centres + own * nodes[0]) - (STENCIL // 2 - 1)
    bands = Bands(
        np.zeros((*centres.shape, width)), lowest.clip(0, grid.size - width).astype(np.int64)
    )
    _fill_bands(centres, own * nodes, weights, bands)
    return bands


@kernel
def _fill_bands(centres: Floats, moves: Floats, weights: Floats, bands: Bands) -> None:
    """Each row is Σⱼ weights[j] × the stencil at its centre + moves[j], all in nodes."""
    (count, size, width), stencil = bands.entries.shape, np.empty(STENCIL)
    for k in range(count):
        for i in range(size):
            for j in range(moves.size):
                first = lagrange(centres[k, i] + moves[j], stencil) - bands.firsts[k, i]
                for n in range(STENCIL):
                    bands.entries[k, i, min(max(first + n, 0), width - 1)] += (
                        weights[j] * stencil[n]
                    )


@inline
def _add_product(bands: Bands, k: int, is_transposed: bool, values: Floats, out: Floats) -> None:
    """out += M values, or Mᵀ values, for the k-th matrix. Both are flat, of (state, column)."""
    (_, size, width), entries = bands.entries.shape, bands.entries
    columns = values.size // size
    for i in range(size):
        row, first = (k * size + i) * width, bands.firsts[k, i] * columns
        if is_transposed:
            for column in range(0, columns, WIDTH):
                given = load(values, i * columns + column)
                for n in range(width):
                    at = first + n * columns + column
                    store(out, at, load(out, at) + item(entries, row + n) * given)
        else:
            for column in range(0, columns, WIDTH):
                whole = load(out, i * columns + column)
                for n in range(width):
                    whole += item(entries, row + n) * load(values, first + n * columns + column)
                store(out, i * columns + column, whole)


@inline
def _turn(values: Floats, rows: int, out: Floats) -> None:
    """out = valuesᵀ, which has so many rows. Both are flat, and `values` are left at 0."""
    columns = values.size // rows
    for j in range(columns):
        for i in range(rows):
            out[np.uint64(j * rows + i)] = item(values, i * columns + j)
    for at in range(0, values.size, WIDTH):
        store(values, at, splat(0.0))


@inline
def take_mean(
    step: Transition, is_transposed: bool, values: Floats, room: tuple[Floats, Floats, Floats]
) -> None:
    """values ← Σₖ wₖ Aₖ values Bₖᵀ, or its transpose. The `room` starts at 0, and ends so."""
    (part, turned, whole), (count, rows, _) = room, step.first.entries.shape
    for k in range(count):
        _add_product(step.first, k, is_transposed, values, part)
        _turn(part, rows, turned)
        _add_product(step.second, k, is_transposed, turned, whole)
    _turn(whole, values.size // rows, values)
