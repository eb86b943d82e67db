"""Supervisory deltas of options, today, on paths, and as they are expected on later days."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from gtfk import Curve, InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._products.prices import forward_prices
from gtfk_mc._products.supervisory import Part, Right
from gtfk_mc._saccr.terms import rules_of, terms_of


def option_deltas(market: Market, options: Sequence[Part], vols: Floats, days: Ints) -> Floats:
    """Those of bought options, as (option, day). With ln P normal of variance v on that day,

        E[δ] = side · N(side · (E[ln P/K] + s²T/2) / √(s²T + v)).

    Today v is 0, and only rates come here for later days.
    After the expiry T is 0, which leaves the chance of exercise.
    """
    today, deltas = day_of(market._today), np.empty((len(options), days.size))
    noises = {x: _rate_noise(market, x, days) for x in {each.size.unit for each in options}}
    for row, part, vol in zip(deltas, options, vols, strict=True):
        right = part.right
        assert right is not None
        seen = np.maximum(np.minimum(days, right.expiry) - today, 0) / 365
        if part.kind in ("rate", "basis"):
            means, variances = _of_rate(market, part, right, seen, noises[part.size.unit])
        else:
            forward = (
                right.forward
                or forward_prices(market, *pair_of(market, part), np.array([part.end]))[0]
            )
            means, variances = np.log(forward / max(right.strike, 1e-200)), 0 * seen
        left = vol**2 * np.maximum(right.expiry - days, 0) / 365
        d = (means + left / 2) / np.sqrt(left + variances + 1e-200)
        row[:] = right.side * ndtr(right.side * d)
    return deltas


def _rate_noise(market: Market, currency: str, days: Ints) -> RateNoise | None:
    model, years = market.rates.get(currency), (days.max() - day_of(market._today)) / 365
    return (
        None
        if model is None or isinstance(model, Curve) or not years
        else RateNoise.of(model, years)
    )


def _of_rate(
    market: Market, part: Part, right: Right, seen: Floats, noise: RateNoise | None
) -> tuple[Floats, Floats]:
    """A shifted forward rate is taken as lognormal, with the variance that the model gives it."""
    assert right.forward is not None
    currency, lowest = part.size.unit, min(right.forward, right.strike)
    usual = max(rules_of(market)["sa_ccr"]["least_shifted_rate"] - lowest, 0.0)
    if (shift := terms_of(market).rate_shifts.get(currency, usual)) + lowest <= 0:
        raise InputError(
            f"trade {part.trade} has a forward or a strike of {lowest:g}: raise the rate_shifts of "
            f"{currency} above {-lowest:g}"
        )
    forward, variances = right.forward + shift, np.zeros(seen.size)
    if noise and seen.any():
        model, today = market.rates[currency], day_of(market._today)
        assert not isinstance(model, Curve)
        start, length = (part.start - today) / 365, np.array([(part.end - part.start) / 365])
        sigmas = noise.mean_sigmas(seen.max())[:, None] * noise.durations(length) / length
        loadings = sigmas * noise.decays(np.maximum(start - seen, 0.0))
        loadings *= np.sqrt(noise.durations(2 * seen) / 2) * noise.rate_slope(model.is_scaled)
        level = max(right.forward + model.shift, 0.0) if model.is_scaled else 1.0
        variances = np.log1p(noise.variance(loadings * level) / forward**2)
    return np.log(forward / (right.strike + shift)) - variances / 2, variances


def pair_of(market: Market, option: Part) -> tuple[Rate, Rate]:
    """The unit of an option on a price, and the currency that the price is in."""
    if option.kind == "fx":
        unit, paid = option.name.split("/")
        return Rate(unit), Rate(paid)
    return market._rate(option.name), Rate(market.assets[option.name].currency or market.currency)


def follows_a_price(part: Part) -> bool:
    """Whether it is an option on a price that has yet to fix."""
    return part.right is not None and part.right.forward is None


def path_delta_terms(market: Market, option: Part, vol: float, days: Ints) -> Floats:
    """a and b by day, in |δ| = N(a + b ln X) for the price X. Today's curves carry X forward."""
    right, pair = option.right, pair_of(market, option)
    assert right is not None
    forwards = forward_prices(market, *pair, np.append(option.end, days))
    deviations = vol * np.sqrt(np.maximum(right.expiry - days, 1) / 365)
    moneyness = np.log(forwards[0] / forwards[1:] / max(right.strike, 1e-200))
    return right.side * np.array([moneyness / deviations + deviations / 2, 1 / deviations])
