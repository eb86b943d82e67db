"""The simulation of a batch of netting sets on shared paths."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Floats
from gtfk_mc._block import Block
from gtfk_mc._exposure import Sums
from gtfk_mc._lattice import Lattice, Survival
from gtfk_mc._member import Member
from gtfk_mc._paths import BLOCK
from gtfk_mc._quantiles import BINS, Bins, count_values
from gtfk_mc._settings import Settings
from gtfk_mc._threads import in_order

_BLOCKS_PER_TASK = 4


class Outcome(NamedTuple):
    sums: Sums
    quantiles: Floats
    trade_values: dict[int, float]


class _Workspace:
    """One thread's arrays, used again for each block."""

    def __init__(self, lattice: Lattice, members: list[Member], seed: int) -> None:
        self.block = Block(lattice, seed, max(len(member.party.references) for member in members))
        self.counts = [np.zeros((member.nodes.size, BINS), np.uint32) for member in members]


def run_batch(
    lattice: Lattice,
    own: Survival,
    members: list[Member],
    settings: Settings,
    advance: Callable[[int], Any],
) -> list[Outcome]:
    """Tasks are fixed runs of blocks, merged in order, so the thread count changes no bit."""
    pilot = _Workspace(lattice, members, settings.seed)
    # The pilot also builds every driver, so that threads only read the lattice.
    pilot.block.discounts()
    bins = [
        Bins.around(member.exposure(pilot.block).at_risk, settings.pfe_quantile)
        for member in members
    ]
    workspaces, idle, lock = [pilot], [pilot], threading.Lock()
    blocks = -(-settings.paths // BLOCK)

    def zeros() -> list[Sums]:
        return [Sums.zeros(member.nodes.size, len(member.trades)) for member in members]

    def task(first: int) -> list[Sums]:
        with lock:
            if not idle:
                workspaces.append(_Workspace(lattice, members, settings.seed))
                idle.append(workspaces[-1])
            space = idle.pop()
        block, sums = space.block, zeros()
        for block.number in range(first, min(first + _BLOCKS_PER_TASK, blocks)):
            paths = min(BLOCK, settings.paths - block.number * BLOCK)
            ours, counted = block.survival("own", own), (np.arange(BLOCK) < paths).astype(float)
            for k, member in enumerate(members):
                exposure = member.exposure(block)
                member.add(block, exposure, ours, counted, settings.first_to_default, sums[k])
                count_values(*bins[k], exposure.at_risk, paths, space.counts[k])
        idle.append(space)
        return sums

    totals, firsts = zeros(), range(0, blocks, _BLOCKS_PER_TASK)
    for first, part in zip(firsts, in_order(task, firsts, settings.threads), strict=True):
        for whole, added in zip(totals, part, strict=True):
            whole.add(added)
        advance(min(_BLOCKS_PER_TASK * BLOCK, settings.paths - first * BLOCK) * len(members))
    counts = [np.sum(each, axis=0) for each in zip(*(w.counts for w in workspaces), strict=True)]
    return [
        Outcome(sums, edges.quantiles(counted, settings.pfe_quantile), member.position.trade_values)
        for sums, edges, counted, member in zip(totals, bins, counts, members, strict=True)
    ]
