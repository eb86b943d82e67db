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
    """Rows of a path's values are numbered as KNOTS, and the last is today's 0.

    knots[j] is (row, the rows of its neighbours), and mixes them and its normal by knot_mixes[j].
    steps[k] holds the knots that follow step k's start, precede its end, and follow its end.
    step_mixes[k] holds its share of the way to that last knot, its own noise, and 1/√length.
    """

    knots: Ints
    knot_mixes: Floats
    steps: Ints
    step_mixes: Floats

    @classmethod
    def through(cls, times: Floats) -> "BrownianBridge":
        known, (links, mixes) = np.array([*KNOTS, 0.0]), _knots()
        order = np.argsort(known)
        following = np.searchsorted(known[order], times, side="right")
        ahead, behind = order[following], order[following - 1]
        since = np.maximum(times[:-1], known[behind[1:]])
        share = (times[1:] - since) / (known[ahead[1:]] - since)
        noise = np.sqrt((times[1:] - since) * (1 - share))
        needed = np.zeros(known.size, bool)
        needed[ahead] = needed[behind] = True
        for row, left, right in links[::-1].tolist():
            if needed[row]:
                needed[left] = needed[right] = True
        return cls(
            links[needed[:-1]],
            mixes[needed[:-1]],
            np.column_stack((ahead[:-1], behind[1:], ahead[1:])),
            np.column_stack((share, noise, np.diff(times) ** -0.5)),
        )


@functools.cache
def _knots() -> tuple[Ints, Floats]:
    rows, links, mixes = {0.0: len(KNOTS)}, [], []
    for row, time in enumerate(KNOTS):
        left = max(each for each in rows if each < time)
        right = min((each for each in rows if each > time), default=math.inf)
        share = (time - left) / (right - left)
        links.append((row, rows[left], rows.get(right, rows[left])))
        mixes.append((1 - share, share, math.sqrt((time - left) * (1 - share))))
        rows[time] = row
    return np.array(links), np.array(mixes)


@kernel
def draw_bridged(
    bridge: BrownianBridge, directions: Any, keys: Any, block: Ints, each: int, path: Any, out: Any
) -> None:
    """Fill out[step, path] with independent normals. The first knots take the `directions`."""
    width = out.shape[1]
    run, gap = run_of(block[0], width, each), path[len(KNOTS) + 1]
    for j in range(len(bridge.knots)):
        row, left, right = bridge.knots[j]
        if row < len(directions):
            sobol_normals(directions[row], keys[row], run, path[row])
        else:
            stratified_normals(keys[row], run, path[row])
        early, late, noise = bridge.knot_mixes[j]
        for i in range(0, width, WIDTH):
            mean = early * load(path, left * width + i) + late * load(path, right * width + i)
            store(path, row * width + i, mean + noise * load(path, row * width + i))
    for i in range(0, width, WIDTH):
        store(gap, i, load(path, bridge.steps[0, 0] * width + i))
    # The gap to the next knot is carried, as a difference of two values would lose a short step.
    for step in range(len(out)):
        passed, behind, ahead = bridge.steps[step]
        share, noise, scale = bridge.step_mixes[step]
        stratified_normals(keys[len(KNOTS) + step], run, out[step])
        for i in range(0, width, WIDTH):
            left, move = load(gap, i), noise * load(out, step * width + i)
            if passed == ahead:
                move += share * left
                store(gap, i, left - move)
            else:
                knot = load(path, behind * width + i)
                fresh = load(path, ahead * width + i) - knot
                move += share * fresh
                store(gap, i, fresh - move)
                move += left + (knot - load(path, passed * width + i))
            store(out, step * width + i, scale * move)
