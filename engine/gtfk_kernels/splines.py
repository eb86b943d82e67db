"""Cubic splines on a uniform grid: the form in which paths read every table.

On `Axes`, a state is a pair and the spline a tensor product. The same calls serve both.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels.jit import Floats, generic, inline, inline_owning, kernel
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

    @property
    def lines(self) -> tuple["Axis", ...]:
        """One for each state."""
        return (self,)

    def place(self, x: Lanes) -> Lanes:
        cell, part = cell_of(self, x)
        a, b, c, d = spline_weights(part)
        return cell, a, b, c, d

    def place_in(self, states: Floats, at: int) -> Lanes:
        return place(self, load(states, at))

    def kept_place(self, cells: Any, shares: Floats, i: int) -> Lanes:
        a, b, c, d = _kept_weights(shares, 4 * i)
        return load(cells, i), a, b, c, d

    def refined(self, detail: int) -> "Axis":
        return Axis(self.low, self.nodes_per_unit * detail, self.size * detail)

    def worth_fetching(self) -> int:
        return self.size


class Axes(NamedTuple):
    """Two uniform grids. A function on them is flat, and the second state runs fastest."""

    first: Axis
    second: Axis
    size: int

    @property
    def lines(self) -> tuple[Axis, ...]:
        return self.first, self.second

    def place(self, x: Lanes) -> Lanes:
        (row, a, b, c, d), (column, e, f, g, h) = place(self.first, x[0]), place(self.second, x[1])
        return row * np.uint32(self.second.size) + column, a, b, c, d, e, f, g, h, self.second.size

    def place_in(self, states: Floats, at: int) -> Lanes:
        return place(self, (load(states, at), load(states, at + states.size // 2)))

    def kept_place(self, cells: Any, shares: Floats, i: int) -> Lanes:
        a, b, c, d = _kept_weights(shares, 8 * i)
        e, f, g, h = _kept_weights(shares, 8 * i + 4 * WIDTH)
        return load(cells, i), a, b, c, d, e, f, g, h, self.second.size

    def refined(self, detail: int) -> "Axes":
        return self

    def worth_fetching(self) -> int:
        return 0


AnyAxis = Axis | Axes


def shape_of(axis: AnyAxis) -> tuple[int, ...]:
    return tuple(each.size for each in axis.lines)


def to_splines(values: Floats, axis: AnyAxis | None = None) -> Floats:
    """B-spline coefficients that pass through `values`, whose last index is the node."""
    if isinstance(axis, Axes):
        across = to_splines(values.reshape(-1, *shape_of(axis)).swapaxes(1, 2))
        return to_splines(across.swapaxes(1, 2)).reshape(values.shape)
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


def transposed_splines(bars: Floats, axis: AnyAxis | None = None) -> None:
    """The transpose of `to_splines`, in place. `bars` end with (node, column)."""
    width = bars.shape[-1]
    for size in reversed(shape_of(axis) if axis else bars.shape[-2:-1]):
        transposed_solve(bars.reshape(-1, size, width))
        width *= size


@kernel
def transposed_solve(bars: Floats) -> None:
    """v̄ = Mᵀ c̄ in place, where c = M v is the solve of one state.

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


@generic
def place(axis: AnyAxis, x: Lanes) -> Lanes:
    """Where and with what weights to read at x: a cell, and four weights for each state.

    On `Axes`, the length of a row of nodes follows.
    """


@generic
def place_in(axis: AnyAxis, states: Floats, at: int) -> Lanes:
    """The `place` of the states from `at` on. A second state fills the array's second half."""


@generic
def kept_place(axis: AnyAxis, cells: Any, shares: Floats, i: int) -> Lanes:
    """What `keep_place` kept."""


@generic
def refined(axis: AnyAxis, detail: int) -> Any:
    """With so many nodes in the place of each. `Axes` would grow too large, and stay the same."""


@generic
def worth_fetching(axis: AnyAxis) -> Any:
    """How many coefficients to prefetch. Paths read little of a table on `Axes`."""


@inline
def keep_place(where: Lanes, cells: Any, shares: Floats, i: int) -> None:
    """`shares` have room for eight numbers a lane."""
    store(cells, i, where[0])
    if len(where) == 5:
        for k, share in enumerate(where[1:]):
            store(shares, 4 * i + k * WIDTH, share)
    else:
        for k, weight in enumerate(where[1:9]):
            store(shares, 8 * i + k * WIDTH, weight)


@inline
def _kept_weights(shares: Floats, at: int) -> Lanes:
    a, b = load(shares, at), load(shares, at + WIDTH)
    return a, b, load(shares, at + 2 * WIDTH), load(shares, at + 3 * WIDTH)


@inline
def rows_of(where: Lanes) -> Any:
    """A `place` as one on a line, and each row that it is read in: its offset and weight."""
    if len(where) == 5:
        return where, ((0, splat(1.0)),)
    cell, a, b, c, d, e, f, g, h, row = where
    return (cell, e, f, g, h), ((0, a), (row, b), (2 * row, c), (3 * row, d))


@inline
def _read_row(splines: Floats, offset: int, where: Lanes) -> Lanes:
    a, b, c, d = window(splines, offset, where[0])
    return a * where[1] + b * where[2] + c * where[3] + d * where[4]


@inline
def read(splines: Floats, offset: int, where: Lanes) -> Lanes:
    """Σₖ weightₖ · splines[offset + cell + k], at a `place`."""
    if len(where) == 5:
        return _read_row(splines, offset, where)
    (line, rows), value = rows_of(where), splat(0.0)
    for shift, weight in rows:
        value += weight * _read_row(splines, offset + shift, line)
    return value
