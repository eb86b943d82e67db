"""From the slopes to exposures back through variation margin."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, magnitude, total
from gtfk_mc._adjoint.path_exposure import row_figures, row_terms
from gtfk_mc._adjoint.tallies import (
    Slopes,
    add_slopes,
    no_slopes,
    plus,
    put_slopes,
    slopes_at,
    times,
)
from gtfk_mc._exposure.collateral import Margining, carried_balance, is_moved, margin_target
from gtfk_mc._measures.exposure import Weights

# A gap counts as near the minimum transfer within this share of it.
_WINDOW = 0.1


class Calls(NamedTuple):
    """The values at calls and at close-out, the balances after calls, and any initial margins."""

    terms: Margining
    values: Floats
    closing: Floats
    balances: Floats
    margins: Floats


@inline
def _growth(w: Weights, row: int, i: int) -> Lanes:
    now = at_least(load(w.discounts, w.nodes[row] * BLOCK + i), 1e-100)
    return load(w.discounts, w.nodes[row - 1] * BLOCK + i) / now


@inline
def _difference(w: Weights, calls: Calls, first: int, i: int, one: Lanes, other: Lanes) -> Slopes:
    """The figures with one balance on the first row, less those with the other, until they meet."""
    terms, whole = calls.terms, no_slopes()
    for row in range(first, w.nodes.size):
        at = row * BLOCK + i
        if row > first:
            growth, target = _growth(w, row, i), margin_target(terms, load(calls.values, at))
            one, other = one * growth, other * growth
            if terms.calls[row]:
                one = if_less(0.5, is_moved(terms, target - one), target, one)
                other = if_less(0.5, is_moved(terms, target - other), target, other)
        if total(magnitude(one - other)) == 0.0:
            break
        net, own = load(calls.closing, at) - terms.independent_amount, row_terms(w, row)
        whole = plus(whole, row_figures(w, net - one, calls.margins, own, i)[0])
        whole = plus(whole, times(row_figures(w, net - other, calls.margins, own, i)[0], -1.0))
    return whole


@inline
def _jump(w: Weights, calls: Calls, row: int, i: int, before: Lanes, target: Lanes) -> Slopes:
    """The slopes to the gap that come from paths crossing a minimum transfer.

    A path near one is put exactly on it, and followed with the transfer and without.
    """
    terms, slopes, gap = calls.terms, no_slopes(), target - before
    for limit in (terms.their_mta, -terms.our_mta):
        window = _WINDOW * abs(limit)
        near = if_less(magnitude(gap - limit), window, 1.0, 0.0)
        if total(near) == 0.0:
            continue
        # First transfers pile up just above the minimum. When all is to be returned, that edge lies
        # a period's interest from the boundary, and only the other side shows the density there.
        returned = if_less(0.0, magnitude(target), 0.0, 1.0)
        edge = returned * if_less(_growth(w, row, i), 1 - 1e-9, -1.0, 1.0)
        near = if_less(0.0, edge * limit * (gap - limit), 0.0, near)
        kept = near * if_less(0.5, returned, -limit, before)
        density = near * (1.0 + returned) * (0.5 / (_WINDOW * limit))
        slopes = plus(
            slopes, times(_difference(w, calls, row, i, kept + near * limit, kept), density)
        )
    return slopes


@kernel
def pull_calls(w: Weights, calls: Calls, slopes: Floats, scores: Floats, out: Floats) -> None:
    """Add the slopes to the position's rows."""
    (terms, values, _, balances, _), nodes, discounts = calls, w.nodes, w.discounts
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
                target = margin_target(terms, value)
                to_target = times(to_balance, is_moved(terms, target - before))
                if row and (terms.their_mta or terms.our_mta):
                    to_target = plus(to_target, _jump(w, calls, row, i, before, target))
                beyond = if_less(value, terms.their_threshold, 0.0, 1.0)
                beyond += if_less(value, -terms.our_threshold, 1.0, 0.0)
                add_slopes(out, row, i, times(to_target, beyond))
                to_balance = plus(to_balance, times(to_target, -1.0))
            if row:
                put_slopes(later, i, times(to_balance, _growth(w, row, i)))
                add_slopes(scores, nodes[row - 1], i, times(to_balance, before))
                add_slopes(scores, nodes[row], i, times(to_balance, 0.0 - before))
