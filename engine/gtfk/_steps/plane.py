"""Two correlated states on a tensor grid, and their steps with no discount.

A step of the length Δ follows the drift for Δ/2, takes the noise, and follows the drift again. The
noise is one common normal z, and one more for each state. So with Gauss-Hermite nodes zₖ,

    E[V(x′) | x] = Σₖ wₖ Aₖ V Bₖᵀ,

where Aₖ and Bₖ are each state's own step, given zₖ. No two-dimensional stencil is needed.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gtfk._models.process import Process
from gtfk._models.reach import span
from gtfk._models.two_factors import Joint, Model2
from gtfk._steps.grid import Grid, bond_spacing
from gtfk._steps.step import rounded
from gtfk_kernels import Floats, Recent
from gtfk_kernels.errors import AccuracyError

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
_WEIGHTS /= _WEIGHTS.sum()
_LOGARITHMIC_SPACING, _FEWEST_NODES, _MOST_NODES = 0.16, 24, 250_000
_MOST_SUBSTEPS, _KEPT = 64, 16
# So many of its widths from a pole, the drift's softening is gone.
_SOFTENED = 5.0
# Each level cuts every step into so many.
_PARTS = 1, 2, 3, 4, 6, 8, 12


class PlaneStep(NamedTuple):
    """wₖ Aₖ and Bₖ, each as (common node, state, state)."""

    first: Floats
    second: Floats

    def mean(self, values: Floats) -> Floats:
        """E[V(x′) | x], for V of (first state, function, second state)."""
        rows, columns = len(values), values.shape[-1]
        out = np.zeros(values.shape).reshape(-1, columns)
        for left, right in zip(self.first, self.second, strict=True):
            out += (left @ values.reshape(rows, -1)).reshape(-1, columns) @ right.T
        return out.reshape(values.shape)

    @property
    def marginals(self) -> tuple[Floats, Floats]:
        """Each state's step by itself."""
        return self.first.sum(axis=0), np.tensordot(_WEIGHTS, self.second, 1)

    @property
    def transposed(self) -> "PlaneStep":
        """Its `mean` takes masses forward."""
        return PlaneStep(self.first.transpose(0, 2, 1), self.second.transpose(0, 2, 1))


class Plane:
    """It serves bonds that start at any of each factor's `states`. A higher `level` is finer.

    `rates` are each part's at its nodes, as a column and a row. `rate` is the model's.
    """

    def __init__(
        self, model: Model2, states: tuple[Floats, Floats], horizon: float, lam: float, level: int
    ) -> None:
        self.model, self.processes, self.grids = model, list[Process](), list[Grid]()
        is_sum = isinstance(model, Joint)
        for part, given in zip(model._parts, states, strict=True):
            process = part._process(given, horizon, [lam * is_sum])
            x = process._to_x(given)
            ends = float(x.min()), float(x.max())
            low, high = span(process, ends, horizon, lam * is_sum, 6.5 + level)
            spacing = bond_spacing(process, ends, horizon, lam) if is_sum else _LOGARITHMIC_SPACING
            self.processes.append(process)
            # Among too few nodes, the ripple from the edges would reach the middle.
            spacing = min(1.25 * spacing, max((high - low) / _FEWEST_NODES, spacing / 50))
            terms = spacing * 0.8**level, float(x[0]), 7 + 4 * level
            self.grids.append(Grid._covering(low, high, *terms))
        if self.grids[0].size * self.grids[1].size > _MOST_NODES:
            raise AccuracyError(f"the states of {model} range too widely: shorten the horizon")
        first, second = (x._rate(y.nodes) for x, y in zip(self.processes, self.grids, strict=True))
        self.rates = first[:, None], second[None, :]
        self.rate = model._rate(*self.rates)
        self._steps: Recent[tuple[float, ...], PlaneStep] = Recent(_KEPT)

    @property
    def longest_step(self) -> float:
        """A year, or less where a state reverts faster."""
        return 1 / max(1.0, *(1.5 * each._reversion for each in self.processes))

    def step(self, length: float, shares: tuple[float, float] = (1.0, 1.0)) -> PlaneStep:
        """With those `shares` of each state's volatility."""
        length, rho = rounded(length), self.model.correlation

        def build() -> PlaneStep:
            common = math.sqrt(abs(rho)) * _NODES
            first, second = (
                self._own_steps(k, length, shares[k], common * (-1 if k and rho < 0 else 1))
                for k in range(2)
            )
            return PlaneStep(_WEIGHTS[:, None, None] * first, second)

        return self._steps.get((length, *shares), build)

    def _own_steps(self, k: int, length: float, share: float, common: Floats) -> Floats:
        process, grid = self.processes[k], self.grids[k]
        normals = common[:, None] + math.sqrt(1 - abs(self.model.correlation)) * _NODES
        moves = share * process._potential.sigma * math.sqrt(length) * normals
        middle = _flow(process, grid, grid.nodes, length / 2)
        ends = _flow(process, grid, middle[None, :, None] + moves[:, None, :], length / 2)
        nodes, weights = grid._stencils(ends.ravel())
        rows = np.arange(common.size * grid.size).repeat(_NODES.size)[:, None]
        weights *= np.tile(_WEIGHTS, common.size * grid.size)[:, None]
        entries = np.bincount(
            (rows * grid.size + nodes).ravel(),
            weights.ravel(),
            rows.size // _NODES.size * grid.size,
        )
        return entries.astype(float, copy=False).reshape(common.size, grid.size, grid.size)

    def reader(self, k: int, y: Floats) -> Floats:
        """The weights that interpolate along one state, as (point, node)."""
        nodes, weights = self.grids[k]._stencils(self.processes[k]._to_x(y))
        found = np.zeros((y.size, self.grids[k].size))
        np.add.at(found, (np.arange(y.size)[:, None], nodes), weights)
        return found

    def read(self, values: Floats, first: Floats, second: Floats) -> Floats:
        """One function of (first state, second state), at pairs of y."""
        return np.sum((self.reader(0, first) @ values) * self.reader(1, second), axis=1)


def _flow(process: Process, grid: Grid, x: Floats, length: float) -> Floats:
    """dx/dt = μ(x). Beyond the grid, the drift is that at its edge, and past a pole its image's."""
    nodes = grid.nodes
    if len(process._poles) != 1:
        return _solved(lambda at: process._drift(at.clip(nodes[0], nodes[-1])), nodes, x, length)
    # Beside a pole the drift is like 1/distance, but the squared distance moves smoothly.
    ((pole, inward, softening),) = process._poles
    squares = np.unique((nodes - pole) ** 2)

    def drift(at: Floats) -> Floats:
        distance = inward * np.sqrt(at.clip((_SOFTENED * softening) ** 2, squares[-1]))
        return 2 * distance * process._drift(pole + distance)

    return pole + inward * np.sqrt(np.abs(_solved(drift, squares, (x - pole) ** 2, length)))


def _solved(drift: Callable[[Floats], Floats], nodes: Floats, x: Floats, length: float) -> Floats:
    """By Runge-Kutta steps, as many as the drift's slope between the `nodes` needs."""
    stiffness = np.abs(np.diff(drift(nodes)) / np.maximum(np.diff(nodes), 1e-9)).max()
    count = min(math.ceil(20 * stiffness * length) + 1, _MOST_SUBSTEPS)
    # Where the steps would be unstable, no path stays.
    dt, fastest = length / count, np.ptp(nodes) / length
    for _ in range(count):
        slopes = [np.zeros(1)]
        for share in (0.0, 0.5, 0.5, 1.0):
            slopes.append(drift(x + share * dt * slopes[-1]).clip(-fastest, fastest))
        x = x + dt / 6 * (slopes[1] + 2 * (slopes[2] + slopes[3]) + slopes[4])
    return x


def extrapolated(solve: Callable[[int], Floats]) -> Iterator[tuple[Floats, Floats]]:
    """Ever better values, each with its last correction.

    `solve` cuts each step into so many parts. A symmetric step's error has even powers of its
    length only, so Neville's scheme gains two orders with each.
    """
    row: list[Floats] = []
    for level, parts in enumerate(_PARTS):
        earlier, row = row, [solve(parts)]
        for k, other in enumerate(earlier, 1):
            row.append(row[-1] + (row[-1] - other) / ((parts / _PARTS[level - k]) ** 2 - 1))
        if level:
            yield row[-1], row[-1] - row[-2]
