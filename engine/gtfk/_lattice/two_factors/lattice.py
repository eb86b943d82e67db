"""A fitted model with two factors, laid out on given dates."""

import itertools
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from gtfk._lattice.base import BaseLattice
from gtfk._lattice.option_errors import at_the_money, trial_expiry
from gtfk._lattice.resolution import LONGEST_STEP
from gtfk._lattice.rollback import sign_changes
from gtfk._lattice.two_factors.grid import Grid2, grid_for
from gtfk._lattice.two_factors.kinks import FineGrid
from gtfk._lattice.two_factors.law import JointLaw
from gtfk._lattice.two_factors.links import Link, fit, kick_terms
from gtfk._lattice.two_factors.path_steps import PathSteps2, step_tables
from gtfk._lattice.two_factors.rollback import Rollback2
from gtfk._lattice.two_factors.short_bonds import (
    MOST_GROWTH,
    WIDEST_SHORT_BOND,
    ShortBonds,
    add_short,
    levels_at,
)
from gtfk._lattice.two_factors.transition import Transition
from gtfk._lattice.two_factors.transposes import hedge_amounts, transposed_sweep
from gtfk._models.fitted import FittedModel2
from gtfk_kernels import Floats, Ints, Recent, merged_times, number, subdivided, whole_number
from gtfk_kernels.errors import InputError

_KEPT_TRANSITIONS = 256
# The grid resolves a kink that is so many cells wide.
_SMOOTH_KINK = 1.1
# The ripples that such a kink leaves cancel in today's price, if the states' law is so wide.
_WIDE_LAW = 2.0
# A grid that cannot price an option of so many years by itself is too coarse for Bermudans.
_TRIAL_EXPIRY = 2.0


class Lattice2(BaseLattice):
    """What `Lattice` is for one factor, with the same methods.

    A function of the two states is a flat array, as `Grid2` lays it out. The steps are exact
    Gaussian transitions, and the discount is split among them by Chin's scheme of the fourth order.

    Parameters
    ----------
    model : FittedModel2
    times : array_like, shape (date,)
        In years. Today is added, and so are times that cut any step above `longest_step`.
    reach : float
        The longest T − t of `relative_bonds`. A grid for options serves any.
    option_detail : int
        1 for a grid that resolves options, and 2 for one with about twice the nodes. 0 for a
        coarser one that serves bonds alone.
    detail : int
        Divides the grid's spacings and the length of the fit's steps, to check convergence.

    Attributes
    ----------
    model : FittedModel2
    processes : tuple of StateProcess
        The law of each state.
    times : ndarray, shape (node,)
    grid : Grid2
    origin : int
        The place of today's state in the grid.
    rates : ndarray, shape (state,)
        x₁ + x₂, or its exponential under Black-Karasinski: the rate before the fit.
    breaks : ndarray
        The times at which the fitted rate or a volatility jumps, and bonds have a kink.

    Examples
    --------
    >>> curve, factors = gtfk.Curve.flat(0.03), dict(a=(0.05, 0.6), sigma=(0.25, 0.35))
    >>> model = gtfk.FittedModel.black_karasinski(curve, **factors, correlation=-0.6)
    >>> lattice = gtfk.Lattice2(model, [2.0, 10.0])
    >>> today = lattice.roll_back(lattice.bonds(2.0, 10.0), 0.0, 2.0)[lattice.origin]
    >>> print(f"{today:.6f}")  # exp(−0.3)
    0.740818
    """

    model: FittedModel2
    grid: Grid2

    def __init__(
        self,
        model: FittedModel2,
        times: ArrayLike,
        *,
        reach: float = LONGEST_STEP,
        option_detail: int = 1,
        detail: int = 1,
    ) -> None:
        if not isinstance(model, FittedModel2):
            raise InputError(f"model must be a gtfk.FittedModel2, not {type(model).__name__}")
        super().__init__(model, times, reach, option_detail, detail)
        horizon, is_scaled = float(self.times[-1]), model.is_scaled
        # An option is rolled back from its expiry to the first of the `nodes_before` it.
        self._reach += horizon * bool(option_detail)
        self._law = law = JointLaw(model, horizon)
        self.processes = law.processes
        self.grid = grid = grid_for(law, is_scaled, horizon, option_detail, detail)
        self.origin = grid.first.index(0.0) * grid.second.size + grid.second.index(0.0)
        self.rates = np.exp(grid.nodes.sum(axis=0)) if is_scaled else grid.nodes.sum(axis=0)
        pillars = model.curve.times[1:-1] if is_scaled else np.empty(0)
        self.breaks = merged_times(law.edges, pillars[pillars < horizon])[1:]
        self._transitions = Recent[tuple[float, int], Transition](_KEPT_TRANSITIONS)
        self._path_steps: dict[int, PathSteps2] = {}

        self._longest = (1 + 1e-6) * LONGEST_STEP / max(1.0, law.reversions.max()) / detail
        stops = subdivided(merged_times(self.times, self.breaks), self._longest)
        self._fit = fit(stops, self._link, self.rates, self.origin, is_scaled)
        self._links = np.searchsorted(stops, self.times)

    @staticmethod
    def longest_step(model: FittedModel2) -> float:
        """The most years between two nodes: 0.26, and less if a mean reversion exceeds 2.

        Parameters
        ----------
        model : FittedModel2
        """
        return LONGEST_STEP / max(1.0, *(each.reversion / 2 for each in model.factors))

    def covariance(self, start: float, end: float) -> Floats:
        """That of the two states at `end`, given those at `start`, of shape (2, 2).

        Parameters
        ----------
        start, end : float
        """
        return self._law.covariance(number("start", start, 0.0), number("end", end, start))

    def path_steps(self, steps: int | None = None) -> PathSteps2:
        """The tables that take a path from each of `times` to the next, with its discount.

        Parameters
        ----------
        steps : int, optional
            How many of the first steps to tabulate. By default, all.
        """
        count = whole_number("steps", steps or self.times.size - 1, 1, self.times.size - 1)
        if count not in self._path_steps:
            times = self.times[: count + 1]
            self._path_steps[count] = step_tables(self.model, self._law, times, self._levels)
        return self._path_steps[count]

    def step(self, start: float, end: float) -> Rollback2:
        """The rollback between any two times.

        Parameters
        ----------
        start, end : float
            In years, up to the last of `times`.
        """
        if not number("start", start, 0.0) < number("end", end, high=self.times[-1] + 1e-6):
            raise InputError(f"a step's end must be after its start, {start:g}")
        return self._step(
            start, end, None if start or self.nodes_before(end).start else self.origin
        )

    def nodes_before(self, expiry: float) -> range:
        """The nodes before an expiry, from the last at which the grid resolves its kink.

        For an expiry within about ten months, they start today; and for later ones too, where two
        large volatilities all but cancel.

        Parameters
        ----------
        expiry : float
        """
        stop = int(np.searchsorted(self.times, expiry))
        cells = self._kink_cells(self.times[:stop], expiry)
        resolved = np.flatnonzero((cells >= _SMOOTH_KINK) & (cells[:1] >= _WIDE_LAW))
        return range(int(resolved.max(initial=0)), stop)

    def roots(self, values: Floats, state: int) -> Floats:
        """Where a smooth function changes its sign along one state, while the other is 0.

        Parameters
        ----------
        values : ndarray, shape (state,)
        state : int
            0 for the first, and 1 for the second.
        """
        grids = (self.grid.first, self.grid.second)[
            :: -1 if whole_number("state", state, 0, 1) else 1
        ]
        lines = np.moveaxis(self.grid._plane(self.grid._checked(values)), state, 1)
        return sign_changes(grids[0], grids[0].index(0.0), lines[grids[1].index(0.0)].copy())[1]

    @cached_property
    def option_errors(self) -> tuple[float]:
        """The relative error of today's price of an option at the money, from the grid alone."""
        expiry = trial_expiry(self, _TRIAL_EXPIRY)
        slopes = self._law.sharpest_slopes(covariance := self.covariance(0.0, expiry))
        if not (variance := float(slopes @ covariance @ slopes)) > 0:
            return (0.0,)
        # A short book's options all start today, and take the exact law.
        step = self._step(0.0, expiry, self.origin if expiry < _TRIAL_EXPIRY / 1.5 else None)
        today = 1.0 * (np.arange(self.grid.size) == self.origin)
        gains, right = at_the_money(step.transposed(today), slopes @ self.grid.nodes, variance**0.5)
        return (abs(float(step.where_positive(gains)(gains)[self.origin]) / right - 1),)

    def _step(self, start: float, end: float, origin: int | None) -> Rollback2:
        """With the `origin`, a kink is priced there on the states' own law."""
        times, links = self._fit.times, list[Link]()
        inner = times[(times > start + 1e-9) & (times < end - 1e-9)].tolist()
        for early, late in itertools.pairwise([start, *inner, end]):
            k = min(int(np.searchsorted(times, early - 1e-9)), times.size - 2)
            if abs(times[k] - early) + abs(times[k + 1] - late) < 2e-9:
                links.append(self._fit.links[k])
            else:
                links.append(self._link(early, late, self._levels(np.linspace(early, late, 3))))
        return Rollback2((start, end), links, self.grid, self.rates, self._fine_grid, origin)

    def _kink_cells(self, starts: Floats, expiry: float) -> Floats:
        """Over how many cells an option's value bends, at each start."""
        law, spacings = self._law, np.array([self.grid.first.spacing, self.grid.second.spacing])
        growths = np.exp(np.outer(expiry - starts, law.reversions).clip(-50, 50))
        cells = law.kink_widths(law.covariance(starts, expiry)) * growths / spacings
        return cells[:, law.noises.any(axis=(0, 1))].min(axis=1, initial=np.inf)

    def _link(self, start: float, end: float, levels: Floats) -> Link:
        law, length, model = self._law, round(end - start, 13), self.model
        piece = int(np.searchsorted(law.edges, 0.5 * (start + end))) - 1

        def half() -> Transition:
            covariance = law.noises[piece] * law.kept(length / 2)
            return Transition.of(self.grid, np.exp(-law.reversions * length / 2), covariance)

        decay = model.shift * length + model.curve.log_value(start) - model.curve.log_value(end)
        terms = kick_terms(model.is_scaled, length, decay, law.noises[piece].sum(), levels)
        return Link(self._transitions.get((round(length, 11), piece), half), terms)

    def _levels(self, times: Floats) -> Floats:
        """The fit's c(t)."""
        levels = levels_at(self._short_bonds, times.ravel()).reshape(times.shape)
        if self.model.is_scaled:
            levels += 0.5 * self._law.covariance(0.0, times).sum(axis=(-2, -1))
        return levels

    @cached_property
    def _short_bonds(self) -> ShortBonds:
        model, ends = self.model, np.array([0.0, self.times[-1]])
        edges = subdivided(merged_times(ends, self.breaks), self._longest)
        forwards = model.curve.forward(0.5 * (edges[1:] + edges[:-1])) + model.shift
        return ShortBonds.of(
            self._law, self.grid, self._fit, edges, forwards if model.is_scaled else None
        )

    def _fine_grid(self) -> FineGrid:
        if not self._options["option_detail"]:
            raise InputError("this lattice's grid is too coarse for options: set option_detail=1")
        return self._fine

    @cached_property
    def _fine(self) -> FineGrid:
        return FineGrid(self.grid)

    def _add_short(self, sums: Floats, rows: Ints, amounts: Floats, *dates: Floats) -> bool:
        t, starts, ends = dates[0], dates[-2], dates[-1]
        spans = np.array([starts, ends]) - t
        in_range = (t >= 0) & (t + spans <= self.times[-1] + 1e-6) & (spans <= self._reach + 1e-6)
        if not (in_range & (spans >= -1e-9) & (rows >= 0) & (rows < len(sums))).all():
            return False
        years = spans.max(axis=0, initial=0.0)
        variances = self._law.covariance(t, t + years).sum(axis=(1, 2))
        is_long = (years * variances > WIDEST_SHORT_BOND) & self.model.is_scaled
        short, are_coupons = ~is_long, len(dates) == 3
        terms = t[short], starts[short], ends[short], are_coupons, amounts[short], rows[short]
        add_short(self._short_bonds, *terms, sums)
        for k in np.flatnonzero(is_long).tolist():
            bond = partial(self._long_bond, t[k])
            value = bond(ends[k])
            if are_coupons:
                value = np.minimum(bond(starts[k]) / value, np.exp(MOST_GROWTH)) - 1
            sums[rows[k]] += amounts[k] * value
        return True

    def _long_bond(self, t: float, maturity: float) -> Floats:
        return np.maximum(self.bonds(t, maturity) / self._forward_discount(t, maturity), 1e-100)

    def _backward(self, start: int, stop: int, values: Floats) -> Floats:
        rolled = np.array(values.reshape(len(values), -1).T, order="C")
        for link in reversed(self._fit.links[start:stop]):
            link.backward(self.rates, rolled)
        return rolled.T.reshape(values.shape)

    def _forward(self, start: int, stop: int, prices: Floats) -> Floats:
        rolled = prices[None].copy()
        for link in self._fit.links[start:stop]:
            link.forward(self.rates, rolled)
        return rolled[0]

    def _sweep(self, links: Ints, values: Floats) -> None:
        for node in range(len(values) - 2, -1, -1):
            values[node] += self._backward(links[node], links[node + 1], values[node + 1])

    def _transposed_sweep(self, links: Ints, rates: Floats, *arrays: Floats) -> None:
        transposed_sweep(self._fit, links, self.rates, bool(rates.size), *arrays)

    def _hedge_amounts(self, shifts_bar: Floats) -> Floats:
        return hedge_amounts(self._fit, self.rates, shifts_bar)
