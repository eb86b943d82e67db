"""Building a fitted model's table, and refining it until it meets its tolerance."""

import math
from itertools import pairwise

import numpy as np

from gtfk._lattice.fit import Fit, fit, fitted_span, pillars_within
from gtfk._lattice.frame import Frame, frame_of
from gtfk._lattice.surface import fitted_surface, panel_nodes
from gtfk._models.chart import Chart
from gtfk._models.fitted import Fitting
from gtfk._steps.chain import backward
from gtfk._steps.grid import longest_step
from gtfk._steps.step import Steps
from gtfk._tables.check import FINE_PARTS, Allowance, Range, finer, fitted_errors, passed
from gtfk._tables.far_bonds import NO_FAR_BONDS, ROUNDING, far_bonds, trimmed
from gtfk._tables.high_states import HighStates
from gtfk._tables.lookup import Lookup
from gtfk._tables.tabulate import (
    LEVELS,
    Tabulated,
    bare_lookup,
    by_panel,
    covering,
    table_grid,
    unsettled,
    usual_range,
)
from gtfk_kernels import Floats, Ints, merged_times, subdivided
from gtfk_kernels.errors import AccuracyError

_MAX_BYTES = 2e9
_MOST_WORK = 2e9
# A logarithmic state is covered from e^−100 to e^100 at the most.
_WIDEST = 100.0
# Among the states that are asked for, those up to this rate get the whole accuracy.
_HIGHEST_ASKED = 10.0
# Its bonds are level so far below the states that it reaches.
_LEVEL_MARGIN = 12.0
# The far bonds leave out this share of `tol` at each panel.
_DROPPED = 0.01


def tabulate_fitted(
    fitted: Fitting, chart: Chart, horizon: float, states: Range | None, tol: float
) -> Tabulated:
    """The first refinement that meets `tol` on `states`, or on those that paths reach."""
    model, x0 = fitted.model, fitted.x0
    breaks = merged_times(np.array([0.0, horizon]), pillars_within(fitted, horizon))
    wanted, needed, paces = _ranges(fitted, breaks, states)
    # A polynomial of degree 8 follows exp(−rτ) to 1e-8 while rτ is below 2.
    longest = 2.04 * (tol / 1e-8) ** (1 / 9) / np.maximum(paces + model._reversion, 2.0)
    variance = model._potential.sigma**2 if model._logarithmic else math.inf
    # An x̄ table's error grows with the square of the variance, and of its distance in λ.
    distance = math.sqrt(tol / 1e-8) * 0.15 / max(variance, 1e-9) ** 2
    widest = math.inf if distance > 9 else max(1 + distance, 1.06)
    allowance = _allowance(fitted, horizon, states)

    for level in range(LEVELS):
        low, high = fitted_span(fitted, wanted, horizon, 7.0 + 0.5 * level, to_the_top=False)
        if model._logarithmic and not states:
            low = max(low, wanted[0] - _LEVEL_MARGIN)
        ratio = 1.06 if level else widest
        grid = table_grid(model, (low, high), x0, horizon, fitted.typical_level, level)
        edges = subdivided(breaks, longest * 0.75 ** max(level - (not model._logarithmic), 0))
        share = (np.diff(edges) / longest[np.searchsorted(breaks, edges[1:]) - 1]).max()
        volatile = model._logarithmic and variance > 0.2
        degree = (8 if level or volatile else 6) + (2 if share > 0.3 else 0)
        frame, step = frame_of(model, chart, grid, wanted, level), longest_step(model) / 2**level
        # The fit's steps take more room than the table.
        _check_size(400.0 * edges.size * degree * grid.size, edges, tol)
        times = subdivided(nodes := panel_nodes(edges, degree), step)
        solved = fit(fitted, Steps(model, grid, fitted.noise), times, ratio)
        links = np.searchsorted(solved.times, nodes - 2e-9)
        means = by_panel(solved.mean_rates[links], degree)
        lookup = _lookup(fitted, solved, links, edges, chart, frame, tol)
        if model._logarithmic:
            gap, aim = 0.7 if share > 0.3 else 3.0, tol / 30 ** (level + 2 * bool(states))
            lookup = lookup._replace(
                high=_high_states(fitted, solved, edges, means, frame, gap, aim)
            )
        lookup, fine = covering(model, lookup, wanted), finer(grid, x0)

        # A solution on slightly longer steps is off by over twice as much, so its gap is a bound.
        parts = round(0.6 * degree)
        if level or np.diff(edges).max() > parts * step:
            parts, step = FINE_PARTS, step / 2
        errors = fitted_errors(fitted, lookup, fine, allowance, parts, step, ratio)
        verified, error = passed(fine, errors, wanted, needed, tol)
        if verified == wanted or (verified and (level or not model._logarithmic)):
            return Tabulated(covering(model, lookup, verified), error, means)
        # The next level takes about three times the work, and gains at most a factor of 30.
        if level and grid.size**2 * times.size * 3 ** math.log(error / tol, 30) > _MOST_WORK:
            break
    raise unsettled(model, error, tol)


def _ranges(fitted: Fitting, breaks: Floats, states: Range | None) -> tuple[Range, Range, Floats]:
    """The x to cover, the part that must be, and how fast bonds change there between the breaks."""
    model, x0, horizon = fitted.model, fitted.x0, float(breaks[-1])
    forwards = fitted.curve.forward(0.5 * (breaks[:-1] + breaks[1:]))
    # A state that reverts has a new chance to go far in each 1/a years.
    deviations = math.sqrt(36 + 2 * math.log1p(abs(model._reversion) * horizon))
    if model._logarithmic:
        low, high = usual_range(model, x0, horizon, deviations, math.exp(_WIDEST))
        wanted = states or (max(low, -_WIDEST), high)
        needed = states or usual_range(
            model, x0, horizon, 4.0, 1.5 / max(fitted.typical_level, 1e-9)
        )
        return wanted, needed, np.maximum(10 * forwards, max(1.5, 3.2 * model._potential.sigma**2))
    scales, top_rate = _rate_scales(fitted, breaks), max(1.5, 10 * float(forwards.max()))
    wanted = states or usual_range(model, x0, horizon, deviations, 5 * top_rate / scales.max())
    needed = states or usual_range(model, x0, horizon, 4.0, top_rate / scales.max())
    return wanted, needed, scales * float(np.abs(model._rate(np.array(needed))).max())


def _allowance(fitted: Fitting, horizon: float, states: Range | None) -> Allowance:
    if not fitted.model._logarithmic:
        return Allowance()
    if states:
        return Allowance(*states, _HIGHEST_ASKED)
    top_rate = max(0.5, 5 * float(fitted.curve._forwards[fitted.curve._times[:-1] < horizon].max()))
    return Allowance(*usual_range(fitted.model, fitted.x0, horizon, 3.0, math.inf), top_rate)


def _rate_scales(fitted: Fitting, breaks: Floats) -> Floats:
    """The largest λ(t) between each pair of breaks, from a rough fit."""
    model, x0, horizon = fitted.model, fitted.x0, float(breaks[-1])
    if not fitted.scaled:
        return np.ones(breaks.size - 1)
    bounds = fitted_span(fitted, (x0, x0), horizon, 6.0)
    grid = table_grid(model, bounds, x0, horizon, fitted.typical_level, 0)
    steps = Steps(model, grid, fitted.noise)
    rough = fit(fitted, steps, subdivided(breaks, longest_step(model)), ratio=8.0)
    largest = np.maximum.reduceat(rough.levels, np.searchsorted(rough.times, breaks[:-1]))
    return np.maximum(largest, 1e-12)


def _lookup(
    fitted: Fitting, solved: Fit, links: Ints, edges: Floats, chart: Chart, frame: Frame, tol: float
) -> Lookup:
    """Far bonds are sums of terms, so where they are huge, every pair of panels gets a block."""
    panels, logs = edges.size - 1, fitted.curve.log_value(edges)
    degree, ones = (links.size - 1) // panels, np.ones(solved.chain.firsts.shape[1])
    longest_bonds = frame.take(backward(solved.chain, 0, links[-1], ones)[:, None])
    if panels > 1 and longest_bonds.max() * math.exp(logs[-1]) * ROUNDING < 0.1 * tol:
        last_panels = np.arange(panels)
        far = far_bonds(solved.chain, links, np.exp(np.diff(logs)), frame, _DROPPED * tol)
    else:
        _check_size(4.0 * panels * (panels + 1) * (degree + 1) ** 2 * frame.grid.size, edges, tol)
        last_panels, far = np.full(panels, panels - 1), NO_FAR_BONDS
    surface = fitted_surface(solved, edges, degree, last_panels, frame)
    if far.bases.size:
        surface.blocks[:] = trimmed(surface.blocks, _DROPPED * tol)
    times = np.append(fitted.curve._times[fitted.curve._times < edges[-1]], edges[-1])
    return bare_lookup(chart, surface, (times, fitted.curve.log_value(times)), frame)._replace(
        far=far
    )


def _check_size(size: float, edges: Floats, tol: float) -> None:
    if size > _MAX_BYTES:
        raise AccuracyError(
            f"a table of {edges.size - 1} time panels at tol = {tol:g} would take {size / 1e9:.1f} "
            "GB: shorten the horizon, narrow states or raise tol (each pillar adds a panel)"
        )


def _high_states(
    fitted: Fitting,
    solved: Fit,
    edges: Floats,
    means: Floats,
    frame: Frame,
    gap: float,
    tol: float,
) -> HighStates:
    """A bond is smooth in its times at every state, once it crosses enough whole panels.

    Those must hold `gap` times the ∫λ dt of its first panel, and of its last.
    """
    model, starts, lengths, grid = fitted.model, edges[:-1], np.diff(edges), frame.grid
    shares = [fitted.noise_share(*ends) for ends in pairwise(edges.tolist())]
    potentials = {share: model._calmed(share)._potential[:4] for share in set(shares)}
    forwards = np.maximum(fitted.curve.forward(starts + lengths / 2) + fitted.shift, 0.0)
    terms = np.column_stack([[potentials[share] for share in shares], forwards])
    levels = np.maximum.reduceat(solved.levels, np.searchsorted(solved.times, starts - 2e-9))
    sizes, panels = levels * lengths, np.arange(starts.size)
    sums = np.append(0.0, np.cumsum(sizes))
    stops = np.maximum(np.searchsorted(sums, sums[1:] + gap * sizes), panels + 1)
    np.maximum.at(
        stops,
        np.searchsorted(sums[1:], sums[:-1] - gap * sizes, "right").clip(max=panels),
        panels + 1,
    )
    stops = np.maximum.accumulate(stops)
    decays = np.array([sizes[panel:stop].max() for panel, stop in enumerate(stops)])
    # The most rτ that a panel's polynomial follows, less what the state may rise in that time.
    degree, spread = means.shape[1] - 1, model._potential.sigma * math.sqrt(lengths.max())
    most = degree * (tol / 1e-8) ** (1 / (degree + 1)) * math.exp(-3.3 * max(spread, 0.3))
    nodes = (np.log(most / np.maximum(decays, 1e-300)) - grid.low) / grid.spacing
    until = np.append(edges[:-1], [2 * edges[-1]] * 2)[stops]
    longest = min(0.05 * (tol / 1e-8) ** 0.25 / min(max(spread, 0.1), 1.0), longest_step(model))
    first_nodes = nodes.clip(0, grid.size).astype(np.int64)
    return HighStates(first_nodes, until, terms, means, fitted.shift, longest)
