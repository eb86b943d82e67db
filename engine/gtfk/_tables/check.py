"""Measuring a bond table against a finer solution, at times and states away from its nodes."""

import math
from collections.abc import Iterator

import numpy as np

from gtfk._lattice.fit import fit
from gtfk._models.fitted import Fitting
from gtfk._models.process import Process
from gtfk._pricing.composed import march
from gtfk._steps.chain import backward_columns
from gtfk._steps.grid import Grid
from gtfk._steps.step import Steps
from gtfk._tables.lookup import Lookup, read_many
from gtfk_kernels import Floats, subdivided
from gtfk_kernels.times import step_counts

Range = tuple[float, float]
# A t, a maturity, and the reference bonds on the reference grid.
_Probes = Iterator[tuple[float, float, Floats]]

# The reference cuts each panel into equal parts, and is compared at the end of some of them.
_PARTS, _PROBED_PARTS = 19, np.array([1, 7, 11, 18])
_FAR_PROBES = 8


def finer(grid: Grid, x0: float) -> Grid:
    """A wider and finer grid, whose nodes fall all over the given one's cells."""
    return Grid._covering(grid.low, float(grid.nodes[-1]), 0.77 * grid.spacing, x0, 12)


def _reference_times(edges: Floats) -> tuple[Floats, Floats]:
    """The ends of the reference's steps, from 0 on, and the probe times among them."""
    times = subdivided(edges, np.diff(edges) / _PARTS)
    return times, times[:-1].reshape(-1, _PARTS)[:, _PROBED_PARTS].ravel()


def unfitted_probes(model: Process, grid: Grid, edges: Floats, longest: float) -> _Probes:
    times = _reference_times(edges)[0]
    bonds = march(Steps(model, grid), 1.0, times[1:], step_counts(times, longest))
    return ((0.0, time, row) for time, row in zip(times[1:].tolist(), bonds, strict=True))


def fitted_probes(fitted: Fitting, grid: Grid, edges: Floats, longest: float) -> _Probes:
    """From each probe time: bonds to the next few probe times, and to some far ones."""
    times, probes = _reference_times(edges)
    times = subdivided(times, longest)
    chain = fit(fitted, Steps(fitted.model, grid, fitted.noise), times).chain
    steps, logs = np.searchsorted(times, probes), fitted.curve.log_value(probes)
    near, stride = 8, -(-probes.size // _FAR_PROBES)
    bonds, maturity_of = np.zeros((grid.size, near + _FAR_PROBES)), {}
    for probe in reversed(range(probes.size - 1)):
        later = probe + 1
        far, offset = divmod(probes.size - 1 - later, stride)
        for column in (later % near,) if offset else (later % near, near + far):
            bonds[:, column], maturity_of[column] = 1.0, later
        bonds = backward_columns(chain, steps[probe], steps[later], bonds)
        for column, end in maturity_of.items():
            yield probes[probe], probes[end], bonds[:, column] * math.exp(logs[end] - logs[probe])


def verify(
    model: Process,
    lookup: Lookup,
    fine: Grid,
    probes: _Probes,
    wanted: Range,
    needed: Range,
    tol: float,
) -> tuple[Range | None, float]:
    """The widest range within `tol`, if it holds the `needed` one, and the largest error on it."""
    inside = (fine.nodes >= wanted[0]) & (fine.nodes <= wanted[1])
    x = fine.nodes[inside]
    y, read, errors = model._to_y(x), np.empty_like(x), np.zeros_like(x)
    for t, maturity, bonds in probes:
        read_many(lookup, t, maturity, y, read)
        exact = bonds[inside]
        errors = np.maximum(errors, np.abs(read - exact) / np.maximum(exact, 1.0))
    # The error between probes can be a little larger than at them.
    failed = ~(errors <= 0.7 * tol)
    core = (x >= needed[0] - fine.spacing) & (x <= needed[1] + fine.spacing)
    if failed[core].any():
        return None, float(errors[core].max())
    below, above = x[failed & (x < needed[0])], x[failed & (x > needed[1])]
    low = float(below[-1]) + fine.spacing if below.size else wanted[0]
    high = float(above[0]) - fine.spacing if above.size else wanted[1]
    return (low, high), float(errors[(x >= low) & (x <= high)].max(initial=0.0))
