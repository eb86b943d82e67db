"""Uniform grids in x: how far they reach, how fine they are, and how they are read."""

import math
from dataclasses import dataclass

import numpy as np

from gtfk._errors import AccuracyError
from gtfk._jit import Floats, inline, kernel
from gtfk._lanes import padded
from gtfk._models import Model

STENCIL = 12
_MAX_NODES = 6000
# At this rate a path dies within hours, so nothing above it is worth a node.
_DEADLY_RATE = 3000.0
_BARYCENTRIC = np.array(
    [
        (-1.0) ** (STENCIL - 1 - k) / (math.factorial(k) * math.factorial(STENCIL - 1 - k))
        for k in range(STENCIL)
    ]
)


@dataclass(frozen=True)
class Grid:
    low: float
    spacing: float
    size: int

    @classmethod
    def covering(cls, low: float, high: float, spacing: float, node: float, margin: int) -> "Grid":
        """A grid with `node` on it and `margin` spare nodes beyond `low` and `high`."""
        if not (high - low) / spacing < _MAX_NODES:
            raise AccuracyError(
                f"the state ranges too widely for a grid of {_MAX_NODES} nodes: "
                "lower sigma, raise the mean reversion a, or shorten the horizon"
            )
        below = math.ceil((node - low) / spacing) + margin
        above = math.ceil((high - node) / spacing) + margin
        return cls(node - below * spacing, spacing, padded(below + above + 1))

    @property
    def nodes(self) -> Floats:
        return self.low + self.spacing * np.arange(self.size)

    def index(self, x: float) -> int:
        return round((x - self.low) / self.spacing)

    def read(self, values: Floats, x: Floats) -> Floats:
        """Interpolate `values`, given at the nodes, at the points `x`."""
        return _read(np.ascontiguousarray(values), (x - self.low) / self.spacing)


def longest_step(model: Model) -> float:
    return 0.25 / max(1.0, 2.0 * model._reversion)


def spare_nodes(level: int) -> int:
    """Where noise is weak, the ripple from a grid's edge shrinks by only a third each node."""
    return round(8 * 1.7**level)


def duration(reversion: float, time: float) -> float:
    """(1 − e^(−at))/a."""
    return -math.expm1(-reversion * time) / reversion if reversion * time > 1e-12 else time


def reach(model: Model, x: float, side: int, horizon: float, deviations: float) -> float:
    """The point on `side` (±1) of x that paths pass as rarely as a normal passes `deviations`.

    That is where the least Freidlin-Wentzell action of a path from x is deviations²/2.
    """
    sigma = model._potential.sigma
    distance = np.concatenate(([0.0], np.geomspace(1e-5, 2e3, 480)))
    drift = side * model._drift(x + side * 0.5 * (distance[1:] + distance[:-1]))
    energy = np.geomspace(1e-13, 1e5, 44)[:, None]
    speed = np.sqrt(drift**2 + energy)
    effort = np.where(drift > 0, energy / (speed + np.abs(drift)), speed - drift)
    action = (np.cumsum(effort * np.diff(distance), axis=1) - 0.5 * energy * horizon).max(axis=0)
    beyond = action > 0.5 * (deviations * sigma) ** 2
    return x + side * float(distance[1 + beyond.argmax()] if beyond.any() else distance[-1])


def span(
    model: Model, starts: tuple[float, float], horizon: float, lam: float, deviations: float
) -> tuple[float, float]:
    """The range of x that matters to bonds which start between `starts`."""
    low = reach(model, starts[0], -1, horizon, deviations)
    high = reach(model, starts[1], +1, horizon, deviations)
    p = model._potential
    if model._logarithmic:
        if lam > 0:
            high = min(high, max(math.log(_DEADLY_RATE / lam), starts[1] + 2.0))
        return low, high
    # Discounting favours the paths with low rates, and so moves the ones that matter.
    tilt = lam * (p.sigma * duration(-p.m1, horizon)) ** 2
    down, up = tilt * (p.r1 + 2 * p.r2 * low), -tilt * (p.r1 + 2 * p.r2 * high)
    if lam * p.r2 > 0:
        cheapest = -p.r1 / (2 * p.r2)
        room = 0.5 * (high - low)
        down, up = min(down, low - cheapest + room), min(up, cheapest - high + room)
    return low - max(down, 0.0), high + max(up, 0.0)


def bond_spacing(model: Model, starts: tuple[float, float], horizon: float, lam: float) -> float:
    """A spacing at which bonds, as functions of x, interpolate to about 1e-10."""
    if model._logarithmic:
        return 0.16
    p = model._potential
    omega = math.sqrt(max(p.m1**2 + 2 * lam * p.r2 * p.sigma**2, 0.0))
    memory = abs(lam) * duration(omega, horizon)
    centres = np.array([*starts, -p.m0 / p.m1 if p.m1 else starts[0]])
    slope = memory * np.abs(p.r1 + 2 * p.r2 * centres).max() + 3 * math.sqrt(memory * abs(p.r2))
    return 0.25 / max(float(slope), 0.25)


@inline
def lagrange(position: float, weights: Floats) -> int:
    """Fill the weights that interpolate at `position`, in nodes; return the first one's node."""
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
    result = np.zeros(positions.size)
    weights = np.empty(STENCIL)
    for i in range(positions.size):
        first = lagrange(positions[i], weights)
        for k in range(STENCIL):
            result[i] += weights[k] * values[min(max(first + k, 0), values.size - 1)]
    return result
