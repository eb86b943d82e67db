"""The tables of a batch of netting sets, and the sums that runs of blocks make from them.

A task is a fixed run of blocks. Its sums are a pure function of the batch, and are merged in the
tasks' order, so neither threads nor machines change a bit of the result.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_mc._engine.cube import Cube, CubeRows
from gtfk_mc._engine.member import Member
from gtfk_mc._engine.path_means import Watched, watched
from gtfk_mc._engine.plan import Job
from gtfk_mc._engine.settings import Settings
from gtfk_mc._measures.exposure import Sums, sums_in_one_array
from gtfk_mc._measures.quantiles import COUNTS, Bins, Pilot, count_values
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import Scene, Survival

_LEAST_BLOCKS, _USUAL_BLOCKS, _MOST_TASKS = 8, 64, 1024


class Outcome(NamedTuple):
    """The sums' `means` are those of the `watched` factors. `option_errors` are by factor."""

    sums: Sums
    quantiles: Floats
    quantile_errors: Floats
    trade_values: dict[int, float]
    watched: list[str]
    watched_times: Floats
    option_errors: dict[str, dict[str, float]]


class Batch(NamedTuple):
    """It holds arrays and no model, so it can travel."""

    scene: Scene
    own: Survival
    members: list[Member]
    bins: list[Bins]
    settings: Settings
    watched: list[Watched]
    option_errors: dict[str, dict[str, float]]

    def zero_sums(self) -> tuple[Floats, list[Sums]]:
        pairs = zip(self.members, self.watched, strict=True)
        return sums_in_one_array([(x.nodes.size, len(x.trades), len(y.factors)) for x, y in pairs])

    def player(self) -> "Workspace":
        return Workspace(self)


class Valuation:
    """A job's tables, with their bins placed by a pilot run."""

    def __init__(self, job: Job, days: Ints, settings: Settings, cube: Cube | None = None) -> None:
        lattice = job.lattice
        with lattice.lock:
            party_of = functools.cache(lattice.party)
            members = [
                Member(each, lattice, party_of, days, settings.allocate) for each in job.sets
            ]
            scene = lattice.scene(name for each in members for name in each.position.factors)
            own = lattice.own_survival
            option_errors = lattice.option_errors(scene.drivers) if settings.with_checks else {}
        watches = watched(lattice.market, job.sets, members)
        if not settings.with_checks:
            watches = [each._replace(factors=[]) for each in watches]
        bins = [Bins(*np.empty((2, member.nodes.size))) for member in members]
        self.tables = Batch(scene, own, members, bins, settings, watches, option_errors)
        self.rows = sum(member.nodes.size for member in members)
        pairs = zip(job.numbers, members, strict=True)
        self._cube = [CubeRows(cube, k, each.closing_of_all_days) for k, each in pairs if cube]
        self._spare = [Workspace(self.tables, self._cube)]
        for edges, pilot in zip(bins, self._spare[0].pilots(settings), strict=True):
            pilot.place(edges)

    @staticmethod
    def tasks(settings: Settings) -> list[range]:
        count = -(-settings.paths // BLOCK)
        size = max(min(max(count // 16, _LEAST_BLOCKS), _USUAL_BLOCKS), -(-count // _MOST_TASKS))
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    @classmethod
    def restored(cls, tables: Callable[[], Any], rebuild: Callable[[], Self]) -> Self:
        """Enough of it to finish."""
        own = object.__new__(cls)
        own.tables = tables()
        return own

    def player(self) -> "Workspace":
        try:
            return self._spare.pop()
        except IndexError:
            return Workspace(self.tables, self._cube)

    def finish(self, parts: Iterable[Floats], counts: Iterable[list[Any]]) -> list[Outcome]:
        """From each task's sums in order, and then each player's counts."""
        whole, totals = self.tables.zero_sums()
        scene, _, members, bins, settings, watches, option_errors = self.tables
        for part in parts:
            whole += part
        counted = map(sum, zip(*counts, strict=True))
        quantile, stratified = settings.pfe_quantile, settings.sampler.kind == "sobol"
        return [
            Outcome(
                own,
                edges.quantiles(seen, quantile),
                edges.errors(seen, quantile, stratified),
                member.position.trade_values,
                watch.factors,
                scene.times[watch.nodes],
                option_errors,
            )
            for own, edges, seen, member, watch in zip(
                totals, bins, counted, members, watches, strict=True
            )
        ]


class Workspace:
    """One thread's tape for a batch, with the sums and counts that it adds to."""

    def __init__(self, batch: Batch, cube: list[CubeRows] | None = None) -> None:
        self._cube, (scene, own, members, bins, settings, watches, _) = cube or [], batch
        references = max(len(member.party.references) for member in members)
        block = Block(scene, settings.sampler, settings.paths, references)
        self._tape, ours = block.tape, block.survival("own", own)
        self._sums, parts = batch.zero_sums()
        self.counts = [np.zeros((member.nodes.size, COUNTS), np.uint32) for member in members]
        # Each member's calls, and the arrays that they leave until the next member's.
        self._stages: list[tuple[slice, Floats, Floats]] = []
        first = 0
        for member, sums, edges, counts, watch in zip(
            members, parts, bins, self.counts, watches, strict=True
        ):
            exposure = member.exposure(block)
            member.add(block, exposure, ours, settings.first_to_default, sums)
            watch.record(block, member, ours, sums.means)
            at_risk = exposure.at_risk(block)
            block.record(count_values, edges, at_risk, block.counted, counts)
            self._stages.append((slice(first, len(block.tape)), exposure.called, at_risk))
            first = len(block.tape)
        self._discounts = block.discounts()

    def pilots(self, settings: Settings) -> list[Pilot]:
        """From each member's values at risk on the first paths."""
        terms = settings.pfe_quantile, settings.paths
        pilots = [Pilot(len(values), *terms) for *_, values in self._stages]
        for number in pilots[0].blocks:
            for (calls, _, values), pilot in zip(self._stages, pilots, strict=True):
                self._tape.play(range(number, number + 1), slice(calls.start, calls.stop - 1))
                pilot.add(values)
        return pilots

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
