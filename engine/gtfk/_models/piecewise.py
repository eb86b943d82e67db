"""A volatility that changes in steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._models.curve import sorted_pairs
from gtfk_kernels import Floats, finite_array
from gtfk_kernels.errors import InputError


@dataclass(frozen=True, init=False)
class Piecewise:
    """Each of `values` holds from the time before up to its own, in years. The last goes on.

    Times may come in any order. Call it for the value just after a time.

    Parameters
    ----------
    times, values : array_like, shape (piece,)
    """

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        ends, levels = sorted_pairs(times, "values", finite_array("values", values, 0.0))
        if not (np.diff(ends, prepend=0.0) > 0).all():
            raise InputError("times are where pieces end, so they must differ and be above 0")
        object.__setattr__(self, "times", tuple(ends.tolist()))
        object.__setattr__(self, "values", tuple(levels.tolist()))

    def __call__(self, t: ArrayLike) -> Any:
        piece = np.searchsorted(self.times[:-1], finite_array("t", t, 0.0), side="right")
        return np.array(self.values)[piece]

    @property
    def jumps(self) -> Floats:
        """The times at which the value changes."""
        return np.array(self.times[:-1])[np.diff(self.values) != 0]

    def _over_largest(self) -> tuple[float, "Piecewise"]:
        largest = max(self.values)
        return largest, Piecewise(self.times, np.array(self.values) / (largest or 1.0))

    def _equivalent(self, start: float, end: float, reversion: float) -> float:
        """The constant that gives a state with this mean reversion the same variance at `end`."""
        first, last = np.searchsorted(self.times[:-1], (start + 1e-9, end - 1e-9)).tolist()
        if first >= last:
            return self.values[first]
        ages = end - np.array([start, *self.times[first:last], end])
        weights = np.diff(np.expm1(-2 * (reversion if abs(reversion) > 1e-12 else 1e-12) * ages))
        return float(np.sqrt(weights @ np.square(self.values[first : last + 1]) / weights.sum()))
