"""A fitted model whose rate is a multiple of another's, on the same paths of the state."""

import dataclasses
from typing import Any

import numpy as np

from gtfk._lattice.fit import Fit, nearby_level
from gtfk._models.closed_form import Quadratic, Vasicek
from gtfk._models.curve import Curve
from gtfk._models.fitted import FittedModel
from gtfk._steps.step import Steps
from gtfk._steps.weights import discounted
from gtfk_kernels import Floats


def multiplied(model: FittedModel, fit: Fit, steps: Steps, origin: int, lam: float) -> FittedModel:
    logs = _log_bonds(model, fit, steps, origin, lam)
    if model.is_scaled:
        curve = Curve.from_logs(fit.times[1:], logs + lam * model.shift * fit.times[1:])
        return dataclasses.replace(model, curve=curve, shift=lam * model.shift)
    shifts = model.curve.log_value(fit.times[1:]) - _log_bonds(model, fit, steps, origin, 1.0)
    curve = Curve.from_logs(fit.times[1:], logs + lam * shifts)
    return dataclasses.replace(model, model=_with_rate_times(model.model, lam), curve=curve)


def _log_bonds(model: FittedModel, fit: Fit, steps: Steps, origin: int, lam: float) -> Floats:
    """To each time of the fit, at λ times its rate, without any shift or added φ(t)."""
    prices, masses = 1.0 * (np.arange(steps.grid.size) == origin), []
    for k, (time, length) in enumerate(
        zip(fit.times.tolist(), np.diff(fit.times).tolist(), strict=False)
    ):
        step, level = steps(length, time), lam * fit.levels[k]
        paths = step.paths(nearby_level(level, 8.0) if model.is_scaled else level)
        prices = step.stencils.band(discounted(paths, level, fit.tilts[k])).forward(prices)
        masses.append(prices.sum())
        prices /= masses[-1]
    return np.cumsum(np.log(masses))


def _with_rate_times(model: Any, lam: float) -> Any:
    """Up to a constant, which the fit takes in."""
    if isinstance(model, Vasicek):
        return Quadratic(model.a, model.b, model.sigma, lam, 0.0)
    if isinstance(model, Quadratic):
        return dataclasses.replace(model, beta=lam * model.beta, gamma=lam * model.gamma)
    rate = model.rate or (lambda y: y)
    return dataclasses.replace(model, rate=lambda y: lam * rate(y))
