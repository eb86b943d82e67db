"""From a path's adjustments back to its exposures, its discounts and its survival.

A factor's "scores" are the slopes to the logarithm of its discount or survival on each node.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, splat, store
from gtfk_kernels.splines import Axis, place, read
from gtfk_mc._adjoint.tallies import (
    Slopes,
    add_slopes,
    no_slopes,
    plus,
    put_slopes,
    slopes_at,
    times,
)
from gtfk_mc._measures.exposure import Weights, interval, survival_at


class Scores(NamedTuple):
    """`funding` takes each row's FVA."""

    discounts: Floats
    theirs: Floats
    ours: Floats
    funding: Floats


@inline
def row_terms(w: Weights, row: int) -> tuple[int, int, int, int, float, float]:
    """The row, its interval's nodes, its closing node, and its funding factors."""
    return (
        row,
        w.nodes[row - 1],
        w.nodes[row],
        w.closing_nodes[row],
        w.funding[row, 0],
        w.funding[row, 1],
    )


@inline
def row_figures(
    w: Weights, value: Lanes, margins: Floats, terms: Any, i: int
) -> tuple[Slopes, Slopes, Lanes, Lanes]:
    """The row's adjustments, their slopes to its value, and its discounted gain and debt."""
    row, start, end, closing, borrowing, lending = terms
    at, discount = row * BLOCK + i, load(w.discounts, closing * BLOCK + i)
    gain, debt = value, 0.0 - value
    if margins.size:
        gain, debt = gain - load(margins, at), debt - load(margins, margins.size // 2 + at)
    they_fail, we_fail, both = interval(w, start, end, i)
    funding = both * discount * if_less(0.0, value, borrowing, lending)
    slopes = (
        if_less(0.0, gain, they_fail * discount, 0.0),
        if_less(0.0, debt, 0.0 - we_fail * discount, 0.0),
        funding,
    )
    gain, debt = at_least(gain, 0.0) * discount, at_least(debt, 0.0) * discount
    return (they_fail * gain, we_fail * debt, funding * value), slopes, gain, debt


@kernel
def path_figures(w: Weights, values: Floats, margins: Floats, out: Floats) -> None:
    """Each path's adjustments, indexed [measure, 0, path]."""
    for i in range(0, BLOCK, WIDTH):
        put_slopes(out, i, no_slopes())
    for row in range(1, w.nodes.size):
        terms = row_terms(w, row)
        for i in range(0, BLOCK, WIDTH):
            value = load(values, row * BLOCK + i)
            add_slopes(out, 0, i, row_figures(w, value, margins, terms, i)[0])


@kernel
def pull_exposures(w: Weights, values: Floats, margins: Floats, to: Scores, out: Floats) -> None:
    """Fill the slopes to the values."""
    zero = splat(0.0)
    for i in range(0, BLOCK, WIDTH):
        put_slopes(out, i, no_slopes())
    for row in range(1, w.nodes.size):
        _, start, end, closing, _, _ = terms = row_terms(w, row)
        for i in range(0, BLOCK, WIDTH):
            value = load(values, row * BLOCK + i)
            figures, slopes, gain, debt = row_figures(w, value, margins, terms, i)
            put_slopes(out, row * BLOCK + i, slopes)
            add_slopes(to.discounts, closing, i, figures)
            add_slopes(to.funding, row, i, (zero, zero, figures[2]))
            they = survival_at(w.theirs, start, i), survival_at(w.theirs, end, i)
            we = survival_at(w.ours, start, i), survival_at(w.ours, end, i)
            # Under first to default, each side's survival also weighs the other's default.
            on_us = on_them = zero
            if w.first_to_default:
                on_us, on_them = 0.5 * gain * (they[0] - they[1]), 0.5 * debt * (we[0] - we[1])
                gain, debt = 0.5 * gain * (we[0] + we[1]), 0.5 * debt * (they[0] + they[1])
            add_slopes(to.theirs, start, i, (gain * they[0], on_them * they[0], figures[2]))
            add_slopes(to.theirs, end, i, (zero - gain * they[1], on_them * they[1], zero))
            add_slopes(to.ours, start, i, (on_us * we[0], debt * we[0], figures[2]))
            add_slopes(to.ours, end, i, (on_us * we[1], zero - debt * we[1], zero))


@kernel
def weigh_scores(scores: Floats, states: Floats, axis: Axis, rate: Floats, out: Floats) -> None:
    """For each step, sum the scores of later nodes times r(Y) at its start, and at its end.

    That is the slope to a scaled rate's λ there. It leaves the scores at 0.
    """
    steps = scores.shape[1] - 1
    later, closing = np.zeros((3, 1, BLOCK)), np.empty(BLOCK)
    for node in range(steps, -1, -1):
        opening = ending = no_slopes()
        for i in range(0, BLOCK, WIDTH):
            at, after = node * BLOCK + i, slopes_at(later, i)
            level = read(rate, 0, place(axis, load(states, at)))
            if node < steps:
                opening = plus(opening, times(after, level))
                ending = plus(ending, times(after, load(closing, i)))
            store(closing, i, level)
            put_slopes(later, i, plus(after, slopes_at(scores, at)))
            put_slopes(scores, at, no_slopes())
        if node < steps:
            add_slopes(out, 2 * node, 0, opening)
            add_slopes(out, 2 * node + 1, 0, ending)
