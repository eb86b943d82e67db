"""A bought swaption, and any bought caps, under Hull-White. All their dates are exposure dates.

In the linear Gauss-Markov form, the state m is a Brownian motion with variance ζ(t), and a bond
over the numeraire is P(0, T) exp(−H m − H²ζ/2), with H = (1 − e^(−aT))/a. So values go backward,
and probabilities forward, by convolution with a normal density. Paths that have exercised and
paths that have not each keep their own probabilities.
"""

import itertools

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr

from methods.quadrature import duration


class Grid:
    """Values are over the numeraire, so today's value of one is its mean."""

    def __init__(self, case, nodes):
        self.case, self.model = case, case.fields["hull_white"][case.base]
        self.m = np.linspace(-9, 9, nodes) * np.sqrt(self.variance(case.days[-1]))

    def variance(self, day):
        a, sigma = self.model["a"], self.model["sigma"]
        return sigma**2 * np.expm1(2 * a * day / 365) / (2 * a)

    def spread(self, values, start, end):
        density = np.exp(-(self.m**2) / (2 * (self.variance(end) - self.variance(start))))
        return fftconvolve(values, density / density.sum(), "same")

    def bond(self, day, maturity):
        h = duration(self.model, maturity)
        exponent = -np.multiply.outer(self.m, h) - h**2 * self.variance(day) / 2
        return self.case.discount(maturity) * np.exp(exponent)

    def linear(self, flows, day):
        maturities, amounts = flows.as_bonds(day)
        return self.bond(day, maturities) @ amounts

    def cap(self, trade, day):
        """Each caplet is a put on a bond."""
        value = np.zeros(self.m.size)
        for start, end in self.case.periods(trade, trade["float_months"]):
            if start < day:
                continue
            near = self.bond(day, start / 365)
            far = (1 + trade["strike"] * (end - start) / 365) * self.bond(day, end / 365)
            gap = duration(self.model, end / 365) - duration(self.model, start / 365)
            vol = max(gap * np.sqrt(self.variance(start) - self.variance(day)), 1e-12)
            d = np.log(near / far) / vol + vol / 2
            value += trade["notional"] * (near * ndtr(d) - far * ndtr(d - vol))
        return value


def by_state_grid(case, nodes=8001):
    grid, days, today = Grid(case, nodes), [0, *case.days], nodes // 2
    (option,) = (trade for trade in case.trades if trade["type"] == "swaption")
    caps = [trade for trade in case.trades if trade is not option]
    exercises, flows = set(map(case.day, option["exercise_dates"])), case.flows([option])[case.base]
    swap = {day: grid.linear(flows, day) for day in days}

    # The option's value just after each date, if it has not been exercised.
    kept = {days[-1]: np.zeros(nodes)}
    for start, end in reversed(list(itertools.pairwise(days))):
        worth = np.maximum(kept[end], swap[end]) if end in exercises else kept[end]
        kept[start] = grid.spread(worth, start, end) if start < max(exercises) else 0 * worth

    waiting, exercised, profiles = 1.0 * (np.arange(nodes) == today), np.zeros(nodes), []
    for start, end in itertools.pairwise(days):
        waiting, exercised = (grid.spread(each, start, end) for each in (waiting, exercised))
        if end in exercises:
            # The cell that holds the boundary is split at it.
            gain = swap[end] - kept[end]
            share = np.clip(0.5 + gain / np.abs(np.gradient(gain)), 0, 1)
            waiting, exercised = (1 - share) * waiting, exercised + share * waiting
        others = sum(grid.cap(cap, end) for cap in caps)
        chances = np.concatenate((waiting, exercised))
        values = np.concatenate((kept[end] + others, swap[end] + others))
        profiles.append([chances @ np.maximum(side * values, 0) for side in (1, -1)])

    npv = {option["id"]: kept[0][today]} | {cap["id"]: grid.cap(cap, 0)[today] for cap in caps}
    return case.result(*np.transpose(profiles)) | {"npv": npv}
