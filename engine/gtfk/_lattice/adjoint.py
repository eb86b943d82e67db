"""The adjoint of a lattice: from its results back to today's curve."""

from typing import Any

import numpy as np

from gtfk._lattice.lattice import Lattice
from gtfk._lattice.rollback import Rollback
from gtfk._lattice.two_factors.lattice import Lattice2
from gtfk._lattice.two_factors.rollback import Rollback2
from gtfk_kernels import Floats, Ints, whole_number
from gtfk_kernels.errors import InputError
from gtfk_kernels.sums import COLUMN_UNIT, add_rows, dots, onto_knots


class LatticeAdjoint:
    """The derivatives of several figures to a lattice's curve, with the model fitted to it again.

    Each method mirrors the lattice's of the same name. It takes that call's arguments and `bar`,
    the figures' derivatives to its result, which has one more axis: a column for each figure. It
    returns the derivatives to the call's amounts or values, and keeps those to the curve until
    `to_curve`.

    Where the fit adds to the rate, as under Hull-White, relative bonds do not depend on the curve.
    Where it scales the rate, a change of the curve moves the rate by δφ(t) g, with g = r(Y)/E r(Y).
    So the logarithm of a relative bond moves by −∫ g δφ dt − δ ln P(0, ·), from its start to its
    end. Derivatives to Φ = ∫δφ are gathered apart, and the transposed fit turns them into those to
    the curve. Over a short bond, g is read from its own yield.

    Parameters
    ----------
    lattice : Lattice or Lattice2
    columns : int
        The number of figures, a multiple of 16.
    with_curve : bool
        Without it, the derivatives to amounts and values come sooner, and `to_curve` gives 0.
    """

    def __init__(
        self, lattice: Lattice | Lattice2, columns: int, *, with_curve: bool = True
    ) -> None:
        if whole_number("columns", columns, 1, 2**20) % COLUMN_UNIT:
            raise InputError(f"columns must be a multiple of {COLUMN_UNIT}: pad them with zeros")
        self._lattice, self._fit, self._curve = lattice, lattice._fit, lattice.model.curve
        self._columns, self._scaled = columns, with_curve and lattice.model.is_scaled
        self._rates = lattice.rates
        # Times, with the derivatives to ln P(0, ·) and to Φ there.
        self._terms = [(np.empty(0), *np.empty((2, 0, columns)))]
        # By link of the fit: the sums of bar × value, without g and with it.
        self._link_sums = np.zeros((2, self._fit.times.size - 1, columns))

    def relative_bonds(
        self, t: Floats, maturities: Floats, amounts: Floats, rows: Ints, bar: Floats
    ) -> Floats:
        """The derivatives to the amounts, of shape (term, column).

        Parameters
        ----------
        t, maturities, amounts, rows : ndarray, shape (term,)
        bar : ndarray, shape (count, state, column)
        """
        bonds = self._lattice.relative_bonds(t, maturities, *_each_alone(t.size))
        return self._ratios(t, maturities, bonds, amounts, rows, bar)

    def relative_coupons(
        self, t: Floats, starts: Floats, ends: Floats, amounts: Floats, rows: Ints, bar: Floats
    ) -> Floats:
        """The derivatives to the amounts, of shape (term, column).

        Parameters
        ----------
        t, starts, ends, amounts, rows : ndarray, shape (term,)
        bar : ndarray, shape (count, state, column)
        """
        growths = 1 + self._lattice.relative_coupons(t, starts, ends, *_each_alone(t.size))
        return self._ratios(ends, starts, growths, amounts, rows, bar) - bar.sum(axis=1)[rows]

    def bonds_on_nodes(self, maturity: float, nodes: Ints, bar: Floats) -> None:
        """For the bond of one maturity.

        Parameters
        ----------
        maturity : float
        nodes : ndarray of int, shape (date,)
            All are before the maturity.
        bar : ndarray, shape (date, state, column)
        """
        if (self._lattice.times[nodes] >= maturity).any():
            raise InputError("the nodes must all be before the maturity")
        if self._scaled and len(nodes):
            lattice, due = self._lattice, np.array([maturity])
            entry = np.searchsorted(lattice.times, due) - 1
            terms = lattice.times[entry], due, np.ones(1), entry
            lattice.sweep(values := lattice.relative_bonds(*terms, entry[0] + 1))
            on_nodes = np.zeros((*values.shape, self._columns))
            add_rows(
                np.asarray(nodes) % lattice.times.size, self._checked(bar, len(nodes)), on_nodes
            )
            self.sweep(values, 0, on_nodes)
            self.relative_bonds(*terms, on_nodes)

    def sweep(self, values: Floats, first: int, bar: Floats) -> None:
        """Turn `bar` into the derivatives to the values before the sweep, in place.

        Parameters
        ----------
        values : ndarray, shape (node, state)
            Those after the sweep.
        first : int
        bar : ndarray, shape (node, state, column)
        """
        links = self._lattice._links[first : first + len(values)]
        if self._checked(bar, links.size) is not bar or values.shape != bar.shape[:2]:
            raise InputError("values and bar must be whole arrays, on the nodes of the sweep")
        rates = self._rates if self._scaled else self._rates[:0]
        self._lattice._transposed_sweep(links, rates, values, bar, self._link_sums)

    def step(self, step: Rollback | Rollback2, values: Floats, bar: Floats) -> Floats:
        """The derivatives to the values that a step rolled back, of shape (state, column).

        Parameters
        ----------
        step : Rollback or Rollback2
        values : ndarray, shape (state,)
        bar : ndarray, shape (the step's starting state, column)
        """
        if np.shape(bar)[1:] != (self._columns,):
            raise InputError(f"bar must have the shape (state, {self._columns})")
        values_bar = step.transposed(bar)
        if self._scaled:
            before, times = step(values), np.array([step.start, step.end])
            early, late = (
                self._rates / np.interp(times, self._fit.times, self._fit.mean_rates)[:, None]
            )
            if before.size > values.size:
                grid: Any = self._lattice.grid
                early = grid.read(early, grid.refined(before.size // values.size).nodes)
            weighted = ((before * early) @ bar + (values * late) @ values_bar) / 2
            self._add_span(times[:1], times[1:], (before @ bar)[None], weighted[None])
        return values_bar

    def path_steps(self, sums: Floats) -> None:
        """For paths under a model that scales its rate.

        Parameters
        ----------
        sums : ndarray, shape (step, 2, column)
            Over the paths: the derivative to the logarithm of a step's discount, times r(Y) at
            the step's start, and at its end.
        """
        if sums.shape[1:] != (2, self._columns) or len(sums) >= self._lattice.times.size:
            raise InputError(f"sums must have the shape (step, 2, {self._columns})")
        fit, nodes = self._fit, self._lattice.times[: len(sums) + 1]
        links = self._lattice._links[: len(sums) + 1]
        step, means = np.repeat(np.arange(len(sums)), np.diff(links)), fit.mean_rates[links, None]
        middles = 0.5 * (fit.times[: step.size] + fit.times[1 : step.size + 1])
        late = ((middles - nodes[step]) / np.diff(nodes)[step])[:, None]
        opening, closing = sums[:, 0] / means[:-1], sums[:, 1] / means[1:]
        self._link_sums[1, : step.size] += (1 - late) * opening[step] + late * closing[step]

    def to_curve(self) -> Floats:
        """The derivatives to ln P(0, t) at the curve's `times`, of shape (pillar, column)."""
        fit, pillars = self._fit, self._curve.times
        if not self._scaled:
            return np.zeros((pillars.size, self._columns))
        self._add_span(fit.times[:-1], fit.times[1:], *self._link_sums)
        times, logs_bar, shifts_bar = map(np.concatenate, zip(*self._terms, strict=True))
        self._terms.pop()
        by_link = np.cumsum(onto_knots(fit.times, times, shifts_bar)[:0:-1], axis=0)[::-1].copy()
        hedge = self._lattice._hedge_amounts(by_link)
        return onto_knots(pillars, np.append(times, fit.times[1:]), np.vstack((logs_bar, hedge)))

    def _checked(self, bar: Floats, rows: int) -> Floats:
        if bar.shape != (shape := (int(rows), self._lattice.grid.size, self._columns)):
            raise InputError(f"bar must have the shape {shape}, not {bar.shape}")
        return np.ascontiguousarray(bar, float)

    def _add_span(self, start: Floats, end: Floats, plain: Floats, weighted: Floats) -> None:
        """For something whose logarithm moves by −g δΦ − δ ln P, each taken from start to end."""
        self._terms.append(
            (np.append(start, end), *(np.vstack((x, -x)) for x in (plain, weighted)))
        )

    def _ratios(
        self, start: Floats, end: Floats, ratios: Floats, amounts: Floats, rows: Ints, bar: Floats
    ) -> Floats:
        """For short relative bonds from start to end, of shape (term, state)."""
        bar = self._checked(bar, max(len(bar), rows.max(initial=-1) + 1))
        plain = dots(ratios, rows, bar)
        if self._scaled:
            logs = self._curve.log_value(start) - self._curve.log_value(end)
            decays = (logs + self._lattice.model.shift * (end - start))[:, None]
            excess = np.log(np.maximum(ratios, 1e-100)) * decays / (decays**2 + 1e-16)
            weighted = plain - dots(ratios * excess, rows, bar)
            self._add_span(start, end, amounts[:, None] * plain, amounts[:, None] * weighted)
        return plain


def _each_alone(count: int) -> tuple[Floats, Ints, int]:
    return np.ones(count), np.arange(count), count
