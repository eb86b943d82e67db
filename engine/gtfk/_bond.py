"""Zero-coupon bonds and survival probabilities of unfitted models."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk._composed import composed_bonds
from gtfk._errors import InputError, finite_array, number, one_of
from gtfk._jit import Floats
from gtfk._models import Model, checked_model
from gtfk._single import single_bond

_METHODS = ("composed", "single")
# Terms of size (drift/σ)² T cancel in the single step. Past this size rounding would show.
_CANCELLATION = 2e4


class BondEstimate(NamedTuple):
    """A bond and an estimate of its absolute error: floats, or arrays of one shape."""

    value: Any
    error: Any


def bond(
    model: Model,
    y0: ArrayLike,
    maturity: ArrayLike,
    lam: ArrayLike = 1.0,
    method: str = "composed",
    *,
    tol: float = 1e-8,
) -> Any:
    """E[exp(−λ∫r dt)] from state `y0` over `maturity` years: a bond, or a survival probability.

    `y0`, `maturity` and `lam` broadcast; all scalars give a float. "composed" multiplies short
    corrected steps, and refines them until the estimated relative error is within `tol` (for
    prices under 0.01, the absolute error within tol/100). "single" is the published one-step
    approximation, which has no tolerance: it is exact for Vasicek and Quadratic alone.
    """
    return _price(model, y0, maturity, lam, one_of("method", method, _METHODS), tol).value


def bond_estimate(
    model: Model, y0: ArrayLike, maturity: ArrayLike, lam: ArrayLike = 1.0, *, tol: float = 1e-8
) -> BondEstimate:
    """The composed `bond`, with an estimate of its error from the last two resolutions."""
    return _price(model, y0, maturity, lam, "composed", tol)


def _price(
    model: Model, y0: ArrayLike, maturity: ArrayLike, lam: ArrayLike, method: str, tol: float
) -> BondEstimate:
    model = checked_model(model)
    tol = number("tol", tol, 1e-13, 0.1)
    given = (
        model._to_x("y0", finite_array("y0", y0)),
        finite_array("maturity", maturity, 0.0),
        finite_array("lam", lam),
    )
    try:
        x0, times, lams = np.broadcast_arrays(*given)
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in given)
        raise InputError(f"y0, maturity and lam do not broadcast: shapes {shapes}") from None

    value, error = np.ones(x0.shape), np.zeros(x0.shape)
    live = (times > 0) & (lams != 0)
    for each in np.unique(lams[live]).tolist():
        part = live & (lams == each)
        model._check_finite(each, float(times[part].max()))
        if method == "single":
            value[part] = _single_bonds(model, x0[part], times[part], each)
        else:
            value[part], error[part] = composed_bonds(model, x0[part], times[part], each, tol)
    return BondEstimate(value, error) if value.ndim else BondEstimate(float(value), float(error))


def _single_bonds(model: Model, x0: Floats, maturity: Floats, lam: float) -> Floats:
    sigma = model._potential.sigma
    terms = model._drift(x0) ** 2 * maturity + np.abs(model._drift_integral(x0))
    if sigma < 1e-7 or (model._exact and (terms > _CANCELLATION * sigma**2).any()):
        if not model._exact:
            raise InputError("method='single' needs sigma above 1e-7: use method='composed'")
        # Steps of an exact model compose to the single step, without its cancellation.
        return composed_bonds(model, x0, maturity, lam, 1e-10)[0]
    pairs = zip(x0.tolist(), maturity.tolist(), strict=True)
    return np.array([single_bond(model, start, time, lam) for start, time in pairs])
