"""The simulation of a batch of netting sets on shared paths."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Floats
from gtfk_mc._exposure import Sums, add_block
from gtfk_mc._paths import BLOCK, Driver, Normals, Timeline
from gtfk_mc._quantiles import BINS, Bins, count_values
from gtfk_mc._threads import in_order
from gtfk_mc._values import ValueTable, read_values

# The rate, our own credit and the counterparty. Bridges to fixing dates take streams after these.
FACTOR_STREAMS = 3
_BLOCKS_PER_TASK = 4

# A party's survival: simulated, or a fixed array indexed [node, lane].
Survival = Driver | Floats


@dataclass(frozen=True, eq=False)
class Scenario:
    """What all netting sets share. `funding[row]` holds an interval's borrow and lend factors."""

    timeline: Timeline
    rates: Driver
    own: Survival
    funding: Floats
    first_to_default: bool
    pfe_quantile: float
    paths: int
    seed: int


class Member(NamedTuple):
    table: ValueTable
    counterparty: Survival


class Outcome(NamedTuple):
    sums: Sums
    quantiles: Floats


class _Workspace:
    """One thread's arrays, used again for each block."""

    def __init__(self, scenario: Scenario, members: list[Member]) -> None:
        steps, rows = scenario.timeline.steps, scenario.timeline.rows.size
        self._scenario = scenario
        self._normals = Normals(scenario.seed, FACTOR_STREAMS, steps)
        bridges = max(member.table.running.loadings.shape[1] for member in members)
        self._bridges = Normals(scenario.seed, bridges, steps, FACTOR_STREAMS)
        self._states, self.discounts, self._credit_states, self.ours, self.theirs = np.empty(
            (5, steps + 1, BLOCK)
        )
        self._values = np.empty((rows, BLOCK))
        self._block = -1
        self.counts = [np.zeros((member.table.nodes.size, BINS), np.uint32) for member in members]

    def values(self, table: ValueTable, block: int) -> Floats:
        if block != self._block:
            self._scenario.rates.run(self._normals, block, self._states, self.discounts)
            self._block = block
        bridges = self._bridges.draw(range(table.running.loadings.shape[1]), block)
        read_values(table, self._states, bridges, self._values)
        return self._values[: table.nodes.size]

    def survival(self, party: Survival, block: int, out: Floats) -> Floats:
        if not isinstance(party, Driver):
            return party
        party.run(self._normals, block, self._credit_states, out)
        return out


def run_batch(
    scenario: Scenario, members: list[Member], threads: int, advance: Callable[[int], Any]
) -> list[Outcome]:
    """Tasks are fixed runs of blocks, merged in order, so the thread count changes no bit."""
    pilot = _Workspace(scenario, members)
    bins = [Bins.around(pilot.values(table, 0), scenario.pfe_quantile) for table, _ in members]
    workspaces, idle, lock = [pilot], [pilot], threading.Lock()
    blocks = -(-scenario.paths // BLOCK)

    def task(first: int) -> list[Sums]:
        with lock:
            if not idle:
                workspaces.append(_Workspace(scenario, members))
                idle.append(workspaces[-1])
            space = idle.pop()
        sums = [Sums.zeros(member.table.nodes.size) for member in members]
        for block in range(first, min(first + _BLOCKS_PER_TASK, blocks)):
            _run_block(scenario, members, bins, block, space, sums)
        idle.append(space)
        return sums

    totals = [Sums.zeros(member.table.nodes.size) for member in members]
    firsts = range(0, blocks, _BLOCKS_PER_TASK)
    for first, part in zip(firsts, in_order(task, firsts, threads), strict=True):
        for whole, added in zip(totals, part, strict=True):
            whole.add(added)
        advance(min(_BLOCKS_PER_TASK * BLOCK, scenario.paths - first * BLOCK) * len(members))
    counts = [np.sum(each, axis=0) for each in zip(*(w.counts for w in workspaces), strict=True)]
    return [
        Outcome(sums, edges.quantiles(counted, scenario.pfe_quantile))
        for sums, edges, counted in zip(totals, bins, counts, strict=True)
    ]


def _run_block(
    scenario: Scenario,
    members: list[Member],
    bins: list[Bins],
    block: int,
    space: _Workspace,
    sums: list[Sums],
) -> None:
    paths = min(BLOCK, scenario.paths - block * BLOCK)
    counted = (np.arange(BLOCK) < paths).astype(np.float64)
    ours = space.survival(scenario.own, block, space.ours)
    previous = None
    for k, (table, counterparty) in enumerate(members):
        if counterparty is not previous:
            theirs, previous = space.survival(counterparty, block, space.theirs), counterparty
        values = space.values(table, block)
        weights = space.discounts, theirs, ours, counted
        add_block(
            table.nodes, values, *weights, scenario.funding, scenario.first_to_default, *sums[k]
        )
        count_values(*bins[k], values, paths, space.counts[k])
