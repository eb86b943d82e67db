"""Supervisory deltas of options, today and as they are expected on later days."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from gtfk import Curve, InputError
from gtfk_kernels import Floats, Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._products.prices import forward_prices
from gtfk_mc._products.supervisory import Part, Right
from gtfk_mc._saccr.terms import rules_of, terms_of


def option_deltas(market: Market, options: Sequence[Part], vols: Floats, days: Ints) -> Floats:
    """Those of bought options, as (option, day). With ln P normal of variance v on that day,

        E[δ] = side · N(side · (E[ln P/K] + s²T/2) / √(s²T + v)).

    Today v is 0. After the expiry T is 0, which leaves the chance of exercise.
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
            means, variances = _of_price(market, part, right, seen)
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


def _of_price(market: Market, part: Part, right: Right, seen: Floats) -> tuple[Floats, Floats]:
    """The notional moves with the price, which weighs the paths: hence + v/2."""
    if part.kind == "fx":
        unit, paid = map(Rate, part.name.split("/"))
    else:
        unit = market._rate(part.name)
        paid = Rate(market.assets[part.name].currency or market.currency)
    forward = right.forward or forward_prices(market, unit, paid, np.array([part.end]))[0]
    variances = PriceNoise.of(market, unit, paid).variance_to(seen)
    return np.log(forward / max(right.strike, 1e-200)) + variances / 2, variances
