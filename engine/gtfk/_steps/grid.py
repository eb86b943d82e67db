"""Uniform grids in x: how fine they are, and how they are read."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gtfk._models.process import Process
from gtfk._models.reach import duration, reach
from gtfk_kernels import Floats, Ints, finite_array, inline, kernel
from gtfk_kernels.errors import AccuracyError, InputError
from gtfk_kernels.lanes import padded
from gtfk_kernels.splines import Axis

STENCIL = 12
_MAX_NODES = 6000
_FACTORIALS = np.array([math.factorial(k) for k in range(STENCIL)])
_BARYCENTRIC = (-1.0) ** np.arange(STENCIL)[::-1] / (_FACTORIALS * _FACTORIALS[::-1])


@dataclass(frozen=True)
class Grid:
    """Evenly spaced states: x = low + k · spacing, for k from 0 to size − 1.

    Parameters
    ----------
    low, spacing : float
    size : int
    """

    low: float
    spacing: float
    size: int

    @classmethod
    def _covering(cls, low: float, high: float, spacing: float, node: float, margin: int) -> "Grid":
        """A grid with `node` on it and `margin` spare nodes beyond `low` and `high`."""
        if not (high - low) / spacing < _MAX_NODES:
            raise AccuracyError(
                f"the state ranges too widely for a grid of {_MAX_NODES} nodes: "
                "shorten the horizon, or lower sigma if it is huge and raise it if it is tiny"
            )
        below = math.ceil((node - low) / spacing) + margin
        above = math.ceil((high - node) / spacing) + margin
        return cls(node - below * spacing, spacing, padded(below + above + 1))

    @property
    def nodes(self) -> Floats:
        """The states x, in rising order."""
        return self.low + self.spacing * np.arange(self.size)

    @property
    def axis(self) -> Axis:
        """The grid as a spline's read takes it."""
        return Axis(self.low, 1.0 / self.spacing, self.size)

    def refined(self, detail: int) -> "Grid":
        """With so many nodes in the place of each.

        Parameters
        ----------
        detail : int
        """
        return Grid(self.low, self.spacing / detail, self.size * detail)

    def index(self, x: float) -> int:
        """The node nearest to x.

        Parameters
        ----------
        x : float
        """
        return round((x - self.low) / self.spacing)

    def read(self, values: ArrayLike, x: ArrayLike) -> Floats:
        """Interpolate through the twelve nearest nodes. Beyond the grid, values are level.

        Parameters
        ----------
        values : array_like, shape (size,)
            Those at the nodes.
        x : array_like
            The result has its shape.
        """
        margin, points = STENCIL * self.spacing, finite_array("x", x)
        near = points.clip(self.low - margin, self.nodes[-1] + margin)
        return self._read(self._checked(values), near.ravel()).reshape(points.shape)

    def _read(self, values: Floats, x: Floats) -> Floats:
        return _read(values, (x - self.low) / self.spacing)

    def _checked(self, values: ArrayLike) -> Floats:
        if np.shape(values) != (self.size,):
            raise InputError(f"a function needs a value at each of the grid's {self.size} states")
        return np.ascontiguousarray(values, float)

    def _stencils(self, x: Floats) -> tuple[Ints, Floats]:
        """The nodes and weights with which `read` interpolates. Both are (point, STENCIL)."""
        position = (x - self.low) / self.spacing
        nodes = np.floor(position).astype(np.int64)[:, None] + np.arange(STENCIL) - STENCIL // 2 + 1
        # The barycentric formula. The tiny term makes a point on a node take that node alone.
        terms = _BARYCENTRIC / (position[:, None] - nodes + 1e-200)
        return nodes.clip(0, self.size - 1), terms / terms.sum(axis=1, keepdims=True)

    def _spread(self, x: Floats, masses: Floats) -> Floats:
        """The transpose of `read`: masses at the nodes that act as `masses` at the points do."""
        return _spread(masses, (x - self.low) / self.spacing, self.size)


def longest_step(model: Process) -> float:
    """A quarter of a year, or 1/(8a) where the mean reversion a makes that less."""
    return 0.25 / max(1.0, 2.0 * model._reversion)


def spare_nodes(level: int) -> int:
    """Where noise is weak, the ripple from a grid's edge shrinks by only a third each node."""
    return round(8 * 1.7**level)


def bond_spacing(model: Process, starts: tuple[float, float], horizon: float, lam: float) -> float:
    """A spacing at which bonds, as functions of x, interpolate to about 1e-10."""
    if model._logarithmic:
        return 0.16
    p = model._potential
    if p.tables.size:
        return _trial_spacing(model, starts, horizon, lam)
    omega = math.sqrt(max(p.m1**2 + 2 * lam * p.r2 * p.sigma**2, 0.0))
    sensitivity = abs(lam) * duration(omega if p.r2 else -p.m1, horizon)
    centres = np.array([*starts, -p.m0 / p.m1 if p.m1 else starts[0]])
    slope = sensitivity * np.abs(p.r1 + 2 * p.r2 * centres).max() + 3 * math.sqrt(
        sensitivity * abs(p.r2)
    )
    return 0.25 / max(float(slope), 0.25)


def _trial_spacing(model: Process, starts: tuple[float, float], time: float, lam: float) -> float:
    """The spacing at which a rough bond interpolates well, where paths usually are."""
    low, high = reach(model, starts[0], -1, time, 2.5), reach(model, starts[1], 1, time, 2.5)
    sensitivity = lam * duration(model._reversion, time)
    spacing = 0.3 / math.sqrt(max(model._reversion, 1.0))
    for _ in range(12):
        x = np.arange(low - STENCIL / 2 * spacing, high + (STENCIL / 2 + 1) * spacing, spacing)
        exponent = sensitivity * (model._rate(np.array(starts)).mean() - model._rate(x))
        bonds = np.exp(np.minimum(exponent, 200.0))
        middle = np.maximum(bonds[STENCIL // 2 : -STENCIL // 2], 1.0)
        if (np.abs(np.diff(bonds, STENCIL)) / middle).max() < 2e-5:
            break
        spacing *= 0.8
    return spacing


@inline
def lagrange(position: float, weights: Floats) -> int:
    """Fill the Lagrange weights at `position`, in nodes, and return the first one's node.

        weights[k] = Πⱼ (position − first − j)/(k − j), over j ≠ k

    weights: (STENCIL,). Half of their nodes lie on each side of the position's cell.
    """
    first = math.floor(position) - (STENCIL // 2 - 1)
    offset = position - first
    product = 1.0
    for k in range(STENCIL):
        weights[k] = product * _BARYCENTRIC[k]
        product *= offset - k
    product = 1.0
    for k in range(STENCIL - 1, -1, -1):
        weights[k] *= product
        product *= offset - k
    return first


@kernel
def _read(values: Floats, positions: Floats) -> Floats:
    """result[i] = Σₙ Lₙ(positions[i]) values[n], with the weights Lₙ of `lagrange`.

    values: (node,), level beyond the grid. `positions`, in nodes, and the result: (point,).
    """
    result = np.zeros(positions.size)
    weights = np.empty(STENCIL)
    for i in range(positions.size):
        first = lagrange(positions[i], weights)
        for k in range(STENCIL):
            result[i] += weights[k] * values[min(max(first + k, 0), values.size - 1)]
    return result


@kernel
def _spread(masses: Floats, positions: Floats, size: int) -> Floats:
    """result[n] = Σᵢ Lₙ(positions[i]) masses[i], with the weights Lₙ of `lagrange`.

    `masses` and `positions`, in nodes and clipped to the grid: (point,). The result is (size,).
    """
    result, weights = np.zeros(size), np.empty(STENCIL)
    for point in range(positions.size):
        node = lagrange(min(max(positions[point], 0.0), size - 1.0), weights)
        for k in range(STENCIL):
            result[min(max(node + k, 0), size - 1)] += masses[point] * weights[k]
    return result
