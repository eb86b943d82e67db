"""Building a bond table, and refining it until it meets its tolerance."""

import math
from dataclasses import dataclass

import numpy as np

from gtfk._lattice.fit import fit, fitted_span, pillars_within
from gtfk._lattice.frame import Frame, frame_of
from gtfk._lattice.surface import Surface, fitted_surface, panel_nodes, to_powers
from gtfk._models.chart import Chart
from gtfk._models.fitted import Fitting
from gtfk._models.process import Process
from gtfk._models.reach import reach, span
from gtfk._pricing.composed import march
from gtfk._steps.grid import Grid, bond_spacing, longest_step, spare_nodes
from gtfk._steps.step import Steps
from gtfk._tables.check import Range, finer, fitted_probes, unfitted_probes, verify
from gtfk._tables.lookup import OUTSIDE, Lookup
from gtfk_kernels import Floats, merged_times, subdivided
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.times import step_counts

_MAX_BYTES = 2e9
_LEVELS = 8
_MOST_WORK = 2e9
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
    wanted = states or _usual_range(model, x0, horizon, 6.0, 500.0)
    needed = states or _usual_range(model, x0, horizon, 3.5, 5.0)
    if states is None and model._logarithmic:
        wanted = min(wanted[0], x0 - 2.5, math.log(1e-4)), max(wanted[1], x0 + 2.5, math.log(2.0))
    elif states is None and model._exact:
        wanted = min(wanted[0], x0 - 0.25), max(wanted[1], x0 + 0.25)
    ends = np.array(wanted)
    pace = float((np.abs(model._rate(ends)) + np.abs(model._drift(ends))).max())

    for level in range(_LEVELS):
        bounds = span(model, wanted, horizon, 1.0, 7.0 + 0.5 * level)
        grid = _grid(model, bounds, x0, horizon, 1.0, level)
        edges = _graded_edges(horizon, 1.0 / max(pace, 1.0), 8 * longest_step(model), level)
        times, step = panel_nodes(edges, _HIGH_DEGREE), longest_step(model) / 2**level
        values = march(Steps(model, grid), 1.0, times[1:], step_counts(times, step))
        frame = frame_of(model, chart, grid, wanted, level)
        bonds = frame.take(np.array([np.ones(grid.size), *values]).T)
        blocks = _by_panel(bonds, _HIGH_DEGREE)[:, None]
        surface = Surface(edges, np.empty(0, np.int64), np.ascontiguousarray(blocks))
        lookup = _covering(model, _lookup(chart, surface, _NO_CURVE, frame), wanted)

        fine = finer(grid, x0)
        probes = unfitted_probes(model, fine, edges, step / 2)
        verified, error = verify(model, lookup, fine, probes, wanted, needed, tol)
        if verified == wanted or (verified and level >= 2):
            return Tabulated(_covering(model, lookup, verified), error, np.empty((0, 0)))
    raise _unsettled(model, error, tol)


def tabulate_fitted(
    fitted: Fitting, chart: Chart, horizon: float, states: Range | None, tol: float
) -> Tabulated:
    """The first refinement that meets `tol` on `states`, or on those that paths usually visit."""
    model, x0 = fitted.model, fitted.x0
    breaks = merged_times(np.array([0.0, horizon]), pillars_within(fitted, horizon))
    scales = _rate_scales(fitted, breaks)
    top_rate = max(1.5, 10 * float(fitted.curve.forward(breaks[:-1]).max()))
    wanted = states or _usual_range(model, x0, horizon, 6.0, 5 * top_rate / scales.max())
    needed = states or _usual_range(model, x0, horizon, 4.0, top_rate / scales.max())
    # A polynomial of degree 8 follows exp(−rτ) to 1e-8 while rτ is below 2.
    top_rates = scales * float(np.abs(model._rate(np.array(needed))).max())
    panel_lengths = 2.0 * (tol / 1e-8) ** (1 / 9) / np.maximum(top_rates + model._reversion, 2.0)
    curve_times = np.append(fitted.curve._times[fitted.curve._times < horizon], horizon)
    curve = curve_times, fitted.curve.log_value(curve_times)

    for level in range(_LEVELS):
        bounds = fitted_span(fitted, wanted, horizon, 7.0 + 0.5 * level)
        grid = _grid(model, bounds, x0, horizon, fitted.typical_level, level)
        frame = frame_of(model, chart, grid, wanted, level)
        edges = subdivided(breaks, panel_lengths * 0.8 ** max(level - 1, 0))
        panels = edges.size - 1
        share = (np.diff(edges) / panel_lengths[np.searchsorted(breaks, edges[1:]) - 1]).max()
        volatile = model._logarithmic and model._potential.sigma > 0.45
        degree = (8 if level or volatile else 6) + (2 if share > 0.3 else 0)
        step = longest_step(model) / 2**level
        size = 4.0 * panels * (panels + 1) * (degree + 1) ** 2 * frame.grid.size
        if size > _MAX_BYTES:
            raise AccuracyError(
                f"a table of {panels} time panels at tol = {tol:g} would take {size / 1e9:.1f} GB: "
                "shorten the horizon, narrow states or raise tol (each pillar adds a panel)"
            )
        nodes = panel_nodes(edges, degree)
        solved = fit(fitted, Steps(model, grid, fitted.noise), subdivided(nodes, step))
        surface = fitted_surface(solved, edges, degree, np.full(panels, panels - 1), frame)
        lookup = _covering(model, _lookup(chart, surface, curve, frame), wanted)

        fine = finer(grid, x0)
        probes = fitted_probes(fitted, fine, edges, step / 2)
        verified, error = verify(model, lookup, fine, probes, wanted, needed, tol)
        if verified:
            means = solved.mean_rates[np.searchsorted(solved.times, nodes - 1e-12)]
            return Tabulated(_covering(model, lookup, verified), error, _by_panel(means, degree))
        # The next level takes about three times the work, and gains at most a factor of 30.
        if grid.size**2 * solved.times.size * 3 ** math.log(error / tol, 30) > _MOST_WORK:
            break
    raise _unsettled(model, error, tol)


def _usual_range(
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


def _rate_scales(fitted: Fitting, breaks: Floats) -> Floats:
    """The largest λ(t) between each pair of breaks, from a rough fit."""
    model, x0, horizon = fitted.model, fitted.x0, float(breaks[-1])
    bounds = fitted_span(fitted, (x0, x0), horizon, 6.0)
    grid = _grid(model, bounds, x0, horizon, fitted.typical_level, 0)
    steps = Steps(model, grid, fitted.noise)
    rough = fit(fitted, steps, subdivided(breaks, longest_step(model)), ratio=8.0)
    largest = np.maximum.reduceat(rough.levels, np.searchsorted(rough.times, breaks[:-1]))
    return np.maximum(largest, 1e-12)


def _grid(model: Process, bounds: Range, x0: float, horizon: float, lam: float, level: int) -> Grid:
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


def _by_panel(values: Floats, degree: int) -> Floats:
    """Values at the panels' nodes as coefficients, indexed [panel, power, …]."""
    panels = np.lib.stride_tricks.sliding_window_view(values, degree + 1, axis=0)[::degree]
    powers = np.einsum("kj,p...j->pk...", to_powers(degree), panels - panels[..., :1])
    powers[:, 0] += panels[..., 0]
    return powers


def _lookup(chart: Chart, surface: Surface, curve: tuple[Floats, Floats], frame: Frame) -> Lookup:
    """One that clamps states, and covers none yet."""
    first, spacing = float(frame.grid.low), float(frame.grid.spacing)
    return Lookup(
        surface, *curve, first, spacing, math.nan, math.nan, chart, OUTSIDE.index("clamp")
    )


def _covering(model: Process, lookup: Lookup, states: Range) -> Lookup:
    low, high = model._to_y(np.array(states)).tolist()
    return lookup._replace(lowest=low, highest=high)


def _unsettled(model: Process, error: float, tol: float) -> AccuracyError:
    return AccuracyError(
        f"the table of {model} settles only to {error:.0e}, and tol is {tol:g}: "
        "raise tol, or narrow the states"
    )
