"""The searches for a mean reversion and a volatility that match resolved quotes."""

import math

import numpy as np
from scipy.optimize import brentq, least_squares

from gtfk import InputError, Piecewise
from gtfk_kernels import Floats
from gtfk_mc._calibration.instruments import Instrument, model_prices
from gtfk_mc._calibration.model_family import Family, Second
from gtfk_mc._market.factors import Rate

FASTEST, _ROUNDS = 3.0, 40
# The error in a volatility, relative to the quote, at which a bootstrap stops.
_SETTLED = 2e-6


class VolFit:
    def __init__(self, family: Family, instruments: list[Instrument], relative: bool) -> None:
        self.family, self.instruments, self._relative = family, instruments, relative
        self.quoted = np.array([each.vol for each in instruments])
        weights = _weights(instruments, relative)
        self._unit = float(np.mean(weights * self.quoted))
        self.weights = weights / self._unit
        # The times at which a stepped σ changes, and the step that ends at each quote's expiry.
        expiries = [each.strip.times[-1] for each in instruments]
        self._ends, self.steps = np.unique(expiries, return_inverse=True)
        self.highest = 0.1 if family.is_gaussian and isinstance(family.factor, Rate) else 2.5

    def requoted(self, shifts: Floats) -> "VolFit":
        """The same options, at volatilities so much higher."""
        if (vols := self.quoted + shifts).min() <= 0:
            raise InputError("a quoted volatility must stay above 0")
        pairs = zip(self.instruments, vols.tolist(), strict=True)
        fit = VolFit(self.family, [each._replace(vol=vol) for each, vol in pairs], self._relative)
        fit.weights *= fit._unit / self._unit
        return fit

    def with_second(self, second: Second) -> "VolFit":
        return VolFit(self.family._replace(second=second), self.instruments, self._relative)

    @property
    def first_guess(self) -> float:
        if self.family.second:
            return self.family.second.first_sigma
        guesses = []
        for strip, vol, _ in self.instruments:
            forward = float(strip.forwards.mean())
            normal = vol if strip.shift is None else vol * (forward + strip.shift)
            level = 1.0 if self.family.is_gaussian else max(forward + self.family.shift, 1e-4)
            guesses.append(normal / level)
        return min(float(np.median(guesses)), 0.4 * self.highest)

    def vols(self, a: float, sigma: float | Piecewise) -> Floats:
        prices = model_prices(self.instruments, self.family, self.family.fitted(a, sigma))
        pairs = zip(self.instruments, prices.tolist(), strict=True)
        return np.array([each.strip.implied_vol(price) for each, price in pairs])

    def errors(self, vols: Floats) -> Floats:
        """What the fit squares: each quote's error, in a unit that makes a typical quote 1."""
        return self.weights * (vols - self.quoted)

    def constant(self, a: float | None) -> tuple[float, float, Floats]:
        # Both unknowns are kept near 1, so that one relative step suits their differences.
        unit, free = self.first_guess, 2 if a is None else 1

        def parameters(point: Floats) -> tuple[float, float]:
            return float(point[1] - 1) if a is None else a, float(unit * point[0])

        best = least_squares(
            lambda point: self.errors(self.vols(*parameters(point))),
            [1.0 if self.family.second else 1.1, 1.05][:free],
            bounds=([0.01, 1.0][:free], [self.highest / unit, 1 + FASTEST][:free]),
            method="dogbox",
            diff_step=1e-4,
            xtol=1e-6,
            ftol=1e-7,
            gtol=1e-9,
            max_nfev=_ROUNDS,
        )
        return *parameters(best.x), self.quoted + best.fun / self.weights

    @property
    def has_spare_quotes(self) -> bool:
        """Whether steps of σ leave something for the mean reversion to explain."""
        ends = {(each.strip.times[-1], each.underlying.last_day) for each in self.instruments}
        return len(ends) > len({expiry for expiry, _ in ends})

    def best_reversion_for_steps(self, a: float, start: float) -> float:
        def errors(point: Floats) -> Floats:
            return self.errors(self.bootstrapped(float(point[0] - 1), start)[1])

        limits = {"diff_step": 2e-3, "xtol": 1e-4, "ftol": 1e-4, "max_nfev": 10}
        best = least_squares(errors, [1 + a], bounds=(1, 1 + FASTEST), method="dogbox", **limits)
        return float(best.x[0] - 1)

    def bootstrapped(self, a: float, start: float) -> tuple[Piecewise, Floats]:
        """Each round scales a Gaussian model's volatilities to the true ones, and bootstraps that.

        Under a positive rate a price depends on σ after its expiry too, so all steps move at once.
        """
        strips, ends, step = [each.strip for each in self.instruments], self._ends, self.steps
        shapes = [_variance_weights(strip.times, ends, a) for strip in strips]

        def rough(sigmas: Floats, k: int) -> float:
            members = np.flatnonzero(step == k)
            return math.fsum(strips[q].annuities @ np.sqrt(shapes[q] @ sigmas**2) for q in members)

        def gap(level: float, k: int, target: float) -> float:
            sigmas[k] = level
            return rough(sigmas, k) - target

        sigmas, lowest = np.full(ends.size, start), 0.02 * start
        ceilings, before = np.full(ends.size, self.highest), None
        quoted = np.bincount(step, self.weights * self.quoted)
        for _ in range(_ROUNDS):
            vols = self.vols(a, Piecewise(ends, sigmas))
            ratios = np.bincount(step, self.weights * vols) / quoted
            k = int(np.where(sigmas < ceilings, ratios, np.inf).argmin())
            if before and ratios[k] < before[1][k] < 0.999 and sigmas[k] > before[0][k]:
                # Past a point, more noise makes a positive rate's long bonds move less.
                sigmas, ratios, vols = before
                ceilings[k] = sigmas[k]
            before, sigmas = (sigmas, ratios, vols), sigmas.copy()
            stuck = np.where(ratios > 1, sigmas == lowest, sigmas == ceilings)
            if (stuck | (np.abs(ratios - 1) < _SETTLED)).all():
                break
            targets = [rough(sigmas, k) / ratio for k, ratio in enumerate(ratios.clip(0.5, 2))]
            for k, target in enumerate(targets):
                if gap(lowest, k, target) < 0 < gap(ceilings[k], k, target):
                    sigmas[k] = brentq(gap, lowest, ceilings[k], (k, target), xtol=1e-14)
        assert before is not None
        return Piecewise(ends, before[0]), vols


def _weights(instruments: list[Instrument], relative: bool) -> Floats:
    """Absolute ones are equal for quotes of one kind, and else give errors in normal volatility."""
    if relative:
        return np.array([1 / each.vol for each in instruments])
    if len({each.strip.shift for each in instruments}) > 1:
        return np.array([each.strip.normal_slope(each.vol) for each in instruments])
    return np.ones(len(instruments))


def _variance_weights(times: Floats, ends: Floats, a: float) -> Floats:
    """What each step's σ² adds to the state's variance at each time, indexed [time, step]."""
    ages = np.maximum(times[:, None] - np.append(0.0, ends), 0.0)
    speed = a if abs(a) > 1e-9 else 1e-9
    return np.diff(np.expm1(-2 * speed * ages)) / speed
