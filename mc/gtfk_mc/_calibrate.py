"""A model's mean reversion and volatility from option quotes."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import brentq, least_squares

from gtfk._errors import InputError, number
from gtfk._jit import Floats
from gtfk._piecewise import Piecewise
from gtfk_mc._calibration import Calibration, QuoteFit
from gtfk_mc._curves import QuoteError
from gtfk_mc._dates import date_of, day_of
from gtfk_mc._instruments import Instrument, model_prices, resolve_quote
from gtfk_mc._market import Market
from gtfk_mc._model_family import Family
from gtfk_mc._terms import flag
from gtfk_mc._vol_quote import VolQuote
from gtfk_mc._warnings import warn

_MOST_QUOTES, _FASTEST, _ROUNDS = 2000, 3.0, 40
# Errors in a volatility, relative to the quote: where a bootstrap stops, and what gets a warning.
_SETTLED, _POOR = 2e-6, 0.03


def calibrate(
    market: Market,
    quotes: Iterable[VolQuote],
    model: str,
    *,
    factor: str | None = None,
    a: float | None = None,
    shift: float = 0.0,
    piecewise: bool = False,
) -> Calibration:
    """Fit "hull_white", "black_karasinski" or "garch" to swaptions, caps or CDS options.

    `factor` is "IR:<currency>", by default the base one, or "CR:<name>". Only its curve is used.
    Constant parameters minimise the squares of the relative errors in volatility; a given `a` is
    held. With `piecewise`, σ then steps at each expiry to match that expiry's quote, or the mean
    of its quotes. A poor fit gets a warning.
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
    if a is None and len({(str(quote.expiry), str(quote.tenor)) for quote in quotes}) < 2:
        raise InputError("one expiry and tenor cannot settle both parameters: give a, such as 0.05")

    fit = _Fit(market, family, instruments)
    speed = None if a is None else number("a", a, 0.0, 20.0)
    sigma: float | Piecewise = fit.first_guess
    if speed is None or not flag("piecewise", piecewise):
        speed, sigma, vols = fit.constant(speed)
    steps = None
    if flag("piecewise", piecewise):
        sigma, vols = fit.bootstrapped(speed, float(sigma))  # type: ignore[arg-type]
        ends = (date_of(day_of(market._today) + round(365 * t)) for t in sigma.times)
        steps = dict(zip(ends, sigma.values, strict=True))
    rows = tuple(
        QuoteFit(
            str(quote), "normal_vol" if each.strip.shift is None else "lognormal_vol", each.vol, vol
        )
        for quote, each, vol in zip(quotes, instruments, vols.tolist(), strict=True)
    )
    _warn_if_poor(rows, bool(steps))
    if a is None and not 0 < speed < _FASTEST:
        warn(f"the best mean reversion is at the end of its range, {speed:g}: consider giving a")
    return Calibration(
        factor=family.factor,
        model=family.model,
        a=speed,
        sigma=steps or sigma,  # type: ignore[arg-type]
        shift=family.shift,
        fitted=family.fitted(speed, sigma),
        quotes=rows,
    )


class _Fit:
    def __init__(self, market: Market, family: Family, instruments: list[Instrument]) -> None:
        self._market, self._family, self._instruments = market, family, instruments
        self._quoted = np.array([each.vol for each in instruments])
        self._highest = 0.1 if family.is_gaussian and family.factor.startswith("IR:") else 2.5

    @property
    def first_guess(self) -> float:
        guesses = []
        for strip, vol, _ in self._instruments:
            forward = float(strip.forwards.mean())
            normal = vol if strip.shift is None else vol * (forward + strip.shift)
            level = 1.0 if self._family.is_gaussian else max(forward + self._family.shift, 1e-4)
            guesses.append(normal / level)
        return min(float(np.median(guesses)), 0.4 * self._highest)

    def vols(self, a: float, sigma: float | Piecewise) -> Floats:
        fitted = self._family.fitted(a, sigma)
        prices = model_prices(self._instruments, self._market, self._family.factor, fitted)
        pairs = zip(self._instruments, prices.tolist(), strict=True)
        return np.array([each.strip.implied_vol(price) for each, price in pairs])

    def constant(self, a: float | None) -> tuple[float, float, Floats]:
        # Both unknowns are kept near 1, so that one relative step suits their differences.
        unit, free = self.first_guess, 2 if a is None else 1

        def parameters(point: Floats) -> tuple[float, float]:
            return float(point[1] - 1) if a is None else a, float(unit * point[0])

        best = least_squares(
            lambda point: self.vols(*parameters(point)) / self._quoted - 1,
            [1.1, 1.05][:free],
            bounds=([0.01, 1.0][:free], [self._highest / unit, 1 + _FASTEST][:free]),
            method="dogbox",
            diff_step=1e-4,
            xtol=1e-6,
            ftol=1e-7,
            gtol=1e-9,
            max_nfev=_ROUNDS,
        )
        return *parameters(best.x), self._quoted * (1 + best.fun)

    def bootstrapped(self, a: float, start: float) -> tuple[Piecewise, Floats]:
        """Each round scales a Gaussian model's volatilities to the true ones, and bootstraps that.

        Under a positive rate a price depends on σ after its expiry too, so all steps move at once.
        """
        strips = [each.strip for each in self._instruments]
        ends, step = np.unique([strip.times[-1] for strip in strips], return_inverse=True)
        shapes = [_variance_weights(strip.times, ends, a) for strip in strips]

        def rough(sigmas: Floats, k: int) -> float:
            members = np.flatnonzero(step == k)
            return math.fsum(strips[q].annuities @ np.sqrt(shapes[q] @ sigmas**2) for q in members)

        def gap(level: float, k: int, target: float) -> float:
            sigmas[k] = level
            return rough(sigmas, k) - target

        sigmas, lowest = np.full(ends.size, start), 0.02 * start
        for _ in range(_ROUNDS):
            tried = Piecewise(ends, sigmas)
            vols = self.vols(a, tried)
            ratios = np.bincount(step, vols / self._quoted) / np.bincount(step)
            stuck = np.where(ratios > 1, sigmas == lowest, sigmas == self._highest)
            if (stuck | (np.abs(ratios - 1) < _SETTLED)).all():
                break
            targets = [rough(sigmas, k) / ratio for k, ratio in enumerate(ratios.clip(0.5, 2))]
            for k, target in enumerate(targets):
                if gap(lowest, k, target) < 0 < gap(self._highest, k, target):
                    sigmas[k] = brentq(gap, lowest, self._highest, (k, target), xtol=1e-14)
        return tried, vols


def _variance_weights(times: Floats, ends: Floats, a: float) -> Floats:
    """What each step's σ² adds to the state's variance at each time, indexed [time, step]."""
    ages = np.maximum(times[:, None] - np.append(0.0, ends), 0.0)
    return np.diff(np.expm1(-2 * max(a, 1e-9) * ages)) / max(a, 1e-9)


def _warn_if_poor(rows: tuple[QuoteFit, ...], stepped: bool) -> None:
    errors = np.array([row.model / row.market - 1 for row in rows])
    if (poor := np.abs(errors) > _POOR).any():
        worst = int(np.abs(errors).argmax())
        remedy = "try another a or shift" if stepped else "try a piecewise sigma, or a shift"
        warn(
            f"a poor fit: {poor.sum()} of {len(rows)} volatilities are missed by over {_POOR:.0%} "
            f"of themselves, and the {rows[worst].quote} by {errors[worst]:+.1%}: check the "
            f"quotes, or {remedy}"
        )
