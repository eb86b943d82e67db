"""The one evaluator: a position's value at the states that it is given."""

from collections.abc import Callable, Hashable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from gtfk_kernels import BLOCK, Floats
from gtfk_kernels.splines import Axes
from gtfk_mc._market.factors import Factor, Intensity, Rate, SecondFactor
from gtfk_mc._model.block import NO_PATHS, Block
from gtfk_mc._model.cross_asset import Party
from gtfk_mc._operations.fx_jumps import scale_by_jump
from gtfk_mc._operations.near_flows import keep_amounts, keep_differences
from gtfk_mc._operations.products import (
    Defaults,
    FxPaths,
    add_converted,
    add_protection,
    fill_zeros,
)
from gtfk_mc._operations.registers import Registers, open_registers
from gtfk_mc._operations.states import OnPaths, States, joined
from gtfk_mc._operations.table_reads import read_table
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.holding import Holding
from gtfk_mc._pricing.position import Position

_NO_FLIPS, _NO_SPOT, _NO_BARRIERS = np.empty(0), np.empty(0), np.zeros(BLOCK)


class StateSource(Protocol):
    """The paths themselves, or scenarios that go on from them."""

    @property
    def paths(self) -> "PathStates": ...

    def array(self, purpose: Hashable) -> Floats:
        """Room for a value, of (batch, lane)."""

    def of_factor(self, factor: Factor) -> States: ...

    def of_rate(self, rate: Rate) -> States:
        """With both of its factors, if it has two."""

    def of_table(self, rate: Rate, table: ValueTable) -> tuple[States, States, Registers]:
        """The rate's paths and states with all that the table's events need, and its registers."""


def evaluate(
    position: Position,
    source: StateSource,
    purpose: Hashable = "values",
    amounts: Floats | None = None,
) -> Floats:
    """Record the operations that fill the value, in the base currency, of (batch, lane).

    Those of the `amounts` that the tables keep for near flows are filled too.
    """
    paths, out = source.paths, source.array(purpose)
    block, record = paths.block, paths.block.program.record
    if not position.holdings or position.holdings[0].fx:
        record(fill_zeros, source.of_factor(block.base_rate), out)
    for holding in position.holdings:
        rate, local = holding.rate, source.array("local") if holding.fx else out
        for plain in holding.tables[:1]:
            states, its_states, registers = source.of_table(rate, plain)
            record(read_table, plain, states, its_states, registers, local)
            if amounts is not None:
                record(keep_amounts, holding.kept, paths.fx(holding), registers, amounts)
        if not holding.tables:
            record(fill_zeros, source.of_factor(rate), local)
        for overlay in holding.overlays:
            values = NO_PATHS
            if overlay.table:
                table, values = holding.tables[overlay.table], source.array("overlaid")
                record(read_table, table, *source.of_table(rate, table), values)
            overlay.record(source, rate, values, local)
        for name, protection in holding.protections:
            # A table of survivors alone reads no second factor.
            of_rate = source.of_rate if isinstance(protection.rate_axis, Axes) else source.of_factor
            both = of_rate(rate), source.of_factor(name)
            record(add_protection, protection, *both, paths.defaults(name), local)
        if holding.fx:
            record(add_converted, paths.fx(holding), source.of_factor(holding.fx), local, out)
    return out


def evaluate_with_flows(
    position: Position,
    paths: "PathStates",
    purpose: Hashable = "values",
    evaluator: Callable[..., Floats] = evaluate,
) -> tuple[Floats, Floats]:
    """The value, by `evaluate` or its like; and any near flows' amounts, of (amount, path)."""
    if not position.near.amounts:
        return evaluator(position, paths, purpose), NO_PATHS
    program = paths.block.program
    amounts = program.array((purpose, "amounts"), position.near.amounts)
    values = evaluator(position, paths, purpose, amounts)
    for claim, first in position.near.claims:
        program.record(keep_differences, first, evaluate(claim, paths.on(claim), "claim"), amounts)
    return values, amounts


class Variant(NamedTuple):
    """The same paths with an exercise of each decided the other way, or with no name failing.

    Or with the exchange rates given that some parties are `alive`; and that one of those has just
    `failed`, on the date of each row's call.
    """

    flips: Mapping[Rate, Floats] = {}
    defaults: bool = True
    alive: tuple[Intensity, ...] = ()
    failed: Intensity | None = None


class PathStates:
    """The states of a block's paths on the `nodes` of a position's rows."""

    def __init__(
        self, block: Block, party: Party, position: Position, variant: Variant | None = None
    ) -> None:
        self.paths, self.block, self.party = self, block, party
        self._nodes, self.variant = position.nodes, variant or Variant()
        self._order = np.argsort(self._nodes, kind="stable")
        self.calls = self._nodes if position.calls is None else position.calls
        self._carries: dict[tuple[Rate, bool], Floats] = {}

    def on(self, position: Position) -> "PathStates":
        """The same paths, on another position's rows."""
        paths = PathStates(self.block, self.party, position, self.variant)
        paths._carries = self._carries
        return paths

    def array(self, purpose: Hashable) -> Floats:
        return self.block.program.array(purpose, self._nodes.size)

    def of_factor(self, factor: Factor, normals: int = 0) -> OnPaths:
        rate = factor.rate if isinstance(factor, SecondFactor) else factor
        rate = rate if isinstance(rate, Rate) else self.block.base_rate
        events = self.block.bridge_normals(rate, normals), self.variant.flips.get(rate, _NO_FLIPS)
        return OnPaths(self._order, self._nodes, *self.block.paths(factor, self.party), *events)

    def of_rate(self, rate: Rate, normals: int = 0) -> States:
        return joined([self.of_factor(each, normals) for each in self.block.states_of(rate)])

    def of_table(
        self, rate: Rate, table: ValueTable, purpose: Hashable = "registers"
    ) -> tuple[States, States, Registers]:
        program, paths = self.block.program, self.of_rate(rate, table.loadings.shape[1])
        registers = Registers.on(program.array(purpose, Registers.rows_for(table)))
        program.record(open_registers, table, paths, registers)
        return paths, paths, registers

    def fx(self, holding: Holding) -> FxPaths:
        """In the base currency, it has the discounts alone."""
        discounts = self.carry(holding.rate), self.block.discounts
        if holding.fx and holding.spot is not None:
            return FxPaths(holding.spot, self.block.paths(holding.fx).discounts, *discounts)
        return FxPaths(_NO_SPOT, NO_PATHS, *discounts)

    def carry(self, unit: Rate, is_past: bool = False) -> Floats:
        """The unit's discounts, times what jumps at default make of its price, by (node, path).

        A price that `is_past` lacks the jump of a party that has just failed.
        """
        key = unit, bool(self.jump(unit)) and not is_past
        if key not in self._carries:
            found, program = self.block.paths(unit).discounts, self.block.program
            for name, jumps in self.party.jumps.items():
                is_simulated = name in self.party.references
                if unit in jumps and (is_simulated or name in self.variant.alive):
                    survival = self.block.paths(name, self.party, keep=True).discounts
                    barriers = self.defaults(name).barriers if is_simulated else _NO_BARRIERS
                    scale = 1 + jumps[unit] * (key[1] and name == self.variant.failed)
                    out = program.array(("carry", name, *key), len(found))
                    program.record(
                        scale_by_jump, jumps[unit], scale, survival, barriers, found, out
                    )
                    found = out
            self._carries[key] = found
        return self._carries[key]

    def jump(self, unit: Rate) -> float:
        """That of its price, at the default of any party that has just failed."""
        return self.party.jumps[self.variant.failed].get(unit, 0.0) if self.variant.failed else 0.0

    def defaults(self, name: Factor) -> Defaults:
        barriers = self.block.barriers(name, self.party) if self.variant.defaults else _NO_BARRIERS
        return Defaults(self.block.paths(name, self.party).discounts, barriers)
