"""The sums that blocks of paths add to, and a netting set's exposure profiles among them."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, kernel
from gtfk_kernels.lanes import at_least, load, splat, store, total
from gtfk_mc._measures.adjustments import MEASURES
from gtfk_mc._measures.weighted_sums import Amounts, Measures
from gtfk_mc._operations.bars import add_to
from gtfk_mc._sampling.sobol import SCRAMBLINGS

MEAN_DATES = 8


class Sums(NamedTuple):
    """All are discounted. A side is what they owe us, and then what we owe.

    A measure's slot j sums the j-th path of each block, before loss given default. Slots are
    independent, and add up across netting sets, so any total gets a standard error.
    """

    exposures: Floats  # (side, row, scrambling) net of initial margin
    squares: Floats  # (side, row)
    collateral: Floats  # (row,)
    margins: Floats  # (side, row) initial margin received, and posted
    slots: Floats  # (measure, slot)
    shares: Floats  # (trade, measure) if they were asked for
    means: Floats  # (watched factor, date, scrambling) of its discount or survival

    @staticmethod
    def shapes(rows: int, trades: int, watched: int) -> list[tuple[int, ...]]:
        profiles = (2, rows, SCRAMBLINGS), (2, rows), (rows,), (2, rows)
        count = len(MEASURES)
        return [*profiles, (count, BLOCK), (trades, count), (watched, MEAN_DATES, SCRAMBLINGS)]


def sums_in_one_array(sizes: list[tuple[int, int, int]]) -> tuple[Floats, list[Sums]]:
    """Zero sums for netting sets of these `Sums.shapes`, and the array that holds them all."""
    shapes = [shape for each in sizes for shape in Sums.shapes(*each)]
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    whole = np.zeros(ends[-1])
    parts = (whole[a:b].reshape(s) for a, b, s in zip([0, *ends], ends, shapes, strict=False))
    return whole, [Sums(*islice(parts, len(Sums._fields))) for _ in sizes]


@kernel
def add_profiles(
    measures: Measures, discounts: Floats, amounts: Amounts, counted: Floats, sums: Sums
) -> None:
    """Add D max(±exposure − margin, 0) and its square, with D to close-out; and D × collateral."""
    (exposure, balances, margins), rows = amounts, measures.nodes.size
    sides = np.empty(2 * BLOCK)
    for row in range(1, rows):
        for i in range(0, BLOCK, WIDTH):
            discount = load(discounts, measures.closing_nodes[row] * BLOCK + i) * load(counted, i)
            value = load(exposure, row * BLOCK + i) * discount
            # Written so that a NaN value reaches the sums.
            gain, debt = at_least(value, 0.0), at_least(value, 0.0) - value
            if margins.size:
                gain = at_least(gain - discount * load(margins, row * BLOCK + i), 0.0)
                debt = (
                    at_least(debt - discount * load(margins, (rows + row) * BLOCK + i), 0.0)
                    + 0.0 * value
                )
            store(sides, i, gain)
            store(sides, BLOCK + i, debt)
        for side in range(2):
            first = second = first_square = second_square = splat(0.0)
            for i in range(side * BLOCK, (side + 1) * BLOCK, SCRAMBLINGS):
                one, other = load(sides, i), load(sides, i + WIDTH)
                first, first_square = first + one, first_square + one * one
                second, second_square = second + other, second_square + other * other
            add_to(sums.exposures, (side * rows + row) * SCRAMBLINGS, first)
            add_to(sums.exposures, (side * rows + row) * SCRAMBLINGS + WIDTH, second)
            sums.squares[side, row] += total(first_square + second_square)
    for row in range(len(balances)):
        held = received = posted = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            discount = load(discounts, measures.nodes[row] * BLOCK + i) * load(counted, i)
            held += discount * (load(balances, row * BLOCK + i) + measures.independent_amount)
            if margins.size:
                received += discount * load(margins, row * BLOCK + i)
                posted += discount * load(margins, (rows + row) * BLOCK + i)
        sums.collateral[row] += total(held)
        sums.margins[0, row] += total(received)
        sums.margins[1, row] += total(posted)
