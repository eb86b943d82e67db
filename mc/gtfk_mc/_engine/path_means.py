"""Each factor's mean discount or survival on a few dates, which should be today's curve."""

from typing import NamedTuple

import numpy as np

from gtfk import FittedModel
from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, splat
from gtfk_mc._engine.member import Member
from gtfk_mc._market.market import OWN, Market
from gtfk_mc._measures.exposure import MEAN_DATES, add_to
from gtfk_mc._model.block import Block
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._sampling.sobol import SCRAMBLINGS

_MOST_REFERENCES = 10
_NO_NOISE = np.empty((0, BLOCK))


class Watched(NamedTuple):
    """The factors that one member's paths are summed for, and the nodes on which."""

    factors: list[str]
    nodes: Ints
    counterparty: str

    def record(self, block: Block, member: Member, ours: Floats, sums: Floats) -> None:
        """`sums` are by [factor, date, scrambling]."""
        for name, own in zip(self.factors, sums, strict=True):
            noise, label = _NO_NOISE, name[3:]
            if name == OWN:
                weights = ours
            elif name.startswith("IR:"):
                weights = block.common(name)[1]
                # A foreign discount has its curve's mean once the exchange rate's noise weighs it.
                noise = noise if name == block.base_rate else block.common(f"FX:{label}")[1]
            elif label == self.counterparty:
                weights = block.survival("counterparty", member.party.survival)
            else:
                weights = block.reference(member.party, label)[1]
            block.record(_add_weights, self.nodes, weights, noise, block.counted, own)


def watched(market: Market, sets: list[ResolvedSet], members: list[Member]) -> list[Watched]:
    """Each random factor goes to the longest of the members that have it."""
    found, seen = {}, set[str]()
    for k in sorted(range(len(sets)), key=lambda k: -members[k].nodes.size):
        resolved, nodes = sets[k], members[k].nodes
        names = [resolved.counterparty, *resolved.references[:_MOST_REFERENCES]]
        foreign = [f"IR:{each.currency}" for each in members[k].position.holdings if each.spot]
        others = [market._rate_factor, OWN, *(f"CR:{name}" for name in names)]
        random = [x for x in others if isinstance(market._sources.get(x), FittedModel)]
        factors = [name for name in dict.fromkeys(random + foreign) if name not in seen]
        seen.update(factors)
        rows = np.ceil(np.linspace(0, nodes.size - 1, MEAN_DATES + 1)[1:]).astype(np.int64)
        found[k] = Watched(factors, nodes[rows], resolved.counterparty)
    return [found[k] for k in range(len(sets))]


@kernel
def _add_weights(
    nodes: Ints, weights: Floats, noise: Floats, counted: Floats, sums: Floats
) -> None:
    for date, node in enumerate(nodes):
        for first in range(0, SCRAMBLINGS, WIDTH):
            own = splat(0.0)
            for i in range(first, BLOCK, SCRAMBLINGS):
                weight = load(weights, node * BLOCK + i) * load(counted, i)
                own += weight * load(noise, node * BLOCK + i) if noise.size else weight
            add_to(sums, date * SCRAMBLINGS + first, own)
