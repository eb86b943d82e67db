"""One netting set in several markets that differ in their models alone, on one pass of the paths.

The markets share their normal numbers, and every lattice, table, path and read that a move leaves
as it was. So a bump costs what it changes, and not a valuation.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.netting_set import NettingSetSimulation
from gtfk_mc._engine.plan import Job
from gtfk_mc._engine.set_sums import record_sums
from gtfk_mc._engine.settings import Settings
from gtfk_mc._measures.sums import Sums, sums_in_one_array
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import CrossAssetModel, PathModel
from gtfk_mc._operations.products import add_converted, add_scaled, fill_zeros
from gtfk_mc._operations.program import Program
from gtfk_mc._pricing.evaluator import PathStates, evaluate
from gtfk_mc._pricing.position import Position
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.flows import Claim
from gtfk_mc._products.observables import Bonds
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._risk.shifts import shifted


def _bonds(claim: Claim) -> list[Bonds]:
    return [each for each in claim.observables() if isinstance(each, Bonds)]


class VariantTables(NamedTuple):
    """The first of each list is for the market as it is."""

    models: list[PathModel]
    simulations: list[NettingSetSimulation]
    settings: Settings

    def zero_sums(self) -> tuple[Floats, list[Sums]]:
        return sums_in_one_array([(x.reported.nodes.size, 0, 0, 0) for x in self.simulations])

    def player(self) -> "VariantPlayer":
        return VariantPlayer(self)


class Variants:
    """The job has one netting set. Each of its `variants` is a name and the moves of a market."""

    def __init__(self, job: Job, days: Ints, settings: Settings) -> None:
        (resolved,), base = job.sets, job.model

        def simulated(model: CrossAssetModel, held: ResolvedSet) -> NettingSetSimulation:
            return NettingSetSimulation(held, TracedModel(model), model.party, days, settings)

        with base.lock:
            models, simulations = [base], [first := simulated(base, resolved)]
            spans_currencies = any(
                len({x.rate for x in _bonds(claim)}) > 1 for _, claim in resolved.flows.claims
            )
            for name, moves in job.variants:
                models.append(model := base.varied(name, partial(shifted, base.market, moves)))
                if first.cutoffs or first.margined or first.jumping or spans_currencies:
                    simulations.append(simulated(model, resolved))
                    continue
                # Only a currency whose lattice is new needs new tables.
                holdings, rates = first.position.holdings, base.market._rates
                moved = [
                    x.rate for x in holdings if model.lattice(x.rate) is not base.lattice(x.rate)
                ]
                flows = resolved.flows.in_currencies(moved, rates)
                simulations.append(own := simulated(model, resolved._replace(flows=flows)))
                new = {each.rate: each for each in own.position.holdings}
                own.position = first.position._replace(
                    holdings=[new.get(x.rate, x) for x in holdings]
                )
            paths = [each.for_paths(first.factors) for each in models]
        self.tables, self.rows = (
            VariantTables(paths, simulations, settings),
            first.nodes.size * len(paths),
        )

    @staticmethod
    def tasks(settings: Settings) -> list[range]:
        return Valuation.tasks(settings)

    @classmethod
    def restored(cls, tables: Callable[[], Any], rebuild: Callable[[], Self]) -> Self:
        work = object.__new__(cls)
        work.tables = tables()
        return work

    def player(self) -> "VariantPlayer":
        return self.tables.player()

    def finish(self, parts: Iterable[Floats], counts: object) -> list[list[Floats]]:
        """Each variant's slots, less those of the market as it is."""
        whole, (first, *others) = self.tables.zero_sums()
        for part in parts:
            whole += part
        return [[each.slots - first.slots for each in others]]


class VariantPlayer:
    counts = ()

    def __init__(self, tables: VariantTables) -> None:
        (models, simulations, settings), self._program = tables, Program()
        self._sums, sums = tables.zero_sums()
        self._first = Block(self._program, models[0], settings.sampler, settings.paths, 0)
        # The first market's value in each currency, by its table and the states that read it.
        self._known: dict[tuple[int, int], Floats] = {}
        block = self._first
        for k, simulation in enumerate(simulations):
            block = block.varied(models[k]) if k else block
            record_sums(simulation, block, sums[k], self._evaluate)

    def _evaluate(
        self,
        position: Position,
        paths: PathStates,
        purpose: Hashable,
        amounts: Floats | None = None,
    ) -> Floats:
        """As `evaluate` does."""
        if amounts is not None:
            return evaluate(position, paths, purpose, amounts)
        block, record, out = paths.block, self._program.record, paths.array(purpose)
        record(fill_zeros, paths.of_factor(block.base_rate), out)
        for holding in position.holdings:
            key = id(holding), id(block.paths(holding.rate).states)
            if (local := self._known.get(key)) is None:
                alone, is_first = (
                    position._replace(holdings=[holding._replace(spot=None)]),
                    block is self._first,
                )
                local = evaluate(alone, paths, key if is_first else "in its currency")
                self._known |= {key: local} if is_first else {}
            if holding.fx:
                record(add_converted, paths.fx(holding), paths.of_factor(holding.fx), local, out)
            else:
                record(add_scaled, np.ones(len(out)), local, out)
        return out

    def play(self, blocks: range) -> Floats:
        self._sums.fill(0.0)
        self._program.play(blocks)
        return self._sums.copy()
