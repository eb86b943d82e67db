"""Each trade's Euler contributions: the measures' slopes, times the trade's own amounts.

Collateral covers the same share of each trade: the balance over the whole value, between 0 and 1.
The slopes are found once for a netting set. An option or a CDS then costs a sum over its own dates
and flows. For all linear trades together, the slopes start an adjoint.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Records, kernel
from gtfk_kernels.lanes import at_least, at_most, if_less, load, splat, store, total
from gtfk_mc._measures.factors import Measures
from gtfk_mc._measures.weighted_sums import (
    Amounts,
    Weights,
    factor_of,
    linear_amount,
    term_of,
    weight_of,
)
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_to, bar_offset
from gtfk_mc._operations.near_flows import Cutoffs, outwards, product_of


class Slopes(NamedTuple):
    """The derivatives of each measure to a trade's amounts, as (measure, row, path)."""

    values: Floats  # by part and date
    margins: Floats  # by side and date
    flows: Floats  # by the rows on which any trade has near flows
    places: Ints  # (part × row,) each row's among those, or −1


@kernel
def add_slopes(
    measures: Measures,
    span: Span,
    weights: Weights,
    amounts: Amounts,
    values: Floats,
    counted: Floats,
    out: Floats,
    margins: Floats,
) -> None:
    """A term's slope in its amount is counted · factor · chance · D · 1{amount > floor}.

    That goes to the trade's value at close-out, to the share of it that is covered at the call, and
    to its margins. `values` are the set's, of (part × row, path). `out` has a measure first.
    """
    closing, dates, weight = values.size - span.rows * BLOCK, margins.shape[1] // 2, np.empty(BLOCK)
    for number in range(span.first_anchor, span.stop_anchor):
        for m in range(len(measures.terms)):
            t, of_values, of_margins = term_of(measures, span, m, number), out[m], margins[m]
            for i in range(0, BLOCK, WIDTH):
                store(weight, i, weight_of(t, weights, i) * load(counted, i))
            for row in range(t.first_row, t.stop_row):
                factor = factor_of(measures, t, row)
                for i in range(0, BLOCK, WIDTH):
                    at, amount = row * BLOCK + i, linear_amount(t, amounts, row, i)
                    slope = if_less(t.floor, amount, factor * load(weight, i), 0.0)
                    add_to(of_values, closing + at, t.exposure * slope)
                    if amounts.balances.size:
                        covered = at_least(load(amounts.balances, at) / load(values, at), 0.0)
                        add_to(
                            of_values,
                            at,
                            (t.collateral - t.exposure) * at_most(covered, 1.0) * slope,
                        )
                    if t.received or t.posted:
                        add_to(of_margins, t.date * BLOCK + i, t.received * slope)
                        add_to(of_margins, (dates + t.date) * BLOCK + i, t.posted * slope)


@kernel
def gather_slopes(cutoffs: Cutoffs, span: Span, by_row: Floats, slopes: Slopes) -> None:
    """The transpose of `move_cutoffs`: from `by_row` of (measure, part × row, path)."""
    (parts, rows), sums = cutoffs.lasts.shape, np.empty(BLOCK)
    for m in range(len(by_row)):
        of_rows, of_flows, of_values = by_row[m], slopes.flows[m], slopes.values[m]
        for part in range(parts):
            for anchor in cutoffs.anchors[span.first_anchor : span.stop_anchor]:
                sums[:] = 0.0
                for k in range(anchor.stop_row - anchor.first_row - 1, -1, -1):
                    row = outwards(anchor, k)
                    place, lasts = slopes.places[part * rows + row], cutoffs.lasts[part, row]
                    at = (part * span.rows + row - span.first_row) * BLOCK
                    for i in range(0, BLOCK, WIDTH):
                        store(sums, i, lasts * (load(sums, i) + load(of_rows, at + i)))
                    for i in range(0, BLOCK if place >= 0 else 0, WIDTH):
                        store(of_flows, place * BLOCK + i, load(sums, i))
                at = (part * len(of_values) // parts + anchor.date) * BLOCK
                for i in range(0, BLOCK, WIDTH):
                    add_to(of_values, at + i, load(sums, i))


@kernel
def add_shares(measures: Measures, slopes: Floats, parts: Floats, shares: Floats) -> None:
    """shares[slot] += Σ slopes[measure] · parts, over (row, path)."""
    for m in range(len(slopes)):
        of_measure, one, other = slopes[m], splat(0.0), splat(0.0)
        for at in range(0, parts.size, 2 * WIDTH):
            one += load(of_measure, at) * load(parts, at)
            other += load(of_measure, at + WIDTH) * load(parts, at + WIDTH)
        shares[measures.terms[m].slot] += total(one + other)


@kernel
def add_flow_shares(
    measures: Measures,
    slopes: Slopes,
    terms: Records,
    weights: Floats,
    amounts: Floats,
    shares: Floats,
) -> None:
    """shares[slot] += Σ slopes[measure, row] · flow, over a trade's `FlowTerm`s and the paths."""
    for term in terms:
        for m in range(len(slopes.flows)):
            at, share = (m * slopes.flows.shape[1] + slopes.places[term.row]) * BLOCK, splat(0.0)
            for i in range(0, BLOCK, WIDTH):
                share += load(slopes.flows, at + i) * product_of(term, amounts, i)
            shares[measures.terms[m].slot] += term.sign * weights[term.flow] * total(share)


@kernel
def seed_slopes(slopes: Floats, bar: Floats) -> None:
    """bar[measure] += slopes[measure]. Both are (measure, row, path), and `bar` may have more."""
    for at in range(0, slopes.size, WIDTH):
        add_to(bar, at, load(slopes, at))


@kernel
def seed_flow_slopes(
    slopes: Slopes,
    terms: Records,
    weights: Floats,
    amounts: Floats,
    weights_bar: Floats,
    amounts_bar: Floats,
) -> None:
    """The derivatives of the sum in `add_flow_shares`, to each weight and each fixed amount."""
    for term in terms:
        for m in range(len(slopes.flows)):
            at, share = (m * slopes.flows.shape[1] + slopes.places[term.row]) * BLOCK, splat(0.0)
            to, weight = bar_offset(amounts_bar, m, term.amount, 0), term.sign * weights[term.flow]
            for i in range(0, BLOCK, WIDTH):
                slope = load(slopes.flows, at + i) * load(amounts, term.factor * BLOCK + i)
                share += slope * load(amounts, term.amount * BLOCK + i)
                add_to(amounts_bar, to + i, weight * slope)
            add_to(weights_bar, bar_offset(weights_bar, m, term.flow, 0), term.sign * share)
