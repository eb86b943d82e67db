"""The sums that a block of paths adds to a netting set's exposures and adjustments."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, at_least, load, splat, store, total
from gtfk_mc._paths import BLOCK

ADJUSTMENTS = ("cva", "dva", "fca", "fba")


class Sums(NamedTuple):
    """`profiles[row]` holds the sums of D·V⁺, its square, D·V⁻ and its square.

    `slots[k, j]` sums adjustment k, before loss given default, over the j-th path of each block.
    Slots are independent, and add up across netting sets, so any total gets a standard error.
    """

    profiles: Floats
    slots: Floats

    @classmethod
    def zeros(cls, rows: int) -> "Sums":
        return cls(np.zeros((rows, 4)), np.zeros((len(ADJUSTMENTS), BLOCK)))

    def add(self, other: "Sums") -> None:
        self.profiles[:] += other.profiles
        self.slots[:] += other.slots


@kernel
def add_block(
    nodes: Ints,
    values: Floats,
    discounts: Floats,
    theirs: Floats,
    ours: Floats,
    counted: Floats,
    funding: Floats,
    first_to_default: bool,
    profiles: Floats,
    slots: Floats,
) -> None:
    """Each interval takes the exposure at its end. `counted` is 1 for a path that counts, else 0.

    Survival is indexed [node, path]. Where it is deterministic, it is one lane width wide.
    """
    their_width, our_width = theirs.shape[1], ours.shape[1]
    for row in range(1, nodes.size):
        start, end = nodes[row - 1], nodes[row]
        borrowing, lending = funding[row, 0], funding[row, 1]
        gains = gains2 = debts = debts2 = splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            value = (
                load(values, row * BLOCK + i) * load(discounts, end * BLOCK + i) * load(counted, i)
            )
            gain = at_least(value, 0.0)
            # Written so that a NaN value reaches the sums.
            debt = gain - value
            gains += gain
            gains2 += gain * gain
            debts += debt
            debts2 += debt * debt

            j, k = i & (their_width - 1), i & (our_width - 1)
            they_start, they_end = (
                load(theirs, start * their_width + j),
                load(theirs, end * their_width + j),
            )
            we_start, we_end = load(ours, start * our_width + k), load(ours, end * our_width + k)
            they_fail, we_fail = they_start - they_end, we_start - we_end
            if first_to_default:
                they_fail *= 0.5 * (we_start + we_end)
                we_fail *= 0.5 * (they_start + they_end)
            both = they_start * we_start
            terms = they_fail * gain, we_fail * debt, both * gain * borrowing, both * debt * lending
            for kind in range(4):
                store(slots, kind * BLOCK + i, load(slots, kind * BLOCK + i) + terms[kind])
        for kind, sums in enumerate((gains, gains2, debts, debts2)):
            profiles[row, kind] += total(sums)
