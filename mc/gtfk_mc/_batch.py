"""The simulation of a batch of netting sets on shared paths."""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Floats
from gtfk_mc._block import Block
from gtfk_mc._exposure import Sums, sums_in_one_array
from gtfk_mc._lattice import Lattice, Survival
from gtfk_mc._member import Member
from gtfk_mc._normals import BLOCK
from gtfk_mc._quantiles import COUNTS, Bins, count_values
from gtfk_mc._settings import Settings
from gtfk_mc._threads import in_order

# The pilot takes these blocks. A task has from the least to the most, by the size of the run.
_PILOT, _LEAST_BLOCKS, _MOST_BLOCKS = range(2), 8, 64


class Outcome(NamedTuple):
    sums: Sums
    quantiles: Floats
    trade_values: dict[int, float]


class _Workspace:
    """One thread's tape for the batch, with the sums and counts that it adds to."""

    def __init__(
        self,
        lattice: Lattice,
        own: Survival,
        members: list[Member],
        bins: list[Bins],
        settings: Settings,
    ) -> None:
        references = max(len(member.party.references) for member in members)
        block = Block(lattice, settings.sampler, settings.paths, references)
        self.tape, ours = block.tape, block.survival("own", own)
        self.sums, parts = _zero_sums(members)
        self.counts = [np.zeros((member.nodes.size, COUNTS), np.uint32) for member in members]
        # Each member's calls, and the values that they leave until the next member's.
        self._stages: list[tuple[slice, Floats]] = []
        for member, sums, edges, counts in zip(members, parts, bins, self.counts, strict=True):
            exposure = member.exposure(block)
            member.add(block, exposure, ours, settings.first_to_default, sums)
            at_risk, first = (
                exposure.at_risk(block),
                self._stages[-1][0].stop + 1 if self._stages else 0,
            )
            self._stages.append((slice(first, len(self.tape)), at_risk))
            block.record(count_values, edges, at_risk, block.counted, counts)

    def pilot(self) -> list[Floats]:
        """Each member's values at risk on the first paths."""
        pilots = [np.empty((len(values), len(_PILOT), BLOCK)) for _, values in self._stages]
        for number in _PILOT:
            for (calls, values), pilot in zip(self._stages, pilots, strict=True):
                self.tape.play(range(number, number + 1), calls)
                pilot[:, number] = values
        return [pilot.reshape(len(pilot), -1) for pilot in pilots]


def _zero_sums(members: list[Member]) -> tuple[Floats, list[Sums]]:
    return sums_in_one_array([(member.nodes.size, len(member.trades)) for member in members])


def run_batch(
    lattice: Lattice,
    own: Survival,
    members: list[Member],
    settings: Settings,
    advance: Callable[[int], Any],
) -> list[Outcome]:
    """Tasks are fixed runs of blocks, merged in order, so the thread count changes no bit."""
    bins = [Bins(*np.empty((2, member.nodes.size))) for member in members]
    # The first workspace also builds every driver, so that threads only read the lattice.
    first = _Workspace(lattice, own, members, bins, settings)
    for edges, pilot in zip(bins, first.pilot(), strict=True):
        edges.place_around(pilot, settings.pfe_quantile)
    workspaces, idle, lock = [first], [first], threading.Lock()

    def task(blocks: range) -> Floats:
        with lock:
            if not idle:
                workspaces.append(_Workspace(lattice, own, members, bins, settings))
                idle.append(workspaces[-1])
            space = idle.pop()
        space.sums.fill(0.0)
        space.tape.play(blocks)
        sums = space.sums.copy()
        idle.append(space)
        return sums

    count = -(-settings.paths // BLOCK)
    size = min(max(count // 16, _LEAST_BLOCKS), _MOST_BLOCKS)
    tasks = [range(start, min(start + size, count)) for start in range(0, count, size)]
    whole, totals = _zero_sums(members)
    for blocks, part in zip(tasks, in_order(task, tasks, settings.threads), strict=True):
        whole += part
        advance((min(blocks.stop * BLOCK, settings.paths) - blocks.start * BLOCK) * len(members))
    counts = [sum(each) for each in zip(*(w.counts for w in workspaces), strict=True)]
    return [
        Outcome(sums, edges.quantiles(counted, settings.pfe_quantile), member.position.trade_values)
        for sums, edges, counted, member in zip(totals, bins, counts, members, strict=True)
    ]
