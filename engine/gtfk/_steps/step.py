"""The GTFK steps of one model on one grid, built on demand and shared between dates."""

import math
from functools import cached_property

import numpy as np

from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Process
from gtfk._steps.band import Band, Stencils
from gtfk._steps.effective import STEP_HALVINGS, solve
from gtfk._steps.grid import Grid
from gtfk._steps.pole_step import pole_moves
from gtfk._steps.weights import END_NODES, discounted, normalise, place_nodes, weigh_nodes
from gtfk_kernels import Floats, Recent

_KEPT = 48


class Step:
    """A step of one length from every node of the grid.

        (B f)(x) = E[exp(−λ∫r dt) f(x′) | x] ≈ Σ w exp(−λI) f(x + move)

    The sum is over the nodes of `weigh_nodes`, whose weights w are scaled to add up to 1.
    `moves` is x′ − x, as (end, state).
    """

    def __init__(self, model: Process, grid: Grid, length: float) -> None:
        self._model, self._grid, self._length = model, grid, length
        self.potential, self._starts = model._potential, grid.nodes
        # A node past a pole steps as its mirror image does, which keeps values even about the pole.
        for pole in model._poles:
            self._starts = pole.position + pole.inward * np.abs(self._starts - pole.position)
        placing = place_nodes(self.potential, self._starts, length)
        # Only states on top of a pole of the drift fail here, and no path stays on one.
        brownian = math.sqrt(length) * np.array([[0.0], [0.0], [1.0], [0.5], [12**-0.5]])
        self._placing = np.where(np.isfinite(placing).all(axis=0), placing, brownian)
        mean_move, _, l11, _, _ = self._placing
        self.moves: Floats = mean_move + np.outer(self.potential.sigma * END_NODES, l11)
        self._near_pole = np.zeros(grid.size, bool)
        for pole in model._poles:
            rows, moves = pole_moves(model, pole, self._starts, length)
            self.moves[:, rows], self._near_pole[rows] = moves, True
        self.moves += self._starts - grid.nodes
        undiscounted = self._weigh(0.0)
        self._plain = undiscounted[:1].copy()
        self._bands: Recent[float, Band] = Recent(_KEPT)
        self._paths: Recent[float, Floats] = Recent(_KEPT)
        self._undiscounted = self._normalised(undiscounted)

    def _weigh(self, lam: float) -> Floats:
        p, grid, length = self.potential, self._grid, self._length
        _, omega2, _ = solve(p, grid.nodes, length, lam, STEP_HALVINGS)
        return weigh_nodes(p, self._starts, self._placing, length, omega2, grid.axis)

    def _normalised(self, paths: Floats) -> Floats:
        normalise(paths, self._plain, self._near_pole)
        _, integrals, moments = paths
        if self._near_pole.any():
            # There the rate is taken to be linear in time.
            opening = self._model._rate(self._starts[self._near_pole])
            closing = self.end_rates[:, None, self._near_pole]
            integrals[..., self._near_pole] = self._length * (closing + opening) / 2
            moments[..., self._near_pole] = self._length * (closing - opening) / 6
        return paths

    def paths(self, lam: float) -> Floats:
        """Node weights w and rate integrals I and J, as (3, end, average, state).

        They come from the x̄ table of `lam`, and serve nearby λ too.
        """
        if lam == 0 or not self.potential.has_curved_rate:
            return self._undiscounted
        return self._paths.get(lam, lambda: self._normalised(self._weigh(lam)))

    @cached_property
    def stencils(self) -> Stencils:
        size = self._grid.size
        return Stencils.at(np.arange(size) + self.moves / self._grid.spacing, size)

    @cached_property
    def end_rates(self) -> Floats:
        """r(x′), as (end, state)."""
        return self._model._rate(self._grid.nodes + self.moves)

    def band(self, lam: float) -> Band:
        """The matrix B, under the rate λr."""

        def build() -> Band:
            return self.stencils.band(discounted(self.paths(lam), lam, 0.0))

        return self._bands.get(lam, build)


class Steps:
    """Steps by length and start. `noise` is the volatility scale: σ(t) over the model's σ."""

    def __init__(self, model: Process, grid: Grid, noise: Piecewise | None = None) -> None:
        self.model, self.grid, self._vol_scale = model, grid, noise
        self._steps: Recent[tuple[float, float], Step] = Recent(_KEPT)

    def kind(self, length: float, start: float) -> tuple[float, float]:
        """What equal steps have in common: their length, and their share of the volatility."""
        scale, end = self._vol_scale, start + length
        share = 1.0 if scale is None else scale._equivalent(start, end, self.model._reversion)
        return rounded(length), share

    def __call__(self, length: float, start: float = 0.0) -> Step:
        # Built at the rounded length, a step is the same whichever length asked for it first.
        length, share = kind = self.kind(length, start)

        def build() -> Step:
            return Step(self.model if share == 1 else self.model._calmed(share), self.grid, length)

        return self._steps.get(kind, build)


def rounded(length: float) -> float:
    """Lengths that differ by rounding alone share a step."""
    mantissa, exponent = math.frexp(length)
    return math.ldexp(round(mantissa * 2**38), exponent - 38)
