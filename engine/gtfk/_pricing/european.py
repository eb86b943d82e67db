"""European payoffs, and options on bonds."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gtfk._arguments import flattened, grouped, shaped
from gtfk._lattice.fit import fit, fitted_span, pillars_within, unfitted_chain
from gtfk._models.fitted import FittedModel
from gtfk._models.process import Model, Process, checked_model
from gtfk._models.reach import deviation_after, span
from gtfk._pricing.density import noisy_process
from gtfk._pricing.payoff import Payoff, projected
from gtfk._steps.chain import Chain, backward, forward
from gtfk._steps.grid import STENCIL, Grid, bond_spacing, longest_step
from gtfk._steps.step import Steps
from gtfk_kernels import Floats, finite_array, merged_times, number, positive, subdivided
from gtfk_kernels.errors import AccuracyError, InputError, called, one_of
from gtfk_kernels.times import step_counts

_LEVELS = 8
# At one level of refinement: the prices, and the size against which each one's error is judged.
_Attempt = Callable[[int], tuple[Floats, Floats]]


def european(
    model: Model,
    payoff: Callable[[Any], Any],
    y0: ArrayLike,
    maturity: ArrayLike,
    lam: float = 1.0,
    *,
    tol: float = 1e-8,
) -> Any:
    """The price of a payoff on the state at one date.

        E[exp(−λ∫r dt) payoff(Y_T) | Y₀ = y0],  with the integral from 0 to T

    `y0` and `maturity` broadcast.

    Parameters
    ----------
    model
        An unfitted model, with a volatility above 0.
    payoff
        A function of an array of y. It may have kinks and jumps anywhere.
    y0
        Today's state.
    maturity
        The time T to payment, in years; at least 0.
    lam
        The multiple λ of the rate.
    tol
        The error allowed, relative to the price of the payoff's absolute value; 1e-11 to 0.1.

    Returns
    -------
    float or ndarray
        The price, with the arguments' common shape. All scalars give a float.

    Raises
    ------
    InputError
        If an argument is out of range, or the payoff is not finite.
    AccuracyError
        If the price does not settle to `tol`.
    """
    model, lam, tol = checked_model(model), number("lam", lam), number("tol", tol, 1e-11, 0.1)
    if not callable(payoff):
        raise InputError(
            "payoff must be a function of y, such as lambda y: np.maximum(y - 0.05, 0)"
        )
    shape, (starts, times) = flattened(
        y0=finite_array("y0", y0), maturity=finite_array("maturity", maturity, 0.0)
    )
    model._chart.check("y0", starts, model)

    def paid(y: Floats) -> Floats:
        values = called("payoff", payoff, y)
        if not np.isfinite(values).all():
            raise InputError(f"payoff is not finite at y = {y[~np.isfinite(values)][0]:.6g}")
        return values

    prices = np.empty(starts.size)
    for time, part in grouped(times):
        y = starts[part]
        prices[part] = _payoff_prices(model, paid, y, time, lam, tol) if time else paid(y)
    return shaped(prices, shape)


def _payoff_prices(
    model: Model, payoff: Payoff, y0: Floats, time: float, lam: float, tol: float
) -> Floats:
    process = noisy_process(model, y0, time, lam)
    x0 = process._to_x(y0)
    starts = float(x0.min()), float(x0.max())
    coarsest = bond_spacing(process, starts, time, lam)

    def attempt(level: int) -> tuple[Floats, Floats]:
        spacing, longest = _resolving(process, time, coarsest, level)
        bounds = span(process, starts, time, lam, 7.5 + level)
        grid = Grid._covering(*bounds, spacing, starts[0], 10 + 3 * level)
        final = projected(lambda x: payoff(process._to_y(x)), grid, tol)
        count = int(step_counts(np.array([0.0, time]), longest)[0])
        band = Steps(process, grid)(time / count).band(lam)
        prices, sizes = (grid._read(band.backward(each, count), x0) for each in (final, abs(final)))
        # Far out of the money the price is lost beside the payoff's own size, where it begins.
        paying = np.flatnonzero(final)
        nearest = paying[np.argsort(abs(paying - grid.index(starts[0])))[: 2 * STENCIL]]
        return prices, np.maximum(sizes, 1e-3 * abs(final[nearest]).max(initial=1e-300))

    return _settled(process, attempt, tol)


def bond_option(
    model: Model | FittedModel,
    expiry: float,
    maturity: float,
    strike: ArrayLike,
    kind: str = "call",
    *,
    y0: float | None = None,
    tol: float = 1e-8,
) -> Any:
    """A European option, with expiry S, on the bond that pays 1 at T.

        E[exp(−∫r dt) max(±(P(S, T) − K), 0)],  with the integral from 0 to S, and + for a call

    Parameters
    ----------
    model
        A fitted or unfitted model, with a volatility above 0 before the expiry.
    expiry
        S, in years; above 0.
    maturity
        T, in years; at least S.
    strike
        K, at least 0. It may be an array.
    kind
        "call" or "put".
    y0
        Today's state. A FittedModel knows its own; any other model needs one.
    tol
        The error allowed, from 1e-11 to 0.1. It is relative for prices above 0.001, and absolute
        at that level below.

    Returns
    -------
    float or ndarray
        The price, with the shape of `strike`.

    Raises
    ------
    InputError
        If an argument is out of range, or `y0` is missing or is given with a FittedModel.
    AccuracyError
        If the price does not settle to `tol`.
    """
    expiry, strikes = positive("expiry", expiry), finite_array("strike", strike, 0.0)
    maturity, tol = number("maturity", maturity, expiry), number("tol", tol, 1e-11, 0.1)
    sign = 1.0 if one_of("kind", kind, ("call", "put")) == "call" else -1.0
    if isinstance(model, FittedModel) == (y0 is not None):
        raise InputError("give y0 with an unfitted model, and only with one")
    if isinstance(model, FittedModel):
        fitting = model._fitting(maturity)
        process, x0, lam = fitting.model, fitting.x0, fitting.typical_level
        discount = model.curve.value(expiry)
        forward_bond = model.curve.value(maturity) / discount
    else:
        start = np.array([number("y0", y0)])
        checked_model(model)._chart.check("y0", start, model)
        fitting, process = None, model._process(start, maturity, [1.0])
        x0, lam, discount, forward_bond = float(process._to_x(start)[0]), 1.0, 1.0, 1.0
    vol_scale = fitting.noise_share(0.0, expiry) if fitting else 1.0
    if vol_scale * process._potential.sigma == 0:
        raise InputError("sigma must be above 0: without noise an option is worth what it pays")
    coarsest = bond_spacing(process, (x0, x0), maturity, lam)

    def attempt(level: int) -> tuple[Floats, Floats]:
        spacing, longest = _resolving(process, expiry, coarsest, level, vol_scale)
        dates = merged_times(np.array([0.0, expiry]), np.array([maturity]))
        if fitting:
            bounds = fitted_span(fitting, (x0, x0), maturity, 7.0 + 0.5 * level)
            dates = merged_times(dates, pillars_within(fitting, maturity))
        else:
            bounds = span(process, (x0, x0), maturity, 1.0, 7.0 + 0.5 * level)
        grid = Grid._covering(*bounds, spacing, x0, 10 + 3 * level)
        after_expiry = longest_step(process) / 2**level
        times = subdivided(dates, np.where(dates[:-1] < expiry, longest, after_expiry))
        steps = Steps(process, grid, fitting.noise if fitting else None)
        chain = fit(fitting, steps, times, 2.0).chain if fitting else unfitted_chain(steps, times)
        prices, bonds = _prices_and_bonds(chain, int(times.searchsorted(expiry)), grid.index(x0))

        def price(k: float) -> float:
            def payoff(x: Floats) -> Floats:
                return np.maximum(sign * (forward_bond * grid._read(bonds, x) - k), 0.0)

            return float(discount * (prices * projected(payoff, grid, tol, parts=2)).sum())

        values = np.array([price(each) for each in strikes.ravel()])
        return values, np.maximum(values, 1e-3)

    # With no noise up to the expiry, nothing smooths the payoff, and refining gains far less.
    quiet = fitting and not fitting.noise_share(expiry * (1 - 1e-6), expiry)
    prices = _settled(process, attempt, tol / process._gain if quiet else tol)
    return shaped(np.maximum(prices, 0.0), strikes.shape)


def _resolving(
    process: Process, time: float, coarsest: float, level: int, vol_scale: float = 1.0
) -> tuple[float, float]:
    """A spacing that resolves the density at `time`, and a step whose noise stays within a cell."""
    sigma = process._potential.sigma
    spacing = min(coarsest, vol_scale * deviation_after(process, time) / 4) * 0.75**level
    return spacing, min(longest_step(process) / 2**level, (0.9 * spacing / sigma) ** 2)


def _prices_and_bonds(chain: Chain, expiry: int, start: int) -> tuple[Floats, Floats]:
    """State prices from today, and bonds to the last time, at the time numbered `expiry`."""
    links, size = chain.firsts.shape
    prices = np.zeros(size)
    prices[start] = 1.0
    return forward(chain, 0, expiry, prices), backward(chain, expiry, links, np.ones(size))


def _settled(process: Process, attempt: _Attempt, tol: float) -> Floats:
    """Refine until the prices change by little enough for `tol`."""
    previous, worst = attempt(0)[0], math.inf
    for level in range(1, _LEVELS):
        prices, sizes = attempt(level)
        worst = float((np.abs(prices - previous) / sizes).max(initial=0.0)) / process._gain
        if worst <= tol:
            return prices
        previous = prices
    raise AccuracyError(
        f"the price under {process} settles only to {worst:.0e}, and tol is {tol:g}: "
        "raise tol, or check that the payoff's mean is finite"
    )
