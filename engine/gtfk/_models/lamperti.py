"""The Lamperti map x = ∫dy/vol(y) of a user's diffusion, and its drift and rate as tables in x."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gtfk._models.potential import Potential
from gtfk._models.process import Model, Pole, Process
from gtfk._models.survey import Extent, Ray, survey
from gtfk_kernels import Floats
from gtfk_kernels.errors import AccuracyError, InputError

_MESH_POINTS, _SURVEY_STRIDE = 3000, 6
_CELL, _MOST_CELLS = 0.006, 2**19
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
_SLOPE_WEIGHTS = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
_LARGEST = 1e30


class Tabulated(Process):
    """A process whose drift and rate are cubic splines. Its σ is 1 until `_calmed` scales it.

    Past a finite end of the domain, the tables hold the process's mirror image. That is the
    smooth continuation of a bond, and the drift's pole between the two is softened.
    """

    # Near a finite end, the order of convergence falls.
    _gain = 4.0

    def __init__(self, model: Model, mesh: "_Mesh", extents: list[Extent]) -> None:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        self._model = model
        (lowest, highest), (below, above) = mesh.starts, extents
        self._ends = low, high = lowest - below.distance, highest + above.distance
        self._softenings = below.softening, above.softening
        self._x_of_u = CubicHermiteSpline(mesh.u, mesh.x, 1 / mesh.vol)
        self._u_of_x = CubicHermiteSpline(mesh.x, mesh.u, mesh.vol)

        mirrored = min(4.0, 0.9 * (high - low))
        low, high = low - mirrored * bool(below.softening), high + mirrored * bool(above.softening)
        cell = min([_CELL, *(softening / 2 for softening in self._softenings if softening)])
        if (high - low) / _CELL > _MOST_CELLS:
            raise AccuracyError(
                f"under {model}, the state moves {high - low:.3g} times its yearly noise, which is "
                "too far to tabulate: raise the volatility, or shorten the maturity"
            )
        x = np.linspace(low, high, min(math.ceil((high - low) / cell), _MOST_CELLS) + 1)
        inside, sign = self._folded(x)
        u = self._u_of_x(inside)
        samples = sign * _drift(model, u), model._rate_of(model._chart.to_y(u))
        self._mu, self._r = (CubicSpline(x, _finite(values)) for values in samples)
        self._tables = _as_tables(1.0, self._mu, self._r)
        around = np.clip(0.5 * sum(mesh.starts) + np.linspace(-1, 1, 21), low, high)
        self._speed = float(np.median(np.abs(self._mu(around, 1))))

    @cached_property
    def _drift_without_noise(self) -> Any:
        """drift/vol, which is μ without its Itô term."""
        from scipy.interpolate import CubicSpline

        x, chart = self._mu.x, self._model._chart
        inside, sign = self._folded(x)
        u = self._u_of_x(inside)
        with np.errstate(all="ignore"):
            (drift, vol), bend = self._model._in_chart(u), chart.slopes(chart.to_y(u))[1]
            return CubicSpline(x, _finite(sign * (drift / vol - 0.5 * bend * vol)))

    def _calmed(self, share: float) -> Process:
        drift, scaled = copy.copy(self._drift_without_noise), copy.copy(self)
        drift.c = drift.c + share**2 * (self._mu.c - drift.c)
        scaled._mu, scaled._tables = drift, _as_tables(share, drift, self._r)
        return scaled

    def _folded(self, x: Floats) -> tuple[Floats, Floats]:
        """The point of the domain that x stands for, and the factor on its drift."""
        sign = np.ones_like(x)
        for end, inward, softening in self._poles:
            gap = inward * (x - end)
            softened = np.sqrt(gap**2 + softening**2 * np.exp(-((gap / softening) ** 2)))
            x, sign = end + inward * softened, sign * gap / softened
        return np.clip(x, *self._ends), sign

    @property
    def _potential(self) -> Potential:
        return self._tables

    @property
    def _reversion(self) -> float:
        return self._speed

    @property
    def _limits(self) -> tuple[float, float]:
        return self._ends

    @property
    def _poles(self) -> list[Pole]:
        poles = map(Pole, self._ends, (1, -1), self._softenings)
        return [pole for pole in poles if pole.softening]

    def _to_x(self, y: Floats) -> Floats:
        u, mesh = self._model._chart.to_u(y), self._x_of_u.x
        return np.asarray(self._x_of_u(np.clip(u, mesh[0], mesh[-1])))

    def _to_y(self, x: Floats) -> Floats:
        return self._model._chart.to_y(self._u_of_x(self._folded(x)[0]))

    def _read(self, spline: Any, x: Floats) -> Floats:
        return np.asarray(spline(np.clip(x, spline.x[0], spline.x[-1])))

    def _drift(self, x: Floats) -> Floats:
        return self._read(self._mu, x)

    def _drift_integral(self, x: Floats) -> Floats:
        # Integrating outwards from the middle keeps the huge drifts of the far tails out of it.
        knots, coefficients = self._mu.x, self._mu.c[::-1]

        def across(cell: Any, distance: Floats) -> Any:
            return sum(c[cell] * distance**n / n for n, c in enumerate(coefficients, 1))

        cells, middle = across(slice(None), np.diff(knots)), np.searchsorted(knots, 0.0)
        below, above = -np.cumsum(cells[:middle][::-1])[::-1], np.cumsum(cells[middle:])
        x = np.clip(x, knots[0], knots[-1])
        cell = np.minimum(np.searchsorted(knots, x, side="right") - 1, cells.size - 1)
        return np.concatenate((below, [0], above))[cell] + across(cell, x - knots[cell])

    def _rate(self, x: Floats) -> Floats:
        return self._read(self._r, x)

    def __repr__(self) -> str:
        return repr(self._model)


def _as_tables(sigma: float, *splines: Any) -> Potential:
    first, cell = float(splines[0].x[0]), float(splines[0].x[1] - splines[0].x[0])
    tables = np.array([spline.c[::-1].T * cell ** np.arange(4) for spline in splines], order="C")
    return Potential(sigma, tables=tables, first=first, cells_per_unit=1 / cell)


class _Mesh:
    """x on a mesh of u that is fine near the states, and reaches as far as the model is sound."""

    def __init__(self, model: Model, states: Floats) -> None:
        chart = model._chart
        outermost = chart.to_u(np.array([states.min(), states.max()]))
        for y in (states.min(), states.max()):
            if fault := _fault(model, chart.to_u(np.array([y]))):
                raise InputError(fault)
        centre = outermost.mean(keepdims=True)
        scale = float(np.nanmax(model._in_chart(np.append(outermost, centre))[1]))
        scale = scale if chart.is_line else min(scale, 1.0)
        lengths = _lengths(model, float(centre[0]), scale + outermost[1] - outermost[0])
        below, above = (
            scale * np.sinh(np.linspace(0, math.asinh(length / scale), _MESH_POINTS))
            for length in lengths
        )
        u = np.concatenate((centre - below[:0:-1], centre + above))
        halves = np.diff(u) / 2
        with np.errstate(all="ignore"):
            inner = model._in_chart((u[:-1] + halves + np.outer(_GAUSS_NODES, halves)).ravel())[1]
            widths = halves * (_GAUSS_WEIGHTS[:, None] / inner.reshape(3, -1)).sum(axis=0)
            vol, sound = model._in_chart(u)[1], _is_sound(model, u)

        kept, self.faults, sides = [], [], []
        for order in (np.arange(_MESH_POINTS - 1, -1, -1), np.arange(_MESH_POINTS - 1, u.size)):
            steps = widths[np.minimum(order[1:], order[:-1])]
            with np.errstate(all="ignore"):
                travelled = np.cumsum(steps)
            good = sound[order[1:]] & (steps > 1e-14 * travelled) & (travelled < 1e9)
            count = good.size if good.all() else int(good.argmin())
            converged = count < good.size and 0 <= steps[count] <= 1e-14 * travelled[count]
            first_bad = u[order[count + 1 :][:1]]
            self.faults.append("" if good.all() or converged else _fault(model, first_bad))
            kept.append(order[count])
            sides.append(travelled[:count])
        self.u, self.vol = u[kept[0] : kept[1] + 1], vol[kept[0] : kept[1] + 1]
        self.x = np.concatenate((-sides[0][::-1], [0.0], sides[1]))
        if self.u.size < 4 or outermost[0] <= self.u[0] or outermost[1] >= self.u[-1]:
            raise InputError(" and ".join(filter(None, self.faults)) or "a state is too extreme")
        self.starts: list[float] = np.interp(outermost, self.u, self.x).tolist()

    def ray(self, model: Model, side: int) -> Ray:
        """Samples outwards from the lowest state (`side` 0) or the highest (1)."""
        outward = 2 * side - 1
        distance = (outward * (self.x - self.starts[side]))[::outward]
        picked = np.flatnonzero(distance > 0)[::-_SURVEY_STRIDE][::-1]
        u = np.append(np.interp(self.starts[side], self.x, self.u), self.u[::outward][picked])
        y = model._chart.to_y(u)
        drift = outward * np.nan_to_num(_drift(model, u))
        return Ray(np.append(0.0, distance[picked]), drift, model._rate_of(y), y, self.faults[side])


def lamperti(model: Model, states: Floats, horizon: float, lams: Sequence[float]) -> Tabulated:
    """The model in x, tabulated as far as paths from `states` go within the horizon."""
    mesh = _Mesh(model, states)
    extents = [survey(model, mesh.ray(model, side), horizon, lams) for side in (0, 1)]
    return Tabulated(model, mesh, extents)


def _lengths(model: Model, centre: float, scale: float) -> list[float]:
    """How far u goes on each side before y overflows, or merges with an end of the domain."""
    if model._chart.is_line:
        return [1e7 * scale] * 2
    width = model._chart.high - model._chart.low
    lengths = []
    for end, outward in zip(model._chart, (-1, 1), strict=True):
        last = 150.0
        if end and math.isfinite(end):
            last = -math.log(1e-10 * abs(end) / (width if math.isfinite(width) else 1.0))
        lengths.append(max(last - outward * centre, 1.0))
    return lengths


def _is_sound(model: Model, u: Floats) -> np.ndarray:
    drift, vol = model._in_chart(u)
    rate = model._rate_of(model._chart.to_y(u))
    return np.isfinite(drift) & np.isfinite(rate) & np.isfinite(vol) & (vol > 0)


def _fault(model: Model, u: Floats) -> str:
    """What is wrong with the model at the one point u, if anything."""
    y, (drift, vol) = model._chart.to_y(u), model._in_chart(u)
    if not 0 < vol[0] < math.inf:
        return f"vol must be finite and above 0, but is not at y = {y[0]:.6g}"
    for name, value in (("drift", drift), ("rate", model._rate_of(y))):
        if not np.isfinite(value[0]):
            return f"{name} is {value[0]} at y = {y[0]:.6g}"
    return ""


def _drift(model: Model, u: Floats) -> Floats:
    """μ = drift/vol − vol′/2 in the chart, with vol′ by sixth-order differences."""
    drift, vol = model._in_chart(u)
    step = 0.01 * (vol if model._chart.is_line else np.minimum(vol, 1.0))
    with np.errstate(all="ignore"):
        rise = sum(
            weight * (model._in_chart(u + k * step)[1] - model._in_chart(u - k * step)[1])
            for k, weight in _SLOPE_WEIGHTS.items()
        )
        return drift / vol - 0.5 * rise / step


def _finite(values: Floats) -> Floats:
    """Far tails may overflow or be undefined. No path gets there, but splines need numbers."""
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(values.size), known, np.clip(values[known], -_LARGEST, _LARGEST))
