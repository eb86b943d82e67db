"""The sums that a block of paths adds to a netting set's exposures and adjustments."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints, inline, kernel
from gtfk._lanes import WIDTH, Lanes, at_least, if_less, load, splat, store, total
from gtfk_mc._paths import BLOCK

ADJUSTMENTS = ("cva", "dva", "fca", "fba", "mva", "colva")
GAINS, DEBTS, BALANCE, RECEIVED, POSTED = 0, 2, 4, 5, 6


class Sums(NamedTuple):
    """`profiles[row]` sums D·V⁺ and D·V⁻, each before its square, then discounted collateral.

    `slots[k, j]` sums adjustment k, before loss given default, over the j-th path of each block.
    Slots are independent, and add up across netting sets, so any total gets a standard error.
    `shares[trade, k]` sums each trade's contribution, if that was asked for.
    """

    profiles: Floats
    slots: Floats
    shares: Floats

    @classmethod
    def zeros(cls, rows: int, trades: int) -> "Sums":
        count = len(ADJUSTMENTS)
        return cls(
            np.zeros((rows, POSTED + 1)), np.zeros((count, BLOCK)), np.zeros((trades, count))
        )

    def add(self, other: "Sums") -> None:
        for own, added in zip(self, other, strict=True):
            own += added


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
def _survival(paths: Floats, node: int, i: int) -> Lanes:
    return load(paths, node * paths.shape[1] + (i & (paths.shape[1] - 1)))


@inline
def _interval(w: Weights, row: int, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """The chances that they fail in the interval, that we do, and that both enter it alive."""
    they_start, they_end = (
        _survival(w.theirs, w.nodes[row - 1], i),
        _survival(w.theirs, w.nodes[row], i),
    )
    we_start, we_end = _survival(w.ours, w.nodes[row - 1], i), _survival(w.ours, w.nodes[row], i)
    they_fail, we_fail = they_start - they_end, we_start - we_end
    if w.first_to_default:
        they_fail *= 0.5 * (we_start + we_end)
        we_fail *= 0.5 * (they_start + they_end)
    return they_fail, we_fail, they_start * we_start


@inline
def _discount(w: Weights, node: int, i: int) -> Lanes:
    return load(w.discounts, node * BLOCK + i) * load(w.counted, i)


@kernel
def add_exposures(
    w: Weights, values: Floats, margins: Floats, profiles: Floats, slots: Floats
) -> None:
    """An interval takes the exposure at its end. Initial margin covers loss, but funds nothing."""
    for row in range(1, w.nodes.size):
        borrowing, lending = w.funding[row, 0], w.funding[row, 1]
        gains = gains2 = debts = debts2 = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            at, discount = row * BLOCK + i, _discount(w, w.closing_nodes[row], i)
            value = load(values, at) * discount
            gain = asset = at_least(value, 0.0)
            # Written so that a NaN value reaches the sums.
            debt = liability = asset - value
            if margins.size:
                gain = at_least(asset - discount * load(margins, at), 0.0)
                debt = at_least(
                    liability - discount * load(margins, w.nodes.size * BLOCK + at), 0.0
                )
            gains += gain
            gains2 += gain * gain
            debts += debt
            debts2 += debt * debt
            they_fail, we_fail, both = _interval(w, row, i)
            terms = (
                they_fail * gain,
                we_fail * debt,
                both * asset * borrowing,
                both * liability * lending,
            )
            for kind in range(4):
                store(slots, kind * BLOCK + i, load(slots, kind * BLOCK + i) + terms[kind])
        for kind, sums in enumerate((gains, gains2, debts, debts2)):
            profiles[row, kind] += total(sums)


@kernel
def add_collateral(
    w: Weights, balances: Floats, extra: float, margins: Floats, profiles: Floats, slots: Floats
) -> None:
    """Collateral costs its spread from each call to the next. `extra` is the independent amount."""
    rows = w.nodes.size
    for row in range(rows):
        held_sum = received_sum = posted_sum = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            at, discount = row * BLOCK + i, _discount(w, w.nodes[row], i)
            held, posted = discount * (load(balances, at) + extra), splat(0.0)
            if margins.size:
                received_sum += discount * load(margins, at)
                posted = discount * load(margins, rows * BLOCK + at)
            held_sum += held
            posted_sum += posted
            if row + 1 < rows:
                both = _interval(w, row + 1, i)[2]
                for kind, cost in enumerate(
                    (posted * w.funding[row + 1, 2], held * w.funding[row + 1, 3])
                ):
                    store(
                        slots,
                        (4 + kind) * BLOCK + i,
                        load(slots, (4 + kind) * BLOCK + i) + both * cost,
                    )
        for kind, sums in enumerate((held_sum, received_sum, posted_sum)):
            profiles[row, BALANCE + kind] += total(sums)


@kernel
def add_shares(w: Weights, values: Floats, margins: Floats, own: Floats, shares: Floats) -> None:
    """One trade's part in each adjustment, where the netting set's `values` make it count.

    own[0], own[1] and own[2] are its parts of those values, of initial margin and of the balance.
    """
    rows, zero = w.nodes.size, splat(0.0)
    for row in range(1, rows):
        sums = (zero, zero, zero, zero, zero, zero)
        for i in range(0, BLOCK, WIDTH):
            at, discount = row * BLOCK + i, _discount(w, w.closing_nodes[row], i)
            value, part, cover = (
                load(values, at),
                discount * load(own, at),
                discount * load(own, rows * BLOCK + at),
            )
            received = load(margins, at) if margins.size else zero
            posted = load(margins, rows * BLOCK + at) if margins.size else zero
            they_fail, we_fail, both = _interval(w, row, i)
            opening = both * _discount(w, w.nodes[row - 1], i)
            sums = (
                sums[0] + if_less(received, value, they_fail * (part - cover), 0.0),
                sums[1] - if_less(value, 0.0 - posted, we_fail * (part + cover), 0.0),
                sums[2] + if_less(0.0, value, both * part * w.funding[row, 0], 0.0),
                sums[3] - if_less(value, 0.0, both * part * w.funding[row, 1], 0.0),
                sums[4] + opening * load(own, rows * BLOCK + at - BLOCK) * w.funding[row, 2],
                sums[5] + opening * load(own, 2 * rows * BLOCK + at - BLOCK) * w.funding[row, 3],
            )
        for kind in range(6):
            shares[kind] += total(sums[kind])
