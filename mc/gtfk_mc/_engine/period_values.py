"""A position's value at the end of a margin period, in scenarios that go on from its paths."""

from typing import NamedTuple

from gtfk_kernels import Floats
from gtfk_mc._engine.position_values import PositionValues
from gtfk_mc._exposure.margin.inside import Inside
from gtfk_mc._exposure.margin.law import START_ROWS, start_period
from gtfk_mc._exposure.margin.model import MarginModel
from gtfk_mc._exposure.margin.readers import (
    InnerExchange,
    InnerProtection,
    InnerTable,
    add_inner_converted,
    add_inner_options,
    add_inner_protection,
    fill_inner_values,
    settle_past,
    start_exchange,
)
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import Party
from gtfk_mc._pricing.black import BlackTerms
from gtfk_mc._pricing.position import Holding, Position


class InnerHolding(NamedTuple):
    holding: Holding
    table: InnerTable
    protections: list[InnerProtection]
    exchange: InnerExchange | None
    registers: Floats
    options: BlackTerms | None


class PeriodValues:
    """Its methods record the calls for one row, inside a loop of the tape.

    The position's values must have been recorded, so that its factors are simulated.
    """

    def __init__(
        self,
        model: MarginModel,
        position: Position,
        insides: list[Inside],
        block: Block,
        party: Party,
    ) -> None:
        self.model, self._block, self._party = model, block, party
        self._outer, self.rows = PositionValues(position, block, party), len(model.probes.layout)
        self._names = {name for name in position.factors if name in model.laws}
        if any(each.spot for each in position.holdings):
            self._names.add(block.base_rate)
        self.holdings = list(map(self._inner, position.holdings, insides))

    def _start(self, name: str) -> Floats:
        return self._block.empty(f"start of {name}", START_ROWS)

    def _reference(self, name: str) -> tuple[Floats, Floats, Floats]:
        return self._block.reference(self._party, name, kept=True)

    def _inner(self, holding: Holding, inside: Inside) -> InnerHolding:
        block, model, currency, table = self._block, self.model, holding.currency, holding.table
        start, inner, exchange = self._start(f"IR:{currency}"), [], None
        for name, protection in holding.protections:
            entries = protection.entries_of_last(table.nodes.size, self.rows)
            risks = inside.rate, model.factors.index(f"CR:{name}")
            starts, paths = (start, self._start(f"CR:{name}")), self._reference(name)
            inner.append(InnerProtection(protection, entries, risks, starts, *paths[1:]))
        if holding.spot:
            risk, rates = model.factors.index(f"FX:{currency}"), block.empty(f"FX:{currency}", 1)
            exchange = InnerExchange(risk, *model.exchanges[currency], rates)
        registers = block.empty(
            f"registers {holding.name}", table.reads.gates + table.reads.ring + 1
        )
        own = InnerTable(table, inside, start, block.common(f"IR:{currency}")[1])
        options = holding.options and holding.options.last(self.rows)
        return InnerHolding(holding, own, inner, exchange, registers, options)

    def start_factors(self) -> None:
        block, turn = self._block, self._block.tape.turn
        for name in sorted(self._names):
            is_rate = name.startswith("IR:")
            states = (block.common(name) if is_rate else self._reference(name[3:]))[0]
            block.record(start_period, self.model.laws[name], turn, states, self._start(name))
        for holding, own, _, exchange, *_ in self.holdings:
            if exchange:
                fx, base = self._outer.exchange(holding), self._start(block.base_rate)
                block.record(start_exchange, exchange, turn, fx, own.start, base)

    def start(self) -> None:
        self.start_factors()
        block = self._block
        for holding, own, _, _, registers, _ in self.holdings:
            currency = holding.currency
            paths = block.common(f"IR:{currency}")[0], block.bridges(currency, holding.table)
            block.record(
                settle_past, own, block.tape.turn, *paths, block.flips(currency), registers
            )

    def total(self, ways: Scenarios) -> Floats:
        """Indexed [batch, lane], until the next call."""
        block, batches = self._block, ways.picks.shape[1]
        out = (block.empty if self.holdings else block.zeros)("inner values", batches)
        for k, each in enumerate(self.holdings):
            if each.exchange is None:
                self._fill(each, ways, out, not k)
            else:
                block.record(
                    add_inner_converted, each.exchange, ways, self.local(each, ways), not k, out
                )
        return out

    def local(self, holding: InnerHolding, ways: Scenarios) -> Floats:
        self._fill(
            holding, ways, out := self._block.empty("inner local", ways.picks.shape[1]), True
        )
        return out

    def gains(self, holding: InnerHolding, ways: Scenarios) -> Floats:
        """Those of a holding of options."""
        out = self._block.empty("inner gains", ways.picks.shape[1])
        self._block.record(fill_inner_values, holding.table, ways, holding.registers, out)
        return out

    def _fill(self, holding: InnerHolding, ways: Scenarios, out: Floats, first: bool) -> None:
        """Only a holding of options can come after another, and then adds to `out`."""
        if holding.options:
            gains = self.gains(holding, ways)
            self._block.record(add_inner_options, holding.options, ways, gains, first, out)
            return
        self._block.record(fill_inner_values, holding.table, ways, holding.registers, out)
        for protection in holding.protections:
            self._block.record(add_inner_protection, protection, ways, out)
