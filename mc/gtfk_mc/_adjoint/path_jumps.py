"""The events at which a path's value jumps: exercise, and a reference name's default.

A slope along the path misses the paths that a move takes across such a boundary. So each path near
one is valued again with the decision reversed, and the difference is weighed by the density there.
A path near several reverses one at random, and counts it for all.
"""

from typing import Any

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.lanes import floor, if_less, load, magnitude, splat, store
from gtfk_kernels.splines import place, read
from gtfk_mc._adjoint.tallies import add_slopes, put_slopes, slopes_at, times
from gtfk_mc._pricing.values import ValueTable, event_states, settle_event

# A choice's rows: the decision, its lot, the number of decisions near, and the signed density.
CHOICE_ROWS = 4
# How near counts, in standard deviations of the state's move over at most so many years. The
# exposure in the months after a decision bends on that scale, however late the decision is.
EXERCISE_WINDOW, WINDOW_YEARS = 0.25, 0.5


@inline
def _start(choice: Floats) -> None:
    for at in range(0, choice.size, WIDTH):
        store(choice, at, splat(-1.0 if at < BLOCK else 0.0))


@inline
def _consider(choice: Floats, i: int, number: int, distance: Lanes, window: float) -> None:
    share = magnitude(distance) * (1.0 / window)
    # The distance's later digits serve as the lot.
    lot = if_less(share, 1.0, 1.0 + 1024.0 * share - floor(1024.0 * share), 0.0)
    best, density = load(choice, BLOCK + i), if_less(0.0, distance, 0.5 / window, -0.5 / window)
    # These weights extrapolate each side to the boundary, where an exposure may have a kink.
    density *= 4.0 - 6.0 * share
    store(choice, i, if_less(best, lot, float(number), load(choice, i)))
    store(choice, BLOCK + i, if_less(best, lot, lot, best))
    store(choice, 2 * BLOCK + i, load(choice, 2 * BLOCK + i) + if_less(share, 1.0, 1.0, 0.0))
    store(choice, 3 * BLOCK + i, if_less(best, lot, density, load(choice, 3 * BLOCK + i)))


@kernel
def choose_exercises(
    table: ValueTable, windows: Floats, states: Floats, bridges: Any, choice: Floats
) -> None:
    """windows[event] is how near 0 the gain from exercise must be."""
    events, axis = table.events, table.axis
    gates, x = np.ones((table.reads.gates, BLOCK)), np.empty(BLOCK)
    _start(choice)
    for event in range(table.reads.stops[-1, 2]):
        _, gate, decided = events.links[event]
        if decided:
            event_states(events, event, states, bridges, x)
            for i in range(0, BLOCK if windows[event] else 0, WIDTH):
                gain = read(events.splines, event * axis.size, place(axis, load(x, i)))
                distance = if_less(0.5, load(gates, gate * BLOCK + i), gain, 2 * windows[event])
                _consider(choice, i, event, distance, windows[event])
            settle_event(table, event, x, x[:0], gates)


@kernel
def jump_slopes(choice: Floats, figures: Floats, reversed_: Floats) -> None:
    """Turn the figures with a decision reversed into slopes to its distance from the boundary."""
    for i in range(0, BLOCK, WIDTH):
        (a, b, c), (d, e, f) = slopes_at(figures, i), slopes_at(reversed_, i)
        density = load(choice, 2 * BLOCK + i) * load(choice, 3 * BLOCK + i)
        put_slopes(reversed_, i, times((a - d, b - e, c - f), density))


@kernel
def score_default(
    survival: Floats, barriers: Floats, figures: Floats, without: Floats, scores: Floats
) -> None:
    """The likelihood ratio of the path's default date, on what defaults add to its figures.

    That date's chance is the gap between the survival levels on either side of the barrier.
    """
    for i in range(0, BLOCK, WIDTH):
        barrier, above, below = load(barriers, i), splat(1.0), splat(0.0)
        upper = lower = splat(0.0)
        for node in range(1, len(survival)):
            level = load(survival, node * BLOCK + i)
            high, low = if_less(barrier, level, level, 2.0), if_less(barrier, level, -1.0, level)
            upper, above = if_less(high, above, node, upper), if_less(high, above, high, above)
            lower, below = if_less(below, low, node, lower), if_less(below, low, low, below)
        (a, b, c), (d, e, f) = slopes_at(figures, i), slopes_at(without, i)
        added = times((a - d, b - e, c - f), 1.0 / (above - below))
        for node in range(1, len(survival)):
            weight = if_less(magnitude(upper - node), 0.5, above, 0.0)
            weight -= if_less(magnitude(lower - node), 0.5, below, 0.0)
            add_slopes(scores, node, i, times(added, weight))
