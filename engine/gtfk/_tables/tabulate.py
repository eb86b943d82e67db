"""Building an unfitted model's table, and the parts that a fitted one shares."""

import math
from dataclasses import dataclass

import numpy as np

from gtfk._lattice.frame import Frame, frame_of
from gtfk._lattice.surface import Surface, panel_nodes, to_powers
from gtfk._models.chart import Chart
from gtfk._models.process import Process
from gtfk._models.reach import reach, span
from gtfk._pricing.composed import march
from gtfk._steps.grid import Grid, bond_spacing, longest_step, spare_nodes
from gtfk._steps.step import Steps
from gtfk._tables.check import Range, finer, passed, unfitted_errors
from gtfk._tables.lookup import OUTSIDE, Lookup
from gtfk_kernels import Floats, merged_times, subdivided
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.times import step_counts

LEVELS = 8
_HIGH_DEGREE = 10
_NO_CURVE = np.empty(0), np.empty(0)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A table, and the largest error that was measured on it."""

    lookup: Lookup
    error: float
    mean_rates: Floats  # (panel, power of local time)  a fitted model's E[r(Y)]


def tabulate_unfitted(
    model: Process, chart: Chart, x0: float, horizon: float, states: Range | None, tol: float
) -> Tabulated:
    """An unfitted table is small, so it is refined for a wide range and not only a needed one."""
    wanted = states or usual_range(model, x0, horizon, 6.0, 500.0)
    needed = states or usual_range(model, x0, horizon, 3.5, 5.0)
    if states is None and model._logarithmic:
        wanted = min(wanted[0], x0 - 2.5, math.log(1e-4)), max(wanted[1], x0 + 2.5, math.log(2.0))
    elif states is None and model._exact:
        wanted = min(wanted[0], x0 - 0.25), max(wanted[1], x0 + 0.25)
    ends = np.array(wanted)
    pace = float((np.abs(model._rate(ends)) + np.abs(model._drift(ends))).max())

    for level in range(LEVELS):
        bounds = span(model, wanted, horizon, 1.0, 7.0 + 0.5 * level)
        grid = table_grid(model, bounds, x0, horizon, 1.0, level)
        edges = _graded_edges(horizon, 1.0 / max(pace, 1.0), 8 * longest_step(model), level)
        times, step = panel_nodes(edges, _HIGH_DEGREE), longest_step(model) / 2**level
        values = march(Steps(model, grid), 1.0, times[1:], step_counts(times, step))
        frame = frame_of(model, chart, grid, wanted, level)
        bonds = frame.take(np.array([np.ones(grid.size), *values]).T)
        blocks = by_panel(bonds, _HIGH_DEGREE)[:, None]
        surface = Surface(edges, np.empty(0, np.int64), np.ascontiguousarray(blocks))
        lookup = covering(model, bare_lookup(chart, surface, _NO_CURVE, frame), wanted)

        fine = finer(grid, x0)
        errors = unfitted_errors(model, lookup, fine, step / 2)
        verified, error = passed(fine, errors, wanted, needed, tol)
        if verified == wanted or (verified and level >= 2):
            return Tabulated(covering(model, lookup, verified), error, np.empty((0, 0)))
    raise unsettled(model, error, tol)


def usual_range(
    model: Process, x0: float, horizon: float, deviations: float, top_rate: float
) -> Range:
    """The x that paths reach within so many deviations, cut about where r passes `top_rate`."""
    low, high = (reach(model, x0, side, horizon, deviations) for side in (-1, 1))
    if model._logarithmic:
        return min(low, x0 - 0.5), max(min(high, math.log(top_rate)), x0 + 0.5)
    if model._exact:
        return min(low, x0 - 0.01), max(high, x0 + 0.01)
    # The last stretch before an end of the domain is endless in the chart.
    first, last = (limit + 0.04 * (x0 - limit) for limit in model._limits)
    x = np.linspace(max(low, first), min(high, last), 400)
    x = x[np.abs(model._rate(x)) <= max(top_rate, 2 * abs(float(model._rate(np.array(x0)))))]
    return float(x.min(initial=x0)), float(x.max(initial=x0))


def table_grid(
    model: Process, bounds: Range, x0: float, horizon: float, lam: float, level: int
) -> Grid:
    spacing = 0.75 * bond_spacing(model, (x0, x0), horizon, lam) * 0.8**level
    return Grid._covering(*bounds, spacing, x0, 4 + spare_nodes(level))


def _graded_edges(horizon: float, first: float, longest: float, level: int) -> Floats:
    """Panels that start short, where high states decay fast, and double in length by octaves."""
    parts = round(2 * 1.4**level)
    last = min(horizon, 2 * longest)
    doublings = max(math.ceil(math.log2(last / (4 * first))), 0)
    octaves = np.append(0.0, last / 2.0 ** np.arange(doublings, -1, -1))
    graded = subdivided(octaves, np.diff(octaves) / parts)
    return subdivided(merged_times(np.array([horizon]), graded), 2 * longest / parts)


def by_panel(values: Floats, degree: int) -> Floats:
    """Values at the panels' nodes as coefficients, indexed [panel, power, …]."""
    panels = np.lib.stride_tricks.sliding_window_view(values, degree + 1, axis=0)[::degree]
    powers = np.einsum("kj,p...j->pk...", to_powers(degree), panels - panels[..., :1])
    powers[:, 0] += panels[..., 0]
    return powers


def bare_lookup(
    chart: Chart, surface: Surface, curve: tuple[Floats, Floats], frame: Frame
) -> Lookup:
    """One that clamps states, and covers none yet."""
    first, spacing = float(frame.grid.low), float(frame.grid.spacing)
    return Lookup(
        surface, *curve, first, spacing, math.nan, math.nan, chart, OUTSIDE.index("clamp")
    )


def covering(model: Process, lookup: Lookup, states: Range) -> Lookup:
    low, high = model._to_y(np.array(states)).tolist()
    return lookup._replace(lowest=low, highest=high)


def unsettled(model: Process, error: float, tol: float) -> AccuracyError:
    return AccuracyError(
        f"the table of {model} settles only to {error:.0e}, and tol is {tol:g}: "
        "raise tol, or narrow the states"
    )
