"""Discounted steps of two states, and their fit to today's curve.

The rate is today's forward f(t), moved by X = x₁ + x₂:

    r = f + X − c(t),    or    r + shift = (f + shift) exp(X − c(t)).

So the level c(t) is continuous, whatever the curve. With P half a transition, a link is Chin's
splitting, whose error is of the fourth order in its length Δ:

    v ← e^(−ρΔ/6) P e^(−2ρ̃Δ/3) P e^(−ρΔ/6) v,    ρ = r − f,    ρ̃ = ρ + (Δ²/48) Var(dr)/dt.

Each of the three discounts is a kick. The fit gives each the level that keeps the sum of the state
prices at 1, so it solves for no transition twice.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk._lattice.two_factors.transition import Transition, take_mean
from gtfk_kernels import WIDTH, Floats, inline, kernel
from gtfk_kernels.elementary import exp
from gtfk_kernels.errors import AccuracyError
from gtfk_kernels.lanes import load, splat, store, total

SIMPSON = np.array([1, 4, 1]) / 6
_NEWTON_STEPS = 30


class Link(NamedTuple):
    """Kick k is exp(terms[k, 0] − terms[k, 1] g − terms[k, 2] g²), with g = X or exp X."""

    half: Transition
    terms: Floats  # (3, 3)

    def backward(self, rates: Floats, values: Floats) -> None:
        """In place, on (function, state). `rates` are g."""
        _roll(self.half, self.terms, rates, False, values)

    def forward(self, rates: Floats, prices: Floats) -> None:
        _roll(self.half, self.terms, rates, True, prices)


def kick_terms(
    is_scaled: bool, length: float, decay: float, noise: float, levels: Floats
) -> Floats:
    """At the three `levels` c. `decay` is ∫(f + shift) dt, and `noise` X's variance a year."""
    bends = np.array([0.0, length * noise / 72, 0.0])
    if not is_scaled:
        return np.column_stack(
            (length * (SIMPSON * levels - length * bends), length * SIMPSON, 0 * bends)
        )
    sizes = decay * np.exp(-levels)
    return np.column_stack((decay * SIMPSON, sizes * SIMPSON, bends * sizes**2))


@inline
def _kick(terms: Floats, k: int, rates: Floats, i: int) -> Floats:
    rate = load(rates, i)
    return exp(terms[k, 0] - rate * (terms[k, 1] + terms[k, 2] * rate))


@kernel
def _roll(half: Transition, terms: Floats, rates: Floats, is_forward: bool, out: Floats) -> None:
    """Take each row of `out`, which is (function, state), over a link."""
    kicks, room = np.empty((3, rates.size)), np.zeros((3, rates.size))
    for k in range(3):
        for i in range(0, rates.size, WIDTH):
            store(kicks[k], i, _kick(terms, k if is_forward else 2 - k, rates, i))
    for row in range(len(out)):
        values = out[row]
        for k in range(3 if values.any() else 0):
            if k:
                take_mean(half, is_forward, values, (room[0], room[1], room[2]))
            for i in range(0, rates.size, WIDTH):
                store(values, i, load(values, i) * load(kicks[k], i))


@kernel
def _fit_link(link: Link, rates: Floats, is_scaled: bool, prices: Floats) -> bool:
    """Take the state `prices` over a link, and change each kick's level so that they sum to 1."""
    room, kicked, terms = np.zeros((3, rates.size)), np.empty(rates.size), link.terms
    for k in range(3):
        if k:
            take_mean(link.half, True, prices, (room[0], room[1], room[2]))
        for turn in range(_NEWTON_STEPS + 1):
            whole = weighed = splat(0.0)
            for i in range(0, rates.size, WIDTH):
                price = load(prices, i) * _kick(terms, k, rates, i)
                store(kicked, i, price)
                whole, weighed = whole + price, weighed + price * load(rates, i)
            miss = math.log(total(whole))
            if abs(miss) < 1e-9 or not (is_scaled and terms[k, 1]):
                break
            if turn == _NEWTON_STEPS:
                return False
            growth = max(1.0 + miss * total(whole) / (terms[k, 1] * total(weighed)), 0.1)
            terms[k, 1], terms[k, 2] = terms[k, 1] * growth, terms[k, 2] * growth**2
        terms[k, 0] -= miss
        for i in range(0, rates.size, WIDTH):
            store(prices, i, load(kicked, i) * math.exp(-miss))
    return math.isfinite(miss)


class Fit(NamedTuple):
    """Link k runs from times[k] to times[k + 1]. `mean_rates` are E[g] in each time's measure."""

    times: Floats
    links: list[Link]
    prices: Floats  # (time, state) the state prices, over today's discount factor
    mean_rates: Floats


def fit(
    times: Floats,
    link_at: Callable[[float, float, Floats], Link],
    rates: Floats,
    origin: int,
    is_scaled: bool,
) -> Fit:
    """`link_at` makes a link from its start, its end and its three levels."""
    prices, links = np.zeros((times.size, rates.size)), list[Link]()
    prices[0, origin] = 1.0
    for k, (start, end) in enumerate(zip(times.tolist(), times[1:].tolist(), strict=False)):
        level = math.log(prices[k] @ rates) if is_scaled else 0.0
        links.append(link_at(start, end, np.full(3, level)))
        prices[k + 1] = prices[k]
        if not _fit_link(links[-1], rates, is_scaled, prices[k + 1]):
            raise AccuracyError(f"the fit to the curve fails at {end:.4g} years: lower sigma")
    return Fit(times, links, prices, prices @ rates)
