"""A fitted model laid out on the simulation's dates."""

import math
from functools import cached_property

import numpy as np

from gtfk._band import Band
from gtfk._curve import Curve
from gtfk._fit import fit, fitted_span, pillars_within
from gtfk._fitted import FittedModel, Fitting
from gtfk._grid import Grid, bond_spacing, duration, longest_step
from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, load, padded, store
from gtfk._steps import Steps
from gtfk._surface import Surface, evaluate, fitted_surface, locate, panel_nodes
from gtfk._times import merged_times, subdivided

# Paths step at most this far, which takes any calendar quarter in one step.
LONGEST_STEP = 0.26


def as_model(source: Curve | FittedModel) -> FittedModel:
    """A deterministic curve is a model without volatility."""
    return source if isinstance(source, FittedModel) else FittedModel.hull_white(source, 0.0, 0.0)


class Factor:
    """The GTFK steps of one model between the `nodes`, and its bonds relative to today's curve.

    Bonds can be had from any t up to `reach` years after it, and further by `sweep`. A factor
    with no reach serves paths only.
    """

    def __init__(self, source: FittedModel, nodes: Floats, reach: float = 0.0) -> None:
        horizon = float(nodes[-1])
        self.fitted = fitted = source._fitting(horizon)
        self.nodes, self._reach, model = nodes, reach, fitted.model
        self.grid = _grid(fitted, horizon)
        self.steps = Steps(model, self.grid)

        pillars = pillars_within(fitted, horizon)
        times = merged_times(nodes, pillars)
        longest = LONGEST_STEP * 4 * longest_step(model)
        if reach:
            self._degree = 3 if not model._exact and model._potential.sigma > 0.45 else 2
            self._edges = subdivided(merged_times(_thinned(nodes), pillars), longest)
            times = merged_times(times, panel_nodes(self._edges, self._degree))
        self.fit = fit(fitted, self.steps, subdivided(times, longest), ratio=8.0)
        self.first_substep: Ints = np.searchsorted(self.fit.times, nodes)

    def bands(self, step: int) -> list[Band]:
        """The bands that carry values from the step's end to its start, in the order to apply."""
        return self.fit.bands[self.first_substep[step] : self.first_substep[step + 1]][::-1]

    @cached_property
    def surface(self) -> Surface:
        edges = self._edges
        last_panels = np.searchsorted(edges[1:-1], edges[1:] + self._reach + 1e-6, side="right")
        return fitted_surface(self.fit, edges, self._degree, last_panels)

    def bonds(self, t: Floats, maturity: Floats, amounts: Floats, row: Ints, rows: int) -> Floats:
        """Sums of amount × relative bond on the grid, each term going to its own `row`."""
        sums = np.zeros((rows, self.grid.size))
        _add_bonds(self.surface, t, maturity, amounts, row, sums)
        return sums

    def sweep(self, entering: list[Floats]) -> list[Floats]:
        """For each array of what enters at each node, its sum with all that enters later."""
        columns = np.zeros((self.nodes.size, self.grid.size, padded(len(entering))))
        for column, values in enumerate(entering):
            columns[:, :, column] = values
        for step in reversed(range(self.nodes.size - 1)):
            carried = columns[step + 1]
            for band in self.bands(step):
                carried = band.backward_columns(carried)
            columns[step] += carried
        return [columns[:, :, column] for column in range(len(entering))]


def _grid(fitted: Fitting, horizon: float) -> Grid:
    """The spacing does not depend on the book, so one netting set cannot move another's figures."""
    model, x0 = fitted.model, fitted.x0
    smooth = 0.75 * bond_spacing(model, (x0, x0), 50.0, fitted.typical_level)
    # Noise that spans a few nodes damps the ripple from the edges. Weaker noise needs distance.
    noisy = model._potential.sigma * math.sqrt(duration(2 * model._reversion, 1.0)) / 1.5
    spacing = min(smooth, max(noisy, smooth / 4))
    margin = 8 if spacing <= noisy else 48
    return Grid.covering(*fitted_span(fitted, (x0, x0), horizon, 6.0), spacing, x0, margin)


def _thinned(nodes: Floats) -> Floats:
    """Nodes up to a longest step apart, so that dense dates do not multiply the surface's size."""
    kept, times = [0.0], nodes.tolist()
    for time, following in zip(times[1:], [*times[2:], np.inf], strict=True):
        if following - kept[-1] > LONGEST_STEP:
            kept.append(time)
    return np.array(kept)


@kernel
def _add_bonds(
    surface: Surface, t: Floats, maturity: Floats, amounts: Floats, row: Ints, sums: Floats
) -> None:
    size = sums.shape[1]
    for term in range(t.size):
        block, u, v = locate(surface, t[term], maturity[term])
        for i in range(0, size, WIDTH):
            at = row[term] * size + i
            bond = evaluate(surface.blocks, block, u, v, i)
            store(sums, at, load(sums, at) + amounts[term] * bond)
