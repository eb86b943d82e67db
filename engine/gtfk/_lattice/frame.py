"""The nodes on which a bond table is stored: uniform in the chart coordinate, for quick reads."""

from typing import NamedTuple

import numpy as np

from gtfk._models.chart import Chart
from gtfk._models.process import Process
from gtfk._steps.grid import STENCIL, Grid
from gtfk_kernels import Floats, Ints, kernel
from gtfk_kernels.lanes import padded

_SPARE = STENCIL // 2 + 1


class Frame(NamedTuple):
    """Node n of `grid` takes the sum of weights[n] × the values at the solver's nodes rows[n]."""

    grid: Grid
    rows: Ints  # (node, term)
    weights: Floats  # (node, term)

    @classmethod
    def part_of(cls, grid: Grid, first: int, size: int) -> "Frame":
        """So many of the solver's nodes, from `first` on."""
        part = Grid(float(grid.nodes[first]), grid.spacing, size)
        rows = np.minimum(first + np.arange(size), grid.size - 1)
        return cls(part, rows[:, None], np.ones((size, 1)))

    def take(self, values: Floats) -> Floats:
        """From values as (solver's node, column) to values as (column, frame's node)."""
        taken = np.empty((values.shape[1], self.grid.size))
        take_columns(self.rows, self.weights, np.ascontiguousarray(values), taken)
        return taken


@kernel
def take_columns(rows: Ints, weights: Floats, values: Floats, out: Floats) -> None:
    """out[c, n] = Σₖ weights[n, k] values[rows[n, k], c].

    rows, weights: (frame's node, term). values: (solver's node, column), of which the first
    columns are read. out: (column, frame's node).
    """
    for node in range(len(rows)):
        for column in range(len(out)):
            taken = 0.0
            for k in range(rows.shape[1]):
                taken += weights[node, k] * values[rows[node, k], column]
            out[column, node] = taken


def frame_of(
    model: Process, chart: Chart, grid: Grid, states: tuple[float, float], level: int
) -> Frame:
    """The frame that covers a range of x, at one level of refinement."""
    if not model._potential.tables.size:
        # Here x is the chart coordinate already.
        first = grid.index(states[0]) - _SPARE
        return Frame.part_of(grid, first, padded(grid.index(states[1]) + _SPARE + 1 - first))

    x = np.linspace(*states, 2 + int((states[1] - states[0]) / grid.spacing))
    u = chart.to_u(model._to_y(x))
    spacing = max(float(np.diff(u).min()), (u[-1] - u[0]) / 400 * 0.8**level)
    if not chart.is_line:
        spacing = min(spacing, 0.12 * 0.8**level)
    stored = Grid._covering(u[0], u[-1], spacing, u[0], _SPARE)
    return Frame(stored, *grid._stencils(model._to_x(chart.to_y(stored.nodes))))
