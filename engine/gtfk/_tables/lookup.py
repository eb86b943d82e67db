"""Reading a bond table: the kernels behind `BondTable.bond`."""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk._lattice.surface import Surface, evaluate, interval_of, local_time, locate
from gtfk._models.chart import Chart
from gtfk._tables.far_bonds import NO_FAR_BONDS, FarBonds, fill_far
from gtfk._tables.high_states import NO_HIGH_STATES, HighStates, fill_stepped
from gtfk_kernels import WIDTH, Floats, Lanes, inline, inline_owning, kernel
from gtfk_kernels.elementary import largest, log
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import (
    at_least,
    at_most,
    clip,
    item,
    lane,
    load,
    magnitude,
    splat,
    split,
    store,
    total,
    window,
)
from gtfk_kernels.splines import Axis

OUTSIDE = ("raise", "clamp", "nan")
RAISE, CLAMP = range(2)
# What a read reports. A stray that is only MARKED by its NaN is no error.
FINE, MARKED, STRAY, BAD_DATES, BAD_INDEX, NO_STEP = range(6)
# A cell's polynomial passes through this many nodes on each side of it.
FLANK = 4
_CELL_POWERS = np.linalg.inv(np.vander(np.arange(1.0 - FLANK, 1 + FLANK), increasing=True)).copy()
_CELL_POWERS[0] = np.eye(2 * FLANK)[FLANK - 1]
_CELL_WEIGHTS = _CELL_POWERS.T.copy()
# States are read so many at a time, and then again if one of them strays.
_BATCH = 4096
# Dates that a caller sums up may overshoot by a rounding error.
TIME_SLACK = 1e-9


class Lookup(NamedTuple):
    """What a read needs.  P(t, T | y) = max(Σₙ Lₙ(y) Pₙ(t, T), 0),  Pₙ = D(T)/D(t) Gₙ(t, T).

    D is today's curve, or 1 for an unfitted model. Gₙ is the surface at node n, which lies at
    first_node + n·spacing in the chart. Lₙ interpolates there, through the 2 × FLANK nearest nodes.
    Where there are `far` bonds, the surface has only the blocks of t and T in one panel.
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
    far: FarBonds = NO_FAR_BONDS
    high: HighStates = NO_HIGH_STATES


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


@inline
def _first_stepped(table: Lookup, t: float, maturity: float) -> int:
    """The first node whose bond takes steps of its own, or else the number of nodes."""
    high, size = table.high, table.surface.blocks.shape[3]
    if not high.until.size:
        return size
    panel = interval_of(table.surface.edges, t)
    return high.first_nodes[panel] if maturity < high.until[panel] else size


@inline
def tabled_top(table: Lookup, t: float, maturity: float) -> float:
    """The highest state whose bond takes no steps of its own."""
    node = _first_stepped(table, t, maturity)
    if node == table.surface.blocks.shape[3]:
        return math.inf
    return math.exp(table.first_node + (node - FLANK - 1) * table.spacing)


@inline_owning
def _node_bonds(table: Lookup, t: float, maturity: float, first: int, count: int) -> Floats:
    """P(t, T) at so many nodes from `first` on, for t < T, in an array of whole lanes."""
    surface, bonds = table.surface, np.empty((count + WIDTH - 1) // WIDTH * WIDTH)
    (early, u), (late, v) = local_time(surface.edges, t), local_time(surface.edges, maturity)
    forward = _log_curve(table, maturity) - _log_curve(table, t) if table.curve_times.size else 0.0
    if late > early and table.far.bases.size:
        room = np.zeros(2 * table.far.starts.shape[2] + table.far.starts.shape[3])
        fill_far(table.far, early, u, late, v, first, room, bonds)
        forward -= _log_curve(table, surface.edges[late]) - _log_curve(table, surface.edges[early])
    else:
        block, u, v = locate(surface, t, maturity)
        for i in range(0, count, WIDTH):
            store(bonds, i, evaluate(surface.blocks, block, u, v, first + i))
    forward = math.exp(forward)
    for i in range(0, count, WIDTH):
        store(bonds, i, forward * load(bonds, i))
    stepped = max(_first_stepped(table, t, maturity), first)
    if stepped < first + count:
        low = table.first_node + stepped * table.spacing
        axis = Axis(low, 1.0 / table.spacing, first + count - stepped)
        fill_stepped(
            table.high, surface.edges, t, maturity, axis, stepped, bonds[stepped - first : count]
        )
    return bonds


@inline
def _position(table: Lookup, y: float) -> float:
    """In nodes, of the nearest state that the table covers."""
    u = lane(_to_chart(table.chart, clip(splat(y), table.lowest, table.highest)), 0)
    return (u - table.first_node) * (1.0 / table.spacing)


@inline
def _has_dates(table: Lookup, t: float, maturity: float) -> bool:
    horizon = table.surface.edges[-1]
    return -TIME_SLACK <= t <= maturity + TIME_SLACK and maturity <= horizon + TIME_SLACK


@inline
def stray_fault(table: Any, y: float) -> int:
    """For a `Lookup` or the like: FINE if y has a bond, and else what its NaN stands for."""
    if table.lowest <= y <= table.highest or (table.outside == CLAMP and not math.isnan(y)):
        return FINE
    return STRAY if table.outside == RAISE else MARKED


def stray_error(table: Any, y: Floats) -> InputError:
    """For a `Lookup` or the like, with the figures that a kernel cannot put in its error."""
    stray = y[~((y >= table.lowest) & (y <= table.highest))][0]
    return InputError(
        f"y = {stray:g} is outside the table's states, {table.lowest:.6g} to {table.highest:.6g}: "
        "build it with wider states=(low, high), or with outside='clamp' or 'nan'"
    )


@kernel
def read_one(table: Lookup, t: float, maturity: float, y: float) -> tuple[float, int]:
    """P(t, T | y) = max(Σₙ Lₙ(y) Pₙ(t, T), 0), as in `Lookup`, for one state; and any fault."""
    fault = stray_fault(table, y) if _has_dates(table, t, maturity) else BAD_DATES
    if fault:
        return math.nan, fault
    if maturity <= t:
        return 1.0, FINE
    position = _position(table, y)
    cell, weights = int(position), splat(0.0)
    for power in range(2 * FLANK - 1, -1, -1):
        weights = weights * (position - cell) + load(_CELL_POWERS, power * WIDTH)
    values = load(_node_bonds(table, t, maturity, cell + 1 - FLANK, WIDTH), 0)
    return max(total(weights * values), 0.0), FINE


@inline_owning
def _fill_cells(
    table: Lookup, t: float, maturity: float, lowest: float, highest: float, cells: Floats
) -> None:
    """cells[n, k] multiplies sᵏ in the bond from node n to the next, for that range of states."""
    # A read may round into the next cell.
    low, top = int(_position(table, lowest) - 1e-9), int(_position(table, highest) + 1e-9)
    count = (top - low + 2 * FLANK + WIDTH - 1) // WIDTH * WIDTH
    first = min(low + 1 - FLANK, len(cells) - count)
    row = (
        _node_bonds(table, t, maturity, first, top + FLANK + 1 - first)
        if maturity > t
        else np.ones(count)
    )
    for cell in range(low, top + 1):
        powers, base = splat(0.0), item(row, cell - first)
        for k in range(2 * FLANK):
            powers += (item(row, cell - first + 1 - FLANK + k) - base) * load(
                _CELL_WEIGHTS, k * WIDTH
            )
        store(cells, cell * WIDTH, powers)
        cells[cell, 0] = base


@inline
def _extremes(table: Lookup, y: Floats) -> tuple[float, float]:
    """The lowest and the highest of eight states or more, among those that the table covers."""
    low, high = splat(table.highest), splat(table.lowest)
    for start in range(0, y.size, WIDTH):
        states = clip(load(y, min(start, y.size - WIDTH)), table.lowest, table.highest)
        low, high = at_most(states, low), at_least(states, high)
    return -largest(0.0 - low), largest(high)


@inline
def _read_cells(
    table: Lookup, cells: Floats, low: float, high: float, y: Floats, out: Floats
) -> bool:
    """out = max(Σₖ cells[n, k] sᵏ, 0), where y lies the fraction s of the way from node n on.

    States are first moved into the range from `low` to `high`. Returns whether none had to be.
    """
    gaps, per_node = splat(0.0), 1.0 / table.spacing
    for start in range(0, y.size, WIDTH):
        # The last eight overlap those before them, so that no read passes the end.
        i = min(start, y.size - WIDTH)
        inside = clip(load(y, i), low, high)
        gaps += magnitude(load(y, i) - inside)
        cell, s = split((_to_chart(table.chart, inside) - table.first_node) * per_node)
        a, b, c, d = window(cells, 0, cell << 3)
        e, f, g, h = window(cells, 4, cell << 3)
        s2 = s * s
        first, second = (a + s * b) + s2 * (c + s * d), (e + s * f) + s2 * (g + s * h)
        store(out, i, at_least(first + s2 * s2 * second, 0.0))
    return total(gaps) == 0.0


@kernel
def read_many(table: Lookup, t: float, maturity: float, y: Floats, out: Floats) -> int:
    """out[i] = P(t, T | y[i]), for one t and maturity. `y` and `out` are (state,), contiguous.

    Returns the worst fault. Cells that take steps of their own are prepared only if needed.
    """
    fault = FINE if _has_dates(table, t, maturity) else BAD_DATES
    if y.size < WIDTH or fault:
        for i in range(y.size):
            out[i], own = read_one(table, t, maturity, y[i])
            fault = max(fault, own)
        return fault
    cells, first = np.empty((table.surface.blocks.shape[3], WIDTH)), 0
    low, high = table.lowest, min(max(tabled_top(table, t, maturity), table.lowest), table.highest)
    if y.size < 2 * _BATCH:
        low, high = _extremes(table, y)
    _fill_cells(table, t, maturity, low, high, cells)
    while first < y.size:
        stop = first + _BATCH if first + 2 * _BATCH <= y.size else y.size
        if not _read_cells(table, cells, low, high, y[first:stop], out[first:stop]):
            if _extremes(table, y[first:stop])[1] > high:
                high = table.highest
                _fill_cells(table, t, maturity, low, high, cells)
                continue
            for i in range(first, stop):
                own = stray_fault(table, y[i])
                out[i], fault = math.nan if own else out[i], max(fault, own)
        first = stop
    return fault


@kernel
def read_each(table: Lookup, t: Floats, maturity: Floats, y: Floats, out: Floats) -> int:
    """out[i] = P(t[i], maturity[i] | y[i]). All are (read,). Returns the worst fault.

    Neighbours that share their dates are read together.
    """
    start, fault = 0, FINE
    for end in range(1, y.size + 1):
        if end == y.size or t[end] != t[start] or maturity[end] != maturity[start]:
            own = read_many(table, t[start], maturity[start], y[start:end], out[start:end])
            start, fault = end, max(fault, own)
    return fault
