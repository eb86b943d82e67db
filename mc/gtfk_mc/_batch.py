"""The tables of a batch of netting sets, and the sums that runs of blocks make from them.

A task is a fixed run of blocks. Its sums are a pure function of the batch, and are merged in the
tasks' order, so neither threads nor machines change a bit of the result.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints
from gtfk_mc._block import Block
from gtfk_mc._cube import CubeRows
from gtfk_mc._exposure import Sums, sums_in_one_array
from gtfk_mc._lattice import Scene, Survival
from gtfk_mc._member import Member
from gtfk_mc._normals import BLOCK
from gtfk_mc._plan import Job
from gtfk_mc._quantiles import COUNTS, Bins, count_values
from gtfk_mc._settings import Settings

_PILOT = range(2)
_LEAST_BLOCKS, _USUAL_BLOCKS, _MOST_TASKS = 8, 64, 1024


class Outcome(NamedTuple):
    sums: Sums
    quantiles: Floats
    trade_values: dict[int, float]


def tasks_of(paths: int) -> list[range]:
    count = -(-paths // BLOCK)
    size = max(min(max(count // 16, _LEAST_BLOCKS), _USUAL_BLOCKS), -(-count // _MOST_TASKS))
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


class Batch(NamedTuple):
    """It holds arrays and no model, so it can travel."""

    scene: Scene
    own: Survival
    members: list[Member]
    bins: list[Bins]
    settings: Settings

    def zero_sums(self) -> tuple[Floats, list[Sums]]:
        return sums_in_one_array([(each.nodes.size, len(each.trades)) for each in self.members])

    def outcomes(self, sums: Iterable[Floats], counts: Iterable[list[Any]]) -> list[Outcome]:
        """From each task's sums in order, and then each workspace's counts."""
        whole, totals = self.zero_sums()
        for part in sums:
            whole += part
        counted, quantile = map(sum, zip(*counts, strict=True)), self.settings.pfe_quantile
        return [
            Outcome(own, edges.quantiles(seen, quantile), member.position.trade_values)
            for own, edges, seen, member in zip(
                totals, self.bins, counted, self.members, strict=True
            )
        ]


def prepared(job: Job, days: Ints, settings: Settings) -> "Workspace":
    """A first workspace, whose batch has its tables and has placed its bins by a pilot run."""
    lattice = job.lattice
    with lattice.lock:
        keys = {(each.counterparty, each.references) for each in job.sets}
        parties = {key: lattice.party(*key) for key in keys}
        members = [
            Member(
                each, lattice, parties[each.counterparty, each.references], days, settings.allocate
            )
            for each in job.sets
        ]
        scene = lattice.scene(name for each in members for name in each.position.factors)
        own = lattice.own_survival
    bins = [Bins(*np.empty((2, member.nodes.size))) for member in members]
    first = Workspace(Batch(scene, own, members, bins, settings))
    for edges, pilot in zip(bins, first.pilot(), strict=True):
        edges.place_around(pilot, settings.pfe_quantile)
    return first


class Workspace:
    """One thread's tape for a batch, with the sums and counts that it adds to."""

    def __init__(self, batch: Batch, cube: list[CubeRows] | None = None) -> None:
        self.batch, self._cube, (scene, own, members, bins, settings) = batch, cube or [], batch
        references = max(len(member.party.references) for member in members)
        block = Block(scene, settings.sampler, settings.paths, references)
        self._tape, ours = block.tape, block.survival("own", own)
        self._sums, parts = batch.zero_sums()
        self.counts = [np.zeros((member.nodes.size, COUNTS), np.uint32) for member in members]
        # Each member's calls, and the arrays that they leave until the next member's.
        self._stages: list[tuple[slice, Floats, Floats]] = []
        first = 0
        for member, sums, edges, counts in zip(members, parts, bins, self.counts, strict=True):
            exposure = member.exposure(block)
            member.add(block, exposure, ours, settings.first_to_default, sums)
            at_risk = exposure.at_risk(block)
            block.record(count_values, edges, at_risk, block.counted, counts)
            self._stages.append((slice(first, len(block.tape)), exposure.called, at_risk))
            first = len(block.tape)
        self._discounts = block.discounts()

    def pilot(self) -> list[Floats]:
        """Each member's values at risk on the first paths."""
        pilots = [np.empty((len(values), len(_PILOT), BLOCK)) for *_, values in self._stages]
        for number in _PILOT:
            for (calls, _, values), pilot in zip(self._stages, pilots, strict=True):
                self._tape.play(range(number, number + 1), slice(calls.start, calls.stop - 1))
                pilot[:, number] = values
        return [pilot.reshape(len(pilot), -1) for pilot in pilots]

    def play(self, blocks: range) -> Floats:
        """The task's sums."""
        self._sums.fill(0.0)
        if not self._cube:
            self._tape.play(blocks)
        for number in blocks if self._cube else ():
            for (calls, values, at_risk), rows in zip(self._stages, self._cube, strict=True):
                self._tape.play(range(number, number + 1), calls)
                rows.write(number * BLOCK, values, at_risk, self._discounts)
        return self._sums.copy()
