"""The Brownian bridge that puts a path's broad shape on the best Sobol dimensions.

The bridge runs through knots at fixed times, and steps are filled in forwards between them. So a
path does not depend on how far the simulation goes, and a long trade leaves other figures alone.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, store
from gtfk_mc._sampling.sobol import run_of, sobol_normals, stratified_normals

# In years, and in the order in which they are drawn.
KNOTS = (8, 4, 16, 2, 12, 6, 1, 32, 24, 3, 10, 20, 0.5, 5, 14, 7, 28, 1.5, 9, 48, 18, 40, 64, 256)


class BrownianBridge(NamedTuple):
    """How a Brownian motion W is drawn at the knots τ, and then at the times t[k].

        W(τ) = early W(left) + late W(right) + deviation·z
        W(t[k+1]) = W(s) + share (W(ahead) − W(s)) + deviation·z

    `left` and `right` are τ's neighbours among the knots drawn before it. `behind` and `ahead` are
    the knots around t[k+1], `passed` is the first after t[k], and s = max(t[k], behind).
    A knot goes by its row, which is its place in KNOTS. Today's 0 has the row after theirs.
    """

    knots: Ints  # (knot, 3)  row, left, right
    knot_mixes: Floats  # (knot, 3)  early, late, deviation
    steps: Ints  # (step, 3)  passed, behind, ahead
    step_mixes: Floats  # (step, 3)  share, deviation, 1/√length

    @classmethod
    def through(cls, times: Floats) -> "BrownianBridge":
        """The bridge for steps between `times`, with only the knots that they need."""
        known, (knots, mixes) = np.array([*KNOTS, 0.0]), _knots()
        order = np.argsort(known)
        following = np.searchsorted(known[order], times, side="right")
        ahead, behind = order[following], order[following - 1]
        since = np.maximum(times[:-1], known[behind[1:]])
        share = (times[1:] - since) / (known[ahead[1:]] - since)
        deviation = np.sqrt((times[1:] - since) * (1 - share))
        needed = np.zeros(known.size, bool)
        needed[ahead] = needed[behind] = True
        for row, left, right in knots[::-1].tolist():
            if needed[row]:
                needed[left] = needed[right] = True
        steps = np.column_stack((ahead[:-1], behind[1:], ahead[1:]))
        step_mixes = np.column_stack((share, deviation, np.diff(times) ** -0.5))
        return cls(knots[needed[:-1]], mixes[needed[:-1]], steps, step_mixes)


@functools.cache
def _knots() -> tuple[Ints, Floats]:
    """`knots` and `knot_mixes` for all of KNOTS."""
    rows, knots, mixes = {0.0: len(KNOTS)}, [], []
    for row, time in enumerate(KNOTS):
        left = max(each for each in rows if each < time)
        right = min((each for each in rows if each > time), default=math.inf)
        share = (time - left) / (right - left)
        knots.append((row, rows[left], rows.get(right, rows[left])))
        mixes.append((1 - share, share, math.sqrt((time - left) * (1 - share))))
        rows[time] = row
    return np.array(knots), np.array(mixes)


@kernel
def draw_bridged(
    bridge: BrownianBridge, directions: Any, keys: Any, block: Ints, each: int, path: Any, out: Any
) -> None:
    """Independent normals, out[k] = (W(t[k+1]) − W(t[k]))/√(t[k+1] − t[k]), from the bridge.

    The first knots take Sobol's `directions`. Other knots, and the steps, take stratified numbers.
    block[0] is the block's number, and `each` is the `blocks_each` of `run_of`.

    directions: (dimension, bit). keys: (len(KNOTS) + step, key, scrambling). out: (step, path).
    path: (len(KNOTS) + 2, path), a workspace for W at the knots, today's 0, and the gap from W to
    its value at the next knot.
    """
    width = out.shape[1]
    run, gap = run_of(block[0], width, each), path[len(KNOTS) + 1]
    for j in range(len(bridge.knots)):
        row, left, right = bridge.knots[j]
        if row < len(directions):
            sobol_normals(directions[row], keys[row], run, path[row])
        else:
            stratified_normals(keys[row], run, path[row])
        early, late, deviation = bridge.knot_mixes[j]
        for i in range(0, width, WIDTH):
            mean = early * load(path, left * width + i) + late * load(path, right * width + i)
            store(path, row * width + i, mean + deviation * load(path, row * width + i))
    first_knot, _, _ = bridge.steps[0]
    for i in range(0, width, WIDTH):
        store(gap, i, load(path, first_knot * width + i))
    # The gap to the next knot is carried, as a difference of two values would lose a short step.
    for step in range(len(out)):
        passed, behind, ahead = bridge.steps[step]
        share, deviation, scale = bridge.step_mixes[step]
        stratified_normals(keys[len(KNOTS) + step], run, out[step])
        for i in range(0, width, WIDTH):
            remaining, move = load(gap, i), deviation * load(out, step * width + i)
            if passed == ahead:
                move += share * remaining
                store(gap, i, remaining - move)
            else:
                knot = load(path, behind * width + i)
                fresh = load(path, ahead * width + i) - knot
                move += share * fresh
                store(gap, i, fresh - move)
                move += remaining + (knot - load(path, passed * width + i))
            store(out, step * width + i, scale * move)
