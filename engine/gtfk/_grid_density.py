"""Densities over longer times: state prices carried forward on a grid that resolves them."""

import math

import numpy as np

from gtfk._band import Band
from gtfk._errors import AccuracyError
from gtfk._grid import Grid, bond_spacing, duration, longest_step, span
from gtfk._jit import Flags, Floats
from gtfk._process import Process
from gtfk._steps import Steps
from gtfk._times import step_counts

LEVELS = 8
# Up to this many starts, each is carried forward alone. Beyond it the step is raised to a power.
_FEW_STARTS = 24
_CHUNK = 4096


def spread(model: Process, time: float) -> float:
    """About the standard deviation of x after `time`."""
    return model._potential.sigma * math.sqrt(duration(2 * model._reversion, time))


def resolving(model: Process, time: float, smooth: float, level: int) -> tuple[float, float]:
    """A spacing that resolves the density at `time`, and a step whose noise stays within a cell."""
    spacing = min(smooth, spread(model, time) / 4) * 0.75**level
    return spacing, min(
        longest_step(model) / 2**level, (0.9 * spacing / model._potential.sigma) ** 2
    )


def grid_density(
    model: Process, starts: Floats, ends: Floats, time: float, lam: float, tol: float, tail: float
) -> tuple[Floats, Flags]:
    """ψ in x for pairs of start and end, and whether each is above `tail` times its peak.

    There the tolerance is relative. Below, it is that of a density at that height.
    """
    bounds = float(starts.min()), float(starts.max())
    if bounds[1] - bounds[0] > 60 * spread(model, time):
        lower = starts < sum(bounds) / 2
        values, resolved = np.empty(starts.size), np.empty(starts.size, bool)
        for part in (lower, ~lower):
            values[part], resolved[part] = grid_density(
                model, starts[part], ends[part], time, lam, tol, tail
            )
        return values, resolved

    smooth, previous, worst = bond_spacing(model, bounds, time, lam), None, math.inf
    for level in range(LEVELS):
        spacing, longest = resolving(model, time, smooth, level)
        low, high = span(model, bounds, time, lam, 8.5 + 0.5 * level)
        grid = Grid.covering(low, high, spacing, bounds[0], 10 + 3 * level)
        count = int(step_counts(np.array([0.0, time]), longest)[0])
        band = Steps(model, grid)(time / count).band(lam)
        values, peaks = _carried(grid, band, count, starts, ends.clip(low, high))
        values = np.where((ends > low) & (ends < high), values, 0.0)
        if previous is not None:
            floor = np.maximum(tail * peaks, 1e-200)
            worst = (
                float((np.abs(values - previous) / np.maximum(values, floor)).max()) / model._gain
            )
            if worst <= tol:
                return np.maximum(values, 0.0), values >= floor
        previous = values
    raise AccuracyError(
        f"the density under {model} settles only to {worst:.0e}, and tol is {tol:g}: "
        "raise tol, or try method='pde'"
    )


def _carried(
    grid: Grid, band: Band, count: int, starts: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    """Each pair's density after `count` steps, and about the peak of its start's density."""
    values, peaks = np.empty((2, starts.size))
    distinct, which = np.unique(starts, return_inverse=True)
    if distinct.size <= _FEW_STARTS:
        for k, start in enumerate(distinct):
            prices = band.forward(grid.spread(np.array([start]), np.ones(1)), count)
            values[which == k], peaks[which == k] = (
                grid.read(prices, ends[which == k]),
                prices.max(),
            )
        return values / grid.spacing, peaks / grid.spacing

    power = np.linalg.matrix_power(band.dense(), count)
    for first in range(0, starts.size, _CHUNK):
        part = slice(first, first + _CHUNK)
        (rows, left), (columns, right) = grid.stencils(starts[part]), grid.stencils(ends[part])
        values[part] = np.einsum(
            "pi,pij,pj->p", left, power[rows[:, :, None], columns[:, None]], right
        )
    peaks = np.interp(starts, grid.nodes, power.max(axis=1))
    return values / grid.spacing, peaks / grid.spacing
