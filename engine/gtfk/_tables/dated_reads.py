"""Reading a dated table: the kernels behind `DatedTable`. `gtfk_table.h` has the same in C."""

import math
from typing import NamedTuple

import numpy as np

from gtfk._tables.lookup import BAD_INDEX, FINE, NO_STEP, stray_fault
from gtfk_kernels import Floats, Ints, inline, kernel
from gtfk_kernels.lanes import fused, item
from gtfk_kernels.splines import spline_weights

POWERS = 8
_ONE_BITS = 0x3FF << 52
# The columns of `Dated.lines`.
DRIFT, MEMORY, DEVIATION, DECAY, SLOPE, LOADING, FLOOR = range(7)


class Dated(NamedTuple):
    """A state y lies at u = e + m − 1, where (y − low)/(high − y) = m·2ᵉ and 1 ≤ m < 2.

    That is near to a logarithm, and costs none. An infinite `high` leaves the divisor out. If u
    lies the share s of the way across the cell c:

        bond j on date i = max(Σₖ polynomials[i, c, j, k] sᵏ, 0)

    The column after the bonds is the short rate. The step from date i is that of `PathSteps`, in
    x = ln y or y, with `lines` for its linear part. A line of NaN stands for no step.
    """

    times: Floats  # (date,)
    maturities: Floats  # (date, maturity)
    polynomials: Floats  # (date, cell, maturity + 1, POWERS)
    lines: Floats  # (date, 7)
    splines: Floats  # (date, node, 8)  with no nodes if the steps are linear
    y0: float
    lowest: float  # the range of y that the table covers
    highest: float
    low: float
    high: float
    first_cell: float  # u at its start
    cells_per_unit: float
    first_node: float  # x at the splines' first
    nodes_per_unit: float
    origin: float  # x of y0
    is_logarithmic: float  # 1 where x = ln y, and else 0
    outside: int  # an index into OUTSIDE


@inline
def _nearest(table: Dated, y: float) -> float:
    """Among the states that the table covers."""
    y = y if y > table.lowest else table.lowest
    return y if y < table.highest else table.highest


@inline
def _coordinate(table: Dated, y: float) -> float:
    """u, which a double's bits hold as it is."""
    odds = y - table.low
    if table.high < math.inf:
        odds /= table.high - y
    return (np.float64(odds).view(np.int64) - _ONE_BITS) * 2.0**-52


@inline
def _place(table: Dated, i: int, y: float) -> tuple[int, float]:
    """Where the polynomials of that date and state start, and s."""
    _, cells, columns, _ = table.polynomials.shape
    position = fused(
        _coordinate(table, y), table.cells_per_unit, -table.first_cell * table.cells_per_unit
    )
    cell = np.int64(min(np.uint64(np.int64(position)), np.uint64(cells - 1)))
    return (i * cells + cell) * columns * POWERS, position - cell


@inline
def _polynomial(terms: Floats, at: int, s: float) -> float:
    s2 = s * s
    low = fused(
        s2,
        fused(s, item(terms, at + 3), item(terms, at + 2)),
        fused(s, item(terms, at + 1), item(terms, at)),
    )
    high = fused(
        s2,
        fused(s, item(terms, at + 7), item(terms, at + 6)),
        fused(s, item(terms, at + 5), item(terms, at + 4)),
    )
    return fused(s2 * s2, high, low)


@inline
def _fault(table: Dated, i: int, is_known: bool, y: float) -> int:
    return stray_fault(table, y) if is_known and 0 <= i < table.times.size else BAD_INDEX


@inline
def read_column(table: Dated, i: int, column: int, is_known: bool, y: float) -> tuple[float, int]:
    """A bond or the rate, and any fault. The caller says whether the table has that column."""
    if not (
        is_known & (i >= 0) & (i < table.times.size) & (y >= table.lowest) & (y <= table.highest)
    ):
        fault, y = _fault(table, i, is_known, y), _nearest(table, y)
        if fault:
            return math.nan, fault
    at, s = _place(table, i, y)
    value = _polynomial(table.polynomials, at + column * POWERS, s)
    return value if value > 0.0 or column == table.maturities.shape[1] else 0.0, FINE


@inline
def read_bonds(table: Dated, i: int, y: float, out: Floats) -> int:
    """out[j] is the j-th bond of date i. Returns any fault."""
    count = table.maturities.shape[1]
    (at, s), fault = _place(table, i, _nearest(table, y)), _fault(table, i, out.size >= count, y)
    for j in range(min(count, out.size)):
        out[j] = math.nan if fault else max(_polynomial(table.polynomials, at + j * POWERS, s), 0.0)
    return fault


@inline
def _cubic(splines: Floats, at: int, weights: tuple[float, ...], z: float) -> float:
    """Σₖ zᵏ × the k-th of four splines, whose coefficients lie from `at` on as (node, 8)."""
    result = 0.0
    for power in range(at + 3, at - 1, -1):
        term = weights[0] * item(splines, power) + weights[1] * item(splines, power + 8)
        term += weights[2] * item(splines, power + 16) + weights[3] * item(splines, power + 24)
        result = result * z + term
    return result


@inline
def take_step(table: Dated, i: int, y: float, z: float) -> tuple[float, float, int]:
    """The next state, the step's discount, and any fault.

    x′ = drift + memory · x + deviation · z + move(x, z)
    discount = exp(−max(decay + slope · (x − origin) + loading · z + extra(x, z), floor))
    """
    fault = _fault(table, i, True, y)
    if not fault and math.isnan(table.lines[i, DRIFT]):
        fault = NO_STEP
    if fault or math.isnan(z):
        return math.nan, math.nan, fault
    y, line, nodes = _nearest(table, y), table.lines[i], table.splines.shape[1]
    x = math.log(y) if table.is_logarithmic else y
    moved = line[DRIFT] + line[MEMORY] * x + line[DEVIATION] * z
    decay = line[DECAY] + line[SLOPE] * (x - table.origin) + line[LOADING] * z
    if nodes:
        position = min(max((x - table.first_node) * table.nodes_per_unit - 1.0, 0.0), nodes - 4.0)
        at, weights = (i * nodes + int(position)) * 8, spline_weights(position - int(position))
        decay += _cubic(table.splines, at, weights, z)
        moved += _cubic(table.splines, at + 4, weights, z)
    state = math.exp(moved) if table.is_logarithmic else moved
    return state, math.exp(-max(decay, line[FLOOR])), FINE


@kernel
def read_columns(table: Dated, i: Ints, columns: Ints, y: Floats, out: Floats) -> int:
    """`read_column` for each entry of `out`. An input of one entry serves them all."""
    worst = FINE
    for k in range(out.size):
        date, column = i[k if i.size > 1 else 0], columns[k if columns.size > 1 else 0]
        out[k], fault = read_column(table, date, column, True, y[k])
        worst = max(worst, fault)
    return worst


@kernel
def take_steps(table: Dated, i: Ints, y: Floats, z: Floats, out: Floats) -> int:
    """`take_step` for each path. The inputs are (path,), and `out` is (2, path)."""
    worst = FINE
    for k in range(y.size):
        out[0, k], out[1, k], fault = take_step(table, i[k], y[k], z[k])
        worst = max(worst, fault)
    return worst
