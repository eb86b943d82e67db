"""`method="pde"`: bonds and densities from the pricing equation, as a check on GTFK.

It works in the chart coordinate u with the model's own coefficients. It has its own range, grid,
interpolation and time stepping, and uses no Lamperti map.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk._arguments import grouped
from gtfk._models.process import Model
from gtfk._pde.solver import evolved, generator, transposed
from gtfk_kernels import Floats
from gtfk_kernels.errors import AccuracyError, InputError

_LEVELS, _MOST_NODES, _MOST_WORK = 11, 40_000, 3e7
# A level has 1.4 times the nodes, which divides an eighth-order error by 15.
_GROWTH, _GAIN = 1.4, 8.0
_POINTS = np.arange(10)
_NODE_WEIGHTS = np.array([(-1.0) ** k * math.comb(9, k) for k in range(10)])
_OUTWARD = np.append(0.0, np.geomspace(1e-3, 1e4, 260))


class _Mesh(NamedTuple):
    low: float
    spacing: float
    rows: Floats  # (node, diagonal)  the generator
    # Steps a year: drift and negative rates move the spectrum towards the contour.
    pace: float

    def read(self, values: Floats, u: Floats) -> Floats:
        """Barycentric interpolation of the nodes' values at each u."""
        position = (u - self.low) / self.spacing
        nodes = np.clip(position.astype(int) - 4, 0, len(self.rows) - 10)[:, None] + _POINTS
        terms = _NODE_WEIGHTS / (position[:, None] - nodes + 1e-200)
        return (values[nodes] * (terms / terms.sum(axis=1, keepdims=True))).sum(axis=1)

    def steps(self, time: float) -> int:
        count = 1 + int(self.pace * time)
        if count * len(self.rows) > _MOST_WORK:
            raise AccuracyError("the drift is too strong beside the noise for method='pde'")
        return count


_Solver = Callable[[_Mesh], tuple[Floats, Floats]]


def _edge(model: Model, u0: float, side: int, time: float, lam: float, rarity: float) -> float:
    """Where a path's weight has fallen by e^−rarity, by the strongest of three simple bounds."""
    scale = float(model._in_chart(np.array([u0]))[1][0]) * min(math.sqrt(time), 1.0)
    if not scale > 0:
        raise InputError("method='pde' needs a volatility above 0")
    distance = _OUTWARD * scale
    if not model._chart.is_line:
        distance = distance[distance < 100]
    u = u0 + side * distance
    with np.errstate(all="ignore"):
        (drift, vol), killing = model._in_chart(u), lam * model._rate_of(model._chart.to_y(u))

        def integral(values: Floats) -> Floats:
            return np.append(0.0, np.cumsum(0.5 * (values[1:] + values[:-1]) * np.diff(distance)))

        barrier = integral(-2 * side * drift / vol**2) + np.log(vol**2)
        drifted = np.maximum.accumulate(np.maximum(side * drift / vol, 0.0)) * time
        diffusion = np.maximum(integral(1 / vol) - drifted, 0.0) ** 2 / (2 * time)
        discount = integral(np.sqrt(2 * np.maximum(killing - killing[0], 0.0)) / vol)
        cost = np.max([barrier - np.minimum.accumulate(barrier), diffusion, 0.5 * discount], axis=0)
        beyond = cost - time * np.maximum(killing[0] - killing, 0.0) > rarity
    sound = np.isfinite(drift + killing) & (vol > 0)
    if not sound[: beyond.argmax() + 1 if beyond.any() else u.size * 3 // 4].all():
        y = model._chart.to_y(u)[sound.argmin()]
        raise InputError(f"{model} is undefined or has no noise at y = {y:.3g}: give it a domain")
    # A volatility that grows this much marks a boundary which paths touch, and swamps the rounding.
    if not beyond.any() or vol[beyond.argmax()] > 2e6 * vol[0]:
        raise AccuracyError(
            f"method='pde' finds no edge beyond which paths are rare under {model}: a boundary is "
            "reachable, or the result is infinite"
        )
    return float(u[beyond.argmax()])


def _refined(
    model: Model, starts: Floats, time: float, lam: float, tol: float, nodes: int, solve: _Solver
) -> tuple[Floats, Floats]:
    """Refine until `solve`'s values settle against its sizes. Returns them, and their errors."""
    rarity, first = 10 - math.log(tol), float(starts.min())
    low = _edge(model, first, -1, time, lam, rarity)
    high = _edge(model, float(starts.max()), 1, time, lam, rarity)
    drift, vol = model._in_chart(starts)
    previous, worst = None, math.inf
    for level in range(_LEVELS):
        count = nodes * _GROWTH**level
        spacing = (high - low) / count
        # A margin that grows in nodes shows up any influence of the edges.
        margin = 4 + 0.04 * level * count
        below, above = (round(gap / spacing + margin) for gap in (first - low, high - first))
        u = first + spacing * np.arange(-below, above)
        killing = lam * model._rate_of(model._chart.to_y(u))
        rows = generator(*model._in_chart(u), killing, spacing)
        if not np.isfinite(rows).all() or u.size > _MOST_NODES:
            break
        pace = float(((drift / vol) ** 2).max()) / 4 + max(-float(killing.min()), 0.0) / 2
        mesh = _Mesh(float(u[0]), spacing, rows, (1 + level / 2) * pace + level / time / 2)
        values, sizes = solve(mesh)
        if previous is not None:
            with np.errstate(all="ignore"):
                errors = np.abs(values - previous) / _GAIN
                worst = min(worst, float((errors / sizes).max()))
            if worst <= tol:
                return np.maximum(values, 0.0), errors
        previous = values
    raise AccuracyError(
        f"method='pde' settles only to {worst:.0e} under {model}: raise tol, or check the domain"
    )


def pde_bonds(
    model: Model, y0: Floats, times: Floats, lam: float, tol: float
) -> tuple[Floats, Floats]:
    """Bonds P for pairs of y0 and time, and their errors:  ∂P/∂T = A P, from P = 1."""
    starts, groups = model._chart.to_u(y0), list(grouped(times))

    def solve(mesh: _Mesh) -> tuple[Floats, Floats]:
        prices, values, reached = np.empty(y0.size), np.ones(len(mesh.rows)), 0.0
        for time, part in groups:
            values = evolved(mesh.rows, values, time - reached, mesh.steps(time - reached))
            prices[part], reached = mesh.read(values, starts[part]), time
        return prices, np.maximum(prices, 0.01)

    return _refined(model, starts, groups[-1][0], lam, tol, 64, solve)


def pde_density(
    model: Model, y0: Floats, y: Floats, times: Floats, lam: float, tol: float, tail: float
) -> Floats:
    """ψ per unit of y, for triples of y0, y and time:  ∂ψ/∂T = Aᵀψ, from a point mass."""
    ends, densities = model._chart.to_u(y), np.empty(y.size)
    for time, same_time in grouped(times):
        for start, part in grouped(model._chart.to_u(y0), same_time):
            densities[part] = _density_in_u(model, start, ends[part], time, lam, tol, tail)
    return densities * model._chart.slopes(y)[0]


def _density_in_u(
    model: Model, start: float, ends: Floats, time: float, lam: float, tol: float, tail: float
) -> Floats:
    def solve(mesh: _Mesh) -> tuple[Floats, Floats]:
        size = len(mesh.rows)
        mass = np.zeros(size)
        mass[round((start - mesh.low) / mesh.spacing)] = 1 / mesh.spacing
        values = evolved(transposed(mesh.rows), mass, time, mesh.steps(time))
        low, high = mesh.low + mesh.spacing * np.array([4, size - 5])
        found = np.where((ends > low) & (ends < high), mesh.read(values, ends.clip(low, high)), 0.0)
        return found, np.maximum(found, tail * values.max())

    return _refined(model, np.array([start]), time, lam, tol, 128, solve)[0]
