"""Reading a bond table: the kernels behind `BondTable.bond`."""

import math
from typing import NamedTuple

import numpy as np

from gtfk._lattice.surface import Surface, evaluate, interval_of, locate
from gtfk._models.chart import Chart
from gtfk_kernels import WIDTH, Floats, Lanes, inline, inline_owning, kernel
from gtfk_kernels.elementary import log
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import clip, if_less, lane, load, splat, split, store, total, window

OUTSIDE = ("raise", "clamp", "nan")
_RAISE, _CLAMP, _NAN = range(3)
# A cell's polynomial passes through this many nodes on each side of it.
FLANK = 4
_CELL_POWERS = np.linalg.inv(np.vander(np.arange(1.0 - FLANK, 1 + FLANK), increasing=True)).copy()
_CELL_POWERS[0] = np.eye(2 * FLANK)[FLANK - 1]
_CELL_WEIGHTS = _CELL_POWERS.T.copy()
# From this many states of one date on, it pays to prepare every cell.
_BULK = 48
# Dates that a caller sums up may overshoot by a rounding error.
TIME_SLACK = 1e-9


class Lookup(NamedTuple):
    """What a read needs.  P(t, T | y) = D(T)/D(t) max(Σₙ Lₙ(y) Gₙ(t, T), 0).

    D is today's curve, or 1 for an unfitted model. Gₙ is the surface at node n, which lies at
    first_node + n·spacing in the chart. Lₙ interpolates there, through the 2 × FLANK nearest nodes.
    """

    surface: Surface
    curve_times: Floats  # (pillar,)  empty for an unfitted model
    curve_logs: Floats  # (pillar,)  ln D, linear between pillars
    first_node: float
    spacing: float
    lowest: float  # the range of y that the table covers
    highest: float
    chart: Chart
    outside: int  # an index into OUTSIDE


@inline
def _to_chart(chart: Chart, y: Lanes) -> Lanes:
    """ln(y − low) − ln(high − y), without the term of an infinite end. With both, y."""
    if chart.high == math.inf:
        return y if chart.low == -math.inf else log(y - chart.low)
    return log((splat(1.0) if chart.low == -math.inf else y - chart.low) / (chart.high - y))


@inline
def _log_curve(table: Lookup, t: float) -> float:
    """ln D(t), linear between pillars."""
    times, logs = table.curve_times, table.curve_logs
    k = interval_of(times, t)
    return logs[k] + (logs[k + 1] - logs[k]) * (t - times[k]) / (times[k + 1] - times[k])


@inline_owning
def _place(table: Lookup, t: float, maturity: float) -> tuple[int, float, float, float]:
    """The block, its two local times, and today's forward bond D(T)/D(t)."""
    horizon = table.surface.edges[-1]
    if not (-TIME_SLACK <= t <= maturity + TIME_SLACK and maturity <= horizon + TIME_SLACK):
        raise InputError("BondTable.bond needs 0 <= t <= maturity <= the table's horizon")
    maturity = max(maturity, t)
    block, u, v = locate(table.surface, t, maturity)
    if table.curve_times.size == 0:
        return block, u, v, 1.0
    return block, u, v, math.exp(_log_curve(table, maturity) - _log_curve(table, t))


@inline_owning
def _refuse_state() -> None:
    raise InputError(
        "a state is NaN or outside the BondTable's `states`: "
        "build it with wider states=(low, high), or with outside='clamp' or 'nan'"
    )


@kernel
def read_one(table: Lookup, t: float, maturity: float, y: float) -> float:
    """P(t, T | y) = D(T)/D(t) max(Σₙ Lₙ(y) Gₙ(t, T), 0), as in `Lookup`, for one state."""
    block, u, v, forward = _place(table, t, maturity)
    if not table.lowest <= y <= table.highest:
        if table.outside == _RAISE:
            _refuse_state()
        if table.outside == _NAN or math.isnan(y):
            return math.nan
        y = min(max(y, table.lowest), table.highest)
    if maturity <= t:
        return 1.0
    position = (lane(_to_chart(table.chart, splat(y)), 0) - table.first_node) / table.spacing
    cell = int(position)
    weights = splat(0.0)
    for power in range(2 * FLANK - 1, -1, -1):
        weights = weights * (position - cell) + load(_CELL_POWERS, power * WIDTH)
    values = evaluate(table.surface.blocks, block, u, v, cell + 1 - FLANK)
    return forward * max(total(weights * values), 0.0)


@inline
def _read_cells(table: Lookup, cells: Floats, y: Lanes) -> tuple[Lanes, Lanes]:
    """The bonds max(Σₖ cells[n, k] sᵏ, 0), and 1 for each state that is outside the table.

    Here y lies the fraction s of the way from node n to the next. cells: (node, power).
    """
    inside = clip(y, table.lowest, table.highest)
    position = (_to_chart(table.chart, inside) - table.first_node) * (1.0 / table.spacing)
    cell, s = split(position)
    a, b, c, d = window(cells, 0, cell << 3)
    e, f, g, h = window(cells, 4, cell << 3)
    s2 = s * s
    low, high = (a + s * b) + s2 * (c + s * d), (e + s * f) + s2 * (g + s * h)
    bond = clip(low + s2 * s2 * high, 0.0, math.inf)
    gap = (y - inside) * (y - inside)
    if table.outside == _CLAMP:
        return if_less(-1.0, gap, bond, math.nan), splat(0.0)
    return if_less(gap, 5e-324, bond, math.nan), if_less(gap, 5e-324, 0.0, 1.0)


@kernel
def read_many(table: Lookup, t: float, maturity: float, y: Floats, out: Floats) -> None:
    """out[i] = P(t, T | y[i]), for one t and maturity. `y` and `out` are (state,), contiguous."""
    block, u, v, forward = _place(table, t, maturity)
    if y.size < _BULK:
        for i in range(y.size):
            out[i] = read_one(table, t, maturity, y[i])
        return
    size = table.surface.blocks.shape[3]
    row, cells = np.empty(size), np.empty((size, WIDTH))
    for i in range(0, size, WIDTH):
        store(row, i, forward * evaluate(table.surface.blocks, block, u, v, i))
    for cell in range(FLANK - 1, size - FLANK):
        powers = splat(0.0)
        for k in range(2 * FLANK):
            powers += (row[cell + 1 - FLANK + k] - row[cell]) * load(_CELL_WEIGHTS, k * WIDTH)
        store(cells, cell * WIDTH, powers if maturity > t else splat(0.0))
        cells[cell, 0] = row[cell] if maturity > t else 1.0
    strays = splat(0.0)
    for start in range(0, y.size, WIDTH):
        # The last eight overlap those before them, so that no read passes the end.
        i = min(start, y.size - WIDTH)
        bonds, stray = _read_cells(table, cells, load(y, i))
        store(out, i, bonds)
        strays += stray
    if table.outside == _RAISE and total(strays) > 0.0:
        _refuse_state()


@kernel
def read_each(table: Lookup, t: Floats, maturity: Floats, y: Floats, out: Floats) -> None:
    """out[i] = P(t[i], maturity[i] | y[i]). All are (read,).

    Neighbours that share their dates are read together.
    """
    start = 0
    for end in range(1, y.size + 1):
        if end == y.size or t[end] != t[start] or maturity[end] != maturity[start]:
            if end == start + 1:
                out[start] = read_one(table, t[start], maturity[start], y[start])
            else:
                read_many(table, t[start], maturity[start], y[start:end], out[start:end])
            start = end
