"""How far the growth of money over a period can still move, as Black's formula needs it.

The growth is taken to be shifted lognormal, with the slope and the bend that its forward has in the
state. That is exact under Hull-White.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk import Lattice
from gtfk_kernels import Floats, merged_times
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._model.state_lines import AnyLattice, state_lines

_CELLS = 64


class Spread(NamedTuple):
    """The growth's deviation and skew at the strike, and the relative bond to the end there.

    `rise` is the slope of the deviation's logarithm to the strike.
    """

    deviation: float
    skew: float
    bond: float
    rise: float


class CompoundedRate:
    """The period from `start` to `end`, as seen from a node at `time`. Integrals run on a mesh.

    Arrays of the rate's noise have a first axis for its states.
    """

    def __init__(self, lattice: AnyLattice, time: float, start: float, end: float) -> None:
        self._lattice, self.time, self._start, self._end = lattice, time, start, end
        fitted, nodes, self._noise = lattice.model, lattice.times, RateNoise.on(lattice)
        self._stops = np.append(nodes[(nodes >= time) & (nodes < end)], end)
        cells = np.linspace(time, start, _CELLS // 2 + 1), np.linspace(start, end, _CELLS + 1)
        self._mesh = mesh = merged_times(np.union1d(self._stops, start), np.concatenate(cells))
        self._lengths, self._middles = np.diff(mesh), 0.5 * (mesh[1:] + mesh[:-1])
        # By cell: σ, the share of a move at `time` that is left, and ρ, the rate's slope to a move.
        self._sigmas = self._noise.sigmas(self._middles)
        self._decays = self._noise.decays(self._middles - time)
        self._slopes = np.ones(mesh.size - 1)
        if fitted.is_scaled:
            forwards = -np.diff(fitted.curve.log_value(mesh)) / np.maximum(self._lengths, 1e-12)
            self._slopes = np.maximum(forwards + fitted.shift, 1e-12)
        self._earning = (self._middles > start).astype(float)

    def at_strike(self, gains: Floats, bonds: Floats) -> Spread:
        """`gains` are the forward growth less the strike. They are read along the widest state."""
        lattice, lines = self._lattice, state_lines(self._lattice)
        state = int(np.argmax([each.process.deviation(self._end) for each in lines]))
        process, grid, line, _ = lines[state]
        roots = (
            lattice.roots(gains) if isinstance(lattice, Lattice) else lattice.roots(gains, state)
        )
        if not roots.size:
            return Spread(0.0, 0.0, 1.0, 0.0)
        root, gains, bonds = roots[np.abs(roots - process.x0).argmin()], gains[line], bonds[line]
        states = root + grid.spacing * np.array([-0.5, 0.0, 0.5])
        low, middle, high = grid.read(gains, states)
        slope = max(abs(high - low) / grid.spacing, 1e-50)
        bend = 4 * (low - 2 * middle + high) / grid.spacing**2
        # The move of the state at `time` that shifts the interest by one deviation.
        move = math.sqrt(self._variance()) / self._responses(self._earning)[state, 0]
        skew = move * bend / slope * (2 - self._averaging() if lattice.model.is_scaled else 1)
        bond = max(float(grid.read(bonds, states)[1]), 0.0)
        return Spread(move * slope, min(max(skew, -1.0), 1.0), bond, bend / slope**2)

    def variance_left(self, times: Floats) -> Floats:
        """The share of the variance that paths have not yet taken in, at each of these nodes.

        Paths earn the expected interest between two states, and pro rata where the period starts
        inside a step. What that leaves out stays with the option, which so keeps its price.
        """
        step = np.searchsorted(self._stops, self._middles) - 1
        earning = np.bincount(step, self._lengths * self._earning) / np.diff(self._stops)
        # The interest's covariance with each step's normals, which weigh the noise by σ e^(au).
        weights, taken, rhos = self._sigmas / self._decays, [], self._noise.correlations
        in_step = (step == np.arange(self._stops.size - 1)[:, None]) * self._lengths
        norms = np.einsum("sc,kc,kl,lc->skl", in_step, weights, rhos, weights)
        inverses = np.linalg.pinv(norms, 1e-9, hermitian=True)
        for shares in (self._earning, earning[step]):
            links = in_step @ (rhos @ self._loads(shares) * weights).T
            by_step = np.einsum("sk,skl,sl->s", links, inverses, links)
            taken.append(np.interp(times, self._stops, np.append(0.0, np.cumsum(by_step))))
        left = 1 - np.where(times > self._start, taken[1], taken[0]) / self._variance()
        return np.maximum(left, 0.0) * (times < self._end)

    def _responses(self, shares: Floats) -> Floats:
        """B(u) = ∫ ρ(v) e^(−a(v − u)) dv from u on: how a move of the state shifts the interest.

        `shares` say how much of each cell earns.
        """
        decayed = shares * self._lengths * self._slopes * self._decays
        later = np.pad(np.cumsum(decayed[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        return later / self._noise.decays(self._mesh - self.time)

    def _loads(self, shares: Floats) -> Floats:
        """σ B, in the middle of each cell."""
        responses = self._responses(shares)
        return self._sigmas * 0.5 * (responses[:, 1:] + responses[:, :-1])

    def _variance(self) -> float:
        """∫ σ² B²."""
        spans = self._sigmas * np.diff(self._responses(self._earning))
        squares = (
            self._noise.variance(self._loads(self._earning)) + self._noise.variance(spans) / 12
        )
        return max(float(self._lengths @ squares), 1e-100)

    def _averaging(self) -> float:
        """A mean of lognormal rates is this many times as skewed as a lognormal: up to 6/5.

        It is the mean of c² over the square of c's mean, where c(u) is the covariance of the state
        at u with the interest. Measured from the strike, more skew is less: hence 2 less this.
        """
        along = self._noise.correlations @ self._loads(self._earning)
        adds = self._sigmas * along * self._lengths / self._decays
        covariances = (self._decays * (np.cumsum(adds, axis=1) - 0.5 * adds)).sum(axis=0)
        weights = self._earning * self._lengths * self._slopes
        mean, square = (np.average(covariances**power, weights=weights) for power in (1, 2))
        return float(square / mean**2) if mean > 1e-100 else 1.0
