"""Variation margin on paths."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, Record, Records, inline
from gtfk_kernels.lanes import at_least, if_less, load, splat, store
from gtfk_mc._dates.days import date_of, parse_tenor
from gtfk_mc._dates.listed import future_days
from gtfk_mc._exposure.days import ExposureRows
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_row, add_to
from gtfk_mc._operations.operation import filling_operation
from gtfk_mc._operations.states import path_growth
from gtfk_mc._products.csa import Csa


class Call(Record):
    """A row on `node`, whose balance comes from the row `previous` on the node `since`.

    That is the row before it, or the last date's. No later date goes on from a row that `ends`.
    """

    node: int
    since: int
    previous: int
    anchor: int
    is_due: bool
    ends: bool


class Margining(NamedTuple):
    """The balance's target is max(V − their_threshold, 0) − max(−V − our_threshold, 0).

    An independent amount under ISDA's rule shifts both thresholds, so either may be negative.
    `independent_amount` is only what is held apart from the balance. Before the row `first`, the
    balance is the `opening` one.
    """

    calls: Records  # (row,) Call
    first: int
    opening: Floats  # (path,)
    their_threshold: float
    our_threshold: float
    their_mta: float
    our_mta: float
    independent_amount: float

    @classmethod
    def of(cls, csa: Csa, rows: ExposureRows, today: int) -> "Margining":
        anchors, anchor, days = rows.anchors, rows.anchor_of_rows, rows.first_days
        previous, nodes = np.arange(days.size) - 1, anchors.node[anchor]
        previous[anchors.first_row[1:]] = rows.date_rows[
            (anchors.date + anchors.looks_ahead)[1:] - 1
        ]
        is_due = np.ones(days.size, bool)
        if csa.call_every:
            due = future_days(csa.call_every, date_of(today), today + int(days[-1])) - today
            passed = np.searchsorted(due, days, side="right")
            is_due[1:] = passed[1:] > passed[previous[1:]]
        calls = Call.array(
            node=nodes,
            since=nodes[np.maximum(previous, 0)],
            previous=previous,
            anchor=anchor,
            is_due=is_due,
            ends=anchors.looks_ahead[anchor],
        )
        transfers = csa.mta, csa.mta if csa.own_mta is None else csa.own_mta
        opening = np.full(BLOCK, csa.opening_balance or 0.0)
        return cls(calls, 0, opening, *thresholds(csa), *transfers, csa._held_apart)

    def on(self, span: Span, opening: Floats) -> "Margining":
        calls = self.calls[span.first_row : span.first_row + span.rows]
        return self._replace(calls=calls, first=span.first_row, opening=opening)


def thresholds(csa: Csa) -> tuple[float, float]:
    """Theirs and ours, as `Margining` has them."""
    ours = csa.threshold if csa.own_threshold is None else csa.own_threshold
    shift = csa.independent_amount - csa._held_apart
    return csa.threshold - shift, ours + shift


def called_for(csa: Csa, value: float) -> float:
    """The balance's target at one value."""
    theirs, ours = thresholds(csa)
    return max(value - theirs, 0.0) - max(-value - ours, 0.0)


def remembers(csa: Csa | None) -> bool:
    """Whether a day's balance depends on the values of earlier days."""
    return bool(csa and (csa.mta or csa.own_mta or parse_tenor(csa.call_every or "1D") != (0, 1)))


@inline
def carried(
    terms: Margining, discounts: Floats, balances: Floats, row: int, i: int
) -> tuple[Lanes, Lanes]:
    """The balance just before the row's call, and its growth since the last."""
    call = terms.calls[row]
    at = (call.previous - terms.first) * BLOCK + i
    balance = load(balances, at) if at >= 0 else load(terms.opening, i)
    if call.since == call.node:
        return balance, splat(1.0)
    growth = path_growth(discounts, call.since, call.node, i, -1)
    return balance * growth, growth


@inline
def target_of(terms: Margining, value: Lanes) -> tuple[Lanes, Lanes]:
    """The target, and its derivative to the value."""
    theirs, ours = value - terms.their_threshold, 0.0 - value - terms.our_threshold
    slope = if_less(theirs, 0.0, 0.0, 1.0) + if_less(0.0, ours, 1.0, 0.0)
    return at_least(theirs, 0.0) - at_least(ours, 0.0), slope


@inline
def called(terms: Margining, row: int, balance: Lanes, target: Lanes) -> tuple[Lanes, Lanes]:
    """The balance after the row's call, and 1 where it moved.

    A gap of exactly the minimum transfer moves, whatever the rounding.
    """
    gap, receive, post = target - balance, terms.their_mta * (1 - 1e-9), -terms.our_mta * (1 - 1e-9)
    moved = if_less(gap, receive, if_less(post, gap, 0.0, 1.0), 1.0)
    moved = moved if terms.calls[row].is_due else splat(0.0)
    return if_less(0.5, moved, target, balance), moved


@filling_operation
def call_margin(terms: Margining, values: Floats, discounts: Floats, out: Floats) -> None:
    """The balance: the target if the gap to it is a minimum transfer, else the last with interest.

    `out` is (row, path), and `values` start with its rows.
    """
    for row in range(len(terms.calls)):
        for i in range(0, BLOCK, WIDTH):
            target, _ = target_of(terms, load(values, row * BLOCK + i))
            before, _ = carried(terms, discounts, out, row, i)
            store(out, row * BLOCK + i, called(terms, row, before, target)[0])


@call_margin.adjoint
def _(
    terms: Margining,
    values: Floats,
    discounts: Floats,
    out: Floats,
    out_bar: Floats,
    values_bar: Floats,
    discounts_bar: Floats,
) -> None:
    """A balance that moved passes to the value, and any other to the balance before it."""
    parts = np.empty((4, BLOCK))
    to_value, to_last, kept, products = parts[0], parts[1], parts[2], parts[3]
    for row in range(len(terms.calls) - 1, -1, -1):
        for i in range(0, BLOCK, WIDTH):
            target, slope = target_of(terms, load(values, row * BLOCK + i))
            before, growth = carried(terms, discounts, out, row, i)
            _, moved = called(terms, row, before, target)
            store(to_value, i, moved * slope)
            store(to_last, i, (1.0 - moved) * growth)
            store(kept, i, (1.0 - moved) * before)
        call = terms.calls[row]
        previous = call.previous - terms.first
        for column in range(len(out_bar)):
            bar, whole = out_bar[column, row], splat(0.0)
            for i in range(0, BLOCK, WIDTH):
                add_to(values_bar[column, row], i, load(bar, i) * load(to_value, i))
                if previous >= 0:
                    add_to(out_bar[column, previous], i, load(bar, i) * load(to_last, i))
                    store(products, i, load(bar, i) * load(kept, i))
                    whole += load(products, i)
            if previous >= 0 and call.since != call.node:
                add_row(discounts_bar, column, call.since, 1.0, products, whole)
                add_row(discounts_bar, column, call.node, -1.0, products, whole)


@filling_operation
def net_of_collateral(terms: Margining, values: Floats, balances: Floats, out: Floats) -> None:
    """out = V − balance − independent amount, by (row, path). V is the last rows of `values`."""
    closing = values.size - out.size
    for at in range(0, out.size, WIDTH):
        store(out, at, load(values, closing + at) - load(balances, at) - terms.independent_amount)


@net_of_collateral.adjoint
def _(out_bar: Floats, values_bar: Floats, balances_bar: Floats) -> None:
    """V̄ += ō, and the balance's adjoint −= ō."""
    rows = out_bar.shape[1]
    for column in range(len(out_bar)):
        for row in range(rows):
            add_row(values_bar, column, values_bar.shape[1] - rows + row, 1.0, out_bar[column, row])
            add_row(balances_bar, column, row, -1.0, out_bar[column, row])
