"""A term structure of discount factors or survival probabilities."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk_kernels import Floats, finite_array, number
from gtfk_kernels.errors import InputError


class Curve:
    """Discount factors or survival probabilities, log-linear between `times` (in years).

    So the forward rate or hazard is flat between times, and stays at its last level after them.
    Times may come in any order. The value at time 0 is 1, and may be left out.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        knots, factors = sorted_pairs(times, "values", values)
        if (factors <= 0).any():
            raise InputError(
                f"a curve's values must be above 0, not {factors.min():g} "
                f"at {self._label(knots[factors.argmin()])}"
            )
        self._set(knots, np.log(factors))

    def _set(self, times: Floats, logs: Floats) -> None:
        repeated = times[1:][np.diff(times) == 0]
        if repeated.size:
            raise InputError(f"a curve has two values at {self._label(repeated[0])}: keep one")
        if times[0] == 0:
            if abs(logs[0]) > 1e-12:
                raise InputError(f"a curve's value today must be 1, not {np.exp(logs[0]):g}")
            times, logs = times[1:], logs[1:]
        if not times.size:
            raise InputError("a curve needs a value after today")
        self._times, self._logs = np.append(0.0, times), np.append(0.0, logs)
        self._forwards = -np.diff(self._logs) / np.diff(self._times)

    @staticmethod
    def _of_logs(times: Floats, logs: Floats) -> "Curve":
        curve = object.__new__(Curve)
        curve._set(times, logs)
        return curve

    @staticmethod
    def flat(rate: float) -> "Curve":
        """One continuously compounded rate, or one hazard, at all times."""
        return Curve._of_logs(np.ones(1), np.array([-number("rate", rate)]))

    @staticmethod
    def from_zero_rates(times: ArrayLike, rates: ArrayLike) -> "Curve":
        """From continuously compounded zero rates."""
        knots, zeros = sorted_pairs(times, "rates", rates)
        return Curve._of_logs(knots, -knots * zeros)

    @staticmethod
    def from_forwards(times: ArrayLike, rates: ArrayLike) -> "Curve":
        """From forward rates or hazards, each flat from the time before up to its own."""
        knots, forwards = sorted_pairs(times, "rates", rates)
        return Curve._of_logs(knots, -np.cumsum(np.diff(knots, prepend=0.0) * forwards))

    @property
    def times(self) -> Floats:
        """The pillars, from 0 on."""
        return self._times.copy()

    def value(self, t: ArrayLike) -> Any:
        """The discount factor or survival probability at `t` years."""
        return np.exp(self._log_value(finite_array("t", t, 0.0)))

    def forward(self, t: ArrayLike) -> Any:
        """The instantaneous forward rate or hazard just after `t` years."""
        return self._forwards[self._interval(finite_array("t", t, 0.0))]

    def _interval(self, t: Floats) -> Any:
        return np.searchsorted(self._times[1:-1], t, side="right")

    def _log_value(self, t: Floats) -> Floats:
        interval = self._interval(t)
        return self._logs[interval] - self._forwards[interval] * (t - self._times[interval])

    def _label(self, t: float) -> str:
        """How an error message names a time."""
        return f"{t:g}y"

    def __repr__(self) -> str:
        return f"<Curve: {self._times.size - 1} pillars to {self._label(self._times[-1])}>"


def sorted_pairs(times: ArrayLike, name: str, values: ArrayLike) -> tuple[Floats, Floats]:
    knots, given = finite_array("times", times, 0.0), finite_array(name, values)
    if knots.ndim != 1 or knots.shape != given.shape or not knots.size:
        raise InputError(
            f"times and {name} must be two lists of one length, "
            f"not of shapes {knots.shape} and {given.shape}"
        )
    order = np.argsort(knots, kind="stable")
    return knots[order], given[order]
