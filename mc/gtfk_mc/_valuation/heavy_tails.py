"""Wider standard errors where a discounted exposure is lognormal with a large deviation.

A Gaussian rate has no floor, so a discounted long bond D(t) P(t, T) is lognormal. Much of its mean
then lies on paths that are too rare to be drawn. Most runs come out low, and their scatter shows
nothing of that. The factor here is fitted so that about 2.5% of runs are low by over two errors, as
bench/heavy_tails.py measures.
"""

import numpy as np

from gtfk import FittedModel
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._measures.exposure import DEBTS, GAINS
from gtfk_mc._products.resolve import ResolvedSet

# Errors hold up to this deviation of the logarithm. Sobol's are the smaller, and so fail sooner.
_HARMLESS = {"sobol": 0.8, "pseudo": 1.7}
# Each further unit adds so much to the factor at so many paths, and more at fewer.
_RISE, _AT_PATHS, _POWER = 0.6, 65_536, 0.2
_CELLS = 64


def error_factors(
    market: Market, resolved: ResolvedSet, profiles: Floats, settings: Settings
) -> tuple[float, float]:
    """For the figures of what they owe us, and of what we owe. `profiles` are sums over paths."""
    harmless, factors = _HARMLESS[settings.sampler.kind], []
    # A side that gains from no rare path has a mean square near its squared mean.
    spreads = [
        2 * np.log(np.sqrt(settings.paths * squares).sum() / sums.sum()) if squares.any() else 0.0
        for sums, squares in (profiles[:, side : side + 2].T for side in (GAINS, DEBTS))
    ]
    deviation = _largest_deviation(market, resolved) if max(spreads) > harmless else 0.0
    for spread in spreads:
        excess = max(min(spread, deviation) - harmless, 0.0)
        factors.append(1 + _RISE * excess * (_AT_PATHS / settings.paths) ** _POWER)
    return factors[0], factors[1]


def widened(sums: Floats, factors: Floats, sizes: Ints) -> Floats:
    """Sums over groups of paths of these `sizes`, along the last axis, further from their mean."""
    means = sums.sum(axis=-1, keepdims=True) * sizes / sizes.sum()
    return sums + (factors[:, None] - 1) * (sums - means)


def _largest_deviation(market: Market, resolved: ResolvedSet) -> float:
    """That of the logarithm of a currency's last payment, discounted in the base currency."""
    payments, today, last_days = resolved.flows.payments, day_of(market._today), {}
    for currency in np.flatnonzero(np.bincount(payments.currency)).tolist():
        last_days[currency] = int(payments.day[payments.currency == currency].max())
    for _, claim in resolved.flows.claims:
        last_days[claim.currency] = max(claim.last_day, last_days.get(claim.currency, today))
    deviations = (
        _deviation(market, market._currencies[currency], (day - today) / 365)
        for currency, day in last_days.items()
        if day > today
    )
    return max(deviations, default=0.0)


def _deviation(market: Market, currency: str, years: float) -> float:
    """√∫ (v² − 2ρ v b + b²) dt: v is the exchange rate's volatility, and b the bond's."""
    model, times = market.rates[currency], (np.arange(_CELLS) + 0.5) * years / _CELLS
    bond = np.zeros(_CELLS)
    if isinstance(model, FittedModel) and not model.model._positive:
        fitted, reversion = model._fitting(years), model._reversion or 1e-9
        sigmas = fitted.model._potential.sigma * (fitted.noise(times) if fitted.noise else 1.0)
        slope = np.diff(fitted.model._rate(fitted.x0 + np.array([-1e-4, 1e-4])))[0] / 2e-4
        bond = slope * sigmas * -np.expm1(-reversion * (years - times)) / reversion
    vol = correlation = 0.0
    if currency in market.fx:
        vol = market.fx[currency].vol
        correlation = market._correlation_matrix([f"IR:{currency}", f"FX:{currency}"])[0, 1]
    return float(np.sqrt(years * np.mean(vol**2 - 2 * correlation * vol * bond + bond**2)))
