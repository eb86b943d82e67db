"""Bonds of two states on given dates, as quintic splines: fitting them, and reading them."""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk._steps.plane import Plane
from gtfk._tables.lookup import BAD_INDEX, CLAMP, FINE, MARKED, RAISE, STRAY
from gtfk._tables.plane_bonds import gap
from gtfk_kernels import WIDTH, Floats, Ints, inline, kernel
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.lanes import lane, load, splat, total

_ORDER, _MOST_CELLS = 6, 600
# The six B-splines that cover a cell, by rising power of the share s across it. Two lanes are idle.
_POWERS = np.zeros((_ORDER, WIDTH))
_POWERS[:, :_ORDER] = [
    [1, 26, 66, 26, 1, 0],
    [-5, -50, 0, 50, 5, 0],
    [10, 20, -60, 20, 10, 0],
    [-10, 20, 0, -20, 10, 0],
    [5, -20, 30, -20, 5, 0],
    [-1, 5, -10, 10, -5, 1],
]
_POWERS /= 120


class Side(NamedTuple):
    """One state's axis. Its cells are even in ln y if it `is_logarithmic`, and else in y."""

    lowest: float  # the range of y that is covered
    highest: float
    start: float  # of the first cell
    cells_per_unit: float
    cells: int
    is_logarithmic: int


class Dated2(NamedTuple):
    """bond j on date i = max(Σ B(first)ₘ B(second)ₙ coefficients[i, m, j, n], 0).

    In that order, the bonds of one node lie close together in memory.
    """

    times: Floats  # (date,)
    maturities: Floats  # (date, maturity)
    coefficients: Floats  # (date, first cell + 5, maturity, second cell + 7)
    first: Side
    second: Side
    outside: int  # an index into OUTSIDE


def fitted_side(
    plane: Plane, k: int, covered: Floats, values: Floats, tol: float
) -> tuple[Side, Floats, float]:
    """The fewest cells that hold these functions of (bond, node, other state) to within `tol`.

    Returns the axis, the least-squares map from the nodes to the coefficients, and its error.
    """
    process, grid = plane.processes[k], plane.grids[k]
    is_logarithmic, (lowest, highest) = process._logarithmic, covered.tolist()
    start, end = np.log(covered).tolist() if is_logarithmic else (lowest, highest)
    cells = max(math.ceil(np.ptp(process._to_x(covered)) / grid.spacing / 2), 2)
    while cells <= _MOST_CELLS:
        places = np.linspace(0, cells, 3 * cells + 1)
        cell = np.minimum(places.astype(np.int64), cells - 1)
        basis = np.zeros((places.size, cells + _ORDER - 1))
        weights = (places - cell)[:, None] ** np.arange(_ORDER) @ _POWERS[:, :_ORDER]
        np.put_along_axis(basis, cell[:, None] + np.arange(_ORDER), weights, axis=1)
        u = start + places * (end - start) / cells
        exact = plane.reader(k, np.exp(u) if is_logarithmic else u)
        solution = np.linalg.lstsq(basis, exact)[0]
        if (error := gap((basis @ solution - exact) @ values, exact @ values)) <= tol:
            side = Side(lowest, highest, start, cells / (end - start), cells, int(is_logarithmic))
            return side, np.asarray(solution, float), error
        cells = math.ceil(cells * min(1.05 * (error / tol) ** (1 / _ORDER), 4))
    raise AccuracyError(
        "the bonds are too steep for a dated table: raise tol, or narrow its states"
    )


@inline
def _place(side: Side, y: float) -> tuple[int, float]:
    """The cell of the nearest covered state, and the share s of the way across it."""
    y = y if y > side.lowest else side.lowest
    y = y if y < side.highest else side.highest
    position = ((math.log(y) if side.is_logarithmic else y) - side.start) * side.cells_per_unit
    cell = min(int(position), side.cells - 1)
    return cell, position - cell


@inline
def _weights(s: float) -> Any:
    weights = load(_POWERS, (_ORDER - 1) * WIDTH)
    for power in range(_ORDER - 2, -1, -1):
        weights = weights * s + load(_POWERS, power * WIDTH)
    return weights


@inline
def read_pair(table: Dated2, i: int, j: int, first: float, second: float) -> tuple[float, int]:
    """One bond, and any fault."""
    dates, rows, count, columns = table.coefficients.shape
    one, other = table.first, table.second
    (row, s), (column, t) = _place(one, first), _place(other, second)
    along, across = _weights(s), _weights(t)
    is_known = (i >= 0) & (i < dates) & (j >= 0) & (j < count)
    is_covered = (first >= one.lowest) & (first <= one.highest)
    if not (is_known & is_covered & (second >= other.lowest) & (second <= other.highest)):
        if not is_known:
            return math.nan, BAD_INDEX
        if table.outside != CLAMP or math.isnan(first + second):
            return math.nan, STRAY if table.outside == RAISE else MARKED
    at, stride = ((i * rows + row) * count + j) * columns + column, count * columns
    even, odd = splat(0.0), splat(0.0)
    for m in range(0, _ORDER, 2):
        even = even + lane(along, m) * load(table.coefficients, at + m * stride)
        odd = odd + lane(along, m + 1) * load(table.coefficients, at + (m + 1) * stride)
    return max(total((even + odd) * across), 0.0), FINE


@kernel
def read_pairs(table: Dated2, i: Ints, j: Ints, first: Floats, second: Floats, out: Floats) -> int:
    """out = the bonds of `Dated2`, and the result is the worst fault. All arrays are (point,)."""
    worst = FINE
    for k in range(out.size):
        out[k], fault = read_pair(table, i[k], j[k], first[k], second[k])
        worst = max(worst, fault)
    return worst
