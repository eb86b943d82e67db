"""The tables of a batch of netting sets, and the sums that runs of blocks make from them.

A task is a fixed run of blocks. Its sums are a pure function of the batch, and are merged in the
tasks' order, so neither threads nor machines change a bit of the result.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_mc._engine.cube import Cube, CubeRows
from gtfk_mc._engine.netting_set import NettingSetSimulation
from gtfk_mc._engine.path_means import Watched, watched
from gtfk_mc._engine.plan import Job
from gtfk_mc._engine.set_sums import record_sums
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import Factor
from gtfk_mc._measures.quantiles import COUNTS, Bins, Pilot, count_values
from gtfk_mc._measures.sums import Sums, sums_in_one_array
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import PathModel
from gtfk_mc._operations.program import Program
from gtfk_mc._operations.reversal import ReversibleProgram, by_entry
from gtfk_mc._pricing.traced_model import SizedModel, TracedModel

_LEAST_BLOCKS, _USUAL_BLOCKS, _MOST_TASKS = 8, 64, 1024


class Outcome(NamedTuple):
    """The sums' `means` are those of the `watched` factors. `option_errors` are by factor.

    `daily_epe` is summed over the paths, from today to a year on; or empty, without daily defaults.
    """

    sums: Sums
    daily_epe: Floats
    quantiles: Floats
    quantile_errors: Floats
    trade_values: dict[int, float]
    watched: list[Factor]
    watched_times: Floats
    option_errors: dict[Factor, tuple[float, ...]]


class Batch(NamedTuple):
    """It holds arrays and no model, so it can travel."""

    model: PathModel
    sets: list[NettingSetSimulation]
    bins: list[Bins]
    settings: Settings
    watched: list[Watched]
    option_errors: dict[Factor, tuple[float, ...]]

    def zero_sums(self) -> tuple[Floats, list[Sums]]:
        sizes = [
            (x.reported.nodes.size, x.rows.shares.rows.max() + 1, x.trade_count, len(y.factors))
            for x, y in zip(self.sets, self.watched, strict=True)
        ]
        return sums_in_one_array(sizes)

    def player(self) -> "Workspace":
        return Workspace(self)


class Valuation:
    """A job's tables, with their bins placed by a pilot run."""

    def __init__(self, job: Job, days: Ints, settings: Settings, cube: Cube | None = None) -> None:
        traced, party_of = TracedModel(job.model), functools.cache(job.model.party)
        self._sizes = [
            SizedModel(job.model, x.first_trade, len(x.trade_ids)) if settings.with_shares else None
            for x in job.sets
        ]
        with job.model.lock:
            sets = [
                NettingSetSimulation(each, traced, party_of, days, settings, sizes=sizes)
                for each, sizes in zip(job.sets, self._sizes, strict=True)
            ]
            model = job.model.for_paths(x for each in sets for x in each.factors)
            option_errors = job.model.option_errors(model.drivers) if settings.with_checks else {}
        watches = watched(traced.market, sets)
        if not settings.with_checks:
            watches = [each._replace(factors=[]) for each in watches]
        bins = [Bins(*np.empty((2, each.reported.nodes.size))) for each in sets]
        self.tables = Batch(model, sets, bins, settings, watches, option_errors)
        self.rows = sum(each.nodes.size for each in sets)
        pairs = zip(job.numbers, sets, strict=True)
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
        """Enough of it to finish. An allocation's tape does not travel."""
        valuation = object.__new__(cls)
        valuation.tables = tables()
        return rebuild() if valuation.tables.settings.with_shares else valuation

    def player(self) -> "Workspace":
        try:
            return self._spare.pop()
        except IndexError:
            return Workspace(self.tables, self._cube)

    def finish(self, parts: Iterable[list[Floats]], counts: Iterable[list[Any]]) -> list[Outcome]:
        """From each task's sums in order, and then each player's counts."""
        whole, totals = self.tables.zero_sums()
        model, sets, bins, settings, watches, option_errors = self.tables
        bars: list[Floats] = []
        for part, *own in parts:
            whole += part
            bars = [np.add(a, b, out=a) for a, b in zip(bars, own, strict=True)] if bars else own
        if bars:
            self._add_linear_shares(iter(bars), totals)
        counted = map(sum, zip(*counts, strict=True))
        quantile, stratified = settings.pfe_quantile, settings.sampler.kind == "sobol"
        return [
            Outcome(
                sums,
                simulation.rows.shares.by_day(sums.first_year)[: 366 * simulation.rows.is_daily],
                edges.quantiles(seen, quantile),
                edges.errors(seen, quantile, stratified),
                simulation.position.trade_values,
                watch.factors,
                model.times[watch.nodes],
                option_errors,
            )
            for sums, edges, seen, simulation, watch in zip(
                totals, bins, counted, sets, watches, strict=True
            )
        ]

    def _add_linear_shares(self, bars: Iterator[Floats], totals: list[Sums]) -> None:
        for simulation, sizes, sums in zip(self.tables.sets, self._sizes, totals, strict=True):
            slots = simulation.measures.terms.slot
            own = [by_entry(next(bars), *each, slots.size) for each in simulation.sized_arrays]
            if sizes and own:
                sums.shares[:, slots] += sizes.shares(own, slots.size).T


class Workspace:
    """One thread's program for a batch, with the sums and counts that it adds to."""

    def __init__(self, batch: Batch, cube: list[CubeRows] | None = None) -> None:
        self._cube, (model, sets, bins, settings, watches, _) = cube or [], batch
        columns = max(1, *(len(each.measures.terms) for each in sets))
        self._program = program = ReversibleProgram(columns) if settings.with_shares else Program()
        references = max(len(each.party.references) for each in sets)
        block = Block(self._program, model, settings.sampler, settings.paths, references)
        self._sums, parts = batch.zero_sums()
        self.counts = [np.zeros((each.centres.size, COUNTS), np.uint32) for each in bins]
        # Each set's calls, and the arrays that they leave until the next set's.
        self._stages: list[tuple[slice, Floats, Ints, Floats]] = []
        first = 0
        for each, sums, edges, counts, watch in zip(
            sets, parts, bins, self.counts, watches, strict=True
        ):
            paths, at_risk = record_sums(each, block, sums)
            watch.record(block, each.party, sums.means)
            self._program.record(count_values, edges, at_risk, block.counted, counts)
            calls = slice(first, first := len(self._program))
            self._stages.append((calls, paths.values, each.reported.places, at_risk))
        self._discounts, self._bars = block.discounts, []
        if isinstance(program, ReversibleProgram):
            self._bars = [program.bar(array) for each in sets for array, _ in each.sized_arrays]

    def pilots(self, settings: Settings) -> list[Pilot]:
        """From each set's values at risk on the first paths."""
        terms = settings.pfe_quantile, settings.paths
        pilots = [Pilot(len(values), *terms) for *_, values in self._stages]
        for number in pilots[0].blocks:
            for (calls, *_, values), pilot in zip(self._stages, pilots, strict=True):
                self._program.play(range(number, number + 1), slice(calls.start, calls.stop - 1))
                pilot.add(values)
        return pilots

    def play(self, blocks: range) -> list[Floats]:
        """The task's sums, and then the adjoints that allocate to linear trades."""
        for each in (self._sums, *self._bars):
            each.fill(0.0)
        if not self._cube:
            self._program.play(blocks)
        for number in blocks if self._cube else ():
            for (calls, values, places, at_risk), rows in zip(
                self._stages, self._cube, strict=True
            ):
                self._program.play(range(number, number + 1), calls)
                rows.write(number * BLOCK, values[places], at_risk, self._discounts)
        return [each.copy() for each in (self._sums, *self._bars)]
