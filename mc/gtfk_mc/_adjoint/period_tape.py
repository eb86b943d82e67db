"""The part of the adjoint's tape that pulls the slopes to initial margin back to the tables."""

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._adjoint.ledger import Ledger
from gtfk_mc._adjoint.path_period import (
    RateScores,
    pull_inner_converted,
    pull_inner_options,
    pull_inner_protection,
    pull_inner_values,
    pull_past,
    scenario_slopes,
)
from gtfk_mc._adjoint.path_values import Room, room_for
from gtfk_mc._adjoint.tallies import MEASURES
from gtfk_mc._engine.initial_margin import weighed_scenarios
from gtfk_mc._engine.member import Member
from gtfk_mc._engine.period_values import InnerHolding
from gtfk_mc._exposure.margin.probes import Margins
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._model.block import Block


class PeriodTape:
    def __init__(self, member: Member, block: Block, ledger: Ledger) -> None:
        self._block, self._ledger, self._values = block, ledger, member.period_values(block)
        self._holdings = [
            (each, room_for(each.holding.table.reads), np.zeros(1, np.int64))
            for each in self._values.holdings
        ]

    def pull(self, found: Margins, slopes: Floats, gross: Floats) -> None:
        """From the `slopes` to exposures. `gross` gets those to the values at the calls."""
        block, values = self._block, self._values
        with block.tape.loop(values.rows):
            values.start_factors()
            self._pull_past(block.tape.turn)
            for ways, weights in weighed_scenarios(values.model, block, found):
                own = block.empty("inner slopes", MEASURES, ways.picks.shape[1])
                block.record(scenario_slopes, ways, weights, slopes, gross, own)
                for holding, room, _ in self._holdings:
                    self._pull_holding(holding, room, ways, own)
        self._pull_past(np.array([values.rows]))

    def _pull_past(self, turn: Ints) -> None:
        block = self._block
        for (holding, own, *_), room, pulled in self._holdings:
            currency = holding.currency
            paths = block.common(f"IR:{currency}")[0], block.bridges(currency, holding.table)
            block.record(pull_past, own, turn, paths, room, pulled, self._ledger.table(holding))

    def _pull_holding(
        self, inner: InnerHolding, room: Room, ways: Scenarios, slopes: Floats
    ) -> None:
        block, ledger, inner = self._block, self._ledger, inner._replace(registers=room.registers)
        holding, table, protections, exchange, _, options = inner
        if exchange:
            local = self._values.local(inner, ways)
            converted = table.inside.spans, local, slopes, ledger.exchange(holding.currency)
            slopes = block.empty("inner local slopes", *slopes.shape[:2])
            block.record(pull_inner_converted, exchange, ways, *converted, slopes)
        if options:
            gains, outer = self._values.gains(inner, ways), slopes
            slopes = block.empty("inner gain slopes", *slopes.shape[:2])
            to = slopes, ledger.deviations(holding)
            block.record(pull_inner_options, options, ways, gains, outer, to)
        name = f"IR:{holding.currency}"
        rate = ledger.rates[name][1] if name in ledger.rates else np.ones(holding.table.axis.size)
        scores = RateScores(ledger.scores(name), block.common(name)[0], rate)
        block.record(pull_inner_values, table, ways, slopes, room, scores, ledger.table(holding))
        for k, protection in enumerate(protections):
            splines = ledger.protection(holding, k)
            block.record(pull_inner_protection, protection, ways, slopes, splines)
