"""Transition densities and state prices."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._arguments import METHODS, flattened, grouped, shaped
from gtfk._models.process import Model, Process, checked_model
from gtfk._pde.reference import pde_density
from gtfk._pricing.grid_density import grid_density
from gtfk._pricing.point_density import short_log_density
from gtfk._pricing.single import single_density
from gtfk._steps.grid import longest_step
from gtfk_kernels import Flags, Floats, finite_array, number
from gtfk_kernels.errors import InputError, one_of

# Below this share of its peak, a density's tolerance is no longer relative.
_TAIL = 1e-4


def density(
    model: Model,
    y: ArrayLike,
    y0: ArrayLike,
    maturity: ArrayLike,
    lam: ArrayLike = 0.0,
    method: str = "composed",
    *,
    tol: float = 1e-7,
) -> Any:
    """A transition density or a state price density, per unit of y.

        ψ = E[δ(Y_T − y) exp(−λ∫r dt) | Y₀ = y0],  with the integral from 0 to T

    It is 0 outside the domain. `y`, `y0`, `maturity` and `lam` broadcast.

    Parameters
    ----------
    model
        An unfitted model, with a volatility above 0.
    y
        The state at T.
    y0
        Today's state.
    maturity
        The time T, in years; above 0.
    lam
        The multiple λ of the rate: 0 gives the transition density, and 1 the state price.
    method
        "composed", "single" or "pde", as for `bond`.
    tol
        From 1e-11 to 0.1. The error is within `tol` times the density's peak. Refinement goes on
        until it is also within `tol` of each value above 1e-4 of the peak, which it may not reach
        next to an end of the domain.

    Returns
    -------
    float or ndarray
        ψ, with the arguments' common shape. All scalars give a float.

    Raises
    ------
    InputError
        If an argument is out of range, or the state has no density.
    AccuracyError
        If the method does not hold for the model, or does not settle to `tol`.
    """
    model, method = checked_model(model), one_of("method", method, METHODS)
    tol = number("tol", tol, 1e-11, 0.1)
    shape, (ends, starts, times, lams) = flattened(
        y=finite_array("y", y),
        y0=finite_array("y0", y0),
        maturity=finite_array("maturity", maturity, 0.0),
        lam=finite_array("lam", lam),
    )
    model._chart.check("y0", starts, model)
    if (times == 0).any():
        raise InputError("maturity must be above 0: at 0 the state is certain, and has no density")
    values = np.zeros(ends.size)
    for each, part in grouped(lams, np.flatnonzero(model._chart.contains(ends))):
        start, end, time = starts[part], ends[part], times[part]
        if method == "pde":
            values[part] = pde_density(model, start, end, time, each, tol, _TAIL)
            continue
        process = noisy_process(model, start, float(time.max()), each)
        x0, x = process._to_x(start), process._to_x(end)
        if method == "single":
            logs = single_density(process, x0, x, time, each)
        else:
            # A short step's error estimate can fall short by a factor of two.
            logs, _ = composed_log_density(process, x0, x, time, each, tol / 2, _TAIL)
        values[part] = np.exp(logs + log_jacobian(model, process, end))
    return shaped(values, shape)


def noisy_process(model: Model, states: Floats, horizon: float, lam: float) -> Process:
    """The model in x, which must have a volatility above 0."""
    process = model._process(states, horizon, [lam])
    if process._potential.sigma == 0:
        raise InputError("sigma must be above 0: without noise the state has no density")
    return process


def log_jacobian(model: Model, process: Process, y: Floats) -> Floats:
    """ln dx/dy, and −∞ where the model's own numbers give out."""
    with np.errstate(all="ignore"):
        slope = model._chart.slopes(y)[0] / model._in_chart(model._chart.to_u(y))[1]
        logs = np.log(process._potential.sigma * slope)
    return np.where(np.isfinite(logs), logs, -np.inf)


def composed_log_density(
    model: Process, x0: Floats, x: Floats, times: Floats, lam: float, tol: float, tail: float
) -> tuple[Floats, Flags]:
    """ln ψ in x, and whether each value is good to `tol` in relative terms."""
    logs, settled = np.full(x.size, -np.inf), np.zeros(x.size, bool)
    inside = model._contains(x)
    short = inside & (times <= 4 * longest_step(model))
    logs[short], settled[short] = short_log_density(
        model._potential, x0[short], x[short], times[short], lam, tol
    )
    for time, part in grouped(times, np.flatnonzero(inside & ~settled)):
        values, settled[part] = grid_density(model, x0[part], x[part], time, lam, tol, tail)
        with np.errstate(divide="ignore"):
            logs[part] = np.log(values)
    return logs, settled
