"""The likelihood of a time series, from GTFK transition densities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk._models.process import Model, checked_model
from gtfk._pricing.density import composed_log_density, log_jacobian, noisy_process
from gtfk_kernels import Floats, finite_array, number, positive
from gtfk_kernels.errors import AccuracyError, InputError

# A grid resolves a density down to this share of its peak.
_TAIL = 1e-30


class Series(NamedTuple):
    """Observations, and the years from each to the next."""

    y: Floats  # (observation,)
    gaps: Floats  # (observation − 1,)

    @classmethod
    def of(cls, y: ArrayLike, times: ArrayLike | None, dt: float | None) -> "Series":
        values = finite_array("y", y)
        if values.ndim != 1 or values.size < 2:
            raise InputError(
                f"y must be a list of two or more observations, not of shape {values.shape}"
            )
        if (times is None) == (dt is None):
            raise InputError("give either times or dt, in years")
        if times is None:
            return cls(values, np.full(values.size - 1, positive("dt", dt)))
        if np.asarray(times).dtype.kind in "Mm":
            raise InputError("times must be in years, not dates: divide their days by 365")
        clock = finite_array("times", times)
        if clock.shape != values.shape:
            raise InputError(f"times must have one entry for each of the {values.size} values of y")
        gaps = np.diff(clock)
        if (gaps <= 0).any():
            raise InputError(f"times must rise, but times[{(gaps <= 0).argmax() + 1}] does not")
        # Gaps that differ by rounding alone can share their work.
        return cls(values, np.where(gaps > 1e-3, gaps.round(12), gaps))


def log_likelihood(
    model: Model,
    y: ArrayLike,
    times: ArrayLike | None = None,
    *,
    dt: float | None = None,
    tol: float = 1e-6,
) -> float:
    """The log-likelihood of a time series, given its first observation.

        ℓ = Σ ln ψ(y[k+1] | y[k], t[k+1] − t[k]),  where ψ is the transition `density`

    Parameters
    ----------
    model
        An unfitted model, with a volatility above 0.
    y
        Two or more observations of the state.
    times
        Their rising times, in years and at any spacing. Give this or `dt`.
    dt
        The years between evenly spaced observations.
    tol
        The error allowed in each observation's term, from 1e-11 to 0.1.

    Returns
    -------
    float
        ℓ.

    Raises
    ------
    InputError
        If an argument is out of range, or an observation is outside the model's domain.
    AccuracyError
        If a move is too unlikely for its density to be resolved.
    """
    series, tol = Series.of(y, times, dt), number("tol", tol, 1e-11, 0.1)
    return float(log_terms(checked_model(model), series, tol).sum())


def log_terms(model: Model, series: Series, tol: float) -> Floats:
    """ln ψ of each transition, per unit of y."""
    y, gaps = series
    model._chart.check("y", y, model)
    process = noisy_process(model, y, float(gaps.max()), 0.0)
    x = process._to_x(y)
    logs, resolved = composed_log_density(process, x[:-1], x[1:], gaps, 0.0, tol, _TAIL)
    if not resolved.all():
        k = int(resolved.argmin())
        raise AccuracyError(
            f"under {model}, the move from y[{k}] = {y[k]:g} to {y[k + 1]:g} is too unlikely for "
            "its density to be resolved: raise the volatility, or check that observation"
        )
    return logs + log_jacobian(model, process, y[1:])
