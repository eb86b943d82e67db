"""The bond table of a model with two factors, and the same on a simulation's own dates."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._arguments import flattened, grouped, shaped
from gtfk._models.fitted import FittedModel2
from gtfk._models.reach import reach
from gtfk._models.two_factors import Model2, pair
from gtfk._tables.dated import OnDates, checked_places
from gtfk._tables.given_dates import check_dates, checked_dates
from gtfk._tables.in_numba import DatedTable2View, expose_to_numba
from gtfk._tables.lookup import CLAMP, OUTSIDE, RAISE, STRAY, TIME_SLACK
from gtfk._tables.plane_bonds import PlaneBonds
from gtfk._tables.plane_reads import Dated2, Side, fitted_side, read_pairs
from gtfk_kernels import Floats, finite_array, number, positive
from gtfk_kernels.errors import InputError, one_of, real_array

Ranges = tuple[tuple[float, float], tuple[float, float]]
# About one path in ten million passes this many deviations, at some time.
_DEVIATIONS, _LEAST_RANGE = 6.0, 1e-3


def _stray_error(states: Ranges) -> InputError:
    shown = " and ".join(f"{low:.6g} to {high:.6g}" for low, high in states)
    return InputError(
        f"a state is NaN or outside the table's, which are {shown}: build it with wider states, "
        "or with outside='clamp' or 'nan'"
    )


@expose_to_numba(DatedTable2View)
class DatedTable2(OnDates):
    """The bonds of a model with two factors on given dates, as splines in both states.

    `BondTable2.on_dates` makes one. It can be passed to a `numba.njit` function, which may use
    `prange` and `cache=True`.

    Attributes
    ----------
    error
        An estimate of its largest error, in the sense of the table's `tol`.
    """

    _arrays: Dated2
    error: float

    def __init__(self) -> None:
        raise InputError("make a DatedTable2 with the on_dates of a table with two factors")

    @property
    def states(self) -> Ranges:
        """Each factor's lowest and highest state that the table covers."""
        return self._arrays.first[:2], self._arrays.second[:2]

    def bond(self, i: ArrayLike, j: ArrayLike, y: Any) -> Any:
        """P(times[i], maturities[i, j] | y). It is 1 at its maturity, and 0 once it has been paid.

        The arguments broadcast. Inside `numba.njit`, all are numbers.

        Parameters
        ----------
        i, j
            The places of the date, and of its maturity.
        y
            The pair of states.

        Returns
        -------
        float or numpy.ndarray

        Raises
        ------
        InputError
            If the table has no such place, or a state is outside its `states`.
        """
        (dates, count), (first, second) = self._arrays.maturities.shape, pair("y", y)
        places = {"i": checked_places("i", i, dates), "j": checked_places("j", j, count)}
        shape, flat = flattened(**places, y1=real_array("y", first), y2=real_array("y", second))
        out = np.empty(flat[0].size)
        if read_pairs(self._arrays, flat[0], flat[1], flat[2], flat[3], out) >= STRAY:
            raise _stray_error(self.states)
        return shaped(out, shape)


class BondTable2:
    """Conditional bonds of a model with two factors, for all 0 ≤ t ≤ T ≤ `horizon`.

    `BondTable` and `BondTable.from_fitted` return one for such a model. It settles its grid when
    it is made, and solves for dates when they are asked for. So ask for many at once.

    Parameters
    ----------
    model
        A `Joint`, a `BlackKarasinski2`, or a `FittedModel2`.
    y0
        Today's pair of states. A fitted model's is (0, 0).
    horizon, outside, tol
        As for a `BondTable`. In the outer sixth at each end of a factor's range, which paths reach
        once in 10,000 or less, the error may be 100 times `tol`.
    states
        A range (low, high) for each factor. By default, those that paths from `y0` reach.

    Raises
    ------
    InputError
        If an argument is out of range.
    AccuracyError
        If the fit fails, or the bonds do not settle to `tol`.
    """

    def __init__(
        self,
        model: Model2 | FittedModel2,
        y0: tuple[float, float],
        horizon: float,
        *,
        states: Ranges | None = None,
        outside: str = "raise",
        tol: float = 1e-8,
    ) -> None:
        fitted = model if isinstance(model, FittedModel2) else None
        self.model: Model2 = fitted.model if fitted else model  # type: ignore[assignment]
        if not isinstance(self.model, Model2):
            raise InputError(f"model must have two factors, and not be a {type(model).__name__}")
        self.y0 = tuple(number("y0", each) for each in pair("y0", y0))
        if fitted and self.y0 != fitted.y0:
            raise InputError(f"a fitted model starts at {fitted.y0}, and not at {self.y0}")
        self.horizon, self._tol = positive("horizon", horizon), number("tol", tol, 1e-11, 0.1)
        self._outside = OUTSIDE.index(one_of("outside", outside, OUTSIDE))
        asked = (None, None) if states is None else pair("states", states)
        first, second = (self._covered(k, asked[k]) for k in range(2))
        self.states: Ranges = (
            (float(first[1]), float(first[2])),
            (float(second[1]), float(second[2])),
        )
        # A dated table's splines take the other half.
        self._bonds = PlaneBonds(self.model, fitted, (first, second), self.horizon, self._tol / 2)

    def _covered(self, k: int, asked: Any) -> Floats:
        """Today's state, and the ends of the range."""
        part, today = self.model._parts[k], np.array([self.y0[k]])
        part._chart.check("y0", today, part)
        if asked is None:
            process = part._process(today, self.horizon, [0.0])
            x = float(process._to_x(today)[0])
            ends = [reach(process, x, side, self.horizon, _DEVIATIONS) for side in (-1, 1)]
            wide = np.array([min(ends[0], x - _LEAST_RANGE), max(ends[1], x + _LEAST_RANGE)])
            return np.append(today, process._to_y(wide))
        given = finite_array("states", asked)
        if given.shape != (2,) or given[0] >= given[1]:
            raise InputError(f"each of states must be (low, high), in that order, not {asked!r}")
        part._chart.check("states", given, part)
        return np.append(today, given)

    @functools.cached_property
    def error(self) -> float:
        """An estimate of the largest error, in the sense of `tol`, from bonds of four lengths."""
        times = self.horizon * np.array([0.0, 0.5, 0.9, 0.99])
        return self._bonds.solved(times, np.full(4, self.horizon))[1]

    def bond(self, t: ArrayLike, maturity: ArrayLike, y: Any) -> Any:
        """P(t, maturity | y). The arguments broadcast, and so do the two states.

        Parameters
        ----------
        t, maturity
            In years from today.
        y
            The pair of states at t.

        Returns
        -------
        float or numpy.ndarray

        Raises
        ------
        InputError
            If a date is out of order, or a state is outside `states`.
        """
        given = (real_array("y", each) for each in pair("y", y))
        dates = {"t": finite_array("t", t), "maturity": finite_array("maturity", maturity)}
        shape, (starts, ends, *states) = flattened(**dates, y1=next(given), y2=next(given))
        check_dates(starts, ends, self.horizon)
        if not starts.size:
            return np.empty(shape)
        near = [np.nan_to_num(x).clip(*ends) for x, ends in zip(states, self.states, strict=True)]
        is_stray = np.any(
            np.isnan(states) if self._outside == CLAMP else np.not_equal(near, states), 0
        )
        if is_stray.any() and self._outside == RAISE:
            raise _stray_error(self.states)
        both = np.clip([starts, np.maximum(starts, ends)], 0.0, self.horizon)
        pairs, which = np.unique(both, axis=1, return_inverse=True)
        values, out = self._bonds.solved(pairs[0], pairs[1])[0], np.empty(starts.size)
        for k, at in grouped(which.ravel().astype(float)):
            out[at] = self._bonds.plane.read(values[int(k)], near[0][at], near[1][at])
        return shaped(np.where(is_stray, np.nan, np.maximum(out, 0.0)), shape)

    def on_dates(self, times: ArrayLike, maturities: ArrayLike) -> DatedTable2:
        """The bonds on a simulation's own dates, for reads of a few nanoseconds.

        Parameters
        ----------
        times
            The dates, in years from today, and rising.
        maturities
            In years from today: (maturity,) for all dates, or (date, maturity).

        Returns
        -------
        DatedTable2

        Raises
        ------
        InputError
            If a date lies beyond the horizon, or the shapes do not fit.
        """
        dates, ends = checked_dates(times, maturities, self.horizon)
        starts, plane = np.broadcast_to(dates[:, None], ends.shape), self._bonds.plane
        is_live = ends >= starts - TIME_SLACK
        values, error = np.zeros((0, *plane.rate.shape)), 0.0
        if is_live.any():
            values, error = self._bonds.solved(starts[is_live], np.maximum(ends, starts)[is_live])
        sides, maps = list[Side](), list[Floats]()
        for k, covered in enumerate(self.states):
            others = self._bonds.reader(plane, 1 - k)[::4]
            lines = (values if k == 0 else values.transpose(0, 2, 1)) @ others.T
            side, solution, own = fitted_side(plane, k, np.array(covered), lines, self._tol / 4)
            sides, maps, error = [*sides, side], [*maps, solution], error + own
        # A read takes eight numbers of a row, and uses six.
        coefficients = np.zeros((dates.size, len(maps[0]), ends.shape[1], len(maps[1]) + 2))
        coefficients.transpose(0, 2, 1, 3)[is_live, :, :-2] = maps[0] @ values @ maps[1].T
        table = object.__new__(DatedTable2)
        table._arrays = Dated2(dates, ends, coefficients, sides[0], sides[1], self._outside)
        table.error = error
        return table
