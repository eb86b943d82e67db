"""The value's moves from day to day, for collateral that remembers its past calls.

A minimum transfer, or calls that are not daily, make the balance depend on the value's path inside
a step. That path is Brownian, with the deviation that the tables' slopes give on the step's dates.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from gtfk import StateProcess
from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, store
from gtfk_mc._market.factors import Factor, FxRate, Rate
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._model.bridge import mean_scales
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.loadings import combined, step_loadings
from gtfk_mc._operations.bars import add_to, pass_back
from gtfk_mc._operations.operation import operation
from gtfk_mc._operations.products import add_scaled, fill_zeros
from gtfk_mc._operations.registers import Registers
from gtfk_mc._operations.states import OnPaths, States
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.evaluator import PathStates, evaluate
from gtfk_mc._pricing.holding import Holding
from gtfk_mc._pricing.position import Position

_DAY = 1 / 365
# A slope is taken over this share of the state's deviation in a day, or of a price.
_SHIFT, _PRICE_SHIFT = 0.02, 1e-4


class DailyMove(NamedTuple):
    """A factor's move in a day: the normals of its `streams`, times `weights` of (stream, date).

    That is in units of the `shift` of its state, or of the logarithm of an exchange rate.
    """

    shift: float
    streams: Ints
    weights: Floats


def daily_moves(
    model: CrossAssetModel, factors: list[Factor], nodes: Ints
) -> dict[Factor, DailyMove]:
    """Those of the factors that move at all."""
    market, times, found = model.market, model.timeline.nodes[nodes], {}
    factors = market._states(*factors)
    noises = {x: PriceNoise.of(market, x.rate) for x in factors if isinstance(x, FxRate)}
    every = [*factors, *(each.factor for noise in noises.values() for each in noise.sources)]
    every = list(dict.fromkeys(every))
    loadings = {
        factor: each._replace(kinds=np.zeros(times.size, np.int64))
        for factor, each in zip(
            every, step_loadings(market, every, np.array([0.0, _DAY])), strict=True
        )
    }
    for factor in factors:
        own = loadings[factor]
        if isinstance(factor, FxRate):
            parts = [(loadings[x], vol(times) * _DAY**0.5) for x, _, vol in noises[factor].sources]
            own, sizes = combined(parts)
            shift, sizes = _PRICE_SHIFT, sizes / _PRICE_SHIFT
        elif source := market._dynamics.get(factor):
            process = StateProcess(source, times[-1] + _DAY)
            shift = _SHIFT * process.deviation(_DAY)
            sizes = mean_scales(process, np.maximum(times - _DAY, 0.0), times + _DAY) / _SHIFT
        else:
            continue
        if shift and sizes.any():
            found[factor] = DailyMove(shift, own.streams, (own.weights[own.kinds].T * sizes).copy())
    return found


class _Shifted(PathStates):
    """The paths with one factor's state moved on each date, and their past as it was."""

    def __init__(self, paths: PathStates, position: Position, factor: Factor, shift: float) -> None:
        super().__init__(paths.block, paths.party, position, paths.variant)
        self._unshifted, self._factor = paths.on(position), factor
        states = self.block.paths(factor, self.party).states
        self._states = self.block.program.array("shifted", len(states))
        self.block.program.record(_shift, position.nodes, states, shift, self._states)

    def of_factor(self, factor: Factor, normals: int = 0) -> OnPaths:
        paths = super().of_factor(factor, normals)
        return paths._replace(states=self._states) if factor == self._factor else paths

    def of_table(
        self, rate: Rate, table: ValueTable, purpose: Hashable = "registers"
    ) -> tuple[States, States, Registers]:
        paths, _, registers = self._unshifted.of_table(rate, table, purpose)
        return paths, self.of_rate(rate), registers


@kernel
def _shift(nodes: Ints, states: Floats, shift: float, out: Floats) -> None:
    """out = states + shift on the `nodes`. Both are (node, path)."""
    for node in nodes:
        for at in range(node * BLOCK, (node + 1) * BLOCK, WIDTH):
            store(out, at, load(states, at) + shift)


class DailyVariance:
    """It values holdings one by one, and notes how each moves on the rows of its own `position`."""

    def __init__(
        self, moves: dict[Factor, DailyMove], position: Position, paths: PathStates
    ) -> None:
        self._moves, self._position, self._program = moves, position, paths.block.program
        self._paths, self._by_stream = paths.on(position), dict[int, Floats]()

    def evaluate(
        self,
        position: Position,
        paths: PathStates,
        purpose: Hashable,
        amounts: Floats | None = None,
    ) -> Floats:
        """As `evaluate` does."""
        values = self._zeros(paths, purpose)
        for holding in position.holdings:
            part = evaluate(position._replace(holdings=[holding]), paths, "holding", amounts)
            self._program.record(add_scaled, np.ones(len(part)), part, values)
            self._add(holding.fx, _PRICE_SHIFT, part)
            self._add_shift(holding.rate, holding, part)
            bare = holding._replace(tables=[], overlays=[], protections=[])
            for name, table in holding.protections:
                self._add_shift(name, bare._replace(protections=[(name, table)]))
            # What multiplies a table has fixed, and moves no more.
            for overlay in (each for each in holding.overlays if not each.table):
                for factor in overlay.reach.factors:
                    self._add_shift(factor, bare._replace(overlays=[overlay]))
        return values

    def variances(self) -> Floats:
        """Those of the value's move in a day, as (date, path)."""
        variances = self._zeros(self._paths, "variances")
        for move in self._by_stream.values():
            self._program.record(add_squares, move, variances)
        return variances

    def covariances(self, factor: Factor) -> Floats:
        """Those of the value's move in a day with that of a factor's state, as (date, path)."""
        found, (shift, streams, weights) = (
            self._zeros(self._paths, "covariances"),
            self._moves[factor],
        )
        for stream, each in zip(streams.tolist(), weights, strict=True):
            if stream in self._by_stream:
                self._program.record(add_scaled, shift * each, self._by_stream[stream], found)
        return found

    def is_linked(self, factor: Factor) -> bool:
        return factor in self._moves and not self._by_stream.keys().isdisjoint(
            self._moves[factor].streams
        )

    def _add_shift(self, factor: Factor, holding: Holding, values: Floats | None = None) -> None:
        """The change in the holding's `values` when each of the factor's states shifts."""
        for state in filter(self._moves.__contains__, self._paths.block.states_of(factor)):
            alone = self._position._replace(holdings=[holding])
            self._add(
                state, -1.0, evaluate(alone, self._paths, "alone") if values is None else values
            )
            shifted = _Shifted(self._paths, alone, state, self._moves[state].shift)
            self._add(state, 1.0, evaluate(alone, shifted, "alone"))

    def _add(self, factor: Factor | None, sign: float, values: Floats) -> None:
        if factor is None or (move := self._moves.get(factor)) is None:
            return
        for stream, weights in zip(move.streams.tolist(), move.weights, strict=True):
            if stream not in self._by_stream:
                self._by_stream[stream] = self._zeros(self._paths, ("move", stream))
            self._program.record(add_scaled, sign * weights, values, self._by_stream[stream])

    def _zeros(self, paths: PathStates, purpose: Hashable) -> Floats:
        self._program.record(
            fill_zeros, paths.of_factor(paths.block.base_rate), out := paths.array(purpose)
        )
        return out


@operation
def add_squares(values: Floats, out: Floats) -> None:
    """out += values². Both are (row, path)."""
    for at in range(0, out.size, WIDTH):
        add_to(out, at, load(values, at) * load(values, at))


@add_squares.adjoint
def _(values: Floats, out_bar: Floats, values_bar: Floats) -> None:
    """v̄ += 2 · values · ō."""
    for row in range(len(values)):
        for i in range(0, BLOCK, WIDTH):
            pass_back(out_bar, row, i, 2.0 * load(values, row * BLOCK + i), values_bar, row)
