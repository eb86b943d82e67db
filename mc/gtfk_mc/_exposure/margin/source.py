"""Margin periods as a source of states for the evaluator."""

from collections.abc import Hashable
from typing import NamedTuple, cast

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._exposure.margin.law import START_ROWS, start_fx, start_period
from gtfk_mc._exposure.margin.model import MarginModel
from gtfk_mc._exposure.margin.period import InScenarios, MarginPeriods
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._market.factors import Factor, FxRate, Rate, SecondFactor
from gtfk_mc._operations.registers import Registers
from gtfk_mc._operations.states import States, joined
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.evaluator import PathStates, evaluate
from gtfk_mc._pricing.position import Position


class MarginedPosition(NamedTuple):
    """A netting set's position, or one of its trades'. It has `periods` for each of its tables."""

    model: MarginModel
    position: Position
    periods: list[list[MarginPeriods]]


class PeriodStates:
    """It is made before a loop of the program over the periods, and used inside that."""

    def __init__(self, margined: MarginedPosition, paths: PathStates) -> None:
        (self._model, self._position, periods), self.paths = margined, paths
        block, self._program = paths.block, paths.block.program
        factors = {
            x for each in (block.base_rate, *self._position.factors) for x in block.states_of(each)
        }
        self._starts = {
            x: self._program.array(("start", x), START_ROWS) for x in sorted(factors, key=str)
        }
        self._paths = {x: paths.block.paths(x, paths.party, keep=True) for x in self._starts}
        # Registers last from one period to the next.
        tables = ((each.rate, table) for each in self._position.holdings for table in each.tables)
        self._tables = {
            id(table): (its_periods, *paths.of_table(rate, table, ("period registers", k)))
            for k, ((rate, table), its_periods) in enumerate(zip(tables, periods, strict=True))
        }

    def start(self) -> None:
        """Find each factor's law from the paths' states at the start of the turn's period."""
        program, starts, base = self._program, self._starts, self.paths.block.base_rate
        for factor in filter(self._model.laws.__contains__, starts):
            whole = factor.rate if isinstance(factor, SecondFactor) else factor
            law, states = self._model.laws[factor], self._paths[whole].states
            program.record(start_period, law, program.turn, states, starts[factor])
        for factor in filter(self._model.fx_laws.__contains__, starts):
            rates = starts[cast(FxRate, factor).rate], starts[base]
            program.record(
                start_fx, self._model.fx_laws[factor], program.turn, *rates, starts[factor]
            )

    def value(self, scenarios: Scenarios) -> Floats:
        """The position's at the end of the turn's period, of (batch, lane), until the next call."""
        self._scenarios = scenarios
        return evaluate(self._position, self)

    def array(self, purpose: Hashable) -> Floats:
        return self._program.array(("inner", purpose), self._scenarios.picks.shape[1])

    def of_factor(self, factor: Factor, periods: MarginPeriods | None = None) -> InScenarios:
        # Any table's periods serve a read that has no events.
        periods, factors = periods or self._model.periods[0][0], self._model.factors
        risk = factors.index(factor) if factor in factors else 0
        earnings = self._program.array(
            ("earnings", isinstance(factor, SecondFactor)),
            np.diff(periods.interest.bounds).max() + 1,
        )
        paths = self._starts[factor], *self._paths[factor]
        return InScenarios(self._scenarios, periods, risk, *paths, earnings)

    def of_rate(self, rate: Rate) -> States:
        return joined(list(map(self.of_factor, self.paths.block.states_of(rate))))

    def of_table(self, rate: Rate, table: ValueTable) -> tuple[States, States, Registers]:
        periods, paths, _, registers = self._tables[id(table)]
        states = map(self.of_factor, self.paths.block.states_of(rate), periods)
        return paths, joined(list(states)), registers
