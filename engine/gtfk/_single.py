"""The published GTFK approximation: one step over the whole maturity."""

import math
from typing import Any

import numpy as np

from gtfk._effective import solve
from gtfk._errors import AccuracyError
from gtfk._grid import span
from gtfk._jit import Floats
from gtfk._models import Model

# The integrand is dropped where its logarithm is this far below the peak.
_DEPTH = 36.0
_MASS_LIMIT = 0.5
_SEARCH_POINTS, _MAX_POINTS = 65, 2100


def log_integrand(
    model: Model, x0: float, ends: Floats, xbar: Floats, maturity: float, lam: float
) -> Floats:
    """The logarithm of the state price per unit of x̄ and of x_T, indexed [x̄, end]."""
    sigma2 = model._potential.sigma**2
    alpha, omega2, w = solve(model._potential, xbar, maturity, lam)[:, :, None]
    with np.errstate(all="ignore"):
        z = omega2 * maturity**2 / 4
        f = np.maximum(np.sqrt(np.abs(z)), 1e-150)
        log_sinh_ratio = np.where(
            z > 0, f + np.log(-np.expm1(-2 * f) / (2 * f)), np.log(np.sin(f) / f)
        )
        f_coth = np.where(z > 0, f / np.tanh(f), f / np.tan(f))
        xi = (ends + x0) / 2 - xbar[:, None]
        result = (
            (model._drift_integral(ends) - model._drift_integral(np.array(x0))) / sigma2
            - np.log(2 * math.pi * np.sqrt(sigma2 * maturity * alpha))
            - log_sinh_ratio
            - maturity * w
            - xi**2 / (2 * alpha)
            - f_coth * (ends - x0) ** 2 / (2 * sigma2 * maturity)
        )
    return np.where(np.isnan(result), -np.inf, result)


def _refit(axis: Floats, alive: Any) -> tuple[float, float, bool]:
    """The range that holds the live points, and whether `axis` was about that range already."""
    first, last = np.flatnonzero(alive)[[0, -1]]
    width, step = axis[-1] - axis[0], axis[1] - axis[0]
    low = axis[first] - (width / 2 if first == 0 else 1.5 * step)
    high = axis[last] + (width / 2 if last == axis.size - 1 else 1.5 * step)
    return low, high, first > 0 and last < axis.size - 1 and last - first > axis.size // 3


def single_bond(model: Model, x0: float, maturity: float, lam: float) -> float:
    price = _integral(model, x0, maturity, lam)
    if not model._exact:
        # At λ = 0 the true answer is 1, so the step can tell when it has broken down.
        mass = _integral(model, x0, maturity, 0.0)
        if abs(mass - 1) > _MASS_LIMIT or (model._logarithmic and price > 1):
            raise AccuracyError(
                f"the single GTFK step does not hold for {model} at maturity {maturity:g}: its "
                f"probabilities sum to {mass:.3g}, not 1. Use method='composed'"
            )
    return price


def _integral(model: Model, x0: float, maturity: float, lam: float) -> float:
    """Integrate over x̄ and x_T by the trapezoid rule, on a box fitted to the integrand."""
    failure = AccuracyError(
        f"the single GTFK step has no usable integral for {model} at maturity {maturity:g}: "
        "use method='composed'"
    )
    box = [span(model, (x0, x0), maturity, lam, 9.0)] * 2
    for _ in range(60):
        xbar, ends = (np.linspace(*side, _SEARCH_POINTS) for side in box)
        logs = log_integrand(model, x0, ends, xbar, maturity, lam)
        if not np.isfinite(logs.max()):
            raise failure
        alive = logs > logs.max() - _DEPTH
        fits = _refit(xbar, alive.any(axis=1)), _refit(ends, alive.any(axis=0))
        box = [fit[:2] for fit in fits]
        if all(fit[2] for fit in fits):
            break
    else:
        raise failure

    previous, points = math.inf, _SEARCH_POINTS
    while points < _MAX_POINTS:
        xbar, ends = (np.linspace(*side, points) for side in box)
        logs = log_integrand(model, x0, ends, xbar, maturity, lam)
        if logs.max() > 600:
            break
        cell = math.prod((high - low) / (points - 1) for low, high in box)
        price = float(np.exp(logs).sum()) * cell
        if abs(price - previous) <= 1e-9 * price:
            return price
        previous, points = price, 2 * points - 1
    raise failure
