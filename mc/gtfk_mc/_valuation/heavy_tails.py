"""Wider standard errors where a discounted exposure is lognormal with a large deviation.

A Gaussian rate has no floor, so a discounted long bond D(t) P(t, T) is lognormal. Much of its mean
then lies on paths that are too rare to be drawn. Most runs come out low, and their scatter shows
nothing of that. The factor here is fitted so that about 2.5% of runs are low by over two errors, as
bench/heavy_tails.py measures.
"""

import numpy as np

from gtfk import Curve
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._measures.adjustments import MEASURES
from gtfk_mc._measures.sums import Sums
from gtfk_mc._products.resolve import ResolvedSet

# Errors hold up to this deviation of the logarithm. Sobol's are the smaller, and so fail sooner.
_HARMLESS = {"sobol": 0.8, "pseudo": 1.7}
# Each further unit adds so much to the factor at so many paths, and more at fewer.
_RISE, _AT_PATHS, _POWER = 0.6, 65_536, 0.2
_CELLS = 64


def error_factors(
    market: Market, resolved: ResolvedSet, sums: Sums, settings: Settings
) -> tuple[float, float]:
    """For the figures of what they owe us, and of what we owe."""
    harmless, factors = _HARMLESS[settings.sampler.kind], []
    # A side that gains from no rare path has a mean square near its squared mean.
    spreads = [
        2 * np.log(np.sqrt(settings.paths * squares).sum() / side.sum()) if squares.any() else 0.0
        for side, squares in zip(sums.exposures, sums.squares, strict=True)
    ]
    deviation = _largest_deviation(market, resolved) if max(spreads) > harmless else 0.0
    for spread in spreads:
        excess = max(min(spread, deviation) - harmless, 0.0)
        factors.append(1 + _RISE * excess * (_AT_PATHS / settings.paths) ** _POWER)
    return factors[0], factors[1]


def may_be_heavy(market: Market, resolved: ResolvedSet, settings: Settings) -> bool:
    """If not, both `error_factors` are 1."""
    return _largest_deviation(market, resolved) > _HARMLESS[settings.sampler.kind]


def measure_factors(gains: float, debts: float) -> Floats:
    """Each measure takes the factor of its side of the exposure, or else the larger."""
    by_side = {1.0: gains, -1.0: debts}
    return np.array([by_side.get(each.amount.exposure, max(gains, debts)) for each in MEASURES])


def widened(sums: Floats, factors: Floats, sizes: Ints) -> Floats:
    """Sums over groups of paths of these `sizes`, along the last axis, further from their mean."""
    means = sums.sum(axis=-1, keepdims=True) * sizes / sizes.sum()
    return sums + (factors[:, None] - 1) * (sums - means)


def _largest_deviation(market: Market, resolved: ResolvedSet) -> float:
    """That of the logarithm of a currency's last payment, discounted in the base currency."""
    today, last_days = day_of(market._today), dict[Rate, int]()
    for each in resolved.bonds:
        last_days[each.rate] = max(each.last_day, last_days.get(each.rate, today))
    years = ((rate, (day - today) / 365) for rate, day in last_days.items() if day > today)
    return max((_deviation(market, *each) for each in years), default=0.0)


def _deviation(market: Market, rate: Rate, years: float) -> float:
    """√∫ (v² − 2ρ v b + b²) dt: v is the exchange rate's volatility, and b the bond's."""
    model, times = market._sources[rate], (np.arange(_CELLS) + 0.5) * years / _CELLS
    noise = PriceNoise.of(market, rate)
    variances = noise.variances(times)
    if not (isinstance(model, Curve) or model.is_scaled):
        states = RateNoise.of(model, years)
        bond = states.rate_slope(False) * states.sigmas(times) * states.durations(years - times)
        links = np.array([noise.along(each, times) for each in market._states(rate)])
        variances += states.variance(bond) - 2 * (links * bond).sum(axis=0)
    return float(np.sqrt(years * max(float(np.mean(variances)), 0.0)))
