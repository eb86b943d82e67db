"""What an intensity's correlations with a rate and its currency add to a risky flow's value.

A flow on the date T is worth its bond, times its mean in that bond's own measure. There the
intensity's state has the extra drift

    μ(u) = σ(u) (ρₓ σₓ(u) − ρᵣ σᵣ(u) b(u, T)),

where σₓ is the currency's volatility and σᵣ b the bond's, with a term for each factor of the rate.
So the mean is the series U₀ + U₁ + ⋯, in which Uₙ₊₁ is the rollback of ∫ μ ∂Uₙ/∂x du. That is exact
for a Gaussian rate, whose b is known.
A positive rate's b is taken at its mean, and its part of U₁ in proportion to the rate's level.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._market.factors import Intensity, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._market.rate_noise import RateNoise
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.traced import Traced, concatenate, reciprocal

_LAST_TERM, _MOST_TERMS, _PIECES, _LEAST_LEVEL = 1e-6, 12, 4, 1e-5


def is_correlated(market: Market, rate: Rate, name: Intensity) -> bool:
    own = market._states(rate) + [rate.price] * (rate != market._base_rate)
    others = (each for each in own if market._correlation(each, name))
    return market._is_random(name) and any(map(market._is_random, others))


class Correction(NamedTuple):
    """By (node, state), in today's money: all of it, and the part that follows a rate's level."""

    whole: Traced
    by_level: Traced | None


class CorrelatedCredit(NamedTuple):
    market: Market
    rate: Rate
    name: Intensity
    rates: TracedLattice
    credit: TracedLattice

    @property
    def _noise(self) -> RateNoise:
        return RateNoise.on(self.rates.lattice)

    def correction(self, values: Traced, start: float, end: float) -> Correction:
        """To `values` on the nodes before `end`, of flows that are spread from `start` to it."""
        # The last step is whole, so that its error cancels that of the next flows' first.
        edges = np.append(self.credit.times, end)[: len(values.value) + 1]
        times = 0.5 * (np.minimum(edges[1:], end) + edges[:-1])
        halves = 0.5 * np.diff(edges) * self.credit.lattice.processes[0].sigmas(times)
        states, noise = self.market._states(self.rate), self._noise
        rhos = np.array([self.market._correlation(each, self.name) for each in states])
        # By state of the rate: its covariance a year with the intensity's Brownian motion.
        along = rhos[:, None] * noise.sigmas(times)
        maturities = 0.5 * (np.maximum(times, start) + end)
        by_rate = self._bond_links(along, times, maturities) * -halves
        shifts = by_rate + halves * PriceNoise.of(self.market, self.rate).along(self.name, times)
        # About how far the drift moves the logarithm of the intensity.
        size, terms = 2 * np.abs(shifts.value).sum() * self._steepness(end), [values]
        while len(terms) <= _MOST_TERMS and (
            len(terms) < 3 or size ** len(terms) / math.factorial(len(terms)) > _LAST_TERM
        ):
            terms.append(self._next(terms[-1], shifts))
        whole = sum(terms[2:], terms[1])
        if not (self.rates.lattice.model.is_scaled and by_rate.value.any()):
            return Correction(whole, None)
        # The rate's level moves with the intensity too, which is a term of the second order.
        by_level, left = self._next(values, by_rate), maturities - times
        links = halves * (along * noise.durations(left)).sum(axis=0) / left
        return Correction(whole + self._next(by_level, Traced(links)), by_level)

    def _steepness(self, end: float) -> float:
        return 1.0 if self.credit.lattice.model.is_scaled else end

    def _next(self, values: Traced, shifts: Traced) -> Traced:
        """By the trapezoid rule. `shifts` are half of each step's drift, and slopes end at 0."""
        slopes = self.credit.derivative(values)
        earlier = concatenate([Traced(np.zeros(1)), shifts[:-1]])[:, None]
        return self.credit.sweep(slopes * (earlier + shifts[:, None]), 0) - slopes * earlier

    def _bond_links(self, along: Floats, times: Floats, maturities: Floats) -> Traced:
        """Σ along · b. A positive rate's b is ∫ E[r(s) + shift] e^(−a(s − u)) ds."""
        noise, terms = self._noise, maturities - times
        if not self.rates.lattice.model.is_scaled:
            return Traced((along * noise.durations(terms)).sum(axis=0))
        edges = times[:, None] + terms[:, None] * np.linspace(0, 1, _PIECES + 1)
        middles = 0.5 * (edges[:, 1:] + edges[:, :-1])
        levels = self._levels(edges[:, :-1], edges[:, 1:])
        # The bond's measure favours the paths on which later rates are low.
        sigmas, speeds = (
            noise.mean_sigmas(float(maturities[-1])),
            np.add.outer(*[noise.reversions] * 2),
        )
        covariances = np.einsum(
            "kl,kl...->k...",
            noise.correlations * np.outer(sigmas, sigmas) / (speeds + 1e-12),
            -np.expm1(-np.multiply.outer(speeds + 1e-12, middles)),
        )
        links = (noise.durations(maturities[:, None] - middles) * covariances).sum(axis=0)
        later = self._levels(times, maturities)[:, None] * (links / terms[:, None])
        decays = (along[:, :, None] * noise.decays(middles - times[:, None])).sum(axis=0)
        weighed = levels * decays * reciprocal(later + 1.0)
        return sum((weighed[:, k] for k in range(1, _PIECES)), weighed[:, 0])

    def level_gains(self, times: Floats, terms: Floats) -> tuple[Floats, Traced]:
        """Shorter terms s and gains g, with which g (R(s) − R(term)) is R times the level's excess.

        That excess is −ln R/∫(forward + shift) dt, and ln R grows with the term as β does.
        """
        reversion = self._noise.reversions.min()
        shorter = np.minimum(terms / 2, 0.7 / abs(reversion))
        shares = np.expm1(-reversion * shorter) / np.expm1(-reversion * terms)
        levels = self._levels(times, times + terms) + _LEAST_LEVEL * terms
        return shorter, reciprocal(levels * (1 - shares))

    def _levels(self, starts: Floats, ends: Floats) -> Traced:
        """∫(forward + shift) dt."""
        growths = self.rates.curve.log_growths(starts, ends)
        return growths + self.rates.lattice.model.shift * (ends - starts)
