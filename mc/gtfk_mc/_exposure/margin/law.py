"""Where a factor goes over a margin period, and what money earns on the way."""

from typing import NamedTuple

import numpy as np

from gtfk import Lattice
from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.elementary import log
from gtfk_kernels.lanes import load, splat, store
from gtfk_kernels.splines import Axis, place, read, to_splines
from gtfk_mc._model.bridge import mean_scales

# A start's rows of paths: the state; its mean and deviation at the end; and the growth of money
# beyond today's forward, with its terms in a shift of the state by deviations, and in its square.
START_ROWS = 6
STATE, MEAN, DEVIATION, GROWTH, GROWTH_SLOPE, GROWTH_BEND = (k * BLOCK for k in range(START_ROWS))


class Law(NamedTuple):
    """Splines in the state at each period's start."""

    axis: Axis
    nodes: Ints  # (row,)
    kinds: Ints  # (row,) periods with the same volatility are of one kind
    moves: Floats  # (kind, 2, state) the mean move and its deviation
    growths: Floats  # (row, state) 1/R(start, end) − 1, or empty where nothing needs it


class FxLaw(NamedTuple):
    """That of the logarithm of an exchange rate's move."""

    deviations: Floats  # (row,)
    means: Floats  # (row,) with the interest of today's curves


def period_law(lattice: Lattice, nodes: Ints, closing: Ints, drifts: Floats, grows: bool) -> Law:
    """From each of `nodes` to its `closing` one. `drifts` are the factor's normal's."""
    starts, ends, grid = lattice.times[nodes], lattice.times[closing], lattice.grid
    scales = mean_scales(lattice.process, starts, ends).round(9)
    terms, kinds = np.unique(
        np.column_stack((scales, drifts.round(12))), axis=0, return_inverse=True
    )
    (scales, drifts), kinds = terms.T, kinds.ravel()
    moves = np.array([lattice.process.moments(grid.nodes, ends[0] - starts[0], x) for x in scales])
    moves[:, 0] += drifts[:, None] * moves[:, 1]

    growths = np.empty((nodes.size * grows, grid.size))
    for row in range(len(growths)):
        bonds = np.zeros((closing[row] + 1 - nodes[row], grid.size))
        bonds[-1] = 1.0
        lattice.sweep(bonds, nodes[row])
        growths[row] = 1 / np.maximum(bonds[0], 1e-3) - 1
    return Law(grid.axis, nodes, kinds, to_splines(moves), to_splines(growths))


def typical_growths(law: Law, origin: int) -> Floats:
    """By row: how much more money grows from a state that is one deviation higher.

    That is at a state where it grows as on today's curve, the nearest to the grid's `origin`.
    """
    nodes, rows = np.arange(law.growths.shape[1] - 1), np.arange(law.kinds.size)
    crossed = np.diff(law.growths > 0, axis=1)
    at = (np.abs(nodes - origin) + nodes.size * ~crossed).argmin(axis=1)
    rise = law.growths[rows, at + 1] - law.growths[rows, at]
    return rise * law.axis.nodes_per_unit * law.moves[law.kinds, 1, at]


@kernel
def start_period(law: Law, turn: Ints, states: Floats, start: Floats) -> None:
    """Read the turn's law at the `states` of (node, path), into a start of (START_ROWS, path).

    With g± the growth at x ± deviation, its slope is (g₊ − g₋)/2, and its bend (g₊ + g₋)/2 − g.
    """
    row, axis = turn[0], law.axis
    offset = 2 * law.kinds[row] * axis.size
    for i in range(0, BLOCK, WIDTH):
        x = load(states, law.nodes[row] * BLOCK + i)
        where = place(axis, x)
        deviation = read(law.moves, offset + axis.size, where)
        store(start, STATE + i, x)
        store(start, MEAN + i, x + read(law.moves, offset, where))
        store(start, DEVIATION + i, deviation)
        growth = higher = lower = splat(0.0)
        if law.growths.size:
            growth = read(law.growths, row * axis.size, where)
            higher = read(law.growths, row * axis.size, place(axis, x + deviation))
            lower = read(law.growths, row * axis.size, place(axis, x - deviation))
        store(start, GROWTH + i, growth)
        store(start, GROWTH_SLOPE + i, 0.5 * (higher - lower))
        store(start, GROWTH_BEND + i, 0.5 * (higher + lower) - growth)


@kernel
def start_fx(law: FxLaw, turn: Ints, foreign: Floats, base: Floats, start: Floats) -> None:
    """mean = law's mean + ln((1 + base growth)/(1 + foreign growth)). All three are starts."""
    for i in range(0, BLOCK, WIDTH):
        carry = (1.0 + load(base, GROWTH + i)) / (1.0 + load(foreign, GROWTH + i))
        store(start, MEAN + i, law.means[turn[0]] + log(carry))
        store(start, DEVIATION + i, splat(law.deviations[turn[0]]))
