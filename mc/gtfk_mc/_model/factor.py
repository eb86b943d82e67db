"""A fitted model laid out on the simulation's dates."""

import math
from functools import cached_property

import numpy as np

from gtfk import Curve, FittedModel, Piecewise
from gtfk._lattice.fit import fit, fitted_span, pillars_within
from gtfk._lattice.frame import Frame
from gtfk._lattice.surface import Surface, evaluate, fitted_surface, locate, panel_nodes
from gtfk._models.fitted import Fitting
from gtfk._models.reach import deviation_after
from gtfk._steps.chain import backward, backward_columns, sweep
from gtfk._steps.grid import Grid, bond_spacing, longest_step
from gtfk._steps.step import Step, Steps
from gtfk._steps.weights import discounted
from gtfk_kernels import WIDTH, Floats, Ints, Recent, kernel, merged_times, subdivided
from gtfk_kernels.lanes import load, padded, store
from gtfk_mc._model.carry import Carry, Landings

# Paths step at most this far, which takes any calendar quarter in one step.
LONGEST_STEP = 0.26
_KEPT_CARRIES, _KEPT_LANDINGS = 160, 64
# An option's kink has smoothed out so many years before its expiry.
SMOOTHING = 0.15
# A cubic spline is within 2e-4 of an option's time value, with so many nodes to a deviation.
_NODES_A_DEVIATION, _MOST_DETAIL = 2.0, 64
# These bound the grid for options where σ steps down to nothing, or the drift dwarfs it.
_LEAST_NOISE_SHARE, _MOST_NODES = 1 / 8, 1500
# In nodes: the grid resolves a kink that is this wide, and any kink under a state's law this wide.
_SMOOTH_KINK, _WIDE_LAW = 1.2, 12.0
_LONGEST_CARRY = 3.0


def as_model(source: Curve | FittedModel) -> FittedModel:
    """A deterministic curve is a model without volatility."""
    return source if isinstance(source, FittedModel) else FittedModel.hull_white(source, 0.0, 0.0)


class Factor:
    """The GTFK steps of one model between the `nodes`, and its bonds relative to today's curve.

    Bonds can be had from any t up to `reach` years after it, and further by stepping back. A factor
    with no reach serves paths only. `fine` is 1 or more for a grid that resolves options, and
    divides its spacing. `detail` divides any grid's spacing, and the longest step.
    """

    def __init__(
        self,
        source: FittedModel,
        nodes: Floats,
        reach: float = 0.0,
        fine: int = 0,
        detail: int = 1,
    ) -> None:
        self._source, self._fine, self._asked_reach = source, fine, reach
        horizon = float(nodes[-1])
        self.fitted = fitted = source._fitting(horizon)
        self.nodes, self._reach, model = nodes, reach, fitted.model
        self.grid = _grid(fitted, horizon, fine, detail)
        self.start = self.grid.index(fitted.x0)
        self._carries: Recent[tuple[float, float, int], Carry] = Recent(_KEPT_CARRIES)
        self._landings: Recent[Step, Landings] = Recent(_KEPT_LANDINGS)
        self.steps = Steps(model, self.grid, fitted.noise)
        self._steps_by_detail = {1: self.steps}

        pillars = pillars_within(fitted, horizon)
        times = merged_times(nodes, pillars)
        longest = LONGEST_STEP * 4 * longest_step(model) / detail
        if fine and fitted.noise and min(fitted.noise.values) < _LEAST_NOISE_SHARE:
            back = max(time - nodes[self.nodes_before(time).start] for time in nodes[1:].tolist())
            self._reach += back
        if reach:
            self._degree = 3 if not model._exact and model._potential.sigma > 0.45 else 2
            self._edges = subdivided(merged_times(_thinned(nodes), pillars), longest)
            times = merged_times(times, panel_nodes(self._edges, self._degree))
        if fine and fitted.noise:
            times = merged_times(times, _before_falls(fitted.noise, horizon))
        self.fit = fit(fitted, self.steps, subdivided(times, longest), ratio=8.0)
        self.first_substep: Ints = np.searchsorted(self.fit.times, nodes)

    def refined(self) -> "Factor":
        """With half the spacing in state and in time. Node k is its node 2k."""
        nodes = np.union1d(self.nodes, 0.5 * (self.nodes[1:] + self.nodes[:-1]))
        return Factor(self._source, nodes, self._asked_reach, self._fine, detail=2)

    @cached_property
    def surface(self) -> Surface:
        edges = self._edges
        last_panels = np.searchsorted(edges[1:-1], edges[1:] + self._reach + 1e-6, side="right")
        whole = Frame.part_of(self.grid, 0, self.grid.size)
        return fitted_surface(self.fit, edges, self._degree, last_panels, whole)

    def bonds(self, t: Floats, maturity: Floats, amounts: Floats, row: Ints, rows: int) -> Floats:
        """Sums of amount × relative bond on the grid, each term going to its own `row`."""
        sums = np.zeros((rows, self.grid.size))
        _add_bonds(self.surface, t, maturity, amounts, row, sums)
        return sums

    def zero_bonds(self, maturities: Floats, nodes: Ints) -> Floats:
        """Present values of 1 at each maturity, indexed [one of `nodes`, maturity, state].

        A bond is gone on its own date.
        """
        entry, count = np.searchsorted(self.nodes, maturities) - 1, maturities.size
        live = np.flatnonzero(entry >= 0)
        due = maturities[live]
        entering = self.bonds(
            self.nodes[entry[live]], due, self.fitted.curve.value(due), live, count
        )
        columns, result = (
            np.zeros((self.grid.size, padded(count))),
            np.zeros((nodes.size, count, self.grid.size)),
        )
        for step in range(int(entry.max(initial=-1)), -1, -1):
            start, stop = self.first_substep[step : step + 2]
            columns = backward_columns(self.fit.chain, start, stop, columns)
            columns[:, :count][:, entry == step] = entering[entry == step].T
            result[nodes == step] = columns[:, :count].T
        return result

    def step_back(self, step: int, values: Floats) -> Floats:
        start, stop = self.first_substep[step : step + 2]
        return backward(self.fit.chain, start, stop, values)

    def sweep(self, values: Floats, first: int, last: int) -> None:
        """Add to the values on each node, from `last` − 1 down to `first`, those of the next."""
        sweep(self.fit.chain, self.first_substep, first, last, values)

    def noise_shares(self, starts: Floats, ends: Floats) -> Floats:
        """The share of the model's σ that is in force from each start to its end."""
        if self.fitted.noise is None:
            return np.ones(starts.size)
        return np.array(list(map(self.fitted.noise_share, starts.tolist(), ends.tolist())))

    @cached_property
    def still_until(self) -> float:
        """The time up to which σ is 0."""
        noise = self.fitted.noise or Piecewise([1.0], [1.0])
        loud = np.flatnonzero(np.array(noise.values) * self.fitted.model._potential.sigma)
        return [0.0, *noise.times][loud[0]] if loud.size else math.inf

    def nodes_before(self, expiry: float) -> range:
        """The nodes before an expiry, from the last one at which its kink has smoothed out."""
        smoothing = SMOOTHING / max(1.0, self.fitted.model._reversion / 3)
        first = max(int(np.searchsorted(self.nodes, expiry - smoothing, side="right")) - 1, 0)
        if self.fitted.noise and self.deviation(0.0, expiry) < _WIDE_LAW * self.grid.spacing:
            # The grid is made for a higher σ than that in force, so smoothing takes longer.
            while first and not self._has_smoothed(float(self.nodes[first]), expiry):
                first -= 1
        return range(first, int(np.searchsorted(self.nodes, expiry)))

    def _has_smoothed(self, time: float, expiry: float) -> bool:
        width = self.deviation(time, expiry) * math.exp(
            self.fitted.model._reversion * (expiry - time)
        )
        return width >= _SMOOTH_KINK * self.grid.spacing or expiry - time >= _LONGEST_CARRY

    def deviation(self, start: float, end: float) -> float:
        """That of the state at `end`, given the state at `start`."""
        return deviation_after(self.fitted.model, end - start) * self.fitted.noise_share(start, end)

    def detail_for(self, deviation: float) -> int:
        """The power of 2 to refine the grid by, for a kink that noise of this size has rounded."""
        if not self.fitted.model._potential.sigma:
            return 1
        wanted = _NODES_A_DEVIATION * self.grid.spacing / max(deviation, 1e-100)
        return min(2 ** max(math.ceil(math.log2(wanted)), 0), _MOST_DETAIL)

    def refine(self, values: Floats, detail: int) -> Floats:
        """A smooth function on the grid, read on the grid refined by `detail`."""
        return values if detail == 1 else self.grid.read(values, self.grid.refined(detail).nodes)

    def bond(self, start: float, end: float) -> Floats:
        """One relative bond on the grid."""
        times = np.array([start, end])
        return self.bonds(times[:1], times[1:], np.ones(1), np.zeros(1, np.int64), 1)[0]

    def carry(self, start: float, end: float, detail: int = 1) -> Carry:
        """One GTFK step, from the grid refined by `detail` at `start` to the grid at `end`."""

        def build() -> Carry:
            starts = self.grid.refined(detail)
            if detail not in self._steps_by_detail:
                self._steps_by_detail[detail] = Steps(self.fitted.model, starts, self.fitted.noise)
            return self.carry_from(starts, self._steps_by_detail[detail], start, end)

        return self._carries.get((start, end, detail), build)

    def carry_from(self, starts: Grid, steps: Steps, start: float, end: float) -> Carry:
        """The same from any grid inside its own, with the `steps` of that one."""
        step, bonds = steps(end - start, start), self.bond(start, end)
        landings = self._landings.get(
            step, lambda: Landings.at(self.grid, self.start, starts.nodes + step.moves)
        )
        level, tilt = (float(each[0]) for each in self.linear_rates(np.array([start, end])))
        bonds = bonds if starts == self.grid else self.grid.read(bonds, starts.nodes)
        return Carry(landings, discounted(step.paths(0.0), level, tilt), bonds)

    def linear_rates(self, edges: Floats) -> tuple[Floats, Floats]:
        """Between edges, the λ(1 + tilt·s) with the mean and first moment of the fit's λ(t)."""
        fit = self.fit
        if not self.fitted.scaled:
            return np.ones(edges.size - 1), np.zeros(edges.size - 1)
        cuts = np.union1d(edges, fit.times[(fit.times > edges[0]) & (fit.times < edges[-1])])
        middles, widths = 0.5 * (cuts[1:] + cuts[:-1]), np.diff(cuts)
        own, owner = np.searchsorted(fit.times, middles) - 1, np.searchsorted(edges, middles) - 1
        slopes = 2 * fit.levels[own] * fit.tilts[own] / np.diff(fit.times)[own]
        heights = fit.levels[own] + slopes * (middles - 0.5 * (fit.times[own] + fit.times[own + 1]))
        lengths = np.diff(edges)
        offsets = middles - (edges[:-1] + lengths / 2)[owner]
        levels = np.bincount(owner, widths * heights) / lengths
        moments = (
            6
            * np.bincount(owner, widths * (heights * offsets + slopes * widths**2 / 12))
            / lengths**2
        )
        return levels, np.divide(moments, levels, out=np.zeros(levels.size), where=levels > 0)


def _grid(fitted: Fitting, horizon: float, fine: int, detail: int) -> Grid:
    """The spacing does not depend on the horizon, so a long trade leaves other figures alone."""
    model, x0 = fitted.model, fitted.x0
    # Without mean reversion a bond's slope grows with its term, and 50 years would ask too much.
    term = 50.0 if model._reversion >= 0 else max(horizon, 25.0)
    smooth = 0.75 * bond_spacing(model, (x0, x0), term, fitted.typical_level)
    low, high = fitted_span(fitted, (x0, x0), horizon, 6.0)
    # Noise that spans a few nodes damps the ripple from the edges. Weaker noise needs distance.
    loudest = deviation_after(model, 1.0) / 1.5
    noisy = loudest * (min(fitted.noise.values) if fitted.noise else 1)
    wanted = max(noisy, smooth / 4)
    if fine and loudest:
        # An option bends over one deviation, however smooth the bonds are.
        wanted = 0.4 * max(noisy, _LEAST_NOISE_SHARE * loudest) / fine
        wanted = max(wanted, (high - low) / _MOST_NODES)
    # Bonds that span dozens of orders of magnitude make do with fewer digits.
    spacing = max(min(smooth, wanted), min(3 * smooth, (high - low) / (2 * _MOST_NODES)))
    margin = 8 if spacing <= noisy else 48
    return Grid.covering(low, high, spacing / detail, x0, margin * detail)


def _before_falls(noise: Piecewise, horizon: float) -> Floats:
    """Times that make the steps short just before σ falls.

    A step's noise may be no wider than the kinks that it carries, and weaker noise after it leaves
    those sharper. Going back from the fall, each step is twice as long as the last.
    """
    times = []
    for jump, before, after in zip(noise.times, noise.values, noise.values[1:], strict=False):
        if after < 0.8 * before:
            first = SMOOTHING * max(after / before, _LEAST_NOISE_SHARE) ** 2
            times += [jump - first * 2**k for k in range(math.ceil(math.log2(SMOOTHING / first)))]
    return np.array([time for time in times if 0 < time < horizon])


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
