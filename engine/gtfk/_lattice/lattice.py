"""A fitted model laid out on given dates."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._lattice.base import BaseLattice
from gtfk._lattice.bond_sums import add_bonds, add_coupons
from gtfk._lattice.fit import fit, pillars_within
from gtfk._lattice.frame import Frame
from gtfk._lattice.multiple import multiplied
from gtfk._lattice.option_errors import eve_error, price_error
from gtfk._lattice.path_steps import PathSteps
from gtfk._lattice.resolution import (
    LEAST_VOL_SCALE,
    LONGEST_STEP,
    SMOOTHING,
    before_falls,
    grid_for,
    thinned,
)
from gtfk._lattice.rollback import Landings, Rollback, sign_changes
from gtfk._lattice.state_process import StateProcess
from gtfk._lattice.step_tables import linear_rates, step_tables
from gtfk._lattice.surface import Surface, fitted_surface, panel_nodes
from gtfk._lattice.transposes import hedge_amounts, transposed_sweep
from gtfk._models.fitted import FittedModel
from gtfk._steps.chain import backward, backward_columns, forward, sweep
from gtfk._steps.grid import Grid, longest_step
from gtfk._steps.step import Step, Steps
from gtfk._steps.weights import discounted
from gtfk_kernels import (
    Floats,
    Ints,
    Recent,
    merged_times,
    number,
    positive,
    subdivided,
    whole_number,
)
from gtfk_kernels.errors import InputError

_KEPT_ROLLBACKS, _KEPT_LANDINGS = 160, 64
# A cubic spline is within 2e-4 of an option's time value, with so many nodes to a deviation.
_NODES_A_DEVIATION, _MOST_DETAIL = 2.0, 64
# In nodes: the grid resolves a kink that is this wide, and any kink under a state's law this wide.
_SMOOTH_KINK, _WIDE_LAW = 1.2, 12.0
_LONGEST_ROLLBACK = 3.0


class Lattice(BaseLattice):
    """A fitted model on given dates and a grid of states, joined by GTFK steps.

    `roll_back` takes a function of the state to an earlier time, with discounting:

        V(s, x) = E[exp(−∫ₛᵗ r du) V(t, x_t) | x_s = x].

    `roll_forward` is its transpose, `bonds` are P(t, T | x), and `path_steps` simulate the model.

    The other methods build a simulator's tables. They work in today's money, v = P(0, t) V, in
    which 1 paid at T is worth P(0, T) R(t, T). The relative bond R(t, T) = P(t, T) P(0, t)/P(0, T)
    is 1 without volatility.

    Parameters
    ----------
    model : FittedModel
    times : array_like, shape (date,)
        In years. Today is added, and so are times that cut any step above `longest_step`.
    reach : float
        The longest T − t of `relative_bonds` and `step`. Other methods go any distance. With 0,
        the lattice is quicker to build, and serves paths and its own times alone.
    option_detail : int
        1 for a grid that resolves options, with about four nodes to a year's standard deviation; 2
        for twice as many. 0 for a coarser one that serves bonds alone.
    detail : int
        Divides the grid's spacing and the length of the fit's steps, to check convergence.

    Attributes
    ----------
    model : FittedModel
    process : StateProcess
        The law of x.
    processes : tuple
        That alone, for code that also serves a `Lattice2`.
    times : ndarray, shape (node,)
    grid : Grid
        The states x. A function of the state is an array of its values there.
    origin : int
        The place of today's state in the grid.
    LONGEST_STEP : float
        0.26 years, which takes any calendar quarter in one step.
    breaks : ndarray
        The times at which the fitted rate or its volatility jumps, and bonds have a kink.

    Examples
    --------
    >>> model = gtfk.FittedModel.black_karasinski(gtfk.Curve.flat(0.03), a=0.1, sigma=0.3)
    >>> lattice = gtfk.Lattice(model, [2.0, 10.0])
    >>> today = lattice.roll_back(lattice.bonds(2.0, 10.0), 0.0, 2.0)[lattice.origin]
    >>> print(f"{today:.6f}")  # exp(−0.3)
    0.740818
    """

    model: FittedModel
    grid: Grid

    def __init__(
        self,
        model: FittedModel,
        times: ArrayLike,
        *,
        reach: float = LONGEST_STEP,
        option_detail: int = 1,
        detail: int = 1,
    ) -> None:
        if not isinstance(model, FittedModel):
            raise InputError(f"model must be a gtfk.FittedModel, not {type(model).__name__}")
        super().__init__(model, times, reach, option_detail, detail)
        horizon, detail = float(self.times[-1]), int(detail)
        self.process = StateProcess(model, horizon)
        self.processes: tuple[StateProcess, ...] = (self.process,)
        option_detail = self._options["option_detail"]
        self._fitting = fitting = self.process._fitting
        self.grid = grid_for(fitting, horizon, option_detail, detail)
        self.origin, self.breaks = self.grid.index(fitting.x0), pillars_within(fitting, horizon)
        self._rollbacks: Recent[tuple[float, float, int], Rollback] = Recent(_KEPT_ROLLBACKS)
        self._landings: Recent[Step, Landings] = Recent(_KEPT_LANDINGS)
        self._path_steps: dict[tuple[int, int], PathSteps] = {}
        self._steps = {1: Steps(fitting.model, self.grid, fitting.noise)}

        stops, vol_scale = merged_times(self.times, self.breaks), option_detail and fitting.noise
        longest = LONGEST_STEP * 4 * longest_step(fitting.model) / detail
        if vol_scale and min(vol_scale.values) < LEAST_VOL_SCALE:
            later = self.times[1:].tolist()
            self._reach += max(t - self.times[self.nodes_before(t).start] for t in later)
        if reach:
            self._degree = 3 if not fitting.model._exact and self.process.sigma > 0.45 else 2
            self._edges = subdivided(merged_times(thinned(self.times), self.breaks), longest)
            stops = merged_times(stops, panel_nodes(self._edges, self._degree))
        if vol_scale:
            stops = merged_times(stops, before_falls(vol_scale, horizon))
        self._fit = fit(fitting, self._steps[1], subdivided(stops, longest), ratio=8.0)
        # The fit's first link after each node.
        self._links = np.searchsorted(self._fit.times, self.times)

    @staticmethod
    def longest_step(model: FittedModel) -> float:
        """The most years between two nodes: 0.26, and less if the mean reversion exceeds 4.

        Parameters
        ----------
        model : FittedModel
        """
        return LONGEST_STEP / max(1.0, model.reversion / 4)

    @property
    def states(self) -> Floats:
        """The model's own state y at each node of the grid."""
        return self.process.to_y(self.grid.nodes)

    @cached_property
    def rates(self) -> Floats:
        """The model's r(y) at each node of the grid, before the fit scales or shifts it."""
        return self.process.rate(self.grid.nodes)

    @property
    def levels(self) -> Floats:
        """The mean of the fit's λ(t) from each of `times` to the next; 1 where it adds φ(t)."""
        return linear_rates(self._fitting, self._fit, self.times)[0]

    def path_steps(self, steps: int | None = None, stride: int = 1) -> PathSteps:
        """The tables that take a path from each of `times` to the next, with its discount.

        Parameters
        ----------
        steps : int, optional
            How many of the first steps to tabulate. By default, all.
        stride : int
            Keep every so many nodes of the grid, to save memory. The origin is one of them.

        Returns
        -------
        PathSteps
        """
        most = self.times.size - 1
        key = whole_number("steps", steps or most, 1, most), whole_number("stride", stride, 1, 4)
        if key not in self._path_steps:
            tables = self._fitting, self._fit, self._steps[1], self._links[: key[0] + 1]
            self._path_steps[key] = step_tables(*tables, slice(self.origin % stride, None, stride))
        return self._path_steps[key]

    def step(self, start: float, end: float, detail: int = 1) -> Rollback:
        """A single GTFK step between any two times.

        Parameters
        ----------
        start, end : float
            In years, and at most half a year apart, unless the start is one of the
            `nodes_before` the end. A longer step would be less accurate.
        detail : int
            The step starts from `grid.refined(detail)`, and ends on `grid`.

        Returns
        -------
        Rollback
        """
        if not number("start", start, 0.0) < number("end", end):
            raise InputError(f"a step's end must be after its start, {start:g}")
        if end - start > 2 * LONGEST_STEP and start < self.times[self.nodes_before(end).start]:
            raise InputError("that is too far to reach in one step: use roll_back, or sweep")
        if whole_number("detail", detail, 1, _MOST_DETAIL) not in self._steps:
            fitting = self._fitting
            self._steps[detail] = Steps(fitting.model, self.grid.refined(detail), fitting.noise)
        build = partial(self._step_from, self._steps[detail], start, end)
        return self._rollbacks.get((start, end, detail), build)

    def nodes_before(self, expiry: float) -> range:
        """The nodes before an expiry, from the last at which its kink has smoothed out.

        An option joins the sweep at that one. The others each need a `step` from the expiry.

        Parameters
        ----------
        expiry : float
        """
        smoothing = SMOOTHING / max(1.0, self.process.reversion / 3)
        first = max(int(np.searchsorted(self.times, expiry - smoothing, side="right")) - 1, 0)
        if self.process.vol_scale and self.deviation(0.0, expiry) < _WIDE_LAW * self.grid.spacing:
            # The grid is made for a higher σ than that in force, so smoothing takes longer.
            while first and not self._has_smoothed(float(self.times[first]), expiry):
                first -= 1
        return range(first, int(np.searchsorted(self.times, expiry)))

    def deviation(self, start: float, end: float) -> float:
        """`StateProcess.deviation` from `start` to `end`, under the volatility in force.

        Parameters
        ----------
        start, end : float
        """
        return self.process.deviation(end - start, self.process.mean_scale(start, end))

    def detail_for(self, start: float, expiry: float) -> int:
        """The power of 2 to refine the grid by, for a spline of an option's value at `start`.

        Parameters
        ----------
        start, expiry : float
        """
        if not self.process.sigma:
            return 1
        wanted = _NODES_A_DEVIATION * self.grid.spacing / max(self.deviation(start, expiry), 1e-100)
        return min(2 ** max(math.ceil(math.log2(wanted)), 0), _MOST_DETAIL)

    def multiplied(self, lam: float) -> FittedModel:
        """The model whose rate is λ times this one's, on every path and up to the last of `times`.

        Its curve is E[exp(−λ∫r dt)]. For an intensity and λ = 1 + J, that is the survival in the
        measure of a currency which jumps by the share J at the default.

        Parameters
        ----------
        lam : float
            λ, above 0.
        """
        return multiplied(self.model, self._fit, self._steps[1], self.origin, positive("lam", lam))

    def roots(self, values: Floats) -> Floats:
        """The states x at which a smooth function changes its sign.

        Parameters
        ----------
        values : ndarray, shape (state,)
        """
        return sign_changes(self.grid, self.origin, self.grid._checked(values))[1]

    @cached_property
    def option_errors(self) -> tuple[float, float]:
        """The relative errors of an option at the money: today, and on the eve of its expiry."""
        return (price_error(self), eve_error(self)) if self.process.sigma else (0.0, 0.0)

    @cached_property
    def _surface(self) -> Surface:
        edges = self._edges
        last_panels = np.searchsorted(edges[1:-1], edges[1:] + self._reach + 1e-6, side="right")
        whole = Frame.part_of(self.grid, 0, self.grid.size)
        return fitted_surface(self._fit, edges, self._degree, last_panels, whole)

    def _add_short(self, sums: Floats, rows: Ints, amounts: Floats, *dates: Floats) -> bool:
        add: Any = add_bonds if len(dates) == 2 else add_coupons
        return bool(add(self._surface, self._reach, *dates, amounts, rows, sums))

    def _backward(self, start: int, stop: int, values: Floats) -> Floats:
        roll = backward if values.ndim == 1 else backward_columns
        return roll(self._fit.chain, start, stop, values)

    def _forward(self, start: int, stop: int, prices: Floats) -> Floats:
        return forward(self._fit.chain, start, stop, prices)

    def _sweep(self, links: Ints, values: Floats) -> None:
        sweep(self._fit.chain, links, 0, len(values) - 1, values)

    def _transposed_sweep(self, links: Ints, rates: Floats, *arrays: Floats) -> None:
        transposed_sweep(self._fit.chain, links, rates, self._fit.mean_rates, *arrays)

    def _hedge_amounts(self, shifts_bar: Floats) -> Floats:
        fit = self._fit
        return hedge_amounts(fit.chain, self.rates, fit.mean_rates, self.origin, shifts_bar)

    def _step_from(self, steps: Steps, start: float, end: float) -> Rollback:
        """From the grid of those `steps`. The weights are scaled to sum to the relative bond."""
        starts, times = steps.grid, np.array([start, end])
        bonds = self.relative_bonds(times[:1], times[1:], np.ones(1), np.zeros(1, np.int64), 1)[0]
        bonds = bonds if starts == self.grid else self.grid._read(bonds, starts.nodes)
        step = steps(end - start, start)
        landings = self._landings.get(
            step, lambda: Landings.at(self.grid, self.origin, starts.nodes + step.moves)
        )
        (level,), (tilt,) = linear_rates(self._fitting, self._fit, times)
        weights = discounted(step.paths(0.0), level, tilt)
        weights = weights * (np.maximum(bonds, 0.0) / np.maximum(weights.sum(axis=0), 1e-200))
        return Rollback((start, end), landings, weights, self._options["option_detail"] > 0)

    def _has_smoothed(self, time: float, expiry: float) -> bool:
        width = self.deviation(time, expiry) * math.exp(self.process.reversion * (expiry - time))
        return width >= _SMOOTH_KINK * self.grid.spacing or expiry - time >= _LONGEST_ROLLBACK
