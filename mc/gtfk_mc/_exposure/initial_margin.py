"""Dynamic initial margin on a block of paths, each trade's part in it, and its adjoint.

Given the scenarios that make it, a margin is a weighted sum of the value's moves in them. Those are
the quantile's own, so their move has no effect. That sum gives both the parts and the adjoint.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats
from gtfk_kernels.lanes import load
from gtfk_mc._exposure.margin.probes import Margins, weigh_scenarios
from gtfk_mc._exposure.margin.quadratic import quadratic_margins
from gtfk_mc._exposure.margin.sample import MOST_BATCHES, Sample, choose_sample, sampled_margins
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._exposure.margin.source import MarginedPosition, PeriodStates
from gtfk_mc._operations.bars import add_to, bar_offset
from gtfk_mc._operations.operation import operation
from gtfk_mc._pricing.evaluator import PathStates
from gtfk_mc._sampling.sobol import directions


def initial_margins(
    margined: MarginedPosition, paths: PathStates, values: Floats, keep_points: bool
) -> Margins:
    """`values` start with the rows at the calls. Parts and adjoints need the points kept."""
    block, program, model = paths.block, paths.block.program, margined.model
    probes, turn, (rows, risks) = model.probes, program.turn, model.probes.layout.shape
    with program.aside():
        found = Margins(
            program.array("margins", 2, rows),
            program.array("margin points", 2 * rows, risks * keep_points),
            program.array("sampled", rows),
            np.zeros(rows, np.int64),
        )
        weights, errors = program.array("weights", MOST_BATCHES), program.array("errors", 2)
        draws = directions(), block.inner_keys(risks), program.block
        sample = Sample(1 - model.quantile, *draws, weights.reshape(-1))
        picks, chosen = np.zeros((2, 1, MOST_BATCHES * BLOCK), np.int64)
        normals = program.array("inner normals", MOST_BATCHES, risks)
        sampled = Scenarios(turn, np.zeros(rows, np.int64), picks, chosen[0], normals)
        period = PeriodStates(margined, paths)
        with program.loop(rows):
            period.start()
            probed = period.value(probes.scenarios(turn, with_levels=True))
            program.record(quadratic_margins, probes, turn, probed, values, found, errors)
            program.record(choose_sample, probes, sample, errors, found, sampled)
            program.record(sampled_margins, sample, sampled, period.value(sampled), values, found)
    defer_margins(margined, paths, values, found)
    return found


def defer_margins(
    margined: MarginedPosition, paths: PathStates, values: Floats, found: Margins
) -> None:
    """Let a reversal take the adjoint of the margins that were `found` to this position."""
    adjoint = partial(_record_adjoint, margined, paths, values, found)
    paths.block.program.defer(adjoint, found.amounts)


def margin_parts(
    trade: MarginedPosition, paths: PathStates, values: Floats, found: Margins
) -> Floats:
    """A trade's own moves in the netting set's scenarios, of (side, row, path)."""
    program = paths.block.program
    parts = program.clear(program.array("margin parts", *found.amounts.shape[:2]))
    for period, scenarios, weights in _weighted_scenarios(trade, paths, found):
        program.record(add_moves, scenarios, weights, period.value(scenarios), values, parts)
    return parts


def _record_adjoint(
    margined: MarginedPosition, paths: PathStates, values: Floats, found: Margins, program: Any
) -> None:
    """Each row's scenarios are valued again and reversed at once, so none need be kept."""
    with program.reversing():
        for period, scenarios, weights in _weighted_scenarios(margined, paths, found):
            with program.reversing():
                inner = period.value(scenarios)
                program.record_adjoint(add_moves, scenarios, weights, inner, values, found.amounts)


def _weighted_scenarios(
    margined: MarginedPosition, paths: PathStates, found: Margins
) -> Iterator[tuple[PeriodStates, Scenarios, Floats]]:
    """Inside a loop over the rows: the probes, and then each side's sampled scenario."""
    program, probes, period = (
        paths.block.program,
        margined.model.probes,
        PeriodStates(margined, paths),
    )
    picks = np.arange(len(found.points)).reshape(-1, 2)
    chosen = Scenarios(program.turn, found.counts, picks, found.counts[:0], found.points)
    weights = program.array("probe weights", 2, probes.fitted.max()), program.array("chosen", 2, 2)
    with program.loop(len(picks)):
        period.start()
        with program.aside():
            program.record(weigh_scenarios, probes, program.turn, found, *weights)
        yield period, probes.scenarios(program.turn, with_levels=False), weights[0]
        yield period, chosen, weights[1]


@operation
def add_moves(
    scenarios: Scenarios, weights: Floats, inner: Floats, values: Floats, out: Floats
) -> None:
    """out[side, row] += Σ weights[side, batch] · (inner[batch] − values[row]), for one turn."""
    row = scenarios.turn[0]
    for batch in range(scenarios.counts[row]):
        for i in range(0, BLOCK, WIDTH):
            move = load(inner, batch * BLOCK + i) - load(values, row * BLOCK + i)
            for side in range(2):
                add_to(out[side], row * BLOCK + i, move * load(weights[side], batch * BLOCK + i))


@add_moves.adjoint
def _(
    scenarios: Scenarios, weights: Floats, out_bar: Floats, inner_bar: Floats, values_bar: Floats
) -> None:
    """inner_bar[batch] += Σ weights[side, batch] · ō[side, row], which values_bar[row] loses."""
    row, rows = scenarios.turn[0], out_bar.shape[1] // 2
    for batch in range(scenarios.counts[row]):
        for column in range(len(out_bar)):
            received, posted = (
                bar_offset(out_bar, column, row, 0),
                bar_offset(out_bar, column, rows + row, 0),
            )
            inner, called = (
                bar_offset(inner_bar, column, batch, 0),
                bar_offset(values_bar, column, row, 0),
            )
            for i in range(0, BLOCK, WIDTH):
                move_bar = load(out_bar, received + i) * load(weights[0], batch * BLOCK + i)
                move_bar += load(out_bar, posted + i) * load(weights[1], batch * BLOCK + i)
                add_to(inner_bar, inner + i, move_bar)
                add_to(values_bar, called + i, 0.0 - move_bar)
