"""The search for both mean reversions, both volatilities and the correlation of two factors.

Pricing every quote on a lattice is too slow for that. So the search runs on rough volatilities,
those of a Gaussian mean of forward rates, each scaled to the true one at the last point found.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import exprel

from gtfk_kernels import Floats, Ints
from gtfk_mc._calibration.instruments import Instrument
from gtfk_mc._calibration.model_family import Family, Second
from gtfk_mc._calibration.vol_fit import FASTEST, VolFit
from gtfk_mc._dates.days import day_of

# Beyond this, two large volatilities all but cancel, and no grid of both states resolves options.
MOST_CORRELATION = 0.95
_ROUNDS, _SETTLED, _CELLS = 8, 3e-4, 24
_STARTS = list(itertools.product((0.02, 0.15), (0.4, 1.5), (-0.8, 0.0)))


class _RoughVols(NamedTuple):
    """By option: its quote, its expiry and its weight in that quote; and by cell of its underlying,
    the years from the expiry and the rate's slope in the forward there."""

    quotes: Ints
    expiries: Floats
    weights: Floats
    ages: Floats
    slopes: Floats

    @classmethod
    def of(cls, family: Family, instruments: list[Instrument]) -> "_RoughVols":
        parts, today = [], day_of(family.market._today)
        for k, (strip, _, underlying) in enumerate(instruments):
            ends = np.append(strip.times[1:], (underlying.last_day - today) / 365)
            weights = strip.annuities / (strip.annuities @ np.sqrt(strip.times))
            if strip.shift is not None:
                weights = weights / (strip.forwards + strip.shift)
            parts.append((np.full(ends.size, k), strip.times, weights, ends - strip.times))
        quotes, expiries, weights, tenors = map(np.concatenate, zip(*parts, strict=True))
        ages = np.outer(tenors, (np.arange(_CELLS) + 0.5) / _CELLS)
        slopes = family.curve.value(times := expiries[:, None] + ages)
        slopes /= slopes.sum(axis=1, keepdims=True)
        if not family.is_gaussian:
            slopes *= family.curve.forward(times) + family.shift
        return cls(quotes, expiries, weights, ages, slopes)

    def __call__(self, point: Floats) -> Floats:
        """The point is a₁, a₂, σ₁, σ₂ and ρ."""
        a, correlations = point[:2], np.where(np.eye(2), 1.0, point[4])
        loadings = (self.slopes * np.exp(-np.multiply.outer(a, self.ages))).sum(axis=2)
        loadings *= point[2:4, None]
        kept = self.expiries * exprel(-np.multiply.outer(np.add.outer(a, a), self.expiries))
        variances = np.einsum("ko,kl,klo,lo->o", loadings, correlations, kept, loadings)
        return np.bincount(self.quotes, self.weights * np.sqrt(variances.clip(1e-30))).astype(float)


def two_factor_shape(
    fit: VolFit, a: tuple[float, float] | None, correlation: float | None
) -> tuple[float, Second]:
    """The first factor's mean reversion, and the second factor. Those that are given are held."""
    rough, unit = _RoughVols.of(fit.family, fit.instruments), fit.first_guess
    scales = np.array([1.0, 1.0, unit, unit, 1.0])
    held = np.array(
        [*(a or (np.nan,) * 2), np.nan, np.nan, np.nan if correlation is None else correlation]
    )
    highest = min(fit.highest / unit, 5.0)
    bounds = np.array(
        [
            [0, 0, 0.01, 0.01, -MOST_CORRELATION],
            [FASTEST, FASTEST, highest, highest, MOST_CORRELATION],
        ]
    )
    free, ratios = np.isnan(held), np.ones(fit.quoted.size)

    def whole(unknowns: Floats) -> Floats:
        point = held.copy()
        point[free] = unknowns
        return point * scales

    def searched(start: Floats) -> tuple[float, Floats]:
        best = least_squares(
            lambda x: fit.errors(ratios * rough(whole(x))), start, bounds=bounds[:, free]
        )
        return best.cost, best.x

    def shape(unknowns: Floats) -> tuple[float, Second]:
        point = whole(unknowns)
        # The slower factor comes first, unless the user has ordered them.
        order = [1, 0, 3, 2, 4] if a is None and point[0] > point[1] else slice(None)
        first, second, sigma, other, rho = point[order].tolist()
        return first, Second(second, other / sigma, rho, sigma)

    starts = (np.array([slow, fast, 1.0, 1.0, rho])[free] for slow, fast, rho in _STARTS)
    unknowns = min(map(searched, starts), key=lambda each: each[0])[1]
    for _ in range(_ROUNDS):
        speed, second = shape(unknowns)
        vols = fit.with_second(second).vols(speed, second.first_sigma)
        before, ratios = ratios, vols / rough(whole(unknowns))
        unknowns = searched(unknowns)[1]
        if np.abs(ratios - before).max() < _SETTLED:
            break
    return shape(unknowns)
