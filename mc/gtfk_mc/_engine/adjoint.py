"""One netting set's sensitivities: its valuation, run backward.

Each block's program is reversed, which gives the derivatives to every table entry that paths read.
The tape of the tables' building then takes those to the curves' pillars and the spots.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from gtfk_kernels import BLOCK, Floats, Ints
from gtfk_kernels.splines import AnyAxis, to_splines
from gtfk_kernels.sums import COLUMN_UNIT
from gtfk_mc._engine.jumps import (
    WINDOW_YEARS,
    Choice,
    Figures,
    add_default_jumps,
    add_exercise_jumps,
    add_transfer_jumps,
    choose_exercises,
    exercise_windows,
)
from gtfk_mc._engine.netting_set import NettingSetSimulation
from gtfk_mc._engine.plan import Job
from gtfk_mc._engine.set_paths import Exposure, SetPaths
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.factors import OWN, Factor, FxRate
from gtfk_mc._measures.adjustments import TOTALS
from gtfk_mc._measures.weighted_sums import add_measures
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import PathModel
from gtfk_mc._model.paths import evolve_adjoint
from gtfk_mc._operations.reversal import ReversibleProgram
from gtfk_mc._operations.traced import Tape
from gtfk_mc._pricing.evaluator import PathStates, Variant
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._saccr.kernels import NO_READING
from gtfk_mc._sampling.sobol import SCRAMBLINGS

# Sums over paths of the derivatives to the logarithm of each pillar, or of a spot. They are
# (pillar, total, scrambling), and come before loss given default.
PillarAdjoints = dict[Factor, Floats]
# Where the tables' adjoints would take more than this, scramblings are pooled into fewer groups.
_MOST_BYTES, _FEWEST_GROUPS = 5e8, 4


class AdjointTables(NamedTuple):
    """What paths need. `rates` has each simulated factor, with a spline of any scaled r(Y)."""

    model: PathModel
    simulation: NettingSetSimulation
    parameters: list[tuple[Floats, bool]]
    rates: dict[Factor, tuple[AnyAxis, Floats] | None]
    windows: list[Floats]  # for each holding
    settings: Settings

    def player(self) -> "AdjointPlayer":
        return AdjointPlayer(self)


class Adjoint:
    """A task is one scrambling's paths, so its sums stay small and give a standard error."""

    def __init__(self, job: Job, days: Ints, settings: Settings) -> None:
        (resolved,), builders, self._tape = job.sets, list[HoldingBuilder](), Tape()
        self._traced = traced = TracedModel(job.model, self._tape)
        with job.model.lock:
            simulation = NettingSetSimulation(
                resolved, traced, job.model.party, days, settings, builders
            )
            model = job.model.for_paths(factors := [*simulation.factors, *resolved.references])
            parties = list(filter(traced.market._has_paths, (resolved.counterparty, OWN)))
            curves = (x for x in (model.rates[0], *factors, *parties) if not isinstance(x, FxRate))
            self._lattices = {x: traced.lattice(x, of_party=x in parties) for x in curves}
        rates = {
            factor: (x.grid.axis, to_splines(x.rates, x.grid.axis)) if x.model.is_scaled else None
            for factor, x in ((factor, each.lattice) for factor, each in self._lattices.items())
        }
        # Initial margin leaves only the tail of one margin period's move, which bends sooner.
        csa, years = resolved.csa, WINDOW_YEARS
        if csa and csa.initial_margin_quantile:
            years = min(years, csa.mpor_days / 365)
        windows = [exercise_windows(each.table, years) for each in builders]
        parameters = [(each.array, each.is_splines) for each in traced.parameters]
        self.rows = 3 * simulation.nodes.size
        self.tables = AdjointTables(model, simulation, parameters, rates, windows, settings)

    @staticmethod
    def tasks(settings: Settings) -> list[range]:
        each = settings.paths // (BLOCK * SCRAMBLINGS)
        return [range(k * each, (k + 1) * each) for k in range(SCRAMBLINGS)]

    @classmethod
    def restored(cls, tables: Callable[[], Any], rebuild: Callable[[], Self]) -> Self:
        """The tape holds the models, which do not travel."""
        return rebuild()

    def player(self) -> "AdjointPlayer":
        return self.tables.player()

    def finish(
        self, parts: Iterable[dict[Hashable, Floats]], counts: object
    ) -> list[PillarAdjoints]:
        totals, traced = self.tables.simulation.measures.by_total()[1], self._traced
        entries = sum(array.size for array, _ in self.tables.parameters) * len(totals)
        groups = SCRAMBLINGS if 8 * SCRAMBLINGS * entries < _MOST_BYTES else _FEWEST_GROUPS
        each, used, bars = SCRAMBLINGS // groups, groups * len(totals), dict[Any, Floats]()
        self._tape.columns = -(-used // COLUMN_UNIT) * COLUMN_UNIT
        for k, part in enumerate(parts):
            first = k // each * len(totals)
            for key, sums in part.items():
                if not k:
                    bars[key] = np.zeros((*sums.shape[:-1], self._tape.columns))
                bars[key][..., first : first + len(totals)] += sums
        for number, parameter in enumerate(traced.parameters):
            parameter.origin.add_bar(bars.pop(number))
        with traced.model.lock:
            for factor, bar in bars.items():
                if self.tables.rates[factor]:
                    self._lattices[factor].adjoint.path_steps(
                        bar.reshape(-1, 2, self._tape.columns)
                    )
                else:
                    traced.curve(factor).logs(self.tables.model.times).add_bar(bar)
            self._tape.unwind()
        found = {}
        for factor, logs in traced.inputs.items():
            # A curve's first pillar is today.
            bar = logs.whole_bar()[0 if isinstance(factor, FxRate) else 1 :, :used]
            found[factor] = np.zeros((len(bar), len(TOTALS), SCRAMBLINGS))
            found[factor][:, totals] = _by_scrambling(
                bar.reshape(len(bar), groups, -1).swapaxes(1, 2)
            )
        return [found]


def _by_scrambling(sums: Floats) -> Floats:
    """From sums by group, along the last axis: with the same total, and the same standard error."""
    if (groups := sums.shape[-1]) == SCRAMBLINGS:
        return sums
    mean, each = sums.mean(axis=-1, keepdims=True), SCRAMBLINGS // groups
    spread = (sums - mean) * np.sqrt((SCRAMBLINGS - 1) / (groups - 1))
    return np.repeat(mean + spread, each, axis=-1) / each


class AdjointPlayer:
    """One thread's program. Its columns are the totals that are not 0, such as CVA and FVA."""

    counts = ()

    def __init__(self, tables: AdjointTables) -> None:
        model, self._simulation, parameters, rates, windows, settings = tables
        totals = self._simulation.measures.by_total()[1]
        self._program = program = ReversibleProgram(len(totals))
        for number, (array, is_splines) in enumerate(parameters):
            program.parameter(number, array, is_splines)
        party = self._simulation.party
        self._block = block = Block(
            program, model, settings.sampler, settings.paths, len(party.references)
        )
        paths = {factor: block.paths(factor, party, keep=True) for factor in rates}
        with program.reversing():
            for factor, (states, discounts) in paths.items():
                if scaled := rates[factor]:
                    program.parameter(factor, shifts := np.zeros(2 * (len(discounts) - 1)))
                    program.defer(
                        partial(self._steps_adjoint, scaled, states, discounts, shifts), discounts
                    )
                else:
                    # A fit that adds to the rate moves each discount as it moves the curve.
                    program.parameter(factor, discounts)
            (self._span,) = self._simulation.rows.spans(whole=True)
            # Each column starts from a derivative of 1 to its own figure.
            program.parameter("figures", figures := np.zeros((len(totals), BLOCK)))
            self._seeds = program.bar(figures)
            for view in (each for each in self._simulation.views if each.slots):
                self._variant, self._measures = (
                    view.variant,
                    view.of(self._simulation.measures).by_total()[0],
                )
                on_paths = SetPaths(self._simulation, block, view.variant)
                exposure, self._weights = on_paths.exposure(self._span), on_paths.weights()
                with program.aside():
                    self._add_jumps(exposure, windows)
                program.record_adjoint(add_measures, *self._terms(exposure), figures)
        program.drop_unread()

    def play(self, blocks: range) -> dict[Hashable, Floats]:
        self._seeds[:] = np.eye(len(self._seeds))[:, :, None]
        self._program.play(blocks)
        return {key: bar for key, bar in self._program.take().items() if key != "figures"}

    def _steps_adjoint(
        self, scaled: Any, states: Floats, discounts: Floats, shifts: Floats, _: Any
    ) -> None:
        self._program.record(
            evolve_adjoint, *scaled, states, *map(self._program.bar, (discounts, shifts))
        )

    def _terms(self, exposure: Exposure) -> tuple[Any, ...]:
        return self._measures, self._span, self._weights, exposure.amounts, self._block.counted

    def _changes(self, exposure: Exposure, variant: Variant) -> Floats:
        """The figures less those of the variant, as an adjoint of one row."""
        program, signs = self._program, self._measures.terms.copy()
        changes, signs.sign = program.clear(np.empty((program.columns, BLOCK))), -signs.sign
        _, *others = self._terms(
            SetPaths(self._simulation, self._block, variant).exposure(self._span)
        )
        program.record(add_measures, *self._terms(exposure), changes)
        program.record(add_measures, self._measures._replace(terms=signs), *others, changes)
        return changes[:, None]

    def _add_jumps(self, exposure: Exposure, windows: list[Floats]) -> None:
        program, simulation, block = self._program, self._simulation, self._block
        source = PathStates(block, simulation.party, simulation.position)
        for holding, window in zip(simulation.position.holdings, windows, strict=True):
            if window.any():
                table, choice = holding.tables[0], Choice(*np.empty((len(Choice._fields), BLOCK)))
                paths, _, registers = source.of_table(holding.rate, table)
                program.record(choose_exercises, table, paths, registers, window, choice)
                changes = self._changes(
                    exposure, self._variant._replace(flips={holding.rate: choice.events})
                )
                program.record(
                    add_exercise_jumps, table, paths, choice, changes, program.bar(table.payoffs)
                )
        if simulation.party.references:
            changes = self._changes(exposure, self._variant._replace(defaults=False))
            for defaults in map(source.defaults, simulation.party.references):
                program.record(add_default_jumps, defaults, changes, program.bar(defaults.survival))
        if (terms := simulation.margining) and (terms.their_mta or terms.our_mta):
            measured = self._measures, self._span, self._weights, exposure.amounts
            figures = Figures(terms, exposure.values, *measured, exposure.reading or NO_READING)
            arrays = exposure.values, block.discounts, exposure.amounts.balances
            program.record(add_transfer_jumps, figures, *map(program.bar, arrays))
