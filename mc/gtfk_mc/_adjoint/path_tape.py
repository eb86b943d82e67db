"""The tape that values one netting set on a block of paths, and then pulls its slopes back."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, Floats
from gtfk_kernels.splines import Axis
from gtfk_mc._adjoint.ledger import Ledger
from gtfk_mc._adjoint.path_exposure import Scores, path_figures, pull_exposures, weigh_scores
from gtfk_mc._adjoint.path_jumps import CHOICE_ROWS, choose_exercises, jump_slopes, score_default
from gtfk_mc._adjoint.path_margin import Calls, pull_calls
from gtfk_mc._adjoint.path_values import pull_converted, pull_options, pull_protection, pull_values
from gtfk_mc._adjoint.period_tape import PeriodTape
from gtfk_mc._adjoint.tallies import MEASURES
from gtfk_mc._engine.member import Exposure, Member
from gtfk_mc._engine.position_values import PositionValues
from gtfk_mc._engine.settings import Settings
from gtfk_mc._model.block import Block, Variant
from gtfk_mc._model.cross_asset import Scene, Survival
from gtfk_mc._pricing.position import Holding

# The names of the two parties' factors here. No currency or reference has these.
THEIRS, OURS = "counterparty", "own"
_Jumps = tuple[Floats, Floats]
_NO_JUMPS: _Jumps = np.empty(0), np.empty((MEASURES, 1, BLOCK))


class PathTables(NamedTuple):
    """`rates` holds r(Y) of each factor whose rate is scaled, and `windows` each holding's."""

    scene: Scene
    own: Survival
    member: Member
    rates: dict[str, tuple[Axis, Floats]]
    windows: dict[str, Floats]
    settings: Settings

    def player(self) -> "AdjointTape":
        return AdjointTape(self)


class AdjointTape:
    counts = ()

    def __init__(self, tables: PathTables) -> None:
        scene, own, self._member, rates, self._windows, settings = tables
        member, self._base = self._member, f"IR:{scene.currencies[0]}"
        self._ledger = Ledger(rates, self._base, scene.times.size)
        self._block = block = Block(
            scene, settings.sampler, settings.paths, len(member.party.references)
        )
        self._weights = member.weights(block, block.survival(OURS, own), settings.first_to_default)
        exposure, rows = member.exposure(block), member.nodes.size
        jumps = self._jumps(exposure)

        slopes, funding = (
            block.empty("slopes", MEASURES, rows),
            self._ledger.numbers("funding", rows),
        )
        to = Scores(*map(self._ledger.scores, (self._base, THEIRS, OURS)), funding)  # type: ignore[call-arg]
        block.record(pull_exposures, self._weights, exposure.values, exposure.margins, to, slopes)
        if member.margining is not None:
            slopes = self._pull_margin(exposure, slopes)
        self._pull_position(slopes, jumps)

        for name in sorted(self._ledger.scored.keys() & rates.keys()):
            out = self._ledger.numbers(("steps", name), 2 * (scene.times.size - 1))
            states = self._states(name, {THEIRS: member.party.survival, OURS: own})
            block.record(weigh_scores, self._ledger.scored[name], states, *rates[name], out)

    def play(self, blocks: range) -> dict[object, Floats]:
        self._block.tape.play(blocks)
        return self._ledger.take()

    def _states(self, name: str, parties: dict[str, Survival]) -> Floats:
        if name in parties:
            return self._block.states(name, parties[name])
        if name.startswith("IR:"):
            return self._block.common(name)[0]
        return self._block.reference(self._member.party, name[3:])[0]

    def _figures(self, exposure: Exposure) -> Floats:
        out = np.empty((MEASURES, 1, BLOCK))
        self._block.record(path_figures, self._weights, exposure.values, exposure.margins, out)
        return out

    def _jumps(self, exposure: Exposure) -> dict[str, _Jumps]:
        block, member, choices = self._block, self._member, {}
        for name, currency, _, table, *_ in member.position.holdings:
            if self._windows[name].any():
                choices[currency] = choice = np.empty((CHOICE_ROWS, BLOCK))
                states, bridges = block.common(f"IR:{currency}")[0], block.bridges(currency, table)
                block.record(
                    choose_exercises, table, self._windows[currency], states, bridges, choice
                )
        if not choices and not member.party.references:
            return {}

        figures, jumps = self._figures(exposure), {}
        for currency, choice in choices.items():
            with block.aside(Variant({currency: choice[0]})):
                jumps[currency] = choice[0], self._figures(member.exposure(block))
            block.record(jump_slopes, choice, figures, jumps[currency][1])
        if member.party.references:
            with block.aside(Variant(defaults=False)):
                without = self._figures(member.exposure(block))
            for name in member.party.references:
                _, *paths_of_name = block.reference(member.party, name)
                block.record(
                    score_default,
                    *paths_of_name,
                    figures,
                    without,
                    self._ledger.scores(f"CR:{name}"),
                )
        return jumps

    def _pull_margin(self, exposure: Exposure, slopes: Floats) -> Floats:
        block, member, rows = self._block, self._member, len(exposure.gross)
        gross = block.zeros("gross slopes", MEASURES * rows).reshape(MEASURES, rows, BLOCK)
        closing = exposure.gross[-member.nodes.size :]
        assert member.margining is not None
        calls = Calls(
            member.margining, exposure.called, closing, exposure.balances, exposure.margins
        )
        block.record(
            pull_calls, self._weights, calls, slopes, self._ledger.scores(self._base), gross
        )
        if exposure.initial:
            PeriodTape(member, block, self._ledger).pull(exposure.initial, slopes, gross)
        return gross

    def _pull_position(self, slopes: Floats, jumps: dict[str, _Jumps]) -> None:
        block, position, rows = self._block, self._member.position, slopes.shape[1]
        values = PositionValues(position, block, self._member.party)
        for holding in position.holdings:
            currency, own = holding.currency, slopes
            if holding.spot is not None:
                local, own = block.zeros("local", rows), block.empty("local slopes", MEASURES, rows)
                values.add_local(holding, local)
                scores = self._ledger.exchange(currency)
                block.record(pull_converted, values.exchange(holding), local, slopes, scores, own)
            if holding.options:
                gains, outer = values.gains(holding), own
                own = block.empty("gain slopes", MEASURES, rows)
                to = own, self._ledger.deviations(holding)
                block.record(pull_options, holding.options, gains, outer, to)
            self._pull_holding(holding, own, jumps.get(holding.name, _NO_JUMPS))

    def _pull_holding(self, holding: Holding, slopes: Floats, jumps: _Jumps) -> None:
        block, currency, table = self._block, holding.currency, holding.table
        states, discounts = block.common(f"IR:{currency}")
        paths, to = (
            (states, discounts, block.bridges(currency, table)),
            self._ledger.table(holding),
        )
        block.record(
            pull_values, table, paths, slopes, jumps, self._ledger.scores(f"IR:{currency}"), to
        )
        for k, (name, protection) in enumerate(holding.protections):
            reference = block.reference(self._member.party, name)
            splines = self._ledger.protection(holding, k)
            block.record(pull_protection, protection, states, reference, slopes, splines)
