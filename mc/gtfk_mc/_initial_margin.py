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
from gtfk._jit import Floats
from gtfk_mc._block import Block
from gtfk_mc._lattice import Lattice, Party
from gtfk_mc._position import Position


class MarginModel(NamedTuple):
    factors: list[str]
    moves: list[float]
    correlations: Floats
    deviations: float

    @classmethod
    def of(
        cls, position: Position, lattice: Lattice, quantile: float, period: float
    ) -> "MarginModel":
        market, z, moves = lattice.market, NormalDist().inv_cdf(quantile), []
        for name in position.factors:
            kind, own = name[:2], name[3:]
            if kind == "FX":
                moves.append(z * market.fx[own].vol * math.sqrt(period))
                continue
            factor = (
                lattice.rates(market._currencies.index(own))
                if kind == "IR"
                else lattice.reference(own)
            )
            moves.append(z * deviation_after(factor.fitted.model, period))
        return cls(position.factors, moves, market._correlation_matrix(position.factors), z)

    def responses(self, position: Position, block: Block, party: Party, values: Floats) -> Floats:
        """The odd and even parts of the value's response, indexed [part, factor, row, path]."""
        parts = np.empty((2, len(self.factors), *values.shape))
        for k, (factor, move) in enumerate(zip(self.factors, self.moves, strict=True)):
            up, down = (
                position.values(block, party, purpose, (factor, size))[: len(values)]
                for purpose, size in (("up", move), ("down", -move))
            )
            parts[0, k], parts[1, k] = 0.5 * (up - down), 0.5 * (up + down) - values
        return parts

    def margins(self, responses: Floats) -> tuple[Floats, Floats]:
        """What we receive and what we post; and the worst direction, in each factor's moves."""
        slopes, curvatures = responses
        direction = np.einsum("fg,grp->frp", self.correlations, slopes)
        size = np.sqrt(np.maximum((slopes * direction).sum(axis=0), 0.0))
        direction /= np.maximum(size, 1e-100)
        # The value is a martingale, so time takes away what the curvature adds on average.
        bend = (curvatures * (direction**2 - self.deviations**-2)).sum(axis=0)
        return np.maximum(np.stack((size + bend, size - bend)), 0.0), direction
