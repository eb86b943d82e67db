"""A bond table on a simulation's own dates."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._arguments import flattened, shaped
from gtfk._tables.dated_file import read_dated, write_dated
from gtfk._tables.dated_reads import DRIFT, Dated, read_columns, take_steps
from gtfk._tables.in_numba import DatedTableView, expose_to_numba, for_one_call
from gtfk._tables.lookup import STRAY, stray_error
from gtfk_kernels import Flags, Floats, finite_array
from gtfk_kernels.errors import InputError, real_array


class OnDates:
    """What dated tables share, whatever their number of factors."""

    _arrays: Any

    def _for_numba(self) -> Any:
        return for_one_call(self._arrays)

    @property
    def times(self) -> Floats:
        """The dates, in years from today."""
        return self._arrays.times.copy()

    @property
    def maturities(self) -> Floats:
        """Each date's maturities in years from today, as (date, maturity)."""
        return self._arrays.maturities.copy()


@expose_to_numba(DatedTableView)
class DatedTable(OnDates):
    """Bonds, short rates and long steps on given dates, for a simulator that goes path by path.

    `BondTable.on_dates` makes one. It can be passed to a `numba.njit` function, which may use
    `prange` and `cache=True`. A state outside `states` is treated as by the `BondTable`.
    """

    _arrays: Dated

    def __init__(self) -> None:
        raise InputError("make a DatedTable with BondTable.on_dates, or DatedTable.load")

    @classmethod
    def _of(cls, arrays: Dated) -> "DatedTable":
        table = object.__new__(cls)
        table._arrays = arrays
        return table

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "DatedTable":
        """Read a table that `save` or `gtfk table` wrote.

        Parameters
        ----------
        path
            The file.

        Raises
        ------
        InputError
            If the file is not a dated table, is damaged, or has a newer format.
        """
        return cls._of(read_dated(path))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table, whole or not at all, as the flat file that `gtfk_table.h` reads.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.
        """
        write_dated(self._arrays, path)

    @property
    def y0(self) -> float:
        """Today's state."""
        return self._arrays.y0

    @property
    def states(self) -> tuple[float, float]:
        """The lowest and highest y that the table covers."""
        return self._arrays.lowest, self._arrays.highest

    @property
    def has_steps(self) -> Flags:
        """For each date but the last, whether `step` goes from it to the next."""
        return ~np.isnan(self._arrays.lines[:-1, DRIFT])

    def bond(self, i: ArrayLike, j: ArrayLike, y: ArrayLike) -> Any:
        """P(times[i], maturities[i, j] | y). It is 1 at its maturity, and 0 once it has been paid.

        The arguments broadcast. Inside `numba.njit`, only `y` may be an array.

        Parameters
        ----------
        i, j
            The numbers of the date and of its maturity, from 0.
        y
            The state on that date.

        Returns
        -------
        float or ndarray
        """
        return self._read(i, checked_places("j", j, self._arrays.maturities.shape[1]), y)

    def bonds(self, i: ArrayLike, y: ArrayLike) -> Floats:
        """The bonds of all of a date's maturities.

        Parameters
        ----------
        i
            The number of the date. It broadcasts with `y`. Inside `numba.njit`, both are numbers.
        y
            The state on that date.

        Returns
        -------
        ndarray, shape (…, maturity)
        """
        columns = np.arange(self._arrays.maturities.shape[1])
        return self._read(np.expand_dims(i, -1), columns, real_array("y", y)[..., None])

    def fill_bonds(self, i: ArrayLike, y: ArrayLike, out: Floats) -> None:
        """As `bonds`, into a given array. That spares a compiled loop making one for each node.

        Parameters
        ----------
        i, y
            As for `bonds`.
        out : ndarray, shape (…, maturity)
        """
        bonds = self.bonds(i, y)
        if not (isinstance(out, np.ndarray) and out.dtype.kind == "f" and out.shape == bonds.shape):
            raise InputError(f"out must be an array of floats, of the shape {bonds.shape}")
        out[...] = bonds

    def rate(self, i: ArrayLike, y: ArrayLike) -> Any:
        """The short rate or intensity just after times[i], as `BondTable.rate` defines it.

        Parameters
        ----------
        i
            The number of the date. It broadcasts with `y`. Inside `numba.njit`, it is one number.
        y
            The state on that date.

        Returns
        -------
        float or ndarray
        """
        return self._read(i, np.array(self._arrays.maturities.shape[1]), y)

    def step(self, i: ArrayLike, y: ArrayLike, z: ArrayLike) -> tuple[Any, Any]:
        """One long step of a path, from times[i] to times[i + 1], with its discount.

        The arguments broadcast. Inside `numba.njit`, all are numbers.

        Parameters
        ----------
        i
            The number of the date on which the step starts.
        y
            The state on that date.
        z
            A standard normal number, independent from step to step. A higher one raises the state.

        Returns
        -------
        state : float or ndarray
            y at times[i + 1].
        discount : float or ndarray
            E[exp(−∫r dt)] over the step, given both states. For an intensity, it is survival.

        Raises
        ------
        InputError
            If `has_steps` is false for that date.
        """
        dates = checked_places("i", i, self._arrays.times.size - 1)
        if not (known := self.has_steps[dates]).all():
            raise InputError(
                f"the table has no step from date {np.extract(~known, dates)[0]}: "
                "steps need dates at most 0.26 years apart (less if a exceeds 4), steps=True, and "
                "Hull-White, Black-Karasinski, GARCH or a quadratic model"
            )
        shape, (dates, y, z) = flattened(i=dates, y=real_array("y", y), z=finite_array("z", z))
        out = np.empty((2, y.size))
        if take_steps(self._arrays, dates, y, z, out) >= STRAY:
            raise stray_error(self._arrays, y)
        return shaped(out[0], shape), shaped(out[1], shape)

    def _read(self, i: ArrayLike, columns: Any, y: ArrayLike) -> Any:
        dates, y = checked_places("i", i, self._arrays.times.size), real_array("y", y)
        if dates.size == columns.size == 1:
            shape = np.broadcast_shapes(dates.shape, columns.shape, y.shape)
            dates, columns, y = dates.flatten(), columns.flatten(), y.flatten()
        else:
            shape, (dates, columns, y) = flattened(i=dates, j=columns, y=y)
        out = np.empty(y.size)
        if read_columns(self._arrays, dates, columns, y, out) >= STRAY:
            raise stray_error(self._arrays, y)
        return shaped(out, shape)

    def __repr__(self) -> str:
        (dates, count), (low, high) = self._arrays.maturities.shape, self.states
        return (
            f"<DatedTable: {dates} dates, {count} maturities each, y from {low:.4g} to {high:.4g}>"
        )


def checked_places(name: str, given: ArrayLike, count: int) -> Any:
    places = np.asarray(given)
    if places.dtype.kind not in "iu" and places.size:
        raise InputError(f"{name} counts from 0, and so must be a whole number, not {given!r}")
    if (wrong := (places < 0) | (places >= count)).any():
        raise InputError(f"{name} must be from 0 to {count - 1}, not {places[wrong].flat[0]}")
    return places.astype(np.int64)
