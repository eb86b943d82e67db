"""An intensity's mean reversion and volatility from the history of a CDS spread."""

import numpy as np
from numpy.typing import ArrayLike

from gtfk import AccuracyError, BlackKarasinski, Garch, InputError, Vasicek, estimate
from gtfk_kernels import finite_array
from gtfk_mc._calibration.forward_cds import ForwardCds, credit_lattice
from gtfk_mc._calibration.model_family import Family
from gtfk_mc._calibration.result import Calibration, QuoteFit
from gtfk_mc._dates.days import DateLike
from gtfk_mc._market.cds import standard_maturity
from gtfk_mc._market.factors import Intensity
from gtfk_mc._market.market import Market

_DYNAMICS = {"hull_white": Vasicek, "black_karasinski": BlackKarasinski, "garch": Garch}
_ROUNDS, _HIGHEST = 40, 3.0


def calibrate_to_history(
    market: Market,
    spreads: ArrayLike,
    times: ArrayLike,
    model: str,
    *,
    factor: str,
    tenor: DateLike = "5Y",
    a: float | None = None,
) -> Calibration:
    """Fit an intensity's mean reversion and volatility to the history of its par spread.

    The spread's mean reversion and volatility come from maximum likelihood. A spread moves less
    than the intensity behind it, so σ is the one under which the model's spread has that volatility
    today. No price of risk is added.

    Parameters
    ----------
    market
        Today's market, which gives the survival curve, the recovery and the discount curve.
    spreads
        Par spreads of one tenor, as decimals.
    times
        When each was seen, in years.
    model
        "hull_white", "black_karasinski" or "garch".
    factor
        `CR:<name>`.
    tenor
        That of the spreads.
    a
        A mean reversion to hold. By default it is estimated.

    Returns
    -------
    Calibration
        The parameters and the fitted model. Its one quote is the spread's volatility.

    Raises
    ------
    InputError
        If the factor is no intensity, or the spreads are far from today's.
    AccuracyError
        If no σ up to 3 gives the spread its volatility.
    """
    family, spreads = Family.checked(market, factor, model, 0.0), finite_array("spreads", spreads)
    if not isinstance(family.factor, Intensity):
        raise InputError(f"a spread's history says nothing of {factor}: choose a CR: factor")
    maturity = standard_maturity(market._today, tenor)
    cds = ForwardCds.of(market, family.factor, market._today, maturity)
    today = float(np.divide(*cds.legs(family.curve.value(cds.times))))
    if spreads.size and not 0.1 * spreads.min() < today < 10 * spreads.max():
        raise InputError(
            f"the spreads run from {1e4 * spreads.min():g} to {1e4 * spreads.max():g} bp, but "
            f"today's curve gives {1e4 * today:.4g} bp: check their unit"
        )
    found = estimate(_DYNAMICS[family.model], spreads, times, fixed=None if a is None else {"a": a})
    speed, seen = found.parameters["a"], found.parameters["sigma"]

    sigma = seen
    for _ in range(_ROUNDS):
        credit = credit_lattice(family.fitted(speed, sigma), [cds])
        near = slice(credit.origin - 2, credit.origin + 3)
        par = np.divide(*(leg[near] for leg in cds.legs_by_state(credit)))
        slope = par @ np.array([1, -8, 0, 8, -1]) / (12 * credit.grid.spacing)
        vol = float(sigma * slope / (1.0 if family.is_gaussian else today))
        if abs(vol / seen - 1) < 1e-6:
            measure = "normal_vol" if family.is_gaussian else "lognormal_vol"
            row = QuoteFit(f"{tenor} spread history", measure, seen, vol)
            return family.result(speed, sigma, [row])
        sigma *= seen / vol
        if sigma > _HIGHEST:
            break
    jumps = np.abs(np.diff(spreads))
    worst = spreads[jumps.argmax() :][:2] * 1e4
    raise AccuracyError(
        f"with a mean reversion of {speed:.3g}, no sigma up to {_HIGHEST:g} gives the {tenor} "
        f"spread its volatility of {seen:.1%}: "
        + ("give a lower a, such as 0.1, or " if speed > 0.1 else "")
        + f"check the history, whose largest move is from {worst[0]:g} to {worst[1]:g} bp"
    )
