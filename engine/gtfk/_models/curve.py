"""A term structure of discount factors or survival probabilities."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk_kernels import Floats, finite_array, number
from gtfk_kernels.errors import InputError, real_array


class Curve:
    """Discount factors or survival probabilities, log-linear between `times` (in years).

    So the forward rate or hazard is flat between times, and stays at its last level after them.
    Times may come in any order. The value at time 0 is 1, and may be left out.

    Parameters
    ----------
    times, values : array_like, shape (pillar,)
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        knots, factors = sorted_pairs(times, "values", values)
        if (factors <= 0).any():
            raise InputError(
                f"a curve's values must be above 0, not {factors.min():g} "
                f"at {self.label(knots[factors.argmin()])}"
            )
        self._set(knots, np.log(factors))

    def _set(self, times: Floats, logs: Floats) -> None:
        repeated = times[1:][np.diff(times) == 0]
        if repeated.size:
            raise InputError(f"a curve has two values at {self.label(repeated[0])}: keep one")
        if times[0] == 0:
            if abs(logs[0]) > 1e-12:
                raise InputError(f"a curve's value today must be 1, not {np.exp(logs[0]):g}")
            times, logs = times[1:], logs[1:]
        if not times.size:
            raise InputError("a curve needs a value after today")
        self._times, self._logs = np.append(0.0, times), np.append(0.0, logs)
        self._forwards = -np.diff(self._logs) / np.diff(self._times)

    @staticmethod
    def from_logs(times: ArrayLike, logs: ArrayLike) -> "Curve":
        """From the logarithms of the values.

        Parameters
        ----------
        times, logs : array_like, shape (pillar,)
        """
        curve = object.__new__(Curve)
        knots, given = real_array("times", times), real_array("logs", logs)
        # A bootstrap makes thousands of curves, so those in order skip the slower checks.
        in_order = knots.ndim == 1 and knots.shape == given.shape and knots.size > 1
        if not (in_order and knots[0] >= 0 and (knots[1:] > knots[:-1]).all()) or not np.isfinite(
            knots @ given
        ):
            knots, given = sorted_pairs(times, "logs", logs)
        curve._set(knots, given)
        return curve

    @staticmethod
    def flat(rate: float) -> "Curve":
        """One continuously compounded rate, or one hazard, at all times.

        Parameters
        ----------
        rate : float
        """
        return Curve.from_logs(np.ones(1), np.array([-number("rate", rate)]))

    @staticmethod
    def from_zero_rates(times: ArrayLike, rates: ArrayLike) -> "Curve":
        """From continuously compounded zero rates.

        Parameters
        ----------
        times, rates : array_like, shape (pillar,)
        """
        knots, zeros = sorted_pairs(times, "rates", rates)
        return Curve.from_logs(knots, -knots * zeros)

    @staticmethod
    def from_forwards(times: ArrayLike, rates: ArrayLike) -> "Curve":
        """From forward rates or hazards, each flat from the time before up to its own.

        Parameters
        ----------
        times, rates : array_like, shape (pillar,)
        """
        knots, forwards = sorted_pairs(times, "rates", rates)
        return Curve.from_logs(knots, -np.cumsum(np.diff(knots, prepend=0.0) * forwards))

    @property
    def times(self) -> Floats:
        """The pillars, from 0 on."""
        return self._times.copy()

    @property
    def logs(self) -> Floats:
        """The logarithms of the values at `times`."""
        return self._logs.copy()

    @property
    def forwards(self) -> Floats:
        """The flat forward rate or hazard after each of `times` but the last."""
        return self._forwards.copy()

    def value(self, t: ArrayLike) -> Any:
        """The discount factor or survival probability at `t` years.

        Parameters
        ----------
        t : array_like
        """
        return np.exp(self.log_value(finite_array("t", t, 0.0)))

    def forward(self, t: ArrayLike) -> Any:
        """The instantaneous forward rate or hazard just after `t` years.

        Parameters
        ----------
        t : array_like
        """
        return self._forwards[self._interval(finite_array("t", t, 0.0))]

    def _interval(self, t: Floats) -> Any:
        return np.searchsorted(self._times[1:-1], t, side="right")

    def log_value(self, t: Any) -> Any:
        """The logarithm of `value`. It checks nothing, and extends the first forward to t < 0.

        Parameters
        ----------
        t : float or ndarray
        """
        interval = self._interval(t)
        return self._logs[interval] - self._forwards[interval] * (t - self._times[interval])

    def label(self, t: float) -> str:
        """How an error message names a time.

        Parameters
        ----------
        t : float
        """
        return f"{t:g}y"

    def __repr__(self) -> str:
        return f"<Curve: {self._times.size - 1} pillars to {self.label(self._times[-1])}>"

    def _check_above(self, shift: float, model: str) -> None:
        forwards, times = self._forwards, self._times
        worst = int(forwards.argmin())
        if forwards[worst] + shift >= -1e-14:
            return
        enough = (math.floor(-forwards[worst] * 1e3 + 1e-9) + 1) / 1e3
        raise InputError(
            f"{model} keeps the rate above {0.0 - shift:g}, but the "
            f"curve's forward from {self.label(times[worst])} to "
            f"{self.label(times[worst + 1])} is {forwards[worst]:.4%}: the shift must "
            f"exceed {-forwards[worst]:.6g}, and shift = {enough:g} would do"
        )


def sorted_pairs(times: ArrayLike, name: str, values: ArrayLike) -> tuple[Floats, Floats]:
    knots, given = finite_array("times", times, 0.0), finite_array(name, values)
    if knots.ndim != 1 or knots.shape != given.shape or not knots.size:
        raise InputError(
            f"times and {name} must be two lists of one length, "
            f"not of shapes {knots.shape} and {given.shape}"
        )
    order = np.argsort(knots, kind="stable")
    return knots[order], given[order]
