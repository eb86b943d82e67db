"""By how much a future's rate exceeds the forward, since its gains are settled each day."""

import numpy as np

from gtfk import Curve, FittedModel, FittedModel2
from gtfk_mc._market.rate_noise import RateNoise

_CELLS_BEFORE, _CELLS_WITHIN = 160, 24


def future_convexity(
    model: FittedModel | FittedModel2,
    curve: Curve,
    start: float,
    end: float,
    accrual: float,
    compounds: bool,
) -> float:
    """With the forward growth G over the period, it is G (eᶻ − 1)/accrual, where

        z = ∫∫ Cov(r(v), r(w)) dv dw,  over v in the period and w from today to its end.

    A term rate feels only the noise up to its start. That is exact for a Gaussian rate. A positive
    one is taken to be lognormal around the `curve`'s forwards.
    """
    states = RateNoise.of(model, end)
    edges = np.append(
        np.linspace(0, start, _CELLS_BEFORE + 1)[:-1], np.linspace(start, end, _CELLS_WITHIN + 1)
    )
    times, widths = 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)
    noise = states.sigmas(times) * np.sqrt(widths)
    noise[:, _CELLS_BEFORE:] *= compounds
    # What each cell's noise leaves in each state at each time. A cell has half of its own.
    ages = times[:, None] - times
    kept = states.decays(np.abs(ages)) * np.heaviside(ages, 0.5) * noise[:, None]
    mixed = np.tensordot(states.correlations, kept, 1)
    covariances = (kept[:, _CELLS_BEFORE:] @ mixed.swapaxes(1, 2)).sum(axis=0)
    covariances *= states.rate_slope(model.is_scaled) ** 2
    if model.is_scaled:
        means = curve.forward(times) + model.shift
        covariances = np.outer(means[_CELLS_BEFORE:], means) * np.expm1(covariances)
    growth = curve.value(start) / curve.value(end)
    return float(growth * np.expm1(widths[_CELLS_BEFORE:] @ covariances @ widths) / accrual)
