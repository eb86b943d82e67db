"""Preparing a bond table for a simulation's own dates."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gtfk._lattice.fit import fit, fitted_span, pillars_within
from gtfk._lattice.path_steps import PathSteps
from gtfk._lattice.resolution import LONGEST_STEP
from gtfk._lattice.step_tables import step_tables
from gtfk._lattice.surface import lobatto
from gtfk._models.chart import Chart
from gtfk._models.curve import Curve
from gtfk._models.fitted import FittedModel, Fitting
from gtfk._models.process import Process
from gtfk._steps.grid import longest_step
from gtfk._steps.step import Steps
from gtfk._tables.dated_reads import POWERS, Dated
from gtfk._tables.file import TableContents
from gtfk._tables.lookup import CLAMP, TIME_SLACK, Lookup, read_many
from gtfk._tables.tabulate import table_grid
from gtfk_kernels import Floats, kernel, merged_times, subdivided
from gtfk_kernels.errors import AccuracyError

# A cell spans at most so many of the table's nodes. Its polynomial is then the more exact.
_NODES_A_CELL = 4
_MAX_BYTES = 2e9
# Two minutes, which is more than single precision loses.
SAME_DATE = 4e-6
_SHARES = 0.5 + 0.5 * lobatto(POWERS - 1)


def dated(
    contents: TableContents,
    rate: Callable[[Floats, Floats], Floats],
    times: Floats,
    maturities: Floats,
    with_steps: bool,
) -> Dated:
    """times: (date,), rising. maturities: (date, maturity). `rate` takes times and states."""
    lookup, chart = contents.lookup._replace(outside=CLAMP), contents.lookup.chart
    low, high, origin = chart.to_u(np.array([lookup.lowest, lookup.highest, contents.y0])).tolist()
    ends, first, per_unit, shares, y = _cells(lookup)
    shape = len(y), POWERS, times.size, maturities.shape[1] + 1
    if (size := 8.0 * math.prod(shape)) > _MAX_BYTES:
        raise AccuracyError(
            f"{maturities.size:,} bonds would take {size / 1e9:.1f} GB: use fewer of them"
        )
    values = np.empty((times.size, shape[-1], y.size))
    _fill_bonds(lookup, times, maturities, y.ravel(), values)
    values[:, -1] = rate(times[:, None], y.ravel())
    values = values.reshape(-1, *y.shape).transpose(1, 2, 0)
    # Differences from a cell's first value keep a constant exact.
    powers = np.linalg.solve(shares[..., None] ** np.arange(POWERS), values - values[:, :1])
    powers[:, 0] += values[:, 0]
    polynomials = np.ascontiguousarray(powers.reshape(shape).transpose(2, 0, 3, 1))

    lines, splines, axis = (
        np.full((times.size, 7), np.nan),
        np.empty((times.size, 0, 8)),
        (0.0, 1.0),
    )
    if with_steps and (found := _path_steps(contents, times, (low, high))):
        steps, starts, numbers = found
        lines[starts], axis = np.array(steps.linear[numbers].tolist()), steps.axis[:2]
        if steps.splines.size:
            splines = np.zeros((times.size, *steps.splines.shape[1:]))
            splines[starts] = steps.splines[numbers]
    states = contents.y0, lookup.lowest, lookup.highest, *ends, first, per_unit
    arrays = times, maturities, polynomials, lines, splines
    return Dated._make(
        [*arrays, *map(float, (*states, *axis, origin, chart.low == 0)), contents.lookup.outside]
    )


def _cells(lookup: Lookup) -> tuple[Chart, float, float, Floats, Floats]:
    """`Dated`'s ends, first cell and cells to a unit; and s and y at the points of (cell, point).

    An end cell's points move in among the states that the table covers.
    """
    states, chart = np.array([lookup.lowest, lookup.highest]), lookup.chart
    width = min(_NODES_A_CELL * lookup.spacing, float(np.diff(chart.to_u(states))[0]) / 8)
    if chart.is_line:
        # All the states then lie within one power of 2, where u is linear.
        octave = 2.0 ** math.ceil(math.log2(1.1 * (lookup.highest - lookup.lowest)))
        chart, width = Chart(lookup.lowest - 1.05 * octave), width / octave
    else:
        width = min(math.expm1(width), 0.5)
        if chart.low == -math.inf:
            chart, width = Chart(2 * lookup.lowest - chart.high, chart.high), width / 2
    per_unit = 2.0 ** math.ceil(-math.log2(width))
    mantissas, powers = np.frexp(np.exp(chart.to_u(states)))
    low, high = (powers + 2 * mantissas - 2) * per_unit
    starts = np.arange(math.floor(low), math.ceil(high), dtype=float)
    shares = np.tile(_SHARES, (starts.size, 1))
    shares[0] += low - starts[0]
    shares[-1] += high - starts[-1] - 1
    octaves = (starts // per_unit)[:, None]
    logs = np.log((starts[:, None] + shares) / per_unit - octaves + 1) + octaves * math.log(2)
    return chart, starts[0] / per_unit, per_unit, shares, chart.to_y(logs).clip(*states)


@kernel
def _fill_bonds(lookup: Lookup, times: Floats, maturities: Floats, y: Floats, out: Floats) -> None:
    """out[i, j, n] = P(times[i], maturities[i, j] | y[n]), or 0 once it is paid."""
    for i, t in enumerate(times):
        for j, maturity in enumerate(maturities[i]):
            if maturity < t - SAME_DATE:
                out[i, j] = 0.0
            else:
                read_many(lookup, t, max(maturity, t), y, out[i, j])


def _path_steps(
    contents: TableContents, times: Floats, states: tuple[float, float]
) -> tuple[PathSteps, Any, Any] | None:
    """Steps through all the times, the dates whose gap is one of them, and which one that is."""
    if not isinstance(model := contents.model, Process):
        return None
    longest = (1 + 1e-6) * LONGEST_STEP / max(1.0, model._reversion / 4)
    gaps = np.diff(times)
    if not (starts := np.flatnonzero((gaps <= longest) & (gaps > 2 * TIME_SLACK))).size:
        return None
    horizon = float(times[starts[-1] + 1])
    nodes = subdivided(
        merged_times(np.zeros(1), np.union1d(times[starts], times[starts + 1])), longest
    )
    fitting = _fitting(contents, horizon)
    bounds = fitted_span(fitting, states, horizon, 3.0)
    grid = table_grid(fitting.model, bounds, fitting.x0, horizon, fitting.typical_level, 0)
    steps = Steps(fitting.model, grid, fitting.noise)
    stops = subdivided(
        merged_times(nodes, pillars_within(fitting, horizon)), 1.05 * longest_step(model)
    )
    solved, links = fit(fitting, steps, stops, ratio=2.0), np.searchsorted(stops, nodes)
    if not contents.lookup.curve_times.size:
        # An unfitted model is one that is fitted to its own bonds.
        own = Curve.from_logs(stops[1:], -np.cumsum(np.log(solved.chain.scales)))
        fitting = fitting._replace(curve=own)
    tables = step_tables(fitting, solved, steps, links, slice(0, None, 1))
    return tables, starts, np.searchsorted(nodes, times[starts] - TIME_SLACK)


def _fitting(contents: TableContents, horizon: float) -> Fitting:
    model, lookup = contents.model, contents.lookup
    assert isinstance(model, Process)
    if not lookup.curve_times.size:
        x0 = float(model._to_x(np.array([contents.y0]))[0])
        return Fitting(model, x0, Curve.flat(0.0), 0.0, False, None)
    curve = Curve.from_logs(lookup.curve_times, lookup.curve_logs)
    fitted = FittedModel(model, contents.y0, curve, contents.shift, vol_scale=contents.vol_scale)
    return fitted._fitting(horizon)
