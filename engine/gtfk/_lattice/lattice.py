"""A fitted model laid out on given dates."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._lattice.bond_sums import add_bonds, add_coupons
from gtfk._lattice.fit import fit, pillars_within
from gtfk._lattice.frame import Frame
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
from gtfk._models.fitted import FittedModel
from gtfk._steps.chain import backward, backward_columns, forward, sweep
from gtfk._steps.grid import longest_step
from gtfk._steps.step import Step, Steps
from gtfk._steps.weights import discounted
from gtfk_kernels import (
    Floats,
    Ints,
    Recent,
    finite_array,
    merged_times,
    number,
    subdivided,
    whole_number,
)
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import padded

_KEPT_ROLLBACKS, _KEPT_LANDINGS = 160, 64
# A cubic spline is within 2e-4 of an option's time value, with so many nodes to a deviation.
_NODES_A_DEVIATION, _MOST_DETAIL = 2.0, 64
# In nodes: the grid resolves a kink that is this wide, and any kink under a state's law this wide.
_SMOOTH_KINK, _WIDE_LAW = 1.2, 12.0
_LONGEST_ROLLBACK = 3.0
# Times that are this close are one.
_SLACK = 1e-9
_Move = Callable[[Floats], Floats]


class Lattice:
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

    LONGEST_STEP = LONGEST_STEP

    def __init__(
        self,
        model: FittedModel,
        times: ArrayLike,
        *,
        reach: float = LONGEST_STEP,
        option_detail: int = 1,
        detail: int = 1,
    ) -> None:
        given = np.union1d(0.0, finite_array("times", times, 0.0))
        if given.size < 2:
            raise InputError("times must hold a time after today, in years")
        horizon, self._reach = float(given[-1]), number("reach", reach, 0.0)
        self.model, self.process = model, StateProcess(model, horizon)
        self.times = subdivided(given, (1 + 1e-6) * self.longest_step(model))
        option_detail = whole_number("option_detail", option_detail, 0, 8)
        detail = whole_number("detail", detail, 1, 8)
        self._options: dict[str, Any] = {"reach": reach, "option_detail": option_detail}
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
        self._links: Ints = np.searchsorted(self._fit.times, self.times)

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

    @property
    def levels(self) -> Floats:
        """The mean of the fit's λ(t) from each of `times` to the next; 1 where it adds φ(t)."""
        return linear_rates(self._fitting, self._fit, self.times)[0]

    def roll_back(self, values: ArrayLike, start: float, end: float) -> Floats:
        """V(start, x), from a smooth V(end, x). For a kink, see `Rollback.where_positive`.

        Parameters
        ----------
        values : array_like, shape (state,)
        start, end : float
            In years, up to the last of `times`.

        Returns
        -------
        ndarray, shape (state,)
        """
        result = self.grid._checked(finite_array("values", values))
        for back, _ in reversed(self._moves(start, end)):
            result = back(result)
        return result * self._forward_discount(start, end)

    def roll_forward(self, prices: ArrayLike, start: float, end: float) -> Floats:
        """State prices at `end`, from those at `start`: the transpose of `roll_back`.

        Parameters
        ----------
        prices : array_like, shape (state,)
            Today's are 1 at `origin`. They are weights that price smooth functions, and may be
            negative at some nodes.
        start, end : float
            In years, up to the last of `times`.

        Returns
        -------
        ndarray, shape (state,)
        """
        result = self.grid._checked(finite_array("prices", prices))
        for _, onward in self._moves(start, end):
            result = onward(result)
        return result * self._forward_discount(start, end)

    def bonds(self, t: float, maturity: float) -> Floats:
        """P(t, maturity | x) on the grid, or the probability of survival.

        Parameters
        ----------
        t, maturity : float
            In years, up to the last of `times`.

        Returns
        -------
        ndarray, shape (state,)
        """
        number("t", t, 0.0, number("maturity", maturity, 0.0, self.times[-1] + _SLACK) + _SLACK)
        return self.roll_back(np.ones(self.grid.size), t, maturity)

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

    def relative_bonds(
        self, t: Floats, maturities: Floats, amounts: Floats, rows: Ints, count: int
    ) -> Floats:
        """Sums of amount × R(t, maturity).

        Parameters
        ----------
        t, maturities, amounts : ndarray, shape (term,)
            No maturity is more than `reach` after its t.
        rows : ndarray of int, shape (term,)
            The sum that each term goes to.
        count : int
            The number of sums.

        Returns
        -------
        ndarray, shape (count, state)
        """
        return self._sums(add_bonds, count, rows, amounts, t, maturities)

    def relative_coupons(
        self, t: Floats, starts: Floats, ends: Floats, amounts: Floats, rows: Ints, count: int
    ) -> Floats:
        """Sums of amount × (R(t, start)/R(t, end) − 1): coupons fixed at t, less their forwards.

        Parameters
        ----------
        t, starts, ends, amounts : ndarray, shape (term,)
            No end is more than `reach` after its t.
        rows : ndarray of int, shape (term,)
            The sum that each term goes to.
        count : int
            The number of sums.

        Returns
        -------
        ndarray, shape (count, state)
        """
        return self._sums(add_coupons, count, rows, amounts, t, starts, ends)

    def bonds_on_nodes(self, maturities: Floats, nodes: Ints) -> Floats:
        """R(times[node], maturity) at any distance. It is 1 from its maturity on.

        Parameters
        ----------
        maturities : ndarray, shape (maturity,)
        nodes : ndarray of int, shape (date,)

        Returns
        -------
        ndarray, shape (date, maturity, state)
        """
        maturities, nodes = finite_array("maturities", maturities), np.asarray(nodes, np.int64)
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < self.times.size:
            raise InputError(f"nodes must be from 0 to {self.times.size - 1}")
        number("a maturity", maturities.max(initial=0.0), 0.0, self.times[-1] + 1e-6)
        entry, count = np.searchsorted(self.times, maturities) - 1, maturities.size
        live, size = np.flatnonzero(entry >= 0), self.grid.size
        terms = self.times[entry[live]], maturities[live], np.ones(live.size)
        entering = self.relative_bonds(*terms, live, count)
        columns, result = np.zeros((size, padded(count))), np.zeros((nodes.size, count, size))
        for node in range(int(entry.max(initial=-1)), -1, -1):
            start, stop = self._links[node : node + 2]
            columns = backward_columns(self._fit.chain, start, stop, columns)
            columns[:, :count][:, entry == node] = entering[entry == node].T
            result[nodes == node] = columns[:, :count].T
        result[nodes[:, None] > entry] = 1.0
        return result

    def sweep(self, values: Floats, first: int = 0) -> None:
        """Add to each row the next one rolled back, from the last row down and in place.

        So flows that enter on the nodes become the value of all flows from there on.

        Parameters
        ----------
        values : ndarray, shape (node, state)
            In today's money, on consecutive nodes.
        first : int
            The node of the first row.
        """
        links = self._links[first : first + len(values)]
        if np.shape(values) != (links.size, self.grid.size) or not _is_plain(values):
            raise InputError(
                "values must be an array of floats by (node, state), on nodes of the lattice"
            )
        sweep(self._fit.chain, links, 0, len(values) - 1, values)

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

    def roots(self, values: Floats) -> Floats:
        """The states x at which a smooth function changes its sign.

        Parameters
        ----------
        values : ndarray, shape (state,)
        """
        return sign_changes(self.grid, self.origin, self.grid._checked(values))[1]

    def refined(self) -> "Lattice":
        """The lattice with half the spacing in state and in time. Node k is its node 2k."""
        times = np.union1d(self.times, 0.5 * (self.times[1:] + self.times[:-1]))
        return Lattice(self.model, times, detail=2, **self._options)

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

    def _sums(self, add: Any, count: int, rows: Ints, amounts: Floats, *dates: Floats) -> Floats:
        """By the kernel `add`."""
        t, *later, amounts = (np.ascontiguousarray(each, float) for each in (*dates, amounts))
        if t.ndim != 1 or any(np.shape(each) != t.shape for each in (*later, amounts, rows)):
            raise InputError("times, amounts and rows must be lists of one length")
        if not self._options["reach"]:
            raise InputError("this lattice has no reach, and so knows its own times alone")
        sums, rows = np.zeros((count, self.grid.size)), np.ascontiguousarray(rows, np.int64)
        if not add(self._surface, self._reach, t, *later, amounts, rows, sums):
            raise InputError(
                f"a bond must lie between 0 and {self.times[-1]:g} years, last at most the "
                f"lattice's reach of {self._reach:g}, and go to a row from 0 to {count - 1}"
            )
        return sums

    def _forward_discount(self, start: float, end: float) -> float:
        return math.exp(self.model.curve.log_value(end) - self.model.curve.log_value(start))

    def _moves(self, start: float, end: float) -> list[tuple[_Move, _Move]]:
        """In order of time, each with its transpose: to a node, between nodes, and from a node."""
        end = min(number("end", end, 0.0, self.times[-1] + _SLACK), self.times[-1])
        start = min(number("start", start, 0.0, end + _SLACK), end)
        first = int(np.searchsorted(self.times, start - _SLACK))
        last = int(np.searchsorted(self.times, end + _SLACK)) - 1

        def between(early: float, late: float) -> list[tuple[_Move, _Move]]:
            step = self.step(early, late) if late - early > _SLACK else None
            return [(step, step.transposed)] if step else []

        if first > last:
            return between(start, end)
        links = self._fit.chain, self._links[first], self._links[last]
        whole = partial(backward, *links), partial(forward, *links)
        return [*between(start, self.times[first]), whole, *between(self.times[last], end)]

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


def _is_plain(values: object) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == float and values.flags.c_contiguous
