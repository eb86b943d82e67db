"""Dynamic initial margin: a quantile of the value's move over the margin period, from the tables.

Each factor is moved up and down by its own quantile move, with the past as it was. That gives a
slope and a curvature for each, and the margin is the value's move at the likeliest point of the
quantile's contour. For one factor and a monotone value, that is the quantile itself. Coupons that
fix inside the period correct the slopes.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gtfk._grid import deviation_after
from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, at_least, load, splat, sqrt, store
from gtfk_mc._book.csa import Csa
from gtfk_mc._simulation.block import Block
from gtfk_mc._simulation.position_values import PositionValues
from gtfk_mc._tables.flows import Coupons, Flows
from gtfk_mc._tables.lattice import Lattice, Party
from gtfk_mc._tables.position import Position, PositionBuilder
from gtfk_mc._tables.resets import Resets
from gtfk_mc._tables.table_builder import Rows


class Correction(NamedTuple):
    """The position's slope to factor number `moved` adds to that of risk number `risk`."""

    position: Position
    moved: int
    risk: int


class MarginModel(NamedTuple):
    """Its risks are the factors, and then the scatter from each currency's resets."""

    factors: list[str]
    moves: list[Floats]
    correlations: Floats
    deviations: float
    corrections: list[Correction]

    def responses(
        self, position: Position, block: Block, party: Party, values: Floats, purpose: str
    ) -> Floats:
        """The odd and even parts of the value's response, indexed [part, risk, row, path]."""
        shape = 2, len(self.correlations), len(values)
        parts = block.zeros(purpose, math.prod(shape)).reshape(*shape, -1)

        def moved(own: Position, k: int) -> list[Floats]:
            return [
                PositionValues(own, block, party, (self.factors[k], size)).total(side)
                for side, size in (("up", self.moves[k]), ("down", -self.moves[k]))
            ]

        for k in range(len(self.factors)):
            block.record(_split, *moved(position, k), values, parts[0, k], parts[1, k])
        for own, k, risk in self.corrections:
            block.record(_add_odd, *moved(own, k), parts[0, risk])
        return parts

    def margins(self, block: Block, responses: Floats) -> tuple[Floats, Floats]:
        """What we receive and what we post; and the worst direction, in each factor's moves."""
        _, factors, rows, _ = responses.shape
        margins, direction = (
            block.empty("margins", 2, rows),
            block.empty("direction", factors, rows),
        )
        block.record(_margins, self.correlations, self.deviations, *responses, margins, direction)
        return margins, direction


class MarginBuilder:
    """It makes the model of a netting set, and of each trade's part in that."""

    def __init__(
        self, position: Position, coupons: Coupons, lattice: Lattice, days: Ints, csa: Csa
    ) -> None:
        assert csa.initial_margin_quantile
        self._lattice, self._days, self._period = lattice, days, csa.mpor_days
        self._factors, self._nodes = position.factors, position.nodes
        self._deviations = NormalDist().inv_cdf(csa.initial_margin_quantile)
        self._moves = list(map(self._move, self._factors))
        self._weights = {
            currency: resets.weights()
            for currency in np.unique(coupons.currency).tolist()
            if (resets := Resets.of(coupons, currency, days, self._period)).groups.size
        }
        count = len(self._factors)
        self._correlations = np.eye(count + len(self._weights))
        self._correlations[:count, :count] = lattice.market._correlation_matrix(self._factors)

    def _move(self, name: str) -> Floats:
        lattice, kind, own, period = self._lattice, name[:2], name[3:], self._period / 365
        market, times, z = lattice.market, lattice.timeline.nodes[self._nodes], self._deviations
        if kind == "FX":
            return np.full(times.size, z * market.fx[own].vol * math.sqrt(period))
        factor = (
            lattice.rates(market._currencies.index(own)) if kind == "IR" else lattice.reference(own)
        )
        shares = factor.noise_shares(times, times + period)
        return z * deviation_after(factor.fitted.model, period) * shares

    def model(self, coupons: Coupons, builders: list[PositionBuilder] | None = None) -> MarginModel:
        """`builders` gets that of each correction."""
        lattice, corrections, nodes = self._lattice, [], self._nodes[: self._days.size]
        for scatter, currency in enumerate(self._weights, len(self._factors)):
            resets = Resets.of(coupons, currency, self._days, self._period)
            if not resets.groups.size:
                continue
            rate = self._factors.index(f"IR:{lattice.market._currencies[currency]}")
            amounts = resets.amounts(lattice.rates(currency))
            for risk, weights in zip((rate, scatter), self._weights[currency], strict=True):
                builder = PositionBuilder(lattice, Rows(nodes, nodes))
                resets.tabulate(builder.table(currency), amounts, weights)
                corrections.append(Correction(builder.build(Flows()), rate, risk))
                if builders is not None:
                    builders.append(builder)
        return MarginModel(
            self._factors, self._moves, self._correlations, self._deviations, corrections
        )


@kernel
def _add_odd(up: Floats, down: Floats, odd: Floats) -> None:
    for at in range(0, odd.size, WIDTH):
        store(odd, at, load(odd, at) + 0.5 * (load(up, at) - load(down, at)))


@kernel
def _split(up: Floats, down: Floats, values: Floats, odd: Floats, even: Floats) -> None:
    for at in range(0, values.size, WIDTH):
        store(odd, at, 0.5 * (load(up, at) - load(down, at)))
        store(even, at, 0.5 * (load(up, at) + load(down, at)) - load(values, at))


@kernel
def _margins(
    correlations: Floats,
    deviations: float,
    slopes: Floats,
    curvatures: Floats,
    margins: Floats,
    direction: Floats,
) -> None:
    factors, layer = len(slopes), margins.size // 2
    for at in range(0, layer, WIDTH):
        variance = bend = decay = splat(0.0)
        for f in range(factors):
            along = splat(0.0)
            for g in range(factors):
                along += correlations[f, g] * load(slopes, g * layer + at)
            store(direction, f * layer + at, along)
            variance += along * load(slopes, f * layer + at)
        size = sqrt(at_least(variance, 0.0))
        per_size = 1.0 / at_least(size, 1e-100)
        for f in range(factors):
            along = load(direction, f * layer + at) * per_size
            store(direction, f * layer + at, along)
            bend += load(curvatures, f * layer + at) * along * along
            # The value is a martingale, so time takes away what the curvature adds on average.
            decay += load(curvatures, f * layer + at) * (1.0 / deviations**2)
        # Where the curvature beats the slope, as in a straddle, no move at all is the worse case.
        store(margins, at, at_least(at_least(size + bend, 0.0) - decay, 0.0))
        store(margins, layer + at, at_least(at_least(size - bend, 0.0) + decay, 0.0))
