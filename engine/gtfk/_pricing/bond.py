"""Zero-coupon bonds and survival probabilities of unfitted models."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk._arguments import METHODS, flattened, grouped, shaped
from gtfk._models.process import Model, Process, checked_model
from gtfk._models.two_factors import Model2
from gtfk._pde.reference import pde_bonds
from gtfk._pricing.composed import composed_bonds
from gtfk._pricing.single import single_bond
from gtfk._pricing.two_factors import two_factor_prices
from gtfk_kernels import Floats, finite_array, number
from gtfk_kernels.errors import InputError, one_of

# Terms of size (drift/σ)² T cancel in the single step. Past this size rounding would show.
_CANCELLATION = 2e4


class BondEstimate(NamedTuple):
    """A bond and an estimate of its error: floats, or arrays of one shape.

    Attributes
    ----------
    value
        The bond.
    error
        The estimate of its absolute error.
    """

    value: Any
    error: Any


def bond(
    model: Model | Model2,
    y0: Any,
    maturity: ArrayLike,
    lam: ArrayLike = 1.0,
    method: str = "composed",
    *,
    tol: float = 1e-8,
) -> Any:
    """A zero-coupon bond, or a survival probability.

        P = E[exp(−λ∫r dt) | Y₀ = y0],  with the integral from 0 to T

    `y0`, `maturity` and `lam` broadcast.

    Parameters
    ----------
    model
        An unfitted model, such as `Garch(a, b, sigma)`.
    y0
        Today's state, or for two factors the pair of them.
    maturity
        The time T to payment, in years; at least 0.
    lam
        The multiple λ of the rate.
    method
        "composed" multiplies short corrected steps, and refines them until the estimated error is
        within `tol`. "pde" is an independent solver, to the same tolerance. "single" is the
        published one-step approximation, which has no tolerance: it is exact for Vasicek and
        Quadratic alone.
    tol
        The relative error allowed, from 1e-13 to 0.1. For prices under 0.01, the absolute error
        allowed is tol/100.

    Returns
    -------
    float or ndarray
        The bond, with the arguments' common shape. All scalars give a float.

    Raises
    ------
    InputError
        If an argument is out of range, or the bond is infinite.
    AccuracyError
        If the method does not hold for the model, or does not settle to `tol`.
    """
    return _price(model, y0, maturity, lam, one_of("method", method, METHODS), tol).value


def bond_estimate(
    model: Model | Model2,
    y0: Any,
    maturity: ArrayLike,
    lam: ArrayLike = 1.0,
    method: str = "composed",
    *,
    tol: float = 1e-8,
) -> BondEstimate:
    """The composed or PDE `bond`, with an estimate of its error from the last two resolutions.

    `y0`, `maturity` and `lam` broadcast, and the errors raised are those of `bond`.

    Parameters
    ----------
    model
        An unfitted model, such as `Garch(a, b, sigma)`.
    y0
        Today's state, or for two factors the pair of them.
    maturity
        The time T to payment, in years; at least 0.
    lam
        The multiple λ of the rate.
    method
        "composed" or "pde".
    tol
        The relative error allowed, from 1e-13 to 0.1. For prices under 0.01, the absolute error
        allowed is tol/100.

    Returns
    -------
    BondEstimate
        The bond and its absolute error.
    """
    return _price(model, y0, maturity, lam, one_of("method", method, ("composed", "pde")), tol)


def mgf(
    model: Model | Model2,
    y0: Any,
    maturity: ArrayLike,
    s: ArrayLike,
    method: str = "composed",
    *,
    tol: float = 1e-8,
) -> Any:
    """The moment generating function of the integrated rate: `bond` at λ = −s.

        M(s) = E[exp(s∫r dt) | Y₀ = y0],  with the integral from 0 to T

    `y0`, `maturity` and `s` broadcast.

    Parameters
    ----------
    model
        An unfitted model, such as `Garch(a, b, sigma)`.
    y0
        Today's state, or for two factors the pair of them.
    maturity
        The time T, in years; at least 0.
    s
        The function's argument.
    method
        "composed", "single" or "pde", as for `bond`.
    tol
        The error allowed, as for `bond`.

    Returns
    -------
    float or ndarray
        M(s), with the arguments' common shape. All scalars give a float.

    Raises
    ------
    InputError
        Where M(s) is infinite, as it is for every s > 0 under BlackKarasinski and Garch.
    AccuracyError
        If the method does not hold for the model, or does not settle to `tol`.
    """
    return bond(model, y0, maturity, -finite_array("s", s), method, tol=tol)


def _price(
    model: Model | Model2, y0: Any, maturity: ArrayLike, lam: ArrayLike, method: str, tol: float
) -> BondEstimate:
    if isinstance(model, Model2):
        if method != "composed":
            raise InputError(f"method={method!r} is for one factor: drop it")
        return BondEstimate(*two_factor_prices(model, y0, maturity, lam, tol, is_protection=False))
    model, tol = checked_model(model), number("tol", tol, 1e-13, 0.1)
    shape, (starts, times, lams) = flattened(
        y0=finite_array("y0", y0),
        maturity=finite_array("maturity", maturity, 0.0),
        lam=finite_array("lam", lam),
    )
    model._chart.check("y0", starts, model)
    value, error = np.ones(starts.size), np.zeros(starts.size)
    for each, part in grouped(lams, np.flatnonzero((times > 0) & (lams != 0))):
        if method == "pde":
            if each < 0:
                # A truncated grid would give a finite number for an infinite mean.
                model._process(starts[part], float(times[part].max()), [each])
            value[part], error[part] = pde_bonds(model, starts[part], times[part], each, tol)
            continue
        process = model._process(starts[part], float(times[part].max()), [each])
        x0 = process._to_x(starts[part])
        if method == "single":
            value[part] = _single_bonds(process, x0, times[part], each)
        else:
            value[part], error[part] = composed_bonds(process, x0, times[part], each, tol)
    return BondEstimate(shaped(value, shape), shaped(error, shape))


def _single_bonds(model: Process, x0: Floats, maturity: Floats, lam: float) -> Floats:
    sigma = model._potential.sigma
    terms = model._drift(x0) ** 2 * maturity + np.abs(model._drift_integral(x0))
    if sigma < 1e-7 or (model._exact and (terms > _CANCELLATION * sigma**2).any()):
        if not model._exact:
            raise InputError("method='single' needs sigma above 1e-7: use method='composed'")
        # Steps of an exact model compose to the single step, without its cancellation.
        return composed_bonds(model, x0, maturity, lam, 1e-10)[0]
    pairs = zip(x0.tolist(), maturity.tolist(), strict=True)
    return np.array([single_bond(model, start, time, lam) for start, time in pairs])
