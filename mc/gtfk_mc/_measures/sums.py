"""The sums that blocks of paths add to, and a netting set's exposure profiles among them."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Records, kernel
from gtfk_kernels.lanes import at_least, load, splat, store, total
from gtfk_mc._measures.adjustments import MEASURES
from gtfk_mc._measures.weighted_sums import Amounts
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_to
from gtfk_mc._sampling.sobol import SCRAMBLINGS

MEAN_DATES = 8


class Sums(NamedTuple):
    """All are discounted. A side is what they owe us, and then what we owe.

    A measure's slot j sums the j-th path of each block, before loss given default. Slots are
    independent, and add up across netting sets, so any total gets a standard error.
    """

    exposures: Floats  # (side, date, scrambling) net of initial margin
    squares: Floats  # (side, date)
    collateral: Floats  # (date,)
    capital: Floats  # (date,)
    margins: Floats  # (side, date) initial margin received, and posted
    first_year: Floats  # (row,) what they owe us on the exposure's rows, for effective EPE
    slots: Floats  # (measure, slot)
    unlinked: Floats  # the same with no correlation on the parties' credit, in an explained run
    shares: Floats  # (trade, measure) if they were asked for
    means: Floats  # (watched factor, date, scrambling) of its discount or survival

    @staticmethod
    def shapes(dates: int, rows: int, trades: int, watched: int) -> list[tuple[int, ...]]:
        profiles = (2, dates, SCRAMBLINGS), (2, dates), (dates,), (dates,), (2, dates), (rows,)
        count = len(MEASURES)
        return [
            *profiles,
            *[(count, BLOCK)] * 2,
            (trades, count),
            (watched, MEAN_DATES, SCRAMBLINGS),
        ]


def sums_in_one_array(sizes: Sequence[tuple[int, ...]]) -> tuple[Floats, list[Sums]]:
    """Zero sums for netting sets of these `Sums.shapes`, and the array that holds them all."""
    shapes = [shape for each in sizes for shape in Sums.shapes(*each)]
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    whole = np.zeros(ends[-1])
    parts = (whole[a:b].reshape(s) for a, b, s in zip([0, *ends], ends, shapes, strict=False))
    return whole, [Sums(*islice(parts, len(Sums._fields))) for _ in sizes]


class Reported(NamedTuple):
    """The dates of the profiles: their places among the simulated ones, and their nodes."""

    places: Ints
    nodes: Ints
    closing_nodes: Ints
    independent_amount: float


@kernel
def add_first_year(
    anchors: Records, span: Span, discounts: Floats, amounts: Amounts, counted: Floats, sums: Floats
) -> None:
    """sums[row] += Σ counted · D · max(exposure − margin received, 0), for the rows that it has."""
    for anchor in anchors[span.first_anchor : span.stop_anchor]:
        for row in range(anchor.first_row, min(anchor.stop_row, sums.size)):
            whole = splat(0.0)
            for i in range(0, BLOCK, WIDTH):
                amount = load(amounts.exposure, (row - span.first_row) * BLOCK + i)
                if amounts.margins.size:
                    amount -= load(amounts.margins, anchor.date * BLOCK + i)
                discount = load(discounts, anchor.closing * BLOCK + i) * load(counted, i)
                whole += discount * at_least(amount, 0.0)
            sums[row] += total(whole)


@kernel
def add_profiles(
    dates: Reported, discounts: Floats, amounts: Amounts, counted: Floats, sums: Sums
) -> None:
    """Add D max(±exposure − margin, 0) and its square, with D to close-out; and D × the others."""
    (exposure, balances, margins, capital), rows = amounts, dates.nodes.size
    sides = np.empty(2 * BLOCK)
    for row in range(1, rows):
        for i in range(0, BLOCK, WIDTH):
            discount = load(discounts, dates.closing_nodes[row] * BLOCK + i) * load(counted, i)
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
    for row in range(len(capital)):
        held = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            discount = load(discounts, dates.nodes[row] * BLOCK + i) * load(counted, i)
            held += discount * load(capital, row * BLOCK + i)
        sums.capital[row] += total(held)
    for row in range(len(balances)):
        held = received = posted = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            discount = load(discounts, dates.nodes[row] * BLOCK + i) * load(counted, i)
            held += discount * (load(balances, row * BLOCK + i) + dates.independent_amount)
            if margins.size:
                received += discount * load(margins, row * BLOCK + i)
                posted += discount * load(margins, (rows + row) * BLOCK + i)
        sums.collateral[row] += total(held)
        sums.margins[0, row] += total(received)
        sums.margins[1, row] += total(posted)
