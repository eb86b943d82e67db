"""The Brownian motions that move the logarithm of a price."""

from typing import NamedTuple

import numpy as np

from gtfk import Piecewise
from gtfk_kernels import Floats
from gtfk_mc._market.factors import Factor, FxRate, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.prices import vol_steps


class Source(NamedTuple):
    factor: FxRate
    sign: float
    vol: Piecewise


class PriceNoise(NamedTuple):
    """Σ sign · vol(t) dW over the `sources`. A foreign asset has its own, and its currency's."""

    market: Market
    sources: list[Source]

    @classmethod
    def of(cls, market: Market, unit: Rate, paid_in: Rate | None = None) -> "PriceNoise":
        """For the price of a currency or an asset, by default in the base currency."""
        mine, other = (market._price_chain(each or market._base_rate) for each in (unit, paid_in))
        signed = [(x, 1.0) for x in mine if x not in other]
        signed += [(x, -1.0) for x in other if x not in mine]
        sources = [Source(x, sign, vol_steps(market._prices[x].vol)) for x, sign in signed]
        return cls(market, sources)

    @property
    def jumps(self) -> Floats:
        return np.concatenate([np.empty(0), *(each.vol.jumps for each in self.sources)])

    def variances(self, t: Floats) -> Floats:
        """Per year, at each time."""
        parts = (sign * vol(t) * self.along(factor, t) for factor, sign, vol in self.sources)
        return np.maximum(sum(parts, np.zeros(t.shape)), 0.0)

    def along(self, other: Factor, t: Floats) -> Floats:
        """Its covariance per year with another factor's Brownian motion."""
        correlations = self.market._correlation_matrix([other, *(x.factor for x in self.sources)])
        parts = (
            sign * vol(t) * (1.0 if factor == other else rho)
            for (factor, sign, vol), rho in zip(self.sources, correlations[0, 1:], strict=True)
        )
        return sum(parts, np.zeros(t.shape))

    def variance_to(self, times: Floats) -> Floats:
        """From today to each time."""
        edges = np.union1d(self.jumps, [0.0, times.max(initial=0.0)])
        pieces = self.variances(0.5 * (edges[1:] + edges[:-1])) * np.diff(edges)
        return np.interp(times, edges, np.append(0.0, np.cumsum(pieces)))
