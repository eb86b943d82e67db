"""What the lattices of one factor and of two have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gtfk._lattice.resolution import LONGEST_STEP
from gtfk_kernels import Floats, Ints, finite_array, number, subdivided, whole_number
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import padded

# Times that are this close are one.
_SLACK = 1e-9
_Move = Callable[[Floats], Floats]


class BaseLattice(ABC):
    """Its fit is a chain of links. `_links` has the first of those after each of its `times`."""

    LONGEST_STEP = LONGEST_STEP
    grid: Any
    origin: int
    _fit: Any
    _links: Ints

    def __init__(
        self, model: Any, times: ArrayLike, reach: float, option_detail: int, detail: int
    ) -> None:
        given = np.union1d(0.0, finite_array("times", times, 0.0))
        if given.size < 2:
            raise InputError("times must hold a time after today, in years")
        self.model, self._reach = model, number("reach", reach, 0.0)
        self.times = subdivided(given, (1 + 1e-6) * self.longest_step(model))
        option_detail = whole_number("option_detail", option_detail, 0, 8)
        self._options: dict[str, Any] = {"reach": reach, "option_detail": option_detail}
        whole_number("detail", detail, 1, 8)

    @staticmethod
    @abstractmethod
    def longest_step(model: Any) -> float: ...

    @abstractmethod
    def step(self, start: float, end: float) -> Any: ...

    @abstractmethod
    def _add_short(self, sums: Floats, rows: Ints, amounts: Floats, *dates: Floats) -> bool:
        """Add bonds for two dates, or coupons for three. False if one is out of range."""

    @abstractmethod
    def _backward(self, start: int, stop: int, values: Floats) -> Floats:
        """Over those links, for values of (state,) or (state, column)."""

    @abstractmethod
    def _forward(self, start: int, stop: int, prices: Floats) -> Floats: ...

    @abstractmethod
    def _sweep(self, links: Ints, values: Floats) -> None: ...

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
        return self._sums(count, rows, amounts, t, maturities)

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
        return self._sums(count, rows, amounts, t, starts, ends)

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
            columns = self._backward(start, stop, columns)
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
        self._sweep(links, values)

    def refined(self) -> Self:
        """The lattice with half the spacing in state and in time. Node k is its node 2k."""
        times = np.union1d(self.times, 0.5 * (self.times[1:] + self.times[:-1]))
        return type(self)(self.model, times, detail=2, **self._options)

    def _sums(self, count: int, rows: Ints, amounts: Floats, *dates: Floats) -> Floats:
        t, *later, amounts = (np.ascontiguousarray(each, float) for each in (*dates, amounts))
        if t.ndim != 1 or any(np.shape(each) != t.shape for each in (*later, amounts, rows)):
            raise InputError("times, amounts and rows must be lists of one length")
        if not self._options["reach"]:
            raise InputError("this lattice has no reach, and so knows its own times alone")
        sums, rows = np.zeros((count, self.grid.size)), np.ascontiguousarray(rows, np.int64)
        if not self._add_short(sums, rows, amounts, t, *later):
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
        links = self._links[first], self._links[last]
        whole = partial(self._backward, *links), partial(self._forward, *links)
        return [*between(start, self.times[first]), whole, *between(self.times[last], end)]


def _is_plain(values: object) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == float and values.flags.c_contiguous
