"""Cubic splines on a uniform grid: the form in which paths read every table."""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels.jit import Floats, inline, inline_owning, kernel
from gtfk_kernels.lanes import WIDTH, Lanes, clip, item, load, splat, split, store, window


class Axis(NamedTuple):
    """A uniform grid: node k is at x = low + k/nodes_per_unit."""

    low: float
    nodes_per_unit: float
    size: int

    def thinned(self, nodes: slice) -> "Axis":
        """That of every so many of its nodes."""
        low = self.low + nodes.start / self.nodes_per_unit
        return Axis(low, self.nodes_per_unit / nodes.step, len(range(self.size)[nodes]))


def to_splines(values: Floats) -> Floats:
    """B-spline coefficients that pass through `values` along the last axis."""
    coefficients = np.array(values, dtype=np.float64, order="C")
    _solve(coefficients.reshape(-1, values.shape[-1]))
    return coefficients


@kernel
def _solve(rows: Floats) -> None:
    """Solve c[i−1] + 4c[i] + c[i+1] = 6v[i] in place, with c = v at both ends.

    `rows` is (spline, node).
    """
    size, flat = rows.shape[1], rows.reshape(-1)
    pivots = _pivots(size)
    # Neighbouring rows go together, as each node waits for the one before it.
    for first in range(0, len(rows), 8):
        group = range(first * size, min(first + 8, len(rows)) * size, size)
        for i in range(1, size - 1):
            for at in group:
                flat[at + i] = (6.0 * item(flat, at + i) - item(flat, at + i - 1)) * pivots[i]
        for i in range(size - 2, 0, -1):
            for at in group:
                flat[at + i] = item(flat, at + i) - pivots[i] * item(flat, at + i + 1)


@kernel
def transposed_solve(bars: Floats) -> None:
    """The transpose of `to_splines`, in place: v̄ = Mᵀ c̄ where c = M v.

    `bars` is (spline, node, column), with columns in a multiple of the lane width.
    """
    count, size, columns = bars.shape
    pivots = _pivots(size)
    for number in range(count):
        bar = bars[number]
        for i in range(1, size - 1):
            for at in range(i * columns, (i + 1) * columns, WIDTH):
                earlier = load(bar, at - columns) if i > 1 else splat(0.0)
                store(bar, at, (6.0 * load(bar, at) - earlier) * pivots[i])
        for i in range(size - 3, 0, -1):
            for at in range(i * columns, (i + 1) * columns, WIDTH):
                store(bar, at, load(bar, at) - pivots[i] * load(bar, at + columns))
        for column in range(columns):
            bar[0, column] -= bar[1, column] / 6
            bar[size - 1, column] -= bar[size - 2, column] / 6


@inline_owning
def _pivots(size: int) -> Floats:
    pivots = np.zeros(size)
    for i in range(1, size - 1):
        pivots[i] = 1.0 / (4.0 - pivots[i - 1])
    return pivots


@inline
def cell_of(axis: Axis, x: Lanes) -> tuple[Lanes, Lanes]:
    """The first of the four nodes around x, and x's part of the way across its cell.

    Beyond the grid, tables are level.
    """
    position = x * axis.nodes_per_unit - (axis.low * axis.nodes_per_unit + 1.0)
    position = clip(position, 0.0, axis.size - 4.0)
    return split(position)


@inline
def spline_weights(after: Lanes) -> Lanes:
    """The four cubic B-splines, at this part of the way across a cell."""
    before = 1.0 - after
    after2, before2 = after * after, before * before
    return (
        before2 * (before * (1 / 6)),
        2 / 3 + after2 * (0.5 * after - 1.0),
        2 / 3 + before2 * (0.5 * before - 1.0),
        after2 * (after * (1 / 6)),
    )


@inline
def place(axis: Axis, x: Lanes) -> Lanes:
    """Where and with what weights to read at x."""
    cell, part = cell_of(axis, x)
    a, b, c, d = spline_weights(part)
    return cell, a, b, c, d


@inline
def keep_place(where: Lanes, cells: Any, shares: Floats, i: int) -> None:
    store(cells, i, where[0])
    for k, share in enumerate(where[1:]):
        store(shares, 4 * i + k * WIDTH, share)


@inline
def kept_place(cells: Any, shares: Floats, i: int) -> Lanes:
    a, b = load(shares, 4 * i), load(shares, 4 * i + WIDTH)
    return load(cells, i), a, b, load(shares, 4 * i + 2 * WIDTH), load(shares, 4 * i + 3 * WIDTH)


@inline
def read(splines: Floats, offset: int, where: Lanes) -> Lanes:
    """Σₖ weightₖ · splines[offset + cell + k], at a `place`."""
    a, b, c, d = window(splines, offset, where[0])
    return a * where[1] + b * where[2] + c * where[3] + d * where[4]
