"""The transposes of rollback and of the fit, as `gtfk._lattice.transposes` defines them."""

import numpy as np

from gtfk._lattice.two_factors.links import Fit
from gtfk_kernels import Floats, Ints


def transposed_sweep(
    fit: Fit, links: Ints, rates: Floats, has_sums: bool, values: Floats, bars: Floats, sums: Floats
) -> None:
    for node in range(links.size - 1):
        own, between = range(links[node], links[node + 1]), [values[node + 1]]
        for link in reversed(own) if has_sums else ():
            fit.links[link].backward(rates, rolled := between[0][None].copy())
            between.insert(0, rolled[0])
        bar = bars[node].T.copy()
        for k, link in enumerate(own):
            if has_sums:
                sums[0, link] += bar @ between[k]
                sums[1, link] += bar @ (between[k] * rates) * (0.5 / fit.mean_rates[link])
            fit.links[link].forward(rates, bar)
            if has_sums:
                sums[1, link] += bar @ (between[k + 1] * rates) * (0.5 / fit.mean_rates[link + 1])
        bars[node + 1] += bar.T


def hedge_amounts(fit: Fit, rates: Floats, shifts_bar: Floats) -> Floats:
    amounts, hedge = np.zeros(shifts_bar.shape), np.zeros((shifts_bar.shape[1], rates.size))
    for k, link in reversed(list(enumerate(fit.links))):
        opening, closing = fit.prices[k : k + 2] * rates / fit.mean_rates[k : k + 2, None]
        link.forward(rates, opening[None])
        weights = 0.5 * (opening + closing)
        amounts[k] = -(hedge @ weights + shifts_bar[k]) / weights.sum()
        hedge += amounts[k, :, None]
        link.backward(rates, hedge)
    return amounts
