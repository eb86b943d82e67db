"""How far the growth of money over a period can still move, as Black's formula needs it.

The growth is taken to be shifted lognormal, with the slope and the bend that its forward has in the
state. That is exact under Hull-White.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk import Lattice
from gtfk_kernels import Floats, merged_times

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
    """The period from `start` to `end`, as seen from a node at `time`. Integrals run on a mesh."""

    def __init__(self, lattice: Lattice, time: float, start: float, end: float) -> None:
        self._lattice, self.time, self._start, self._end = lattice, time, start, end
        fitted, process, nodes = lattice.model, lattice.process, lattice.times
        self._stops = np.append(nodes[(nodes >= time) & (nodes < end)], end)
        cells = np.linspace(time, start, _CELLS // 2 + 1), np.linspace(start, end, _CELLS + 1)
        self._mesh = mesh = merged_times(np.union1d(self._stops, start), np.concatenate(cells))
        self._lengths, self._middles = np.diff(mesh), 0.5 * (mesh[1:] + mesh[:-1])
        # By cell: σ, the share of a move at `time` that is left, and ρ, the rate's slope to a move.
        shares = process.vol_scale(self._middles) if process.vol_scale else np.ones(mesh.size - 1)
        self._sigmas = shares * process.sigma
        self._decays = np.exp(-process.reversion * (self._middles - time))
        self._slopes = np.ones(mesh.size - 1)
        if fitted.is_scaled:
            forwards = -np.diff(fitted.curve.log_value(mesh)) / np.maximum(self._lengths, 1e-12)
            self._slopes = np.maximum(forwards + fitted.shift, 1e-12)
        self._earning = (self._middles > start).astype(float)

    def at_strike(self, gains: Floats, bonds: Floats) -> Spread:
        """`gains` are the forward growth less the strike, by state."""
        lattice, grid = self._lattice, self._lattice.grid
        if not (roots := lattice.roots(gains)).size:
            return Spread(0.0, 0.0, 1.0, 0.0)
        root = roots[np.abs(roots - lattice.process.x0).argmin()]
        states = root + grid.spacing * np.array([-0.5, 0.0, 0.5])
        low, middle, high = grid.read(gains, states)
        slope = max(abs(high - low) / grid.spacing, 1e-50)
        bend = 4 * (low - 2 * middle + high) / grid.spacing**2
        # The move of the state at `time` that shifts the interest by one deviation.
        move = math.sqrt(self._variance()) / self._responses(self._earning)[0]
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
        # The interest's loading on each step's normal, which weighs the noise by σ e^(au).
        weights, taken = self._sigmas / self._decays, []
        for shares in (self._earning, earning[step]):
            responses = self._responses(shares)
            loads = self._sigmas * 0.5 * (responses[1:] + responses[:-1]) * self._lengths
            norms = np.maximum(np.bincount(step, weights**2 * self._lengths), 1e-100)
            by_step = np.bincount(step, loads * weights) ** 2 / norms
            taken.append(np.interp(times, self._stops, np.append(0.0, np.cumsum(by_step))))
        left = 1 - np.where(times > self._start, taken[1], taken[0]) / self._variance()
        return np.maximum(left, 0.0) * (times < self._end)

    def _responses(self, shares: Floats) -> Floats:
        """B(u) = ∫ ρ(v) e^(−a(v − u)) dv from u on: how a move of the state shifts the interest.

        `shares` say how much of each cell earns.
        """
        decayed = shares * self._lengths * self._slopes * self._decays
        ages, reversion = self._mesh - self.time, self._lattice.process.reversion
        return np.append(np.cumsum(decayed[::-1])[::-1], 0.0) * np.exp(reversion * ages)

    def _variance(self) -> float:
        """∫ σ² B²."""
        responses = self._responses(self._earning)
        first, last = responses[:-1], responses[1:]
        squares = (first**2 + first * last + last**2) / 3
        return max(float(self._sigmas**2 * self._lengths @ squares), 1e-100)

    def _averaging(self) -> float:
        """A mean of lognormal rates is this many times as skewed as a lognormal: up to 6/5.

        It is the mean of c² over the square of c's mean, where c(u) is the covariance of the state
        at u with the interest. Measured from the strike, more skew is less: hence 2 less this.
        """
        responses = self._responses(self._earning)
        adds = self._sigmas**2 * 0.5 * (responses[1:] + responses[:-1]) * self._lengths
        adds /= self._decays
        covariances = self._decays * (np.cumsum(adds) - 0.5 * adds)
        weights = self._earning * self._lengths * self._slopes
        mean, square = (np.average(covariances**power, weights=weights) for power in (1, 2))
        return float(square / mean**2) if mean > 1e-100 else 1.0
