"""The published GTFK approximation: one step over the whole maturity."""

import math
from collections.abc import Callable

import numpy as np

from gtfk._arguments import grouped
from gtfk._models.process import Process
from gtfk._models.reach import span
from gtfk._steps.effective import solve
from gtfk_kernels import Floats
from gtfk_kernels.errors import AccuracyError

# The integrand is dropped where its logarithm is this far below the peak.
_DEPTH = 36.0
_MASS_LIMIT = 0.5
_SEARCH_POINTS, _MAX_POINTS = 65, 4200
_PAIRS_AT_ONCE = 64

_Range = tuple[float, float]


def log_integrand(
    model: Process, x0: Floats, ends: Floats, xbar: Floats, maturity: float, lam: float
) -> Floats:
    """The logarithm of the state price ρ̄ per unit of x̄ and of x_T, as (x̄, end).

        ρ̄ = f/(2π √(σ²Tα) sinh f) exp(ΔU − Tw − ξ²/(2α) − f coth f (x_T − x₀)²/(2σ²T))

    Here f = ωT/2, ξ = (x₀ + x_T)/2 − x̄, and ΔU = ∫μ dx/σ² from x₀ to x_T.
    """
    sigma2 = model._potential.sigma**2
    alpha, omega2, w = solve(model._potential.for_long_steps(), xbar, maturity, lam)[:, :, None]
    with np.errstate(all="ignore"):
        z = omega2 * maturity**2 / 4
        f = np.maximum(np.sqrt(np.abs(z)), 1e-150)
        hyperbolic = f + np.log(-np.expm1(-2 * f) / (2 * f))
        log_sinh_ratio = np.where(z > 0, hyperbolic, np.log(np.sin(f) / f))
        f_coth = np.where(z > 0, f / np.tanh(f), f / np.tan(f))
        xi = (ends + x0) / 2 - xbar[:, None]
        at_ends = model._drift_integral(np.append(ends, x0))
        result = (
            (at_ends[: ends.size] - at_ends[ends.size :]) / sigma2
            - np.log(2 * math.pi * np.sqrt(sigma2 * maturity * alpha))
            - log_sinh_ratio
            - maturity * w
            - xi**2 / (2 * alpha)
            - f_coth * (ends - x0) ** 2 / (2 * sigma2 * maturity)
        )
    # An average that straddles a pole of the drift means nothing.
    for pole in model._poles:
        gaps = pole.inward * (xbar - pole.position)
        result[gaps < 5 * math.sqrt(sigma2 * maturity / 12)] = np.nan
    return np.where(np.isnan(result), -np.inf, result)


def log_diagonal(model: Process, xbar: Floats, maturity: float, lam: float) -> Floats:
    """ln ρ̄ of the paths that start at, end at and average to each x̄."""
    return np.diagonal(log_integrand(model, xbar, xbar, xbar, maturity, lam))


def _failure(model: Process, maturity: float) -> AccuracyError:
    return AccuracyError(
        f"the single GTFK step has no usable integral for {model} at maturity {maturity:g}: "
        "use method='composed'"
    )


def _fitted_box(box: list[_Range], logs_on: Callable[..., Floats]) -> list[_Range] | None:
    """Grow and shrink each side of the box until it just holds the points that matter."""
    for _ in range(60):
        axes = [np.linspace(*side, _SEARCH_POINTS) for side in box]
        logs = logs_on(*axes)
        alive = np.argwhere((logs > logs.max(axis=tuple(range(len(box)))) - _DEPTH).any(axis=-1))
        if not alive.size:
            return None
        box, fits = [], True
        for axis, first, last in zip(axes, alive.min(axis=0), alive.max(axis=0), strict=True):
            width, step = axis[-1] - axis[0], axis[1] - axis[0]
            low = axis[first] - (width / 2 if first == 0 else 1.5 * step)
            box.append((low, axis[last] + (width / 2 if last == axis.size - 1 else 1.5 * step)))
            fits &= first > 0 and last < axis.size - 1 and last - first > axis.size // 3
        if fits:
            return box
    return None


def _log_integrals(
    model: Process, guess: list[_Range], logs_on: Callable[..., Floats]
) -> Floats | None:
    """ln ∫exp(logs) by the trapezoid rule on a fitted box, doubling the points until it settles.

    `logs_on` takes the points along each side, and gives (*sides, integrand).
    """
    if not (box := _fitted_box(guess, logs_on)):
        return None
    # Near a pole of the drift the integrand is rough, and cut short.
    enough = 1e-5 if model._poles else 1e-9
    points, previous = _SEARCH_POINTS, None
    while points < _MAX_POINTS:
        terms = logs_on(*(np.linspace(*side, points) for side in box))
        cell = sum(math.log((high - low) / (points - 1)) for low, high in box)
        logs = _log_sum(terms.reshape(-1, terms.shape[-1])) + cell
        if previous is not None and ((np.abs(logs - previous) <= enough) | (logs < -700)).all():
            return logs
        points, previous = 2 * points - 1, logs
    return None


def _log_sum(logs: Floats) -> Floats:
    peak = np.maximum(logs.max(axis=0), -1e300)
    return peak + np.log(np.maximum(np.exp(logs - peak).sum(axis=0), 1.0))


def _log_bond(model: Process, x0: float, maturity: float, lam: float) -> float:
    """ln ∫∫ρ̄ dx̄ dx_T."""

    def logs_on(xbar: Floats, ends: Floats) -> Floats:
        logs = log_integrand(model, np.array([x0]), ends, xbar, maturity, lam)
        inside = model._contains(xbar)[:, None] & model._contains(ends)
        return np.where(inside, logs, -np.inf)[..., None]

    logs = _log_integrals(model, [span(model, (x0, x0), maturity, lam, 9.0)] * 2, logs_on)
    if logs is None or logs[0] > 600:
        raise _failure(model, maturity)
    return float(logs[0])


def _check_holds(model: Process, x0: float, maturity: float, impossible: bool = False) -> None:
    """At λ = 0 the true bond is 1, so the step can tell when it has broken down."""
    if model._exact:
        return
    mass = math.exp(_log_bond(model, x0, maturity, 0.0))
    if abs(mass - 1) > _MASS_LIMIT or impossible:
        raise AccuracyError(
            f"the single GTFK step does not hold for {model} at maturity {maturity:g}: its "
            f"probabilities sum to {mass:.3g}, not 1. Use method='composed'"
        )


def single_bond(model: Process, x0: float, maturity: float, lam: float) -> float:
    price = math.exp(_log_bond(model, x0, maturity, lam))
    _check_holds(model, x0, maturity, impossible=model._logarithmic and price > 1)
    return price


def single_density(model: Process, x0: Floats, x: Floats, times: Floats, lam: float) -> Floats:
    """ln ψ in x. Pairs with similar midpoints share a range of x̄."""
    logs = np.full(x.size, -np.inf)
    for time, part in grouped(times):
        starts = float(x0[part].min()), float(x0[part].max())
        for start in set(starts):
            _check_holds(model, start, time)
        low, high = span(model, starts, time, lam, 38.0)
        part = part[(x[part] > low) & (x[part] < high)]
        part = part[np.argsort(x0[part] + x[part])]
        for first in range(0, part.size, _PAIRS_AT_ONCE):
            pairs = part[first : first + _PAIRS_AT_ONCE]
            logs[pairs] = _log_densities(model, x0[pairs], x[pairs], time, lam)
    return logs


def _log_densities(model: Process, x0: Floats, x: Floats, time: float, lam: float) -> Floats:
    """ln ∫ρ̄ dx̄ for each pair. Pairs that cannot share a range of x̄ are split in two."""

    def logs_on(xbar: Floats) -> Floats:
        logs = log_integrand(model, x0, x, xbar, time, lam)
        return np.where(model._contains(xbar)[:, None], logs, -np.inf)

    both = np.append(x0, x)
    logs = _log_integrals(model, [span(model, (both.min(), both.max()), time, lam, 9.0)], logs_on)
    if logs is not None:
        return logs
    if x.size == 1:
        raise _failure(model, time)
    halves = np.array_split(np.arange(x.size), 2)
    return np.concatenate([_log_densities(model, x0[half], x[half], time, lam) for half in halves])
