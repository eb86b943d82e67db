"""Exposures where rates are Hull-White, by closed forms and one quadrature.

In the measure of the bond that matures at t, a flow's value at t is lognormal:

    V(t) = V(0) / P(0, t) · exp(∫ l·dW − ½ ∫ |l|² du).

Its loading l(u) on its rate's Brownian motion is σ(u) times a sum of durations B. Given the base
rate's state at t, one flow of a swap or an FX forward is still random: Black's formula takes it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from sweeps.markets import World
from sweeps.peer import Flow

_STATES = np.linspace(-9, 9, 1441)
_WEIGHTS = np.exp(-(_STATES**2) / 2) / np.exp(-(_STATES**2) / 2).sum()
_LEGENDRE = np.polynomial.legendre.leggauss(8)


def _call(forward: np.ndarray | float, strike: np.ndarray, deviation: float) -> np.ndarray:
    """E[max(X − strike, 0)] for a lognormal X of either sign."""
    side, ratio = np.sign(forward), np.divide(strike, forward)
    d = -np.log(np.maximum(ratio, 1e-300)) / deviation + deviation / 2
    return forward * ndtr(side * d) - strike * ndtr(side * (d - deviation))


class Loadings:
    """Loadings up to a time t, as vectors whose dot products are covariances."""

    def __init__(self, world: World, t: float, kinks: Sequence[float]) -> None:
        self.world, self.t, self.base = world, t, world.currencies[0]
        self.models = {name: x.closed_form for name, x in world.models.items() if x.closed_form}
        jumps = [time for x in self.models.values() for time in getattr(x.sigma, "times", ())]
        edges = np.unique(np.clip([*np.arange(0, t, 3), t, *kinks, *jumps], 0, t))
        halves = np.diff(edges)[:, None] / 2
        self.u = (edges[:-1, None] + halves * (1 + _LEGENDRE[0])).ravel()
        self.scale = np.sqrt(halves * _LEGENDRE[1]).ravel()
        self.names = [*self.models, f"FX:{world.currencies[1]}"]
        matrix = np.eye(len(self.names))
        for pair, value in world.market.correlations.items():
            if set(pair) <= set(self.names):
                i, j = map(self.names.index, pair)
                matrix[i, j] = matrix[j, i] = value
        self.root = np.linalg.cholesky(matrix)

    def _on(self, factor: str, loading: np.ndarray) -> np.ndarray:
        return np.outer(self.root[self.names.index(factor)], loading * self.scale).ravel()

    def bond(self, factor: str, maturity: float, until: float = np.inf) -> np.ndarray:
        """That of a bond or a survival probability, which stops moving at `until`."""
        model = self.models[factor]
        sigma = model.sigma(self.u) if callable(model.sigma) else model.sigma
        duration = model.duration(np.maximum(maturity - self.u, 0))
        return self._on(factor, -sigma * duration * (self.u < until))

    def flow(self, flow: Flow, at: float | None = None) -> np.ndarray:
        """That of its value at t, or `at` an earlier time."""
        rate, at = f"IR:{flow.currency}", self.t if at is None else at
        loading = self.bond(rate, flow.paid, at) - self.bond(f"IR:{self.base}", at)
        if flow.fixing > 0:
            fixing = min(flow.fixing, at)
            loading += self.bond(rate, flow.start, fixing) - self.bond(rate, flow.end, fixing)
        if flow.currency != self.base:
            vol = self.world.market.fx[flow.currency].vol
            loading += self._on(f"FX:{flow.currency}", vol * (self.u < at))
        return loading


def running(flows: Sequence[Flow], t: float) -> list[Flow]:
    """The coupons whose amounts at t depend on the path."""
    return [x for x in flows if x.fixing > 0 and min(x.start, x.fixing) < t < x.paid]


class Exposure:
    """The law at t of flows in the base currency, and of one more that is running or foreign."""

    def __init__(self, world: World, flows: Sequence[Flow], t: float, before: float) -> None:
        """`before` is the exposure date before t."""
        live, base = [flow for flow in flows if flow.paid > t], world.currencies[0]
        self.t, self.before, self.rate = t, before, f"IR:{base}"
        kinks = [time for flow in running(live, t) for time in flow[3:]]
        self.space = space = Loadings(world, t, [before, *kinks])
        self.values = np.array([flow.value for flow in live] or [0.0])
        self.discount = space.bond(self.rate, t)
        self.loadings = np.array([space.flow(flow) for flow in live] or [0 * self.discount])
        state = space.flow(Flow(t + 1, 1.0, base))
        self.slopes = self.loadings @ state / (np.linalg.norm(state) or 1.0)
        left = np.square(self.loadings).sum(axis=1) - self.slopes**2
        self.random = left.argmax()
        self.deviation = np.sqrt(max(left.max(), 1e-24))
        self.shapes = np.exp(np.outer(_STATES, self.slopes) - self.slopes**2 / 2)

    def _given_state(self, tilt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the random flow, and the sum of the others, in a measure moved by `tilt`."""
        values = self.values * np.exp(self.loadings @ tilt)
        random = self.shapes[:, self.random] * values[self.random]
        return random, self.shapes @ values - random

    def expected(self, side: int, tilt: np.ndarray | None = None) -> float:
        """EPE, or ENE if `side` is −1."""
        if not self.values.any():
            return 0.0
        random, others = self._given_state(0 * self.discount if tilt is None else tilt)
        return _WEIGHTS @ _call(side * random, -side * others, self.deviation)

    def lost(self, side: int, party: str) -> float:
        """E[(S(before) − S(t)) D(t) V⁺(t)], where the party is Gaussian or else independent."""
        terms = []
        for time in (self.before, self.t):
            gaussian = party in self.space.models
            tilt = self.space.bond(party, time) if gaussian else 0 * self.discount
            alive = self.space.world.curves[party].ours.value(time)
            terms.append(alive * np.exp(tilt @ self.discount) * self.expected(side, tilt))
        return terms[0] - terms[1]

    def pfe(self, quantile: float) -> float:
        if not self.values.any():
            return 0.0
        random, others = self._given_state(-self.discount)
        # Each state stands for a cell, across which the value moves.
        blur = np.gradient(random + others) / random / 2
        deviation = np.hypot(self.deviation, blur)

        def excess(level: float) -> float:
            ratio = np.maximum((level - others) / random, 1e-300)
            below = ndtr(np.sign(random) * (np.log(ratio) + self.deviation**2 / 2) / deviation)
            return _WEIGHTS @ below - quantile

        if excess(0.0) >= 0:
            return 0.0
        level = brentq(excess, 0.0, 1e3 * np.abs(self.values).sum(), xtol=1e-4)
        return level / self.space.models[self.rate].curve.value(self.t)


def margined_exposure(world: World, flow: Flow, call: float, close: float, side: int) -> float:
    """E[D(close) (V(close) − V(call))⁺] of one flow that is paid later. Margrabe's formula."""
    space, base = Loadings(world, close, [call]), world.currencies[0]
    held, curve = space.flow(flow, call), space.models[f"IR:{base}"].curve
    carried = space.flow(Flow(close, 1.0, base), call)
    balance = flow.value * curve.value(close) / curve.value(call) * np.exp(held @ carried)
    deviation = max(float(np.linalg.norm(space.flow(flow) - held)), 1e-12)
    return float(_call(side * flow.value, side * balance, deviation))
