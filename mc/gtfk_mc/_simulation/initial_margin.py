"""Dynamic initial margin: a quantile of the value's move over the margin period, from the tables.

Each factor is moved up and down by its own quantile move, with the past as it was. That gives a
slope and a curvature for each, and the margin is the value's move at the likeliest point of the
quantile's contour. For one factor and a monotone value, that is the quantile itself.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gtfk._grid import deviation_after
from gtfk._jit import Floats, kernel
from gtfk._lanes import WIDTH, at_least, load, splat, sqrt, store
from gtfk_mc._simulation.block import Block
from gtfk_mc._simulation.position_values import PositionValues
from gtfk_mc._tables.lattice import Lattice, Party
from gtfk_mc._tables.position import Position


class MarginModel(NamedTuple):
    factors: list[str]
    moves: list[Floats]
    correlations: Floats
    deviations: float

    @classmethod
    def of(
        cls, position: Position, lattice: Lattice, quantile: float, period: float
    ) -> "MarginModel":
        market, z, moves = lattice.market, NormalDist().inv_cdf(quantile), []
        times = lattice.timeline.nodes[position.nodes]
        for name in position.factors:
            kind, own = name[:2], name[3:]
            if kind == "FX":
                moves.append(np.full(times.size, z * market.fx[own].vol * math.sqrt(period)))
                continue
            factor = (
                lattice.rates(market._currencies.index(own))
                if kind == "IR"
                else lattice.reference(own)
            )
            shares = factor.noise_shares(times, times + period)
            moves.append(z * deviation_after(factor.fitted.model, period) * shares)
        return cls(position.factors, moves, market._correlation_matrix(position.factors), z)

    def responses(
        self, position: Position, block: Block, party: Party, values: Floats, purpose: str
    ) -> Floats:
        """The odd and even parts of the value's response, indexed [part, factor, row, path]."""
        parts = block.empty(purpose, 2, len(self.factors), len(values))
        for k, (factor, move) in enumerate(zip(self.factors, self.moves, strict=True)):
            up, down = (
                PositionValues(position, block, party, (factor, size)).total(side)
                for side, size in (("up", move), ("down", -move))
            )
            block.record(_split, up, down, values, parts[0, k], parts[1, k])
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
        variance = bend = splat(0.0)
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
            # The value is a martingale, so time takes away what the curvature adds on average.
            bend += load(curvatures, f * layer + at) * (along * along - 1.0 / deviations**2)
        store(margins, at, at_least(size + bend, 0.0))
        store(margins, layer + at, at_least(size - bend, 0.0))
