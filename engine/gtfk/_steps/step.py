"""The GTFK steps of one model on one grid, built on demand and shared between dates."""

import math
from functools import cached_property

import numpy as np

from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Process
from gtfk._steps.band import Band, Stencils
from gtfk._steps.effective import solve
from gtfk._steps.grid import Grid
from gtfk._steps.pole_step import pole_moves
from gtfk._steps.weights import END_NODES, GAUSSIAN_WEIGHTS, discounted, place_nodes, weigh_nodes
from gtfk_kernels import Floats, Recent

# The step is stationary in ω², so a rough α is enough.
_HALVINGS = 22
_TRUSTED_MASS = 0.1
_KEPT = 48


class Step:
    """A step of one length from every node of the grid."""

    def __init__(self, model: Process, grid: Grid, length: float) -> None:
        self.potential, self._grid, self._length = model._potential, grid, length
        self._model = model
        self._starts = grid.nodes
        # A node past a pole steps as its mirror image does, which keeps values even about the pole.
        for pole in model._poles:
            self._starts = pole.position + pole.inward * np.abs(self._starts - pole.position)
        self._placing = place_nodes(self.potential, self._starts, length)
        # Only states on top of a pole of the drift fail here, and no path stays on one.
        free = math.sqrt(length) * np.array([[0.0], [0.0], [1.0], [0.5], [12**-0.5]])
        self._placing = np.where(np.isfinite(self._placing).all(axis=0), self._placing, free)
        self.moves: Floats = self._placing[0] + np.outer(
            self.potential.sigma * END_NODES, self._placing[2]
        )
        self._near_pole = np.zeros(grid.size, bool)
        for pole in model._poles:
            rows, moves = pole_moves(model, pole, self._starts, length)
            self.moves[:, rows], self._near_pole[rows] = moves, True
        self.moves += self._starts - grid.nodes
        plain = self._weigh(0.0)
        mass = plain[0].sum(axis=(0, 1))
        # Where the drift dwarfs the noise, no trial path follows it closely enough, and the mass
        # shows it. There the law tends to the Gaussian that placed the nodes.
        self._trusted = (np.abs(mass - 1.0) < _TRUSTED_MASS) & ~self._near_pole
        self._mass = np.where(self._trusted, mass, 1.0)
        self._bands: Recent[float, Band] = Recent(_KEPT)
        self._paths: Recent[float, Floats] = Recent(_KEPT)
        self._plain = self._normalised(plain)

    def _weigh(self, lam: float) -> Floats:
        omega2 = solve(self.potential, self._grid.nodes, self._length, lam, _HALVINGS)[1]
        return weigh_nodes(
            self.potential,
            self._starts,
            self._placing,
            self._length,
            omega2,
            self._grid.low,
            self._grid.spacing,
        )

    def _normalised(self, paths: Floats) -> Floats:
        paths[0] = np.where(self._trusted, paths[0] / self._mass, GAUSSIAN_WEIGHTS[:, :, None])
        if self._near_pole.any():
            opening = self._model._rate(self._starts[self._near_pole])
            closing = self.end_rates[:, None, self._near_pole]
            paths[1][..., self._near_pole] = self._length * (closing + opening) / 2
            paths[2][..., self._near_pole] = self._length * (closing - opening) / 6
        return paths

    def paths(self, lam: float) -> Floats:
        """Node weights and rate integrals, from the x̄ table of `lam`. They serve nearby λ too."""
        if lam == 0 or not self.potential.has_curved_rate:
            return self._plain
        return self._paths.get(lam, lambda: self._normalised(self._weigh(lam)))

    @cached_property
    def stencils(self) -> Stencils:
        size = self._grid.size
        return Stencils.at(np.arange(size) + self.moves / self._grid.spacing, size)

    @cached_property
    def end_rates(self) -> Floats:
        return self._model._rate(self._grid.nodes + self.moves)

    def band(self, lam: float) -> Band:
        return self._bands.get(
            lam, lambda: self.stencils.band(discounted(self.paths(lam), lam, 0.0))
        )


class Steps:
    """`noise` is the share of the model's volatility at each time."""

    def __init__(self, model: Process, grid: Grid, noise: Piecewise | None = None) -> None:
        self.model, self.grid, self._noise = model, grid, noise
        self._steps: Recent[tuple[float, float], Step] = Recent(_KEPT)

    def kind(self, length: float, start: float) -> tuple[float, float]:
        """What equal steps have in common: their length, and their share of the volatility."""
        if self._noise is None:
            return rounded(length), 1.0
        return rounded(length), self._noise._equivalent(
            start, start + length, self.model._reversion
        )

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
