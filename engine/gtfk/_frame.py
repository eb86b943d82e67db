"""The nodes on which a bond table is stored: uniform in the chart coordinate, for quick reads."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk._chart import Chart
from gtfk._grid import STENCIL, Grid
from gtfk._jit import Floats
from gtfk._lanes import padded
from gtfk._process import Process

_SPARE = STENCIL // 2 + 1


class Frame(NamedTuple):
    """`take` turns values indexed [solver's node, column] into ones indexed [column, own node]."""

    grid: Grid
    take: Callable[[Floats], Floats]


def frame_of(
    model: Process, chart: Chart, grid: Grid, states: tuple[float, float], level: int
) -> Frame:
    if not model._potential.tables.size:
        # Here x is the chart coordinate already.
        first = grid.index(states[0]) - _SPARE
        size = padded(grid.index(states[1]) + _SPARE + 1 - first)
        own = Grid(float(grid.nodes[first]), grid.spacing, size)
        rows = np.minimum(first + np.arange(size), grid.size - 1)
        return Frame(own, lambda values: values[rows].T)

    x = np.linspace(*states, 2 + int((states[1] - states[0]) / grid.spacing))
    u = chart.to_u(model._to_y(x))
    spacing = max(float(np.diff(u).min()), (u[-1] - u[0]) / 400 * 0.8**level)
    if not chart.is_line:
        spacing = min(spacing, 0.12 * 0.8**level)
    own = Grid.covering(u[0], u[-1], spacing, u[0], _SPARE)
    nodes, weights = grid.stencils(model._to_x(chart.to_y(own.nodes)))
    return Frame(own, lambda values: np.einsum("nk,nkc->cn", weights, values[nodes]))
