"""A model's mean reversion and volatility from option quotes."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gtfk import AccuracyError, InputError, Piecewise
from gtfk_kernels import Floats, number, whole_number
from gtfk_mc._basics.names import Choices
from gtfk_mc._basics.warnings import each_warning_once, warn
from gtfk_mc._calibration.instruments import resolve_quote
from gtfk_mc._calibration.model_family import Family
from gtfk_mc._calibration.recalibration import Recalibration
from gtfk_mc._calibration.result import Calibration, QuoteFit, vol_text
from gtfk_mc._calibration.two_factor_fit import two_factor_shape
from gtfk_mc._calibration.vol_fit import FASTEST, VolFit
from gtfk_mc._calibration.vol_quote import VolQuote
from gtfk_mc._market.curves import QuoteError
from gtfk_mc._market.factors import Intensity
from gtfk_mc._market.market import Market
from gtfk_mc._market.quoted import keep_calibration
from gtfk_mc._products.terms import flag

_MOST_QUOTES = 2000
# The error in a volatility, relative to the quote, that gets a warning.
_POOR = 0.03
_WEIGHTINGS = Choices("absolute", "relative")


@each_warning_once()
def calibrate(
    market: Market,
    quotes: Iterable[VolQuote],
    model: str,
    *,
    factor: str | None = None,
    a: float | Sequence[float] | None = None,
    shift: float = 0.0,
    piecewise: bool = False,
    weighting: str = "absolute",
    factors: int | None = None,
    correlation: float | None = None,
) -> Calibration:
    """Fit a model's mean reversion and volatility to swaptions, caps or CDS options.

    Constant parameters minimise the squares of the errors in volatility. A price counts as its
    normal volatility. Among quotes of mixed kinds or shifts, so does a lognormal volatility. A poor
    fit gets a warning.

    Parameters
    ----------
    market
        Today's market. Only the factor's curve is used, and not its model.
    quotes
        From 1 to 2,000 options.
    model
        "hull_white", "black_karasinski" or "garch".
    factor
        `IR:<currency>`, by default the base one, or `CR:<name>`.
    a
        A mean reversion to hold, or a pair for two factors. By default it is fitted, from 0 to 3.
    shift
        That of a positive model.
    piecewise
        Whether σ then steps at each expiry to match that expiry's quote, or the mean of its quotes.
    weighting
        With "absolute" an error is model − market. With "relative" it is model / market − 1, which
        favours low quotes.
    factors
        1, or 2 for a rate under Hull-White or Black-Karasinski. By default it is 1, unless a pair
        of `a` or a `correlation` is given. With `piecewise`, both factors' σ step in proportion.
    correlation
        That of two factors, to hold. By default it is fitted, from −0.95 to 0.95.

    Returns
    -------
    Calibration
        The parameters, the fitted model, and each quote's fit.

    Raises
    ------
    InputError
        If a quote is impossible, or the quotes cannot settle both parameters.
    AccuracyError
        If the model cannot reach the volatilities.
    """
    family = Family.checked(market, factor, model, shift)
    quotes = list(quotes) if isinstance(quotes, Iterable) else [quotes]
    if not 0 < len(quotes) <= _MOST_QUOTES or not all(isinstance(q, VolQuote) for q in quotes):
        raise InputError(f"quotes must be a list of 1 to {_MOST_QUOTES:,} VolQuote")
    instruments = []
    for position, quote in enumerate(quotes):
        try:
            instruments.append(resolve_quote(quote, market, family.factor))
        except InputError as error:
            raise QuoteError(f"the {quote}: {error}", position) from None
    kinds, held = (
        len({(str(x.expiry), str(x.tenor)) for x in quotes}),
        _held(family, a, factors, correlation),
    )
    if held is None and a is None and kinds < 2:
        raise InputError("one expiry and tenor cannot settle both parameters: give a, such as 0.05")
    if held and kinds < (unknowns := 2 + 2 * (a is None) + (correlation is None)):
        raise InputError(
            f"{kinds} expiries and tenors cannot settle {unknowns} parameters: add quotes, or give "
            "a and the correlation"
        )

    fit = VolFit(family, instruments, _WEIGHTINGS("weighting", weighting) == "relative")
    given, stepped = (
        None if held or a is None else _reversion(family, a),
        flag("piecewise", piecewise),
    )
    try:
        found = _calibrated(fit, quotes, given, stepped, is_final=not held)
        if held:
            speed, second = two_factor_shape(fit, *held)
            both = _calibrated(fit.with_second(second), quotes, speed, stepped)
            return dataclasses.replace(both, one_factor=found)
    except AccuracyError as error:
        remedy = "give another a" if family.is_gaussian else "raise the shift, or give another a"
        raise AccuracyError(
            f"{family.model} cannot reach these volatilities: {remedy}. The last trial failed "
            f"because {str(error).partition(': ')[0]}"
        ) from None
    return found


def _reversion(family: Family, a: object) -> float:
    # The model knows how far below 0 its mean reversion may be.
    family.fitted(checked := number("a", a, high=20), 0.0)
    return checked


def _held(family: Family, a: Any, factors: int | None, correlation: float | None) -> Any:
    """For two factors: the pair of mean reversions and the correlation, where given. Else None."""
    is_pair = isinstance(a, Sequence | np.ndarray) and not isinstance(a, str)
    implied = 2 if is_pair or correlation is not None else 1
    count = implied if factors is None else whole_number("factors", factors, 1, 2)
    if count < implied:
        raise InputError("a pair of a, and a correlation, are for two factors: set factors to 2")
    if count == 1:
        return None
    if isinstance(family.factor, Intensity) or family.model == "garch":
        raise InputError("only a rate under hull_white or black_karasinski takes two factors")
    if a is not None and not (is_pair and len(a) == 2):
        raise InputError(f"two factors take a as a pair, such as 0.05 and 0.6; not {a!r}")
    pair = None if a is None else tuple(_reversion(family, each) for each in a)
    return pair, None if correlation is None else number("correlation", correlation, -1.0, 1.0)


def _calibrated(
    fit: VolFit, quotes: list[VolQuote], a: float | None, stepped: bool, is_final: bool = True
) -> Calibration:
    """One that is only there to compare gets no warnings."""
    speed, sigma, vols = _search(fit, a, stepped, is_final)
    pairs = zip(quotes, fit.instruments, vols.tolist(), strict=True)
    rows = [QuoteFit(str(quote), each.strip.measure, each.vol, vol) for quote, each, vol in pairs]
    if is_final:
        _warn_if_poor(rows, fit.errors(vols), stepped, fit.family)
    if is_final and a is None and not 0 < speed < FASTEST:
        warn(f"the best mean reversion is at the end of its range, {speed:g}: consider giving a")
    found, labels = fit.family.result(speed, sigma, rows), [row.quote for row in rows]
    rise = 0.01 if all(row.measure == "lognormal_vol" for row in rows) else 1e-4
    keep_calibration(found.fitted, Recalibration(fit, labels, rise, speed, sigma))
    return found


def _search(
    fit: VolFit, a: float | None, stepped: bool, warns: bool
) -> tuple[float, float | Piecewise, Floats]:
    if not stepped:
        return fit.constant(a)
    start = fit.first_guess
    if a is None:
        a, start, _ = fit.constant(None)
        if fit.has_spare_quotes:
            a = fit.best_reversion_for_steps(a, start)
        elif warns:
            warn("one tenor an expiry cannot settle a, so it is that of a constant sigma: give a")
    return a, *fit.bootstrapped(a, start)


def _warn_if_poor(rows: list[QuoteFit], errors: Floats, stepped: bool, family: Family) -> None:
    """It tells each side's misses, and the largest of them as the fit weighs its `errors`."""
    shares = np.array([row.model / row.market - 1 for row in rows])
    sides = []
    for side, missed in (("below", shares < -_POOR), ("above", shares > _POOR)):
        if missed.any():
            worst = rows[int(np.abs(errors * missed).argmax())]
            model, quoted = (vol_text(worst.measure, vol) for vol in (worst.model, worst.market))
            example = f"most of all the {worst.quote}: {model} for {quoted}"
            sides.append(f"{side} {missed.sum()} ({example})")
    if sides:
        remedy = "try another a" if stepped else "try a piecewise sigma"
        remedy += "" if family.is_gaussian else ", or a larger shift"
        warn(
            f"a poor fit: {(np.abs(shares) > _POOR).sum()} of {len(rows)} volatilities are missed "
            f"by over {_POOR:.0%} of themselves. The model is {' and '.join(sides)}: check the "
            f"quotes, or {remedy}"
        )
