"""KVA's slopes for allocation: in the trades' values, and in the weights of their add-ons."""

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, kernel
from gtfk_kernels.lanes import clip, if_less, load, magnitude, store
from gtfk_mc._measures.factors import Measures
from gtfk_mc._measures.weighted_sums import Amounts, Weights, factor_of, term_of, weight_of
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_to
from gtfk_mc._operations.reversal import ReversibleProgram
from gtfk_mc._saccr.kernels import AddOns, AddOnsBar, Reading, capital_adjoint, totals_adjoint


def record_capital_slopes(
    program: ReversibleProgram,
    measured: tuple[Measures, Span, Weights, Floats],
    tables: tuple[AddOns, Floats, Reading],
    held: tuple[Floats, Amounts],
    slopes: tuple[Floats, Floats],
) -> None:
    """Capital's own adjoint, from KVA's weight on each row.

    `tables` come with the prices, and `held` are the values and the amounts. `slopes` are those in
    the values and in the margins, by (measure, row, path).
    """
    (add_ons, prices, reading), (values, amounts) = tables, held
    program.parameter(id(add_ons.weights), add_ons.weights)
    terms = measured[0].terms
    for m in np.flatnonzero(terms.capital * terms.sign).tolist():
        seeds = program.array("capital seeds", 1, measured[1].rows)
        totals, balances = (
            program.clear(program.array(("capital slopes", k), 1, len(each)))
            for k, each in enumerate((reading.totals, amounts.balances))
        )
        of_values, of_margins, of_weights = (
            x[m : m + 1] for x in (*slopes, program.bar(add_ons.weights))
        )
        program.record(_fill_weights, m, *measured, seeds)
        inputs = *reading[:3], values, amounts.balances, amounts.margins
        program.record(capital_adjoint, *inputs, seeds, totals, of_values, balances, of_margins)
        program.record(_add_covered, amounts.balances, values, balances, of_values)
        bars = totals, AddOnsBar(of_weights), np.zeros((1, 0, BLOCK))
        program.record(totals_adjoint, add_ons, prices, reading.first, *bars)


@kernel
def _fill_weights(
    m: int, measures: Measures, span: Span, weights: Weights, counted: Floats, out: Floats
) -> None:
    """out[row] = counted · factor · chance · D, of the measure m."""
    for number in range(span.first_anchor, span.stop_anchor):
        t = term_of(measures, span, m, number)
        for row in range(t.first_row, t.stop_row):
            for i in range(0, BLOCK, WIDTH):
                weight = weight_of(t, weights, i) * load(counted, i)
                store(out, row * BLOCK + i, factor_of(measures, t, row) * weight)


@kernel
def _add_covered(balances: Floats, values: Floats, slopes: Floats, out: Floats) -> None:
    """A balance's slope goes to each trade's value, by the share of the whole that it covers."""
    for at in range(0, balances.size, WIDTH):
        value = load(values, at)
        covered = if_less(0.0, magnitude(value), clip(load(balances, at) / value, 0.0, 1.0), 0.0)
        add_to(out, at, covered * load(slopes, at))
