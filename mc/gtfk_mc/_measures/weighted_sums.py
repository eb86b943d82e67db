"""The one operation that sums measures over a block of paths, and its derivatives."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline
from gtfk_kernels.lanes import at_least, if_less, load, splat, store
from gtfk_mc._measures.adjustments import Chance
from gtfk_mc._measures.factors import Measures
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_row, add_to, bar_offset
from gtfk_mc._operations.operation import operation


class MeasuresBar(NamedTuple):
    factors: Floats


class Weights(NamedTuple):
    """The base discount by (node, path), and each party's survival by (entry, path) if random."""

    discounts: Floats
    theirs: Floats
    ours: Floats


class Amounts(NamedTuple):
    """A netting set's. Those that it does not have are empty."""

    exposure: Floats  # (row, path)
    balances: Floats  # (row, path)
    margins: Floats  # (2, date, path) received, and posted
    capital: Floats = np.empty((0, BLOCK))  # (row, path)


class Term(NamedTuple):
    """One measure on one anchor, as plain numbers that stay in the processor's registers.

    Its rows count from the span's first, and row r has the factor numbered `factors` + r.
    """

    first_row: int
    stop_row: int
    factors: int
    sign: float
    date: int
    node: int  # of the discount
    start: int
    end: int
    exposure: float
    collateral: float
    received: float
    posted: float
    capital: float
    offset: float
    floor: float
    theirs: Chance
    ours: Chance
    is_plain: bool  # as most are: on the exposure alone


@inline
def term_of(measures: Measures, span: Span, m: int, number: int) -> Term:
    terms, anchor = measures.terms[m], measures.anchors[number]
    rows = anchor.first_row - span.first_row, anchor.stop_row - span.first_row
    factors = m * measures.anchors[-1].stop_row + span.first_row
    nodes = anchor.closing, anchor.start, anchor.end
    if terms.at_start:
        nodes = anchor.node, anchor.next_start, anchor.next_end
    amount = terms.exposure, terms.collateral, terms.received, terms.posted, terms.capital
    limits = terms.collateral * measures.independent_amount, terms.floor
    theirs = Chance(terms.their_opening, terms.their_closing)
    ours = Chance(terms.our_opening, terms.our_closing)
    is_plain = not (terms.collateral or terms.received or terms.posted or terms.capital)
    return Term(
        *rows, factors, terms.sign, anchor.date, *nodes, *amount, *limits, theirs, ours, is_plain
    )


@inline
def factor_of(measures: Measures, t: Term, row: int) -> float:
    return t.sign * measures.factors[t.factors + row]


@inline
def _chance(t: Term, chance: Chance, survival: Floats, i: int) -> Lanes:
    if not chance.opening:
        return splat(1.0)
    opening, closing = load(survival, t.start * BLOCK + i), load(survival, t.end * BLOCK + i)
    return chance.opening * opening + chance.closing * closing


@inline
def weight_of(t: Term, weights: Weights, i: int) -> Lanes:
    """chance · D, without the factor."""
    discount = load(weights.discounts, t.node * BLOCK + i)
    if not (t.theirs.opening or t.ours.opening):
        return discount
    return discount * _chance(t, t.theirs, weights.theirs, i) * _chance(t, t.ours, weights.ours, i)


@inline
def linear_amount(t: Term, amounts: Amounts, row: int, i: int) -> Lanes:
    """Without the floor."""
    amount = t.exposure * load(amounts.exposure, row * BLOCK + i)
    if t.is_plain:
        return amount
    if t.capital:
        amount += t.capital * load(amounts.capital, row * BLOCK + i)
    if t.collateral:
        amount += t.collateral * load(amounts.balances, row * BLOCK + i) + t.offset
    if t.received or t.posted:
        at = t.date * BLOCK + i
        amount += t.received * load(amounts.margins, at)
        amount += t.posted * load(amounts.margins, amounts.margins.size // 2 + at)
    return amount


@inline
def _floored(t: Term, amounts: Amounts, row: int, i: int) -> Lanes:
    return at_least(linear_amount(t, amounts, row, i), t.floor)


@operation
def add_measures(
    measures: Measures, span: Span, weights: Weights, amounts: Amounts, counted: Floats, out: Floats
) -> None:
    """out[slot] += counted · Σ chance · D · Σ factor · max(amount, floor). It is (slot, path).

    The first sum is over the span's anchors, and the second over each one's rows.
    """
    sums = np.zeros((len(measures.terms) + 1, BLOCK))
    inner = sums[-1]
    for number in range(span.first_anchor, span.stop_anchor):
        for m in range(len(measures.terms)):
            t = term_of(measures, span, m, number)
            if t.is_plain and t.stop_row == t.first_row + 1:
                # The usual case has a loop of its own, with no branch on the amount's kind.
                factor, at = factor_of(measures, t, t.first_row), t.first_row * BLOCK
                for i in range(0, BLOCK, WIDTH):
                    amount = at_least(t.exposure * load(amounts.exposure, at + i), t.floor)
                    add_to(sums, m * BLOCK + i, weight_of(t, weights, i) * (factor * amount))
                continue
            for row in range(t.first_row, t.stop_row - 1):
                factor = factor_of(measures, t, row)
                for i in range(0, BLOCK, WIDTH):
                    add_to(inner, i, factor * _floored(t, amounts, row, i))
            factor = factor_of(measures, t, t.stop_row - 1)
            for i in range(0, BLOCK, WIDTH):
                whole = load(inner, i) + factor * _floored(t, amounts, t.stop_row - 1, i)
                add_to(sums, m * BLOCK + i, weight_of(t, weights, i) * whole)
                store(inner, i, splat(0.0))
    for m in range(len(measures.terms)):
        for i in range(0, BLOCK, WIDTH):
            at = measures.terms[m].slot * BLOCK + i
            add_to(out, at, load(counted, i) * load(sums, m * BLOCK + i))


@add_measures.adjoint
def _(
    measures: Measures,
    span: Span,
    weights: Weights,
    amounts: Amounts,
    counted: Floats,
    out_bar: Floats,
    measures_bar: MeasuresBar,
    weights_bar: Weights,
    amounts_bar: Amounts,
) -> None:
    """Each term is a product, so each of its parts gets ō times the others.

    A column whose ō is 0 on the first path is taken to be 0 on all.
    """
    dates, parts = amounts.margins.shape[1], np.empty((5, BLOCK))
    seeds, weighted, inner, slopes, values = parts[0], parts[1], parts[2], parts[3], parts[4]
    for number in range(span.first_anchor, span.stop_anchor):
        for m in range(len(measures.terms)):
            t, slot = term_of(measures, span, m, number), measures.terms[m].slot
            for column in range(len(out_bar)):
                if not out_bar[column, slot, 0]:
                    continue
                for i in range(0, BLOCK, WIDTH):
                    seed = load(out_bar, bar_offset(out_bar, column, slot, i)) * load(counted, i)
                    store(seeds, i, seed)
                    store(weighted, i, seed * weight_of(t, weights, i))
                    store(inner, i, splat(0.0))
                for row in range(t.first_row, t.stop_row):
                    factor, whole = factor_of(measures, t, row), splat(0.0)
                    for i in range(0, BLOCK, WIDTH):
                        amount, weight = linear_amount(t, amounts, row, i), load(weighted, i)
                        store(slopes, i, if_less(t.floor, amount, weight, 0.0))
                        add_to(inner, i, factor * at_least(amount, t.floor))
                        whole += weight * at_least(amount, t.floor)
                    add_row(measures_bar.factors, column, t.factors + row, t.sign, slopes, whole)
                    add_row(amounts_bar.exposure, column, row, factor * t.exposure, slopes)
                    add_row(amounts_bar.balances, column, row, factor * t.collateral, slopes)
                    add_row(amounts_bar.capital, column, row, factor * t.capital, slopes)
                    add_row(amounts_bar.margins, column, t.date, factor * t.received, slopes)
                    add_row(amounts_bar.margins, column, dates + t.date, factor * t.posted, slopes)
                for i in range(0, BLOCK, WIDTH):
                    store(values, i, load(weighted, i) * load(inner, i))
                add_row(weights_bar.discounts, column, t.node, 1.0, values)
                for chance, survival, bar, other, its_survival in (
                    (t.theirs, weights.theirs, weights_bar.theirs, t.ours, weights.ours),
                    (t.ours, weights.ours, weights_bar.ours, t.theirs, weights.theirs),
                ):
                    if not chance.closing:
                        add_row(bar, column, t.start, 1.0 * (chance.opening != 0), values)
                        continue
                    for i in range(0, BLOCK, WIDTH):
                        rest = load(seeds, i) * load(inner, i) * _chance(t, other, its_survival, i)
                        rest *= load(weights.discounts, t.node * BLOCK + i)
                        store(slopes, i, rest * load(survival, t.start * BLOCK + i))
                        store(weighted, i, rest * load(survival, t.end * BLOCK + i))
                    add_row(bar, column, t.start, chance.opening, slopes)
                    add_row(bar, column, t.end, chance.closing, weighted)
