"""One factor's paths, from its tables and correlated normals."""

import math
from typing import Any

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.elementary import exp_of_single
from gtfk_kernels.lanes import (
    at_least,
    halves,
    item,
    load,
    splat,
    store,
    to_double,
    to_single,
    transposed,
)
from gtfk_kernels.splines import cell_of, spline_weights
from gtfk_mc._model.dynamics import Dynamics
from gtfk_mc._model.factor import Factor
from gtfk_mc._model.loadings import Loadings
from gtfk_mc._operations.program import Tape
from gtfk_mc._sampling.normals import Normals

# Smaller weights would lead to slow subnormal numbers.
_LEAST_WEIGHT = 1e-140


class Driver:
    """A factor with its share of each stream of normals, and the drift of its own normal.

    With `alone`, no other factor reads its last stream, which so need not be kept.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        loadings: Loadings,
        drifts: Floats | None = None,
        factor: Factor | None = None,
        alone: bool = False,
    ) -> None:
        self._dynamics, self._loadings, self.factor = dynamics, loadings, factor
        self._drifts = np.zeros(loadings.kinds.size) if drifts is None else drifts
        self._alone = alone

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the tables, without the factor that they came from."""
        return vars(self) | {"factor": None}

    def record(self, tape: Tape, normals: Normals, states: Floats, weights: Floats) -> None:
        """Fill x and the path's discount or survival, both indexed [node, path]."""
        places = self._loadings.streams.tolist()
        drawn = normals.draw(places[: len(places) - self._alone])
        if self._alone:
            places[-1] = normals.draw_in_passing(places[-1])
        loadings = self._loadings._replace(streams=np.array(places, np.int64))
        tape.record(_evolve, self._dynamics, loadings, self._drifts, drawn, states, weights)


@inline
def _coefficients(splines: Any, offset: int, cells: Any, shares: Any, path: int) -> Lanes:
    """All eight splines of a step, at one path's state."""
    at = offset + WIDTH * item(cells, path)
    low = item(shares, path) * load(splines, at)
    low += item(shares, BLOCK + path) * load(splines, at + WIDTH)
    low += item(shares, 2 * BLOCK + path) * load(splines, at + 2 * WIDTH)
    return low + item(shares, 3 * BLOCK + path) * load(splines, at + 3 * WIDTH)


@inline
def _cubic(rows: Any, z: Lanes) -> Lanes:
    a, b, c, d = transposed(rows)
    return (a + z * b) + z * z * (c + z * d)


@kernel
def _evolve(
    tables: Dynamics,
    loadings: Loadings,
    drifts: Floats,
    normals: Any,
    states: Floats,
    weights: Floats,
) -> None:
    axis, splines = tables.axis, tables.splines
    shocks, decays = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    cells, shares = np.empty(BLOCK, np.uint32), np.empty(4 * BLOCK, np.float32)
    coefficients = np.empty(WIDTH * BLOCK, np.float32)
    for i in range(0, BLOCK, WIDTH):
        store(states, i, splat(tables.x0))
        store(weights, i, splat(1.0))
    for step in range(loadings.kinds.size):
        now, then, drift = step * BLOCK, (step + 1) * BLOCK, to_single(splat(drifts[step]))
        for i in range(0, BLOCK, WIDTH):
            store(shocks, i, drift)
        for used, stream in enumerate(loadings.streams):
            loading = loadings.weights[loadings.kinds[step], used]
            at = (stream * normals.shape[1] + step) * BLOCK
            if loading != 0.0:
                for i in range(0, BLOCK, WIDTH):
                    store(shocks, i, load(shocks, i) + loading * load(normals, at + i))

        offset, keep, spread, level, slope, loading = tables.linear[step]
        for i in range(0, BLOCK, WIDTH):
            x = load(states, now + i)
            store(states, then + i, offset + keep * x + spread * to_double(load(shocks, i)))
        if splines.size:
            for i in range(0, BLOCK, WIDTH):
                cell, part = cell_of(axis, load(states, now + i))
                store(cells, i, cell)
                for k, share in enumerate(spline_weights(to_single(part))):
                    store(shares, k * BLOCK + i, share)
            at, least = step * axis.size * WIDTH, tables.floors[step] - level
            for path in range(BLOCK):
                store(coefficients, path * WIDTH, _coefficients(splines, at, cells, shares, path))
            for i in range(0, BLOCK, WIDTH):
                decay, move = _decay_and_move(coefficients, i * WIDTH, load(shocks, i))
                store(states, then + i, load(states, then + i) + to_double(move))
                store(decays, i, at_least(decay, least))
        else:
            for i in range(0, BLOCK, WIDTH):
                away = to_single(load(states, now + i) - tables.x0)
                store(decays, i, slope * away + loading * load(shocks, i))
        usual = math.exp(-level)
        for i in range(0, BLOCK, WIDTH):
            weight = usual * load(weights, now + i) * exp_of_single(0.0 - load(decays, i))
            store(weights, then + i, at_least(weight, _LEAST_WEIGHT))


@inline
def _decay_and_move(coefficients: Any, at: int, z: Lanes) -> tuple[Lanes, Lanes]:
    """The two cubics in z, whose coefficients lie path by path from `at` on."""
    a, e = load(coefficients, at), load(coefficients, at + 4 * WIDTH)
    b, f = load(coefficients, at + WIDTH), load(coefficients, at + 5 * WIDTH)
    c, g = load(coefficients, at + 2 * WIDTH), load(coefficients, at + 6 * WIDTH)
    d, h = load(coefficients, at + 3 * WIDTH), load(coefficients, at + 7 * WIDTH)
    return (
        _cubic((halves(a, e, 0), halves(b, f, 0), halves(c, g, 0), halves(d, h, 0)), z),
        _cubic((halves(a, e, 1), halves(b, f, 1), halves(c, g, 1), halves(d, h, 1)), z),
    )
