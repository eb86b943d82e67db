"""From the slopes to exposures back through variation margin and initial margin."""

import numpy as np

from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, if_less, load, magnitude, splat
from gtfk_mc._adjoint._tallies import add_slopes, no_slopes, plus, put_slopes, slopes_at, times
from gtfk_mc._collateral import Margining, carried_balance, is_moved, margin_target
from gtfk_mc._normals import BLOCK


@kernel
def pull_calls(
    terms: Margining,
    nodes: Ints,
    paths: tuple[Floats, Floats, Floats],
    slopes: Floats,
    jumps: tuple[Floats, Floats],
    scores: Floats,
    out: Floats,
) -> None:
    """Add the slopes to the position's rows. `paths` are its values, discounts and balances.

    `jumps` are the row where each path's transfer is near its minimum, and the slopes to its gap.
    """
    (values, discounts, balances), (flips, near) = paths, jumps
    later, closing = np.zeros((3, 1, BLOCK)), out.shape[1] - nodes.size
    for row in range(nodes.size - 1, -1, -1):
        for i in range(0, BLOCK, WIDTH):
            at = row * BLOCK + i
            exposed = slopes_at(slopes, at)
            add_slopes(out, closing + row, i, exposed)
            to_balance = plus(slopes_at(later, i), times(exposed, -1.0))
            before = carried_balance(terms, nodes, discounts, balances, row, i)
            if terms.calls[row]:
                value = load(values, at)
                moved = is_moved(terms, margin_target(terms, value) - before)
                to_target = times(to_balance, moved)
                if flips.size:
                    chosen = if_less(magnitude(load(flips, i) - row), 0.5, 1.0, 0.0)
                    to_target = plus(to_target, times(slopes_at(near, i), chosen))
                beyond = if_less(value, terms.their_threshold, 0.0, 1.0)
                beyond += if_less(value, -terms.our_threshold, 1.0, 0.0)
                add_slopes(out, row, i, times(to_target, beyond))
                to_balance = plus(to_balance, times(to_target, -1.0))
            if row:
                earlier, now = nodes[row - 1], nodes[row]
                growth = load(discounts, earlier * BLOCK + i) / load(discounts, now * BLOCK + i)
                put_slopes(later, i, times(to_balance, growth))
                add_slopes(scores, earlier, i, times(to_balance, before))
                add_slopes(scores, now, i, times(to_balance, 0.0 - before))


@kernel
def pull_response(
    slopes: Floats, along: Floats, deviations: float, side: float, bumped: Floats, plain: Floats
) -> None:
    """Fill the slopes to the values with one factor moved to one side, and add the unmoved ones.

    What we receive lowers CVA alone, and what we post DVA. The worst direction is held.
    """
    for at in range(0, bumped.shape[1] * BLOCK, WIDTH):
        put_slopes(bumped, at, no_slopes())
    for row in range(len(along)):
        for i in range(0, BLOCK, WIDTH):
            at = row * BLOCK + i
            (gain, debt, _), share = slopes_at(slopes, at), 0.5 * side * load(along, at)
            bend, zero = 2.0 * share * share - 0.5 / deviations**2, splat(0.0)
            put_slopes(bumped, at, (zero - gain * (share + bend), debt * (share - bend), zero))
            add_slopes(plain, row, i, (gain * bend, debt * bend, zero))
