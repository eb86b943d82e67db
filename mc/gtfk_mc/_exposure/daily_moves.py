"""The value's moves from day to day, for collateral that remembers its past calls.

A minimum transfer, or calls that are not daily, make the balance depend on the value's path inside
a step. That path is Brownian, with the deviation that the tables' slopes give on the step's dates.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gtfk import FittedModel, StateProcess
from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, store
from gtfk_mc._market.factors import Factor
from gtfk_mc._model.bridge import mean_scales
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.loadings import step_loadings
from gtfk_mc._operations.bars import add_row, add_to, pass_back
from gtfk_mc._operations.operation import operation
from gtfk_mc._operations.products import fill_zeros
from gtfk_mc._operations.registers import Registers
from gtfk_mc._operations.states import OnPaths
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.evaluator import PathStates, evaluate
from gtfk_mc._pricing.position import Position

_DAY = 1 / 365
# A slope is taken over this share of the state's deviation in a day.
_SHIFT = 0.02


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
    loadings = step_loadings(market, factors, np.array([0.0, _DAY]))
    for factor, (streams, (weights,), _) in zip(factors, loadings, strict=True):
        if factor not in market._sources:
            shift, sizes = 1.0, np.full(times.size, market.fx[factor.name].vol * _DAY**0.5)
        elif isinstance(source := market._sources[factor], FittedModel):
            process = StateProcess(source, times[-1] + _DAY)
            shift = _SHIFT * process.deviation(_DAY)
            sizes = mean_scales(process, np.maximum(times - _DAY, 0.0), times + _DAY) / _SHIFT
        else:
            continue
        if shift and sizes.any():
            found[factor] = DailyMove(shift, streams, np.outer(weights, sizes))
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
        self, rate: Any, table: ValueTable, purpose: Any = "registers"
    ) -> tuple[OnPaths, OnPaths, Registers]:
        paths, _, registers = self._unshifted.of_table(rate, table, purpose)
        return paths, self.of_factor(rate), registers


@kernel
def _shift(nodes: Ints, states: Floats, shift: float, out: Floats) -> None:
    """out = states + shift on the `nodes`. Both are (node, path)."""
    for node in nodes:
        for at in range(node * BLOCK, (node + 1) * BLOCK, WIDTH):
            store(out, at, load(states, at) + shift)


def daily_variances(
    position: Position, moves: dict[Factor, DailyMove], dates: int, paths: PathStates
) -> Floats:
    """The variance of the value's move in a day, on the position's first rows, as (date, path)."""
    position, program = position._replace(nodes=position.nodes[:dates]), paths.block.program
    states, parts = paths.on(position).of_factor(paths.block.base_rate), dict[int, Floats]()
    for factor, sign, values in _differences(position, moves, paths):
        for stream, weights in zip(
            moves[factor].streams.tolist(), moves[factor].weights, strict=True
        ):
            if stream not in parts:
                parts[stream] = program.array(("move", stream), dates)
                program.record(fill_zeros, states, parts[stream])
            program.record(add_scaled, sign * weights, values, parts[stream])
    program.record(fill_zeros, states, variances := program.array("variances", dates))
    for part in parts.values():
        program.record(add_squares, part, variances)
    return variances


def _differences(
    position: Position, moves: dict[Factor, DailyMove], paths: PathStates
) -> Iterator[tuple[Factor, float, Floats]]:
    """Values whose signed sum, for each factor, is the change that its shift makes."""
    for holding in position.holdings:
        parts: list[tuple[Factor, Any]] = [(holding.rate, holding)]
        for each in holding.protections:
            parts.append((each[0], holding._replace(tables=[], options=[], protections=[each])))
        for factor, part in parts:
            alone, fx = position._replace(holdings=[part]), part is holding and holding.fx
            if factor in moves or fx in moves:
                values = evaluate(alone, paths.on(alone), "unshifted")
            if fx and fx in moves:
                yield fx, 1.0, values
            if factor in moves:
                yield factor, -1.0, values
                shifted = _Shifted(paths, alone, factor, moves[factor].shift)
                yield factor, 1.0, evaluate(alone, shifted, "shifted values")


@operation
def add_scaled(weights: Floats, values: Floats, out: Floats) -> None:
    """out += weights · values, where those are (row,) and (row, path)."""
    for row, weight in enumerate(weights):
        for at in range(row * BLOCK, (row + 1) * BLOCK, WIDTH):
            add_to(out, at, weight * load(values, at))


@add_scaled.adjoint
def _(weights: Floats, out_bar: Floats, values_bar: Floats) -> None:
    """v̄ += weights · ō."""
    for column in range(len(out_bar)):
        for row, weight in enumerate(weights):
            add_row(values_bar, column, row, weight, out_bar[column, row])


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
