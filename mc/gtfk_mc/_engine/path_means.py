"""Each factor's mean discount or survival on a few dates, which should be today's curve."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, splat
from gtfk_mc._engine.netting_set import NettingSetSimulation
from gtfk_mc._market.factors import OWN, Factor, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._measures.sums import MEAN_DATES
from gtfk_mc._model.block import NO_PATHS, Block
from gtfk_mc._model.cross_asset import Party
from gtfk_mc._operations.bars import add_to
from gtfk_mc._sampling.sobol import SCRAMBLINGS

_MOST_REFERENCES = 10


class Watched(NamedTuple):
    """The factors that one netting set's paths are summed for, and the nodes on which."""

    factors: list[Factor]
    nodes: Ints

    def record(self, block: Block, party: Party, sums: Floats) -> None:
        for factor, its_sums in zip(self.factors, sums, strict=True):
            paths = block.paths(factor, party).discounts, measure_change(block, factor)
            block.program.record(_add_weights, self.nodes, *paths, block.counted, its_sums)


def measure_change(block: Block, factor: Factor) -> Floats:
    """A foreign discount has its curve's mean once the exchange rate's noise weighs it."""
    if isinstance(factor, Rate) and factor != block.base_rate:
        return block.paths(factor.price).discounts
    return NO_PATHS


def watched(market: Market, sets: list[NettingSetSimulation]) -> list[Watched]:
    """Each random factor goes to the longest of the sets that have it."""
    found, seen = {}, set[Factor]()
    for k, each in sorted(enumerate(sets), key=lambda pair: -pair[1].nodes.size):
        parties = filter(market._has_paths, (OWN, each.party.name))
        names = [*parties, *list(each.party.references)[:_MOST_REFERENCES]]
        foreign = [holding.rate for holding in each.position.holdings if holding.fx]
        random = filter(market._is_random, (market._base_rate, *names))
        factors = [factor for factor in (*random, *foreign) if factor not in seen]
        seen.update(factors)
        rows = np.ceil(np.linspace(0, each.nodes.size - 1, MEAN_DATES + 1)[1:]).astype(np.int64)
        found[k] = Watched(factors, each.nodes[rows])
    return [found[k] for k in range(len(sets))]


@kernel
def _add_weights(
    nodes: Ints, weights: Floats, noise: Floats, counted: Floats, sums: Floats
) -> None:
    """sums[date, scrambling] += Σ counted · weights · noise, from arrays of (node, path)."""
    for date, node in enumerate(nodes):
        for first in range(0, SCRAMBLINGS, WIDTH):
            part = splat(0.0)
            for i in range(first, BLOCK, SCRAMBLINGS):
                weight = load(weights, node * BLOCK + i) * load(counted, i)
                part += weight * load(noise, node * BLOCK + i) if noise.size else weight
            add_to(sums, date * SCRAMBLINGS + first, part)
