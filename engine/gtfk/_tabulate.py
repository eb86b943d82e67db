"""Building a bond table, and measuring it against a finer solution until it meets its tolerance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gtfk._composed import march
from gtfk._errors import AccuracyError
from gtfk._fit import fit, fitted_span, pillars_within
from gtfk._fitted import FittedModel
from gtfk._grid import Grid, bond_spacing, longest_step, reach, span, spare_nodes
from gtfk._jit import Floats
from gtfk._lanes import padded
from gtfk._lookup import FLANK, OUTSIDE, Lookup, read_many
from gtfk._models import Model
from gtfk._steps import Steps
from gtfk._surface import Surface, fitted_surface, panel_nodes, to_powers
from gtfk._times import merged_times, step_counts, subdivided

Range = tuple[float, float]
# A t, a maturity, and the reference bonds on the reference grid.
_Probes = Iterator[tuple[float, float, Floats]]

_MAX_BYTES = 2e9
_LEVELS = 8
_HIGH_DEGREE = 10
# The reference cuts each panel into equal parts, and is compared at the end of some of them.
_PARTS, _PROBED_PARTS = 19, np.array([1, 7, 11, 18])
_FAR_PROBES = 8
_NO_CURVE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """`mean_rates` is a fitted model's E[r(Y)], by panel and power of local time."""

    lookup: Lookup
    error: float
    mean_rates: Floats


def tabulate_unfitted(
    model: Model, x0: float, horizon: float, states: Range | None, tol: float
) -> Tabulated:
    """An unfitted table is small, so it is refined for a wide range and not only a needed one."""
    wanted = states or _usual_range(model, x0, horizon, 6.0, 500.0)
    needed = states or _usual_range(model, x0, horizon, 3.5, 5.0)
    if states is None and model._logarithmic:
        wanted = min(wanted[0], x0 - 2.5, math.log(1e-4)), max(wanted[1], x0 + 2.5, math.log(2.0))
    elif states is None:
        wanted = min(wanted[0], x0 - 0.25), max(wanted[1], x0 + 0.25)
    ends = np.array(wanted)
    pace = float((np.abs(model._rate(ends)) + np.abs(model._drift(ends))).max())

    for level in range(_LEVELS):
        bounds = span(model, wanted, horizon, 1.0, 7.0 + 0.5 * level)
        grid = _grid(model, bounds, x0, horizon, level)
        edges = _graded_edges(horizon, 1.0 / max(pace, 1.0), 8 * longest_step(model), level)
        times, step = panel_nodes(edges, _HIGH_DEGREE), longest_step(model) / 2**level
        values = march(Steps(model, grid), 1.0, times[1:], step_counts(times, step))
        window = _window(grid, wanted)
        blocks = _by_panel(np.array([np.ones(grid.size), *values])[:, window], _HIGH_DEGREE)[
            :, None
        ]
        surface = Surface(edges, np.empty(0, np.int64), np.ascontiguousarray(blocks))
        lookup = _lookup(model, surface, (_NO_CURVE, _NO_CURVE), grid, window, wanted)

        fine = _finer(grid, x0)
        probes = _unfitted_probes(model, fine, edges, step / 2)
        verified, error = _verify(model, lookup, fine, probes, wanted, needed, tol)
        if verified == wanted or (verified and level >= 2):
            return Tabulated(_narrowed(model, lookup, verified), error, np.empty((0, 0)))
    raise _unsettled(model, error, tol)


def tabulate_fitted(
    fitted: FittedModel, horizon: float, states: Range | None, tol: float
) -> Tabulated:
    model, x0 = fitted.model, fitted._x0
    breaks = merged_times(np.array([0.0, horizon]), pillars_within(fitted, horizon))
    scales = _rate_scales(fitted, breaks)
    top_rate = max(1.5, 10 * float(fitted.curve.forward(breaks[:-1]).max()))
    wanted = states or _usual_range(model, x0, horizon, 6.0, 5 * top_rate / scales.max())
    needed = states or _usual_range(model, x0, horizon, 4.0, top_rate / scales.max())
    # A polynomial of degree 8 follows exp(−rτ) to 1e-8 while rτ is below 2.
    top_rates = scales * float(np.abs(model._rate(np.array(needed))).max())
    panel_lengths = 2.0 * (tol / 1e-8) ** (1 / 9) / np.maximum(top_rates + model._reversion, 2.0)
    curve_times = np.append(fitted.curve._times[fitted.curve._times < horizon], horizon)
    curve = curve_times, fitted.curve._log_value(curve_times)

    for level in range(_LEVELS):
        grid = _grid(
            model, fitted_span(fitted, wanted, horizon, 7.0 + 0.5 * level), x0, horizon, level
        )
        window = _window(grid, wanted)
        edges = subdivided(breaks, panel_lengths * 0.8 ** max(level - 1, 0))
        panels = edges.size - 1
        share = float(
            (np.diff(edges) / panel_lengths[np.searchsorted(breaks, edges[1:]) - 1]).max()
        )
        volatile = model._logarithmic and model._potential.sigma > 0.45
        degree = (8 if level or volatile else 6) + (2 if share > 0.3 else 0)
        step = longest_step(model) / 2**level
        size = 4.0 * panels * (panels + 1) * (degree + 1) ** 2 * (window.stop - window.start)
        if size > _MAX_BYTES:
            raise AccuracyError(
                f"a table of {panels} time panels at tol = {tol:g} would take {size / 1e9:.1f} GB: "
                "shorten the horizon, narrow states or raise tol (each pillar adds a panel)"
            )
        nodes = panel_nodes(edges, degree)
        steps = fit(fitted, Steps(model, grid), subdivided(nodes, step))
        surface = fitted_surface(steps, edges, degree, np.full(panels, panels - 1), window)
        lookup = _lookup(model, surface, curve, grid, window, wanted)

        fine = _finer(grid, x0)
        probes = _fitted_probes(fitted, fine, edges, step / 2)
        verified, error = _verify(model, lookup, fine, probes, wanted, needed, tol)
        if verified:
            mean_rates = steps.mean_rates[np.searchsorted(steps.times, nodes - 1e-12)]
            return Tabulated(
                _narrowed(model, lookup, verified), error, _by_panel(mean_rates, degree)
            )
    raise _unsettled(model, error, tol)


def _usual_range(
    model: Model, x0: float, horizon: float, deviations: float, top_state: float
) -> Range:
    low, high = (reach(model, x0, side, horizon, deviations) for side in (-1, 1))
    if model._logarithmic:
        return min(low, x0 - 0.5), max(min(high, math.log(top_state)), x0 + 0.5)
    return min(low, x0 - 0.01), max(high, x0 + 0.01)


def _rate_scales(fitted: FittedModel, breaks: Floats) -> Floats:
    """The largest λ(t) between each pair of breaks, from a rough fit."""
    model, x0, horizon = fitted.model, fitted._x0, float(breaks[-1])
    grid = _grid(model, fitted_span(fitted, (x0, x0), horizon, 6.0), x0, horizon, 0)
    rough = fit(fitted, Steps(model, grid), subdivided(breaks, longest_step(model)), ratio=8.0)
    largest = np.maximum.reduceat(rough.levels, np.searchsorted(rough.times, breaks[:-1]))
    return np.maximum(largest, 1e-12)


def _grid(model: Model, bounds: Range, x0: float, horizon: float, level: int) -> Grid:
    spacing = 0.75 * bond_spacing(model, (x0, x0), horizon, 1.0) * 0.8**level
    return Grid.covering(*bounds, spacing, x0, 4 + spare_nodes(level))


def _finer(grid: Grid, x0: float) -> Grid:
    """A wider and finer grid, whose nodes fall all over the given one's cells."""
    return Grid.covering(grid.low, float(grid.nodes[-1]), 0.77 * grid.spacing, x0, 12)


def _window(grid: Grid, states: Range) -> slice:
    """The nodes that reading `states` takes."""
    first = grid.index(states[0]) - FLANK - 1
    count = padded(grid.index(states[1]) + FLANK + 2 - first)
    return slice(first, first + count)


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


def _reference_times(edges: Floats) -> tuple[Floats, Floats]:
    """The ends of the reference's steps, from 0 on, and the probe times among them."""
    times = subdivided(edges, np.diff(edges) / _PARTS)
    return times, times[:-1].reshape(-1, _PARTS)[:, _PROBED_PARTS].ravel()


def _unfitted_probes(model: Model, grid: Grid, edges: Floats, longest: float) -> _Probes:
    times = _reference_times(edges)[0]
    bonds = march(Steps(model, grid), 1.0, times[1:], step_counts(times, longest))
    return ((0.0, time, row) for time, row in zip(times[1:].tolist(), bonds, strict=True))


def _fitted_probes(fitted: FittedModel, grid: Grid, edges: Floats, longest: float) -> _Probes:
    """From each probe time: bonds to the next few probe times, and to some far ones."""
    times, probes = _reference_times(edges)
    times = subdivided(times, longest)
    bands = fit(fitted, Steps(fitted.model, grid), times).bands
    steps, logs = np.searchsorted(times, probes), fitted.curve._log_value(probes)
    near, stride = 8, -(-probes.size // _FAR_PROBES)
    bonds, maturity_of = np.zeros((grid.size, near + _FAR_PROBES)), {}
    for probe in reversed(range(probes.size - 1)):
        later = probe + 1
        far, offset = divmod(probes.size - 1 - later, stride)
        for column in (later % near,) if offset else (later % near, near + far):
            bonds[:, column], maturity_of[column] = 1.0, later
        for band in reversed(bands[steps[probe] : steps[later]]):
            bonds = band.backward_columns(bonds)
        for column, end in maturity_of.items():
            yield probes[probe], probes[end], bonds[:, column] * math.exp(logs[end] - logs[probe])


def _lookup(
    model: Model,
    surface: Surface,
    curve: tuple[Floats, Floats],
    grid: Grid,
    window: slice,
    states: Range,
) -> Lookup:
    first_node = float(grid.nodes[window.start])
    low, high = model._to_y(np.array(states)).tolist()
    clamp = OUTSIDE.index("clamp")
    return Lookup(surface, *curve, first_node, grid.spacing, low, high, model._logarithmic, clamp)


def _narrowed(model: Model, lookup: Lookup, states: Range) -> Lookup:
    low, high = model._to_y(np.array(states)).tolist()
    return lookup._replace(lowest=low, highest=high)


def _verify(
    model: Model,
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


def _unsettled(model: Model, error: float, tol: float) -> AccuracyError:
    return AccuracyError(
        f"the table of {model} settles only to {error:.0e}, and tol is {tol:g}: "
        "raise tol, or narrow the states"
    )
