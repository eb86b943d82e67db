"""Blocks of correlated paths."""

from typing import NamedTuple

import numpy as np

from gtfk._curve import Curve
from gtfk._elementary import exp
from gtfk._fitted import FittedModel
from gtfk._jit import Floats, Ints, inline, kernel
from gtfk._lanes import WIDTH, Lanes, at_least, load, splat, store
from gtfk._times import subdivided
from gtfk_mc._dynamics import Dynamics
from gtfk_mc._factor import LONGEST_STEP
from gtfk_mc._market import Market
from gtfk_mc._random import STEPS_PER_DRAW, draw_normals
from gtfk_mc._splines import place, read

BLOCK = 512


class Timeline(NamedTuple):
    """`nodes[rows]` are today and the dates asked for. Paths stop there, and tables go on."""

    nodes: Floats
    rows: Ints
    steps: int

    @classmethod
    def through(cls, times: Floats, horizon: float, market: Market) -> "Timeline":
        fastest = max(_reversion(source) for source in market._sources.values())
        longest = LONGEST_STEP / max(1.0, fastest / 4)
        asked = np.append(0.0, times)
        simulated = subdivided(asked, longest)
        beyond = np.arange(1, np.ceil((horizon - asked[-1]) / longest + 1e-6) + 1)
        nodes = np.append(simulated, asked[-1] + longest * beyond)
        return cls(nodes, np.searchsorted(nodes, asked), simulated.size - 1)

    @property
    def simulated(self) -> Floats:
        return self.nodes[: self.steps + 1]


def _reversion(source: Curve | FittedModel | None) -> float:
    return source._reversion if isinstance(source, FittedModel) else 0.0


def step_loadings(market: Market, names: list[str], times: Floats) -> Floats:
    """Each step's Cholesky factor, indexed [factor, step, stream]. Factor k adds stream k.

    A step's normal weighs its Brownian motion by the factor's own mean reversion, which makes
    the normals a little less correlated than the motions.
    """
    sources = market._sources
    speeds = np.array([_reversion(sources.get(name)) for name in names])
    decay = np.maximum(np.diff(times)[:, None, None] * np.add.outer(speeds, speeds), 1e-12)
    overlap = -np.expm1(-decay) / decay
    scale = np.sqrt(np.diagonal(overlap, axis1=1, axis2=2))
    left = market._correlation_matrix(names) * overlap / (scale[:, :, None] * scale[:, None, :])
    loadings = np.zeros_like(left)
    for k in range(len(names)):
        pivot = left[:, k, k, None]
        column = np.where(pivot > 1e-12, left[:, k:, k] / np.sqrt(np.maximum(pivot, 1e-12)), 0.0)
        loadings[:, k:, k] = column
        left[:, k:, k:] -= column[:, :, None] * column[:, None, :]
    return np.ascontiguousarray(loadings.transpose(1, 0, 2))


class Normals:
    """One thread's normals for a block, indexed [stream, step, path], drawn when first needed."""

    def __init__(self, seed: int, streams: int, steps: int, first_stream: int = 0) -> None:
        self._seed, self._first_stream = seed, first_stream
        self.values = np.empty((streams, -(-steps // STEPS_PER_DRAW) * STEPS_PER_DRAW, BLOCK))
        self._held = [-1] * streams

    def draw(self, streams: list[int] | range, block: int) -> Floats:
        for stream in streams:
            if self._held[stream] != block:
                number = self._first_stream + stream
                draw_normals(self._seed, number, block * BLOCK, self.values[stream])
                self._held[stream] = block
        return self.values


class Driver:
    """A factor with its share of each stream of normals, and the drift of its own normal."""

    def __init__(self, dynamics: Dynamics, loadings: Floats, drifts: Floats | None = None) -> None:
        self._dynamics, self._loadings = dynamics, loadings
        self._drifts = np.zeros(len(loadings)) if drifts is None else drifts
        self._streams = np.flatnonzero(loadings.any(axis=0)).tolist()

    def run(self, normals: Normals, block: int, states: Floats, weights: Floats) -> None:
        """Fill x and the path's discount or survival, both indexed [node, path]."""
        _evolve(
            self._dynamics,
            self._loadings,
            self._drifts,
            normals.draw(self._streams, block),
            states,
            weights,
        )


@inline
def _cubic(splines: Floats, step: int, where: Lanes, z: Lanes) -> Lanes:
    size = splines.shape[2]
    at = 4 * step * size
    low = read(splines, at, where) + z * read(splines, at + size, where)
    high = read(splines, at + 2 * size, where) + z * read(splines, at + 3 * size, where)
    return low + z * z * high


@kernel
def _evolve(
    tables: Dynamics,
    loadings: Floats,
    drifts: Floats,
    normals: Floats,
    states: Floats,
    weights: Floats,
) -> None:
    states[0], weights[0] = tables.x0, 1.0
    shocks, decays = np.empty(BLOCK), np.zeros(BLOCK)
    for step in range(loadings.shape[0]):
        shocks[:] = drifts[step]
        for stream in range(loadings.shape[1]):
            loading, at = loadings[step, stream], (stream * normals.shape[1] + step) * BLOCK
            if loading != 0.0:
                for i in range(0, BLOCK, WIDTH):
                    store(shocks, i, load(shocks, i) + loading * load(normals, at + i))

        offset, keep, spread, level, slope, loading = tables.linear[step]
        if not tables.decays.size:
            for i in range(0, BLOCK, WIDTH):
                x, z = load(states, step * BLOCK + i), load(shocks, i)
                decay = load(decays, i) - (level + slope * x + loading * z)
                store(states, (step + 1) * BLOCK + i, offset + keep * x + spread * z)
                store(decays, i, decay)
                store(weights, (step + 1) * BLOCK + i, exp(decay))
            continue
        least = splat(tables.floors[step])
        for i in range(0, BLOCK, WIDTH):
            x, z = load(states, step * BLOCK + i), load(shocks, i)
            where = place(tables.axis, x)
            if tables.moves.size:
                x += _cubic(tables.moves, step, where, z)
            else:
                x = offset + keep * x + spread * z
            store(states, (step + 1) * BLOCK + i, x)
            store(
                decays, i, load(decays, i) - at_least(_cubic(tables.decays, step, where, z), least)
            )
        for i in range(0, BLOCK, WIDTH):
            store(weights, (step + 1) * BLOCK + i, exp(load(decays, i)))
