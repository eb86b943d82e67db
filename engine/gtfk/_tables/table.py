"""The table of conditional bonds that a simulator reads."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._models.curve import Curve
from gtfk._models.fitted import FittedModel, FittedModel2
from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Model, Process, checked_model
from gtfk._models.two_factors import Model2
from gtfk._steps.grid import Grid
from gtfk._tables.dated import DatedTable
from gtfk._tables.dating import dated
from gtfk._tables.file import TableContents, read_table, write_table
from gtfk._tables.given_dates import check_dates, checked_dates
from gtfk._tables.in_numba import BondTableView, expose_to_numba, for_one_call, readers_of
from gtfk._tables.lookup import OUTSIDE, STRAY, Lookup, read_each, read_many, stray_error
from gtfk._tables.tabulate import tabulate_unfitted
from gtfk._tables.tabulate_fitted import tabulate_fitted
from gtfk._tables.two_factors import BondTable2
from gtfk_kernels import Floats, finite_array, number, positive
from gtfk_kernels.errors import InputError, one_of, real_array

# A time that rounding left this short of a pillar takes the rate that starts there.
_ROUNDING = 1e-12


@expose_to_numba(BondTableView)
class BondTable:
    """Conditional bonds for all 0 ≤ t ≤ T ≤ `horizon`, to within `tol`.

        P(t, T | y) = E[exp(−∫r ds) | Y_t = y],  with the integral from t to T

    A table can be passed to a `numba.njit` function, and `table.bond` called there.

    Parameters
    ----------
    model
        An unfitted model. For a `FittedModel`, use `from_fitted`. With two factors, the result is
        a `BondTable2`.
    y0
        Today's state.
    horizon
        The last maturity, in years.
    curve
        With one, the model is fitted to it as `FittedModel` describes.
    shift
        How far below 0 a positive model's fitted rate can go. It needs a `curve`.
    vol_scale
        What multiplies the model's volatility, time by time. It needs a `curve`.
    states
        A range (low, high) of y that the table must cover. Without it the table covers the
        states that paths from `y0` reach.
    outside
        What any other state gives: "raise" (an error), "clamp" (the bond of the nearest
        covered state) or "nan".
    tol
        The error allowed, from 1e-11 to 0.1. It is absolute for prices below 1 and relative
        above, and is measured against a second solution. A fitted Black-Karasinski or GARCH table
        may be off by 100 times as much in its far tails, which the manual defines.

    Raises
    ------
    InputError
        If an argument is out of range, or the model cannot have the curve's forwards.
    AccuracyError
        If the fit fails, or the table does not settle to `tol` or would be too large.
    """

    def __new__(cls, model: object = None, *others: Any, **options: Any) -> Any:
        if isinstance(model, Model2 | FittedModel2):
            if len(others) > 2 or options.keys() & {"curve", "shift", "vol_scale"}:
                raise InputError("to fit two factors, use FittedModel and BondTable.from_fitted")
            return BondTable2(model, *others, **options)
        return super().__new__(cls)

    def __init__(
        self,
        model: Model,
        y0: float,
        horizon: float,
        curve: Curve | None = None,
        *,
        shift: float = 0.0,
        vol_scale: Piecewise | None = None,
        states: tuple[float, float] | None = None,
        outside: str = "raise",
        tol: float = 1e-8,
    ) -> None:
        if isinstance(model, FittedModel):
            raise InputError("for a FittedModel, call BondTable.from_fitted(fitted, horizon)")
        model, y0 = checked_model(model), number("y0", y0)
        horizon, tol = positive("horizon", horizon), number("tol", tol, 1e-11, 0.1)
        mode = OUTSIDE.index(one_of("outside", outside, OUTSIDE))
        chart, covered = model._chart, _covered(model, y0, states)
        if curve is not None:
            fitted = FittedModel(model, y0, curve, shift, vol_scale=vol_scale)
            fitting = fitted._fitting(horizon, covered)
            built = tabulate_fitted(fitting, chart, horizon, _bounds(fitting.model, covered), tol)
        elif shift or vol_scale:
            name = "shift" if shift else "vol_scale"
            raise InputError(f"{name} belongs to a fitted table: give a curve, or drop the {name}")
        else:
            process = model._process(covered, horizon, [1.0])
            x0 = float(process._to_x(covered)[0])
            built = tabulate_unfitted(process, chart, x0, horizon, _bounds(process, covered), tol)
        lookup = built.lookup._replace(outside=mode)
        rates = built.mean_rates, np.array(model._rate_of(chart.to_y(_nodes(lookup).nodes)))
        self._contents = TableContents(
            model, y0, float(shift), vol_scale, model._positive, built.error, lookup, *rates
        )

    @classmethod
    def from_fitted(
        cls,
        fitted: FittedModel,
        horizon: float,
        *,
        states: tuple[float, float] | None = None,
        outside: str = "raise",
        tol: float = 1e-8,
    ) -> "BondTable":
        """The table of a model that is fitted to a curve.

        Parameters
        ----------
        fitted
            The model, with its `y0`, curve, shift and volatility scale.
        horizon
            The last maturity, in years.
        states
            A range (low, high) of y that the table must cover. Without it the table covers the
            states that paths from `y0` reach.
        outside
            What any other state gives: "raise" (an error), "clamp" (the bond of the nearest
            covered state) or "nan".
        tol
            The error allowed, as for `BondTable`.

        Returns
        -------
        BondTable
            A table whose bonds from today's state equal the curve.
        """
        if isinstance(fitted, FittedModel2):
            return cls(fitted, fitted.y0, horizon, states=states, outside=outside, tol=tol)
        if not isinstance(fitted, FittedModel):
            raise InputError(f"fitted must be a FittedModel, not {type(fitted).__name__}")
        return cls(
            fitted.model,
            fitted.y0,
            horizon,
            fitted.curve,
            shift=fitted.shift,
            vol_scale=fitted.vol_scale,
            states=states,
            outside=outside,
            tol=tol,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "BondTable":
        """Read a table that `save` wrote.

        Parameters
        ----------
        path
            The file.

        Returns
        -------
        BondTable
            The table as it was saved.

        Raises
        ------
        InputError
            If the file is not a bond table, is damaged, or has a newer format.
        """
        table = object.__new__(cls)
        table._contents = read_table(path)
        return table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, whole or not at all, as a versioned NumPy .npz archive.

        Parameters
        ----------
        path
            The file, which is replaced if it exists. No suffix is added.
        """
        write_table(self._contents, path)

    @property
    def model(self) -> Model | None:
        """The model; None for a loaded table of a Diffusion, whose functions a file cannot hold."""
        return self._contents.model

    @property
    def vol_scale(self) -> Piecewise | None:
        """What multiplies the volatility of `model`, if that changes in time."""
        return self._contents.vol_scale

    @property
    def y0(self) -> float:
        """Today's state."""
        return self._contents.y0

    @property
    def horizon(self) -> float:
        """The last maturity, in years."""
        return float(self._contents.lookup.surface.edges[-1])

    @property
    def states(self) -> tuple[float, float]:
        """The lowest and highest y that the table covers."""
        return self._contents.lookup.lowest, self._contents.lookup.highest

    @property
    def error(self) -> float:
        """The largest error that was measured. One in a far tail counts a hundredth."""
        return self._contents.error

    def bond(self, t: ArrayLike, maturity: ArrayLike, y: ArrayLike) -> Any:
        """The price P(t, T | y) at `t`, in state `y`, of 1 paid at `maturity`.

        The arguments broadcast. Inside `numba.njit`, only `y` may be an array.

        Parameters
        ----------
        t
            The time of the price, in years from today.
        maturity
            The time T of the payment, in years from today; from `t` to `horizon`.
        y
            The state at `t`.

        Returns
        -------
        float or ndarray
            The bond, with the arguments' common shape. All scalars give a float.

        Raises
        ------
        InputError
            If the times are out of range, or a state is outside `states` and `outside` is "raise".
        """
        lookup = self._contents.lookup
        t, maturity, y = real_array("t", t), real_array("maturity", maturity), real_array("y", y)
        try:
            shape = np.broadcast(t, maturity, y).shape
        except ValueError:
            shapes = f"{t.shape}, {maturity.shape}, {y.shape}"
            raise InputError(f"t, maturity and y do not broadcast: shapes {shapes}") from None
        states, bonds = _flat(y, shape), np.empty(shape)
        if t.size == maturity.size == 1:
            fault = read_many(lookup, t.item(), maturity.item(), states, bonds.ravel())
        else:
            fault = read_each(
                lookup, _flat(t, shape), _flat(maturity, shape), states, bonds.ravel()
            )
        if fault >= STRAY:
            check_dates(t, maturity, self.horizon)
            raise stray_error(lookup, y)
        return bonds if shape else float(bonds)

    def rate(self, t: ArrayLike, y: ArrayLike) -> Any:
        """The short rate or intensity just after `t`, in state `y`.

        With f today's forward rate, and E the mean in the forward measure of t, it is

            r(y)                                       without a curve
            (f(t) + shift) r(y) / E[r(Y_t)] − shift    where the fit scales the rate
            f(t) + r(y) − E[r(Y_t)]                    where the fit adds to it

        The arguments broadcast.

        Parameters
        ----------
        t
            The time, in years from today; at most `horizon`.
        y
            The state at `t`.

        Returns
        -------
        float or ndarray
            The rate, with the arguments' common shape.

        Raises
        ------
        InputError
            If `t` is out of range, or `y` is outside the model's domain. A loaded table of a
            Diffusion has rates only within `states`.
        """
        contents, times = self._contents, finite_array("t", t, 0.0)
        check_dates(times, times, self.horizon)
        lookup, states = contents.lookup, finite_array("y", y)
        lookup.chart.check("y", states, self.model)
        if self.model is not None:
            rate = self.model._rate_of(states)
        elif ((states < lookup.lowest) | (states > lookup.highest)).any():
            raise stray_error(lookup, states)
        else:
            u = lookup.chart.to_u(states.ravel())
            rate = _nodes(lookup).read(contents.node_rates, u).reshape(states.shape)
        if not lookup.curve_times.size:
            return rate + np.zeros_like(times)
        edges = lookup.surface.edges
        panel = np.searchsorted(edges[1:-1], times + _ROUNDING, side="right")
        local = 2 * (times - edges[panel]) / np.diff(edges)[panel] - 1
        powers = local[..., None] ** np.arange(contents.mean_rates.shape[1])
        mean = (contents.mean_rates[panel] * powers).sum(axis=-1)
        forward = Curve.from_logs(lookup.curve_times, lookup.curve_logs).forward(times + _ROUNDING)
        if contents.scaled:
            return (forward + contents.shift) * rate / mean - contents.shift
        return forward + rate - mean

    def on_dates(
        self, times: ArrayLike, maturities: ArrayLike, *, steps: bool = True
    ) -> DatedTable:
        """Prepare a simulation's own dates, on which a read then costs about one exponential.

        Parameters
        ----------
        times : array_like, shape (date,)
            In years from today, and in order.
        maturities : array_like, shape (maturity,) or (date, maturity)
            In years from today, up to `horizon`: the same for every date, or each date's own.
        steps
            Whether to prepare `DatedTable.step` too, between times up to 0.26 years apart.

        Returns
        -------
        DatedTable
        """
        dates, ends = checked_dates(times, maturities, self.horizon)
        arrays = dated(self._contents, self.rate, dates, ends, bool(steps))
        return DatedTable._of(arrays)

    @property
    def _arrays(self) -> Lookup:
        return self._contents.lookup

    def _for_numba(self) -> Any:
        return for_one_call(self._arrays, readers_of(self._arrays))

    def __repr__(self) -> str:
        fitted = ", fitted" if self._contents.lookup.curve_times.size else ""
        low, high = self.states
        return (
            f"<BondTable of {self.model or 'a Diffusion'}{fitted}: {self.horizon:g} years, "
            f"y from {low:.4g} to {high:.4g}, error {self.error:.0e}>"
        )


def _flat(array: Floats, shape: tuple[int, ...]) -> Floats:
    """Contiguous and writable, so that one compiled signature serves every caller."""
    whole = array if array.shape == shape else np.broadcast_to(array, shape)
    return whole.reshape(-1) if whole.flags.carray else whole.flatten()


def _nodes(lookup: Lookup) -> Grid:
    return Grid(lookup.first_node, lookup.spacing, lookup.surface.blocks.shape[3])


def _covered(model: Model, y0: float, states: tuple[float, float] | None) -> Floats:
    """y0, followed by the ends of the range asked for."""
    model._chart.check("y0", np.array([y0]), model)
    if states is None:
        return np.array([y0])
    given = finite_array("states", states)
    if given.shape != (2,) or given[0] >= given[1]:
        raise InputError(f"states must be (low, high) with low below high, not {states!r}")
    model._chart.check("states", given, model)
    return np.append(y0, given)


def _bounds(process: Process, covered: Floats) -> tuple[float, float] | None:
    """The range of x that `_covered` spans, or None if no range was asked for."""
    # The margin keeps the ends inside after the round trip through x.
    x = process._to_x(covered)
    margin = 1e-8 if process._potential.tables.size else 1e-12
    return (float(x.min()) - margin, float(x.max()) + margin) if x.size > 1 else None
