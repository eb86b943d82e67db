"""Where a factor goes over a margin period, and what money earns on the way."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.elementary import log
from gtfk_kernels.lanes import load, splat, store
from gtfk_kernels.splines import AnyAxis, Axis, place, place_in, read, to_splines
from gtfk_mc._model.bridge import mean_scales
from gtfk_mc._model.state_lines import AnyLattice, StateLine, state_lines

# A start's rows of paths: the state; its mean and deviation at the end; and the growth of money
# beyond today's forward, with its terms in a shift of the state by deviations, and in its square.
START_ROWS = 6
STATE, MEAN, DEVIATION, GROWTH, GROWTH_SLOPE, GROWTH_BEND = (k * BLOCK for k in range(START_ROWS))


class Law(NamedTuple):
    """Splines in the states at each period's start, for the factor's `state` of so many.

    The growth of money itself goes to the first state, and each takes its own slope and bend.
    """

    state: int
    states: int
    axis: Axis
    growth_axis: AnyAxis
    nodes: Ints  # (row,)
    kinds: Ints  # (row,) periods with the same volatility are of one kind
    moves: Floats  # (kind, 2, state) the mean move and its deviation
    growths: Floats  # (row, state) 1/R(start, end) − 1, or empty where nothing needs it


class FxLaw(NamedTuple):
    """That of the logarithm of an exchange rate's move."""

    deviations: Floats  # (row,)
    means: Floats  # (row,) with the interest of today's curves


def period_law(
    lattice: AnyLattice, state: int, nodes: Ints, closing: Ints, drifts: Floats, grows: bool
) -> Law:
    """From each of `nodes` to its `closing` one. `drifts` are the factor's normal's."""
    starts, ends, axis = lattice.times[nodes], lattice.times[closing], lattice.grid.axis
    process, grid, *_ = state_lines(lattice)[state]
    scales = mean_scales(process, starts, ends).round(9)
    terms, kinds = np.unique(
        np.column_stack((scales, drifts.round(12))), axis=0, return_inverse=True
    )
    (scales, drifts), kinds = terms.T, kinds.ravel()
    moves = np.array([process.moments(grid.nodes, ends[0] - starts[0], x) for x in scales])
    moves[:, 0] += drifts[:, None] * moves[:, 1]

    growths = np.empty((nodes.size * grows, axis.size))
    for row in range(len(growths)):
        bonds = np.zeros((closing[row] + 1 - nodes[row], axis.size))
        bonds[-1] = 1.0
        lattice.sweep(bonds, nodes[row])
        growths[row] = 1 / np.maximum(bonds[0], 1e-3) - 1
    splines = to_splines(moves), to_splines(growths, axis)
    return Law(state, len(axis.lines), grid.axis, axis, nodes, kinds, *splines)


def typical_growths(law: Law, line: StateLine) -> Floats:
    """By row: how much more money grows from a state that is one deviation higher.

    That is at a state where it grows as on today's curve, the nearest to today's on the `line`.
    """
    growths, rows = law.growths[:, line.nodes], np.arange(law.kinds.size)
    nodes, crossed = np.arange(line.grid.size - 1), np.diff(growths > 0, axis=1)
    at = (np.abs(nodes - line.origin) + nodes.size * ~crossed).argmin(axis=1)
    rise = growths[rows, at + 1] - growths[rows, at]
    return rise * law.axis.nodes_per_unit * law.moves[law.kinds, 1, at]


@inline
def _growth_at(law: Law, row: int, both: Floats, x: Lanes) -> Lanes:
    """With x for the law's own state, and any other as it is in `both`."""
    store(both, law.state * WIDTH, x)
    return read(law.growths, row * law.growth_axis.size, place_in(law.growth_axis, both, 0))


@kernel
def start_period(law: Law, turn: Ints, states: Floats, start: Floats) -> None:
    """Read the turn's law at the `states` of a `FactorBlock`, into a start of (START_ROWS, path).

    With g± the growth at x ± deviation, its slope is (g₊ − g₋)/2, and its bend (g₊ + g₋)/2 − g.
    """
    row, axis, both = turn[0], law.axis, np.empty(2 * WIDTH)
    offset = 2 * law.kinds[row] * axis.size
    for i in range(0, BLOCK, WIDTH):
        for k in range(law.states):
            node = law.nodes[row] + k * (len(states) // law.states)
            store(both, k * WIDTH, load(states, node * BLOCK + i))
        x = load(both, law.state * WIDTH)
        where = place(axis, x)
        deviation = read(law.moves, offset + axis.size, where)
        store(start, STATE + i, x)
        store(start, MEAN + i, x + read(law.moves, offset, where))
        store(start, DEVIATION + i, deviation)
        growth = higher = lower = splat(0.0)
        if law.growths.size:
            growth = _growth_at(law, row, both, x)
            higher = _growth_at(law, row, both, x + deviation)
            lower = _growth_at(law, row, both, x - deviation)
        store(start, GROWTH + i, growth * (1.0 - law.state))
        store(start, GROWTH_SLOPE + i, 0.5 * (higher - lower))
        store(start, GROWTH_BEND + i, 0.5 * (higher + lower) - growth)


@kernel
def start_fx(law: FxLaw, turn: Ints, foreign: Floats, base: Floats, start: Floats) -> None:
    """mean = law's mean + ln((1 + base growth)/(1 + foreign growth)). All three are starts."""
    for i in range(0, BLOCK, WIDTH):
        carry = (1.0 + load(base, GROWTH + i)) / (1.0 + load(foreign, GROWTH + i))
        store(start, MEAN + i, law.means[turn[0]] + log(carry))
        store(start, DEVIATION + i, splat(law.deviations[turn[0]]))
