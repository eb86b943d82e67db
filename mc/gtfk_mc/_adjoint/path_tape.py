"""The tape that values one netting set on a block of paths, and then pulls its slopes back."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints
from gtfk_mc._adjoint.path_exposure import Scores, path_figures, pull_exposures, weigh_scores
from gtfk_mc._adjoint.path_jumps import (
    CHOICE_ROWS,
    choose_exercises,
    jump_slopes,
    score_default,
)
from gtfk_mc._adjoint.path_margin import Calls, pull_calls
from gtfk_mc._adjoint.path_period import (
    pull_inner_converted,
    pull_inner_protection,
    pull_inner_values,
    pull_past,
    scenario_slopes,
)
from gtfk_mc._adjoint.path_values import (
    Room,
    TableTallies,
    pull_converted,
    pull_protection,
    pull_values,
    room_for,
)
from gtfk_mc._adjoint.tallies import MEASURES, Tallies
from gtfk_mc._margin.probes import Margins
from gtfk_mc._margin.scenarios import Scenarios
from gtfk_mc._sampling.normals import BLOCK
from gtfk_mc._simulation.block import Block, Variant
from gtfk_mc._simulation.initial_margin import weighed_scenarios
from gtfk_mc._simulation.member import Exposure, Member
from gtfk_mc._simulation.period_values import InnerHolding, PeriodValues
from gtfk_mc._simulation.position_values import PositionValues
from gtfk_mc._simulation.settings import Settings
from gtfk_mc._tables.lattice import Scene, Survival
from gtfk_mc._tables.position import Holding
from gtfk_mc._tables.protection import RANK
from gtfk_mc._tables.splines import Axis
from gtfk_mc._tables.values import Reads

# The names of the two parties' factors here. No currency or reference has these.
THEIRS, OURS = "counterparty", "own"
_Jumps = tuple[Floats, Floats]
_NO_JUMPS: _Jumps = np.empty(0), np.empty((MEASURES, 1, BLOCK))


class PathTables(NamedTuple):
    """`rates` holds r(Y) of each factor whose rate is scaled, and `windows` each currency's."""

    scene: Scene
    own: Survival
    member: Member
    rates: dict[str, tuple[Axis, Floats]]
    windows: dict[str, Floats]
    settings: Settings

    def player(self) -> "AdjointTape":
        return AdjointTape(self)


def function_places(reads: Reads) -> Ints:
    gated = reads.registers[reads.first_terms[:-1]] < reads.gates
    return np.where(gated, np.cumsum(gated) - 1, -1)


class AdjointTape:
    counts = ()

    def __init__(self, tables: PathTables) -> None:
        scene, own, member, self._rates, self._windows, settings = tables
        self._member, self._tallies, self._scored = member, Tallies(), dict[str, Floats]()
        self._base, self._nodes = f"IR:{scene.currencies[0]}", scene.times.size
        self._block = block = Block(
            scene, settings.sampler, settings.paths, len(member.party.references)
        )
        self._weights = member.weights(block, block.survival(OURS, own), settings.first_to_default)
        exposure, rows = member.exposure(block), member.nodes.size
        jumps = self._jumps(exposure)

        slopes, funding = (
            block.empty("slopes", MEASURES, rows),
            self._tallies.numbers("funding", rows),
        )
        to = Scores(*map(self._scores, (self._base, THEIRS, OURS)), funding)  # type: ignore[call-arg]
        block.record(pull_exposures, self._weights, exposure.values, exposure.margins, to, slopes)
        if member.margining is not None:
            slopes = self._pull_margin(exposure, slopes)
        self._pull_position(slopes, jumps)

        for name in sorted(self._scored.keys() & self._rates.keys()):
            out = self._tallies.numbers(("steps", name), 2 * (self._nodes - 1))
            states = self._states(name, {THEIRS: member.party.survival, OURS: own})
            block.record(weigh_scores, self._scored[name], states, *self._rates[name], out)

    def play(self, blocks: range) -> dict[object, Floats]:
        self._block.tape.play(blocks)
        return self._tallies.take()

    def _scores(self, name: str) -> Floats:
        """A scaled rate's slopes depend on the path, so its scores are kept by path."""
        if name not in self._scored:
            self._scored[name] = (
                np.zeros((MEASURES, self._nodes, BLOCK))
                if name in self._rates
                else self._tallies.numbers(("nodes", name), self._nodes)
            )
        return self._scored[name]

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
        for currency, _, table, _ in member.position.holdings:
            if self._windows[currency].any():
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
                    score_default, *paths_of_name, figures, without, self._scores(f"CR:{name}")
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
        block.record(pull_calls, self._weights, calls, slopes, self._scores(self._base), gross)
        if exposure.initial:
            self._pull_initial_margin(exposure.initial, slopes, gross)
        return gross

    def _pull_initial_margin(self, found: Margins, slopes: Floats, gross: Floats) -> None:
        block, model = self._block, self._member.margin_model
        assert model
        values = self._member.period_values(block)
        rooms = [room_for(each.holding.table.reads) for each in values.holdings]
        pulled = np.zeros((len(rooms), 1), np.int64)

        def past(turn: Ints) -> None:
            for (holding, own, *_), room, count in zip(values.holdings, rooms, pulled, strict=True):
                currency, to = holding.currency, self._table_tallies(holding)
                paths = block.common(f"IR:{currency}")[0], block.bridges(currency, holding.table)
                block.record(pull_past, own, turn, paths, room, count, to)

        with block.tape.loop(values.rows):
            values.start_factors()
            past(block.tape.turn)
            for ways, weights in weighed_scenarios(model, block, found):
                own = block.empty("inner slopes", MEASURES, ways.picks.shape[1])
                block.record(scenario_slopes, ways, weights, slopes, gross, own)
                for holding, room in zip(values.holdings, rooms, strict=True):
                    self._pull_inner(values, holding, ways, own, room)
        past(np.array([values.rows]))

    def _pull_inner(
        self, values: PeriodValues, inner: InnerHolding, ways: Scenarios, slopes: Floats, room: Room
    ) -> None:
        block, (holding, table, protections, exchange, _) = self._block, inner
        if exchange:
            local = values.local(inner._replace(registers=room.registers), ways)
            converted = slopes, self._exchange_scores(holding.currency)
            slopes = block.empty("inner local slopes", *slopes.shape[:2])
            spans = table.inside.spans
            block.record(pull_inner_converted, exchange, ways, spans, local, *converted, slopes)
        scores, to = self._scores(f"IR:{holding.currency}"), self._table_tallies(holding)
        block.record(pull_inner_values, table, ways, slopes, room, scores, to)
        for k, protection in enumerate(protections):
            splines = self._protection_tallies(holding, k)
            block.record(pull_inner_protection, protection, ways, slopes, splines)

    def _pull_position(self, slopes: Floats, jumps: dict[str, _Jumps]) -> None:
        block, position, rows = self._block, self._member.position, slopes.shape[1]
        values = PositionValues(position, block, self._member.party)
        for holding in position.holdings:
            currency, own = holding.currency, slopes
            if holding.spot is not None:
                local, own = block.zeros("local", rows), block.empty("local slopes", MEASURES, rows)
                values.add_local(holding, local)
                scores = self._exchange_scores(currency)
                block.record(pull_converted, values.exchange(holding), local, slopes, scores, own)
            self._pull_holding(holding, own, jumps.get(currency, _NO_JUMPS))

    def _pull_holding(self, holding: Holding, slopes: Floats, jumps: _Jumps) -> None:
        block, (currency, _, table, protections) = self._block, holding
        states, discounts = block.common(f"IR:{currency}")
        paths, to = (
            (states, discounts, block.bridges(currency, table)),
            self._table_tallies(holding),
        )
        block.record(pull_values, table, paths, slopes, jumps, self._scores(f"IR:{currency}"), to)
        for k, (name, protection) in enumerate(protections):
            reference = block.reference(self._member.party, name)
            splines = self._protection_tallies(holding, k)
            block.record(pull_protection, protection, states, reference, slopes, splines)

    def _exchange_scores(self, currency: str) -> tuple[Floats, Floats, Floats]:
        spot = self._tallies.numbers(("spot", currency), 1)
        return self._scores(f"IR:{currency}"), self._scores(self._base), spot

    def _table_tallies(self, holding: Holding) -> TableTallies:
        tallies, (currency, _, table, _) = self._tallies, holding
        places, events = function_places(table.reads), len(table.events.links)
        return TableTallies(
            places,
            tallies.splines(("functions", currency), places.max(initial=-1) + 1, table.axis.size),
            tallies.numbers(("bonds", currency), places.size),
            tallies.splines(("events", currency), events, table.axis.size),
            tallies.numbers(("scales", currency), events),
            tallies.numbers(("accounts", currency), len(table.accounts)),
        )

    def _protection_tallies(self, holding: Holding, k: int) -> tuple[Floats, Floats]:
        tallies, currency, (_, table) = self._tallies, holding.currency, holding.protections[k]
        count = RANK * len(table.links)
        return (
            tallies.splines(("protection bonds", currency, k), count, table.rate_axis.size),
            tallies.splines(("claims", currency, k), count, table.credit_axis.size),
        )
