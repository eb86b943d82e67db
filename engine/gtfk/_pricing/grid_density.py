"""Densities over longer times: short steps chained by the trapezoid rule on a grid.

Every term is positive, and the rule is spectrally accurate once a step's noise spans a node or two.
"""

import math

import numpy as np

from gtfk._models.process import Process
from gtfk._models.reach import deviation_after, span
from gtfk._pricing.point_density import one_step
from gtfk._steps.band import Band
from gtfk._steps.grid import Grid, longest_step
from gtfk._steps.weights import MEAN_MOVE, place_nodes
from gtfk_kernels import Flags, Floats, Ints
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.lanes import padded
from gtfk_kernels.times import step_counts

_LEVELS = 9
_NODES_PER_DEVIATION = 1.6
# Ten deviations of a step, on each side.
_WINDOW = np.arange(32)
# Up to this many starts, each is carried forward alone. Beyond it the step is raised to a power.
_FEW_STARTS = 24
_CHUNK = 2048


def grid_density(
    model: Process, starts: Floats, ends: Floats, time: float, lam: float, tol: float, tail: float
) -> tuple[Floats, Flags]:
    """ψ in x for pairs of start and end, and whether each is good to `tol` in relative terms.

    That is the aim down to `tail` times the peak. At the least, errors are within tol × the peak.
    """
    sigma, bounds = model._potential.sigma, (float(starts.min()), float(starts.max()))
    if bounds[1] - bounds[0] > 60 * deviation_after(model, time):
        lower = starts < sum(bounds) / 2
        values, resolved = np.empty(starts.size), np.empty(starts.size, bool)
        for part in (lower, ~lower):
            found = grid_density(model, starts[part], ends[part], time, lam, tol, tail)
            values[part], resolved[part] = found
        return values, resolved

    first_count = max(int(step_counts(np.array([0.0, time]), longest_step(model))[0]), 4)
    previous, worst, deviations = None, math.inf, math.sqrt(-2 * math.log(tol * tail)) + 1
    for level in range(_LEVELS):
        count = first_count << level
        low, high = span(model, bounds, time, lam, deviations + level / 2)
        spacing = sigma * math.sqrt(time / count) / _NODES_PER_DEVIATION
        grid = Grid._covering(low, high, spacing, low, _WINDOW.size // 2)
        step = _TrapezoidStep(model, grid, time / count, lam)
        values, peaks = step.densities(starts, ends.clip(low, high), count)
        values = np.where((ends > low) & (ends < high), values, 0.0)
        if previous is not None:
            errors = np.abs(values - previous) / model._gain
            worst = float((errors / np.maximum(peaks, 1e-250)).max())
            if (errors <= tol * np.maximum(values, tail * peaks)).all():
                break
        previous = values
    if not worst <= tol:
        raise AccuracyError(
            f"the density under {model} settles only to {worst:.0e} of its peak, and tol is "
            f"{tol:g}: raise tol, or try method='pde'"
        )
    return values, (errors <= tol * values) & (values > 0)


class _TrapezoidStep:
    def __init__(self, model: Process, grid: Grid, length: float, lam: float) -> None:
        self._model, self._grid, self._length, self._lam = model, grid, length, lam
        nodes, weights, masses = self._leaving(grid.nodes)
        self._masses = np.where(np.abs(masses - 1) < 0.1, masses, 1.0)
        self._band = Band(weights, nodes[:, 0].copy())

    def _window(self, x: Floats, direction: int) -> Ints:
        """The nodes around where the drift takes x in a step, or where it brings x from."""
        placing = place_nodes(self._model._potential, np.resize(x, padded(x.size)), self._length)
        moves = np.nan_to_num(placing[MEAN_MOVE, : x.size])
        first = (x + direction * moves - self._grid.low) / self._grid.spacing - _WINDOW.size / 2 + 1
        return first.clip(0, self._grid.size - _WINDOW.size).astype(np.int64)[:, None] + _WINDOW

    def _step(self, starts: Floats, ends: Floats, lam: float) -> Floats:
        starts, ends = np.broadcast_arrays(starts, ends)
        lengths = np.full(starts.size, self._length)
        logs, *_ = one_step(self._model._potential, starts.ravel(), ends.ravel(), lengths, lam)
        possible = self._model._contains(ends) & (np.abs(logs) < 500).reshape(starts.shape)
        return np.exp(np.where(possible, logs.reshape(starts.shape), -np.inf))

    def _leaving(self, x: Floats) -> tuple[Ints, Floats, Floats]:
        """The nodes that a step from each x reaches, their weights, and the mass taken out."""
        nodes = self._window(x, 1)
        ends = self._grid.nodes[nodes]
        undiscounted = self._step(x[:, None], ends, 0.0)
        weights = self._step(x[:, None], ends, self._lam) if self._lam else undiscounted
        sums = np.maximum(undiscounted.sum(axis=1), 1e-100)
        # Where a step has broken down its weights must not grow, or the error would compound.
        rates = self._lam * self._model._rate(np.column_stack((x, ends)))
        most = np.exp(np.clip(-self._length * rates.min(axis=1), -600, 50)) * (1 + 1e-3)
        sums = np.maximum(sums, weights.sum(axis=1) / most)
        return nodes, weights / sums[:, None], sums * self._grid.spacing

    def densities(self, starts: Floats, ends: Floats, count: int) -> tuple[Floats, Floats]:
        """Each pair's density after `count` steps, and about the peak of its start's density."""
        distinct, which = np.unique(starts, return_inverse=True)
        first_nodes, first_weights, _ = self._leaving(distinct)
        if few := distinct.size <= _FEW_STARTS:
            prices = np.zeros((distinct.size, self._grid.size))
            np.put_along_axis(prices, first_nodes, first_weights, axis=1)
            prices = np.array([self._band.forward(row, count - 2) for row in prices])
        else:
            power = np.linalg.matrix_power(self._band.dense(), count - 2)
        values, peaks = np.empty((2, starts.size))
        for first in range(0, starts.size, _CHUNK):
            part = slice(first, first + _CHUNK)
            rows = which[part]
            if not few:
                used, rows = np.unique(rows, return_inverse=True)
                opening = np.zeros((used.size, self._grid.size))
                np.put_along_axis(opening, first_nodes[used], first_weights[used], axis=1)
                prices = opening @ power
            nodes = self._window(ends[part], -1)
            last = self._step(self._grid.nodes[nodes], ends[part, None], self._lam)
            last /= self._masses[nodes]
            values[part] = (prices[rows[:, None], nodes] * last).sum(axis=1)
            peaks[part] = prices.max(axis=1)[rows] / self._grid.spacing
        return values, peaks
