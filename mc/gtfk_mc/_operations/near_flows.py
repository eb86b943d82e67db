"""A value on a date, with its flows cut off on another day nearby.

V(t; d) is the value at t of the flows that are paid after the day d. From V(t; t), it takes out the
flows up to d, or puts back those since d. Each flow is a weight times two kept amounts.
"""

from typing import NamedTuple

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, Record, Records, inline
from gtfk_kernels.lanes import load, splat, store
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_row, add_to, bar_offset, clear_row, pass_back
from gtfk_mc._operations.operation import filling_operation, operation
from gtfk_mc._operations.products import FxBar, FxPaths, fx_per_spot
from gtfk_mc._operations.registers import Registers, RegistersBar


class Kept(Record):
    """The amount in `row`: a register × D(node)^power, and × the exchange rate if it `converts`.

    D is the discount in the table's own currency, and the `power` is −1, 0 or 1.
    """

    row: int
    slot: int
    node: int
    power: int
    converts: bool


@inline
def _scale(kept: Kept, fx: FxPaths, i: int) -> Lanes:
    scale = fx.spot[0] * fx_per_spot(fx, kept.node, i, -1) if kept.converts else splat(1.0)
    if not kept.power:
        return scale
    discount = load(fx.foreign, kept.node * BLOCK + i)
    return scale * discount if kept.power > 0 else scale / discount


@operation
def keep_amounts(picks: Records, fx: FxPaths, registers: Registers, out: Floats) -> None:
    """Fill the rows of `out` that the `Kept` picks name. It is (amount, path)."""
    for kept in picks:
        at, source = kept.row * BLOCK, kept.slot * BLOCK
        for i in range(0, BLOCK, WIDTH):
            store(out, at + i, load(registers.values, source + i) * _scale(kept, fx, i))


@keep_amounts.adjoint
def _(
    picks: Records,
    fx: FxPaths,
    out: Floats,
    out_bar: Floats,
    fx_bar: FxBar,
    registers_bar: RegistersBar,
) -> None:
    """A fixed amount gets scale · ō, and each logarithm out · ō. Those rows of ō become 0."""
    for kept in picks:
        row, node = kept.row, kept.node
        for i in range(0, BLOCK, WIDTH):
            if not (kept.power or kept.converts):
                pass_back(out_bar, row, i, splat(1.0), registers_bar.values, kept.slot)
                continue
            value = load(out, row * BLOCK + i)
            pass_back(out_bar, row, i, (kept.power + kept.converts) * value, fx_bar.foreign, node)
            if kept.converts:
                pass_back(out_bar, row, i, value * (1.0 / fx.spot[0]), fx_bar.spot, 0)
                pass_back(out_bar, row, i, 0.0 - value, fx_bar.base, node)
        clear_row(out_bar, row)


@operation
def keep_differences(first: int, values: Floats, out: Floats) -> None:
    """out[first + k] = values[2k] − values[2k + 1]. Both are (row, path)."""
    for k in range(len(values) // 2):
        for i in range(0, BLOCK, WIDTH):
            at = 2 * k * BLOCK + i
            store(out, (first + k) * BLOCK + i, load(values, at) - load(values, at + BLOCK))


@keep_differences.adjoint
def _(first: int, out_bar: Floats, values_bar: Floats) -> None:
    """The two values get ± ō, whose rows become 0."""
    for k in range(values_bar.shape[1] // 2):
        for column in range(len(out_bar)):
            add_row(values_bar, column, 2 * k, 1.0, out_bar[column, first + k])
            add_row(values_bar, column, 2 * k + 1, -1.0, out_bar[column, first + k])
        clear_row(out_bar, first + k)


class FlowTerm(Record):
    """sign × weights[flow] × amounts[amount] × amounts[factor], which joins the value on `row`."""

    row: int
    flow: int
    sign: float
    amount: int
    factor: int


class Cutoffs(NamedTuple):
    """Values come in parts: those at the calls, and then any at close-out.

    A row is its neighbour nearer to the anchor's date, plus its terms. One that `lasts` 0 is after
    all flows, and so is exactly 0.
    """

    anchors: Records  # (anchor,) Anchor
    lasts: Floats  # (part, row) 1 or 0
    terms: Records  # (term,) FlowTerm, by their rows among those of all parts
    bounds: Ints  # (part × row + 1,) of each row's terms
    weights: Floats  # (flow,)


class CutoffsBar(NamedTuple):
    weights: Floats


@inline
def outwards(anchor: Records, k: int) -> int:
    """The k-th of an anchor's rows, counted from its own date."""
    return anchor.first_row + k if anchor.looks_ahead else anchor.stop_row - 1 - k


@inline
def product_of(term: FlowTerm, amounts: Floats, i: int) -> Lanes:
    return load(amounts, term.amount * BLOCK + i) * load(amounts, term.factor * BLOCK + i)


@inline
def _fill_row(
    cutoffs: Cutoffs, number: int, amounts: Floats, source: Floats, start: int, out: Floats, at: int
) -> None:
    """From the row at `start` in the source, and two terms at a time."""
    first, stop, weights = cutoffs.bounds[number], cutoffs.bounds[number + 1], cutoffs.weights
    lasts = cutoffs.lasts.flat[number]
    for i in range(0, BLOCK if first == stop else 0, WIDTH):
        store(out, at + i, lasts * load(source, start + i))
    for k in range(first, stop, 2):
        one, other = cutoffs.terms[k], cutoffs.terms[min(k + 1, stop - 1)]
        weight = one.sign * weights[one.flow]
        other_weight = other.sign * weights[other.flow] * (k + 1 < stop)
        for i in range(0, BLOCK, WIDTH):
            part = load(source, start + i) + weight * product_of(one, amounts, i)
            store(out, at + i, part + other_weight * product_of(other, amounts, i))
        source, start = out, at


@filling_operation
def move_cutoffs(
    cutoffs: Cutoffs, span: Span, values: Floats, amounts: Floats, out: Floats
) -> None:
    """V(t; d) for each row of the span.

    `values` are (part × date, path), `amounts` (amount, path), and `out` (part × row, path).
    """
    parts, rows = cutoffs.lasts.shape
    for part in range(parts):
        for anchor in cutoffs.anchors[span.first_anchor : span.stop_anchor]:
            source, start = values, (part * len(values) // parts + anchor.date) * BLOCK
            for k in range(anchor.stop_row - anchor.first_row):
                row = outwards(anchor, k)
                at = (part * span.rows + row - span.first_row) * BLOCK
                _fill_row(cutoffs, part * rows + row, amounts, source, start, out, at)
                source, start = out, at


@move_cutoffs.adjoint
def _(
    cutoffs: Cutoffs,
    span: Span,
    amounts: Floats,
    out_bar: Floats,
    cutoffs_bar: CutoffsBar,
    values_bar: Floats,
    amounts_bar: Floats,
) -> None:
    """ō adds up from the farthest row in to the date's value. Each term takes it on the way."""
    parts, rows = cutoffs.lasts.shape
    for part in range(parts):
        for anchor in cutoffs.anchors[span.first_anchor : span.stop_anchor]:
            shift, date = part * span.rows - span.first_row, anchor.date
            for k in range(anchor.stop_row - anchor.first_row - 1, -1, -1):
                row = outwards(anchor, k)
                first, stop = cutoffs.bounds[part * rows + row : part * rows + row + 2]
                for column in range(len(out_bar)):
                    bar, lasts = out_bar[column, shift + row], cutoffs.lasts[part, row]
                    for term in cutoffs.terms[first:stop]:
                        _term_adjoint(cutoffs, term, amounts, bar, column, cutoffs_bar, amounts_bar)
                    if k:
                        add_row(out_bar, column, shift + outwards(anchor, k - 1), lasts, bar)
                    else:
                        add_row(
                            values_bar,
                            column,
                            part * values_bar.shape[1] // parts + date,
                            lasts,
                            bar,
                        )


@inline
def _term_adjoint(
    cutoffs: Cutoffs,
    term: FlowTerm,
    amounts: Floats,
    bar: Floats,
    column: int,
    cutoffs_bar: CutoffsBar,
    amounts_bar: Floats,
) -> None:
    weight, whole = term.sign * cutoffs.weights[term.flow], splat(0.0)
    amount, factor = term.amount * BLOCK, term.factor * BLOCK
    layer = bar_offset(amounts_bar, column, 0, 0)
    for i in range(0, BLOCK, WIDTH):
        by_amount = load(bar, i) * load(amounts, amount + i)
        whole += by_amount * load(amounts, factor + i)
        add_to(amounts_bar, layer + factor + i, weight * by_amount)
        add_to(amounts_bar, layer + amount + i, weight * load(bar, i) * load(amounts, factor + i))
    add_to(
        cutoffs_bar.weights,
        bar_offset(cutoffs_bar.weights, column, term.flow, 0),
        term.sign * whole,
    )
