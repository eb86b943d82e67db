"""What a curve or a model remembers of its quotes, so that risk can be put in their terms."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gtfk import Curve
from gtfk_kernels import Floats
from gtfk_kernels.sums import onto_knots


class Gradients(NamedTuple):
    """Each instrument's value, differentiated by its quote, by the recovery, and by the logarithm
    of each pillar of its own curve and of the `others`.
    """

    quotes: Floats
    recovery: Floats
    pillars: Floats
    others: list[Floats]


class Quoted(Protocol):
    """`others` are the curves that the bootstrap used beside its own."""

    @property
    def labels(self) -> list[str]: ...

    @property
    def others(self) -> Sequence[Curve]: ...

    @property
    def recovery(self) -> float | None: ...

    def values(self, curve: Curve) -> Floats:
        """Each instrument's, on a notional of 1."""

    def gradients(self, curve: Curve) -> Gradients: ...

    def rebuilt(self, shifts: Floats, others: Sequence[Curve], recovery_shift: float) -> Curve: ...


def quotes_of(curve: Curve) -> Quoted | None:
    return getattr(curve, "_quoted", None)


class Calibrated(Protocol):
    """The option quotes behind a σ. Risk is reported for a rise of `rise` in each."""

    @property
    def labels(self) -> list[str]: ...

    @property
    def rise(self) -> float: ...

    def slopes(self) -> Floats:
        """Those of σ in the quoted volatilities, as (step, quote)."""

    def changes(self, shifts: Floats) -> Floats:
        """In each step of σ, when it is calibrated to the shifted quotes."""


def keep_calibration(model: object, calibrated: Calibrated) -> None:
    """A changed copy of the model does not inherit it."""
    object.__setattr__(model, "_calibrated", calibrated)


def calibration_of(model: object) -> Calibrated | None:
    return getattr(model, "_calibrated", None)


def mark_correlated_fit(model: object) -> None:
    object.__setattr__(model, "_correlated_fit", True)


def is_correlated_fit(model: object) -> bool:
    return getattr(model, "_correlated_fit", False)


def by_pillar(value: Callable[[Curve], float], curve: Curve, horizon: float) -> Floats:
    """The gradient in the pillars' logarithms, of a value that reads the curve up to `horizon`."""
    base, step, gradient = value(curve), 1e-7, np.zeros(curve.times.size - 1)
    for k in range(min(int(np.searchsorted(curve.times, horizon)), gradient.size)):
        logs = curve.logs[1:] + step * (np.arange(gradient.size) == k)
        gradient[k] = (value(Curve.from_logs(curve.times[1:], logs)) - base) / step
    return gradient


def pillar_weights(curve: Curve, times: Floats, amounts: Floats) -> Floats:
    """The gradient of the sum of amounts × the curve's logarithm at `times`."""
    return onto_knots(curve.times, times, amounts[:, None])[1:, 0]
