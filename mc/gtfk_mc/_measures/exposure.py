"""The sums that a block of paths adds to a netting set's exposures and adjustments."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, at_most, if_less, load, splat, store, total
from gtfk_mc._sampling.sobol import SCRAMBLINGS

# The adjustments that paths add up, in the order of their slots.
SUMMED = ("cva", "dva", "fca", "fba", "mva", "colva")
GAINS, DEBTS, BALANCE, RECEIVED, POSTED = 0, 2, 4, 5, 6
MEAN_DATES = 8


class Sums(NamedTuple):
    """`profiles[row]` sums D·V⁺ and D·V⁻, each before its square, then discounted collateral.

    `slots[k, j]` sums adjustment k, before loss given default, over the j-th path of each block.
    Slots are independent, and add up across netting sets, so any total gets a standard error.
    `scatter[row, side, scrambling]` splits the first two profiles by scrambling, to the same end.
    `shares[trade, k]` sums each trade's contribution, if that was asked for.
    `means[factor, date, scrambling]` sums the discount or survival of the factors that it watches.
    """

    profiles: Floats
    slots: Floats
    scatter: Floats
    shares: Floats
    means: Floats

    @staticmethod
    def shapes(rows: int, trades: int, watched: int) -> list[tuple[int, ...]]:
        count, means = len(SUMMED), (watched, MEAN_DATES, SCRAMBLINGS)
        return [(rows, POSTED + 1), (count, BLOCK), (rows, 2, SCRAMBLINGS), (trades, count), means]


def sums_in_one_array(sizes: list[tuple[int, int, int]]) -> tuple[Floats, list[Sums]]:
    """Zero sums for netting sets of these `Sums.shapes`, and the array that holds them all."""
    shapes = [shape for each in sizes for shape in Sums.shapes(*each)]
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    whole = np.zeros(ends[-1])
    parts = (whole[a:b].reshape(s) for a, b, s in zip([0, *ends], ends, shapes, strict=False))
    return whole, [Sums(*islice(parts, len(Sums._fields))) for _ in sizes]


class Weights(NamedTuple):
    """What a row's amounts are weighed by. `counted` is 1 for a path that counts, else 0.

    Arrays of paths are indexed [node, path]; deterministic survival is one lane width wide.
    Exposure is discounted from `closing_nodes`. `funding[row]` holds the interval's factors for
    borrowing, lending, initial margin and collateral.
    """

    nodes: Ints
    closing_nodes: Ints
    discounts: Floats
    theirs: Floats
    ours: Floats
    counted: Floats
    funding: Floats
    first_to_default: bool


@inline
def survival_at(paths: Floats, node: int, i: int) -> Lanes:
    return load(paths, node * paths.shape[1] + (i & (paths.shape[1] - 1)))


@inline
def interval(w: Weights, start: int, end: int, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """The chances that they fail in the interval, that we do, and that both enter it alive."""
    they_start, they_end = survival_at(w.theirs, start, i), survival_at(w.theirs, end, i)
    we_start, we_end = survival_at(w.ours, start, i), survival_at(w.ours, end, i)
    they_fail, we_fail = they_start - they_end, we_start - we_end
    if w.first_to_default:
        they_fail *= 0.5 * (we_start + we_end)
        we_fail *= 0.5 * (they_start + they_end)
    return they_fail, we_fail, they_start * we_start


@inline
def discount_at(w: Weights, node: int, i: int) -> Lanes:
    return load(w.discounts, node * BLOCK + i) * load(w.counted, i)


@inline
def add_to(sums: Floats, at: int, amount: Lanes) -> None:
    store(sums, at, load(sums, at) + amount)


@kernel
def add_exposures(w: Weights, values: Floats, margins: Floats, sums: Sums) -> None:
    """An interval takes the exposure at its end. Initial margin covers loss, but funds nothing."""
    rows, slots = w.nodes.size, sums.slots
    # By path: the discounted gain and debt, then the same before initial margin.
    amounts, uncovered = np.empty(4 * BLOCK), 2 * BLOCK if margins.size else 0
    for row in range(1, rows):
        start, end, closing = w.nodes[row - 1], w.nodes[row], w.closing_nodes[row]
        for i in range(0, BLOCK, WIDTH):
            value = load(values, row * BLOCK + i) * discount_at(w, closing, i)
            store(amounts, uncovered + i, at_least(value, 0.0))
            # Written so that a NaN value reaches the sums.
            store(amounts, uncovered + BLOCK + i, at_least(value, 0.0) - value)
        for side in range(2):
            if margins.size:
                for i in range(0, BLOCK, WIDTH):
                    cover = discount_at(w, closing, i) * load(
                        margins, (side * rows + row) * BLOCK + i
                    )
                    left = load(amounts, uncovered + side * BLOCK + i) - cover
                    store(amounts, side * BLOCK + i, at_least(left, 0.0))
            first = second = first2 = second2 = splat(0.0)
            for i in range(side * BLOCK, (side + 1) * BLOCK, SCRAMBLINGS):
                one, other = load(amounts, i), load(amounts, i + WIDTH)
                first, first2 = first + one, first2 + one * one
                second, second2 = second + other, second2 + other * other
            add_to(sums.scatter, (2 * row + side) * SCRAMBLINGS, first)
            add_to(sums.scatter, (2 * row + side) * SCRAMBLINGS + WIDTH, second)
            sums.profiles[row, 2 * side] += total(first + second)
            sums.profiles[row, 2 * side + 1] += total(first2 + second2)
        borrowing, lending = w.funding[row, 0], w.funding[row, 1]
        for i in range(0, BLOCK, WIDTH):
            they_fail, we_fail, both = interval(w, start, end, i)
            add_to(slots, i, they_fail * load(amounts, i))
            add_to(slots, BLOCK + i, we_fail * load(amounts, BLOCK + i))
            add_to(slots, 2 * BLOCK + i, both * borrowing * load(amounts, uncovered + i))
            add_to(slots, 3 * BLOCK + i, both * lending * load(amounts, uncovered + BLOCK + i))


@kernel
def add_collateral(w: Weights, balances: Floats, extra: float, margins: Floats, sums: Sums) -> None:
    """Collateral costs its spread from each call to the next. `extra` is the independent amount."""
    rows = w.nodes.size
    for row in range(rows):
        held_sum = received_sum = posted_sum = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            at, discount = row * BLOCK + i, discount_at(w, w.nodes[row], i)
            held, posted = discount * (load(balances, at) + extra), splat(0.0)
            if margins.size:
                received_sum += discount * load(margins, at)
                posted = discount * load(margins, rows * BLOCK + at)
            held_sum += held
            posted_sum += posted
            if row + 1 < rows:
                both = interval(w, w.nodes[row], w.nodes[row + 1], i)[2]
                add_to(sums.slots, 4 * BLOCK + i, both * posted * w.funding[row + 1, 2])
                add_to(sums.slots, 5 * BLOCK + i, both * held * w.funding[row + 1, 3])
        for kind, amount in enumerate((held_sum, received_sum, posted_sum)):
            sums.profiles[row, BALANCE + kind] += total(amount)


@kernel
def split_trade(values: Floats, called: Floats, balances: Floats, own: Floats) -> None:
    """Fill `own`, as `add_shares` takes it. Collateral covers the same share of each trade."""
    layer = called.size
    for at in range(0, layer, WIDTH):
        covered = splat(0.0)
        if balances.size:
            share = at_most(at_least(load(balances, at) / load(called, at), 0.0), 1.0)
            covered = share * load(values, at)
        store(own, at, load(values, values.size - layer + at) - covered)
        store(own, layer + at, covered)


@kernel
def add_shares(
    w: Weights, values: Floats, margins: Floats, own: Floats, parts: Floats, shares: Floats
) -> None:
    """One trade's part in each adjustment, where the netting set's `values` make it count.

    own[0] and own[1] are its parts of those values and of the balance, and `parts` of the margins.
    """
    rows, zero = w.nodes.size, splat(0.0)
    for row in range(1, rows):
        sums = (zero, zero, zero, zero, zero, zero)
        for i in range(0, BLOCK, WIDTH):
            at, discount = row * BLOCK + i, discount_at(w, w.closing_nodes[row], i)
            value, part, other = load(values, at), discount * load(own, at), rows * BLOCK + at
            received = posted = covered = owed = funded = zero
            if margins.size:
                received, covered = load(margins, at), discount * load(parts, at)
                posted, owed = load(margins, other), discount * load(parts, other)
                funded = load(parts, other - BLOCK)
            they_fail, we_fail, both = interval(w, w.nodes[row - 1], w.nodes[row], i)
            opening = both * discount_at(w, w.nodes[row - 1], i)
            sums = (
                sums[0] + if_less(received, value, they_fail * (part - covered), 0.0),
                sums[1] - if_less(value, 0.0 - posted, we_fail * (part + owed), 0.0),
                sums[2] + if_less(0.0, value, both * part * w.funding[row, 0], 0.0),
                sums[3] - if_less(value, 0.0, both * part * w.funding[row, 1], 0.0),
                sums[4] + opening * funded * w.funding[row, 2],
                sums[5] + opening * load(own, other - BLOCK) * w.funding[row, 3],
            )
        for kind in range(6):
            shares[kind] += total(sums[kind])
