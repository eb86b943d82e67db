"""What a netting set makes of a block of paths: its values, its exposure and its weights."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats
from gtfk_mc._engine.netting_set import NettingSetSimulation
from gtfk_mc._exposure.collateral import call_margin, net_of_collateral
from gtfk_mc._exposure.daily_moves import DailyVariance
from gtfk_mc._exposure.daily_values import WALK_DAYS, Walks, walk_values
from gtfk_mc._exposure.initial_margin import initial_margins
from gtfk_mc._market.factors import OWN, Intensity
from gtfk_mc._measures.default_split import fill_tilts, split_defaults
from gtfk_mc._measures.weighted_sums import Amounts, Weights
from gtfk_mc._model.block import NO_PATHS, Block
from gtfk_mc._model.survival_control import Entries, add_control
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.fx_jumps import take_parts
from gtfk_mc._operations.near_flows import move_cutoffs
from gtfk_mc._pricing.evaluator import PathStates, Variant, evaluate, evaluate_with_flows
from gtfk_mc._saccr.kernels import Reading

NO_MARGINS = np.empty((0, 0, BLOCK))


class Exposure(NamedTuple):
    """On a span. The `values` of (part × row, path) are at the calls, and then any at close-out."""

    span: Span
    values: Floats
    amounts: Amounts
    reading: Reading | None = None


class _Walk(NamedTuple):
    days: Walks
    moves: DailyVariance
    variances: Floats


class SetPaths:
    """It records the operations on the set's dates. Its `values` are (part × date, path).

    Where a party has just failed under a CSA, they are those before its jump, and give the calls
    alone. `sides` are the variant of the calls, and then any other for close-out.
    """

    def __init__(
        self,
        simulation: NettingSetSimulation,
        block: Block,
        variant: Variant | None = None,
        evaluator: Callable[..., Floats] = evaluate,
    ) -> None:
        self.simulation, self.block, position = simulation, block, simulation.position
        self.sides = [variant := variant or Variant()]
        self._jumped = None
        if variant.failed and simulation.margining:
            self.sides.insert(0, variant._replace(failed=None))
            jumped = PathStates(block, simulation.party, position, variant)
            self._jumped = evaluate_with_flows(position, jumped, "jumped values")
        self.states = paths = PathStates(block, simulation.party, position, self.sides[0])
        self.capital, self.prices = simulation.capital, NO_PATHS
        self._walk = None
        if simulation.cutoffs and simulation.moves is not None:
            variance = DailyVariance(
                simulation.moves, position._replace(nodes=simulation.nodes), paths
            )
            self.values, self._flows = evaluate_with_flows(
                position, paths, evaluator=variance.evaluate
            )
            rows, normals = simulation.rows, block.day_normals(WALK_DAYS)
            walks = Walks(rows.anchors, rows.first_days, simulation.cutoffs.lasts, normals)
            self._walk = _Walk(walks, variance, variance.variances())
        else:
            self.values, self._flows = evaluate_with_flows(position, paths, evaluator=evaluator)
        self.margins = simulation.margined and initial_margins(
            simulation.margined, paths, self.values, simulation.keeps_points
        )

    def weights(self) -> Weights:
        return Weights(self.block.discounts, *map(self.survival, (self.simulation.party.name, OWN)))

    def exposure(self, span: Span, opening: Floats | None = None) -> Exposure:
        """It lasts until the next. A span after the first needs the `opening` balance, by path."""
        exposure = self._exposure(span, opening)
        if self.capital is None:
            return exposure
        if not self.prices.size:
            self.prices = self.capital.prices(self.states)
        _, values, amounts, _ = exposure
        rows, held = slice(span.first_row, span.first_row + span.rows), (values, *amounts[1:3])
        capital, reading = self.capital.read(self.block.program, rows, self.prices, held)
        return Exposure(span, values, amounts._replace(capital=capital), reading)

    def _exposure(self, span: Span, opening: Floats | None) -> Exposure:
        simulation, program, discounts = self.simulation, self.block.program, self.block.discounts
        values = self._on_rows(span, self.values, self._flows, "day values")
        size = len(values)
        if self._jumped:
            parts = values, self._on_rows(span, *self._jumped, "jumped day values")
            program.record(take_parts, *parts, values := program.array("both parts", size))
        if walk := self._walk:
            still, values = values, program.array("walked values", size)
            program.record(walk_values, walk.days, span, walk.variances, discounts, still, values)
        if simulation.margining is None:
            return Exposure(span, values, Amounts(values, NO_PATHS, NO_MARGINS))
        terms = simulation.margining.on(
            span, simulation.margining.opening if opening is None else opening
        )
        balances, net = (program.array(x, span.rows) for x in ("balances", "net values"))
        program.record(call_margin, terms, values, discounts, balances)
        program.record(net_of_collateral, terms, values, balances, net)
        margins = self.margins.amounts if self.margins else NO_MARGINS
        return Exposure(span, values, Amounts(net, balances, margins))

    def _on_rows(self, span: Span, dated: Floats, flows: Floats, purpose: str) -> Floats:
        simulation, program = self.simulation, self.block.program
        if not simulation.cutoffs:
            return dated
        values = program.array(purpose, span.rows * len(dated) // simulation.nodes.size)
        program.record(move_cutoffs, simulation.cutoffs, span, dated, flows, values)
        return values

    def survival(self, name: Intensity) -> Floats:
        plain, party, program = (
            self._plain_survival(name),
            self.simulation.party,
            self.block.program,
        )
        with program.aside():
            # An exchange rate that jumps reads the intensity's own noise, which a control may not.
            control = None if name in self.simulation.jumping else self.block.control(name, party)
        if control is None:
            return plain
        split = self.simulation.splits.get(name)
        entries = Entries.of_split(split.nodes) if split else Entries.on_nodes(len(plain))
        out = program.array(("controlled", name == OWN), len(plain))
        program.record(add_control, entries, control, plain, out)
        return out

    def _plain_survival(self, party: Intensity) -> Floats:
        paths, program = self.block.paths(party, self.simulation.party), self.block.program
        if (split := self.simulation.splits.get(party)) is None:
            return paths.discounts
        tilts = NO_PATHS
        if (walk := self._walk) and walk.moves.is_linked(party):
            # A small correction with a mean of 0, whose own risk is left out.
            with program.aside():
                tilts = program.clear(program.array("tilts", split.gains.size))
                terms = walk.moves.covariances(party), walk.variances, paths.states
                program.record(fill_tilts, split, walk.days, *terms, tilts)
        entries = program.array(("survival", party == OWN), 3 * split.nodes.size - 2)
        program.record(split_defaults, split, *paths, tilts, entries)
        return entries
