"""Where a factor goes over a margin period, and what money earns on the way."""

from typing import NamedTuple

import numpy as np

from gtfk._models.potential import Potential, mean_drift
from gtfk._steps.chain import backward
from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, load, splat, sqrt, store
from gtfk_kernels.splines import Axis, place, read, to_splines
from gtfk_mc._exposure.margin.scenarios import of_path
from gtfk_mc._model.factor import Factor

# A start's rows of paths: the state; its mean and deviation at the end; and the growth of money
# beyond today's forward, with its terms in a shift of the state by deviations, and in its square.
START_ROWS = 6
STATE, MEAN, DEVIATION, GROWTH, GROWTH_SLOPE, GROWTH_BEND = (k * BLOCK for k in range(START_ROWS))


class Law(NamedTuple):
    """By row, moves[kinds[row]] are splines of the mean move and its deviation.

    `growths` is empty where nothing needs it.
    """

    axis: Axis
    nodes: Ints
    kinds: Ints
    moves: Floats
    growths: Floats


def period_law(factor: Factor, nodes: Ints, closing: Ints, drift: float, grows: bool) -> Law:
    """From each of `nodes` to its `closing` one. `drift` is that of the factor's normal."""
    starts, ends = factor.nodes[nodes], factor.nodes[closing]
    shares, kinds = np.unique(factor.noise_shares(starts, ends).round(9), return_inverse=True)
    model, period, size = factor.fitted.model, float(ends[0] - starts[0]), factor.grid.size
    moves = np.empty((shares.size, 2, size))
    for share, own in zip(shares.tolist(), moves, strict=True):
        _moments(model._calmed(share)._potential, period, factor.grid.nodes, own)
    moves[:, 0] += drift * moves[:, 1]

    growths, ones = np.empty((nodes.size * grows, size)), np.ones(size)
    links = factor.first_substep[nodes].tolist(), factor.first_substep[closing].tolist()
    for own, start, stop in zip(growths, *links, strict=False):
        own[:] = 1 / np.maximum(backward(factor.fit.chain, start, stop, ones), 1e-3) - 1
    return Law(factor.grid.axis, nodes, kinds, to_splines(moves), to_splines(growths))


def typical_growths(law: Law, start: int) -> Floats:
    """By row: how much more money grows from a state that is one deviation higher.

    That is at a state where it grows as on today's curve, the nearest to the grid's node `start`.
    """
    nodes, rows = np.arange(law.growths.shape[1] - 1), np.arange(law.kinds.size)
    crossed = np.diff(law.growths > 0, axis=1)
    at = (np.abs(nodes - start) + nodes.size * ~crossed).argmin(axis=1)
    rise = law.growths[rows, at + 1] - law.growths[rows, at]
    return rise * law.axis.nodes_per_unit * law.moves[law.kinds, 1, at]


@kernel
def _moments(p: Potential, period: float, states: Floats, out: Floats) -> None:
    """The mean move and the deviation of a Gaussian that follows the drift, by implicit steps."""
    steps = 8 + int(100 * period)
    length = period / steps
    for i in range(0, states.size, WIDTH):
        mean, variance = load(states, i), splat(0.0)
        for _ in range(steps):
            drift, slope, _square = mean_drift(p, mean, variance)
            mean += length * drift / (1.0 - 0.5 * length * slope)
            variance += length * (2.0 * slope * variance + p.sigma**2) / (1.0 - length * slope)
            variance = at_least(variance, 0.0)
        store(out, i, mean - load(states, i))
        store(out, states.size + i, sqrt(variance))


@kernel
def start_period(law: Law, turn: Ints, states: Floats, start: Floats) -> None:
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


@inline
def end_state(start: Floats, z: Lanes, i: int, path: int) -> Lanes:
    return of_path(start, MEAN, i, path) + of_path(start, DEVIATION, i, path) * z
