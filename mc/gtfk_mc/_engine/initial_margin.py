"""Dynamic initial margin on a block of paths, and each trade's part in it."""

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, kernel
from gtfk_kernels.lanes import load
from gtfk_mc._engine.period_values import PeriodValues
from gtfk_mc._exposure.margin.model import MarginModel
from gtfk_mc._exposure.margin.probes import Margins, weigh_scenarios
from gtfk_mc._exposure.margin.quadratic import quadratic_margins
from gtfk_mc._exposure.margin.sample import MOST_BATCHES, Sample, choose_sample, sampled_margins
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._measures.exposure import add_to
from gtfk_mc._model.block import Block
from gtfk_mc._sampling.sobol import directions


def initial_margins(block: Block, values: PeriodValues, called: Floats, parted: bool) -> Margins:
    """If they are to be `parted` among scenarios, they keep their points."""
    model, turn, rows = values.model, block.tape.turn, values.rows
    probes, risks = model.probes, model.probes.partners.size
    found = Margins(
        block.empty("margins", 2, rows),
        block.empty("margin points", 2 * rows, risks * parted),
        block.empty("sampled", rows),
        np.zeros(rows, np.int64),
    )
    weights, doubts = block.empty("weights", MOST_BATCHES).reshape(-1), block.empty("doubts", 2)
    draws = directions(), block.inner_keys(risks), block.tape.block
    sample = Sample(1 - model.quantile, *draws, weights)
    picks, paths = np.zeros((2, 1, MOST_BATCHES * BLOCK), np.int64)
    normals = block.empty("inner normals", MOST_BATCHES, risks)
    ways = Scenarios(turn, np.zeros(rows, np.int64), picks, paths[0], normals)
    with block.tape.loop(rows):
        values.start()
        probed = values.total(probes.scenarios(turn, ladders=True))
        block.record(quadratic_margins, probes, turn, probed, called, found, doubts)
        block.record(choose_sample, probes, sample, doubts, found, ways)
        block.record(sampled_margins, sample, ways, values.total(ways), called, found)
    return found


def weighed_scenarios(
    model: MarginModel, block: Block, found: Margins
) -> list[tuple[Scenarios, Floats]]:
    """Inside a loop: those that make the row's margins, with weights by [side, batch, path]."""
    probes, turn = model.probes, block.tape.turn
    picks = np.arange(len(found.points)).reshape(-1, 2)
    chosen = Scenarios(turn, found.counts, picks, found.counts[:0], found.points)
    weights = block.empty("probes' weights", 2, probes.weighed.max()), block.empty("chosen", 2, 2)
    block.record(weigh_scenarios, probes, turn, found, *weights)
    return [(probes.scenarios(turn, ladders=False), weights[0]), (chosen, weights[1])]


def margin_parts(block: Block, found: Margins, values: PeriodValues, called: Floats) -> Floats:
    """A trade's own moves in the netting set's scenarios, indexed [side, row, path]."""
    parts = block.zeros("margin parts", 2 * values.rows).reshape(2, values.rows, BLOCK)
    with block.tape.loop(values.rows):
        values.start()
        for ways, weights in weighed_scenarios(values.model, block, found):
            block.record(_add_moves, ways, weights, values.total(ways), called, parts)
    return parts


@kernel
def _add_moves(
    ways: Scenarios, weights: Floats, values: Floats, called: Floats, parts: Floats
) -> None:
    row = ways.turn[0]
    for batch in range(ways.counts[row]):
        for i in range(0, BLOCK, WIDTH):
            move = load(values, batch * BLOCK + i) - load(called, row * BLOCK + i)
            for side in range(2):
                add_to(parts[side], row * BLOCK + i, move * load(weights[side], batch * BLOCK + i))
