"""The price of one currency or asset in another: now, or as it was fixed between two dates."""

import math
from typing import Any, NamedTuple

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, Record, Records, inline
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import at_least, item, load, splat, store, to_double
from gtfk_mc._operations.bars import add_to, pass_back
from gtfk_mc._operations.operation import filling_operation, operation
from gtfk_mc._operations.states import Batch, States, batch_at, batch_count, of_path, state_at

NOW, UNREAD = -1, -2


class PriceRow(Record):
    """A fixing at a `time` in the `step`, or else NOW or UNREAD. A Brownian bridge gives it:

    ln Y(time) = (1 − share) ln Y[step] + share ln Y[step + 1] + first · z₁ + second · z₂.
    """

    step: int
    time: float
    share: float
    first: float
    second: float


class PriceTable(NamedTuple):
    """A price is its row's level times Y, the ratio of the two sides' noises and discounts."""

    rows: Records  # (row,) PriceRow
    levels: Floats  # (row,)
    times: Floats  # (node,)


class PriceBar(NamedTuple):
    levels: Floats


class PairPaths(NamedTuple):
    """By (node, path). The base currency's noise is empty. `normals` are (2, step, path)."""

    unit_noise: Floats
    unit_discounts: Floats
    paid_noise: Floats
    paid_discounts: Floats
    normals: Any


class PairBar(NamedTuple):
    unit_discounts: Floats
    paid_discounts: Floats


@inline
def _on_node(pair: PairPaths, node: int, i: int, path: int) -> Lanes:
    at = node * BLOCK
    unit, paid = (
        of_path(pair.unit_discounts, at, i, path),
        of_path(pair.paid_discounts, at, i, path),
    )
    if pair.unit_noise.size:
        unit *= of_path(pair.unit_noise, at, i, path)
    if pair.paid_noise.size:
        paid *= of_path(pair.paid_noise, at, i, path)
    return at_least(unit / paid, 1e-250)


@inline
def _normal(pair: PairPaths, row: int, i: int, path: int) -> Lanes:
    if path < 0:
        return to_double(load(pair.normals, row * BLOCK + i))
    return splat(item(pair.normals, row * BLOCK + path))


@inline
def _ratio(
    table: PriceTable, pair: PairPaths, unit: States, paid: States, batch: Batch, i: int
) -> Lanes:
    """Y. A fixing inside a margin period takes as much of its move as has the right variance."""
    row, path = table.rows[batch.row], batch.path
    if 0 <= row.step < max(batch.start, batch.start == batch.node):
        opening, closing = _on_node(pair, row.step, i, path), _on_node(pair, row.step + 1, i, path)
        noise = row.first * _normal(pair, row.step, i, path)
        noise += row.second * _normal(pair, pair.normals.shape[1] + row.step, i, path)
        return opening * exp(row.share * log(closing / opening) + noise)
    move, share, start = splat(0.0), 1.0, table.times[batch.start]
    if pair.unit_noise.size:
        move += state_at(unit, batch, i)
    if pair.paid_noise.size:
        move -= state_at(paid, batch, i)
    if row.step >= 0:
        share = math.sqrt((row.time - start) / (table.times[batch.node] - start))
    return _on_node(pair, batch.start, i, path) * exp(share * move)


@filling_operation
def read_price(
    table: PriceTable, pair: PairPaths, states: States, paid: States, out: Floats
) -> None:
    """out = level × Y, of (batch, lane). The `states` are the unit's price's. Unread rows are 0."""
    for k in range(batch_count(states)):
        batch = batch_at(states, k)
        level, is_read = table.levels[batch.row], table.rows[batch.row].step != UNREAD
        for i in range(0, BLOCK, WIDTH):
            price = level * _ratio(table, pair, states, paid, batch, i) if is_read else splat(0.0)
            store(out, batch.number * BLOCK + i, price)


@read_price.adjoint
def _(
    table: PriceTable,
    states: States,
    out: Floats,
    out_bar: Floats,
    table_bar: PriceBar,
    pair_bar: PairBar,
) -> None:
    """The level gets Y · ō, and each ln D gets ± out · ō. The path stands in for a scenario."""
    for k in range(batch_count(states)):
        batch = batch_at(states, k)
        row, number = table.rows[batch.row], batch.number
        node, share = (batch.node, 0.0) if row.step < 0 else (row.step, row.share)
        for i in range(0, 0 if row.step == UNREAD else BLOCK, WIDTH):
            price = load(out, number * BLOCK + i)
            pass_back(
                out_bar,
                number,
                i,
                price * (1 / table.levels[batch.row]),
                table_bar.levels,
                batch.row,
            )
            for later in range(1 + (share > 0)):
                part = price * (share if later else 1 - share)
                pass_back(out_bar, number, i, part, pair_bar.unit_discounts, node + later)
                pass_back(out_bar, number, i, 0.0 - part, pair_bar.paid_discounts, node + later)


@operation
def add_product(states: States, first: Floats, second: Floats, out: Floats) -> None:
    """out += first · second. All are (batch, lane), in as many batches as the `states` have."""
    for at in range(0, batch_count(states) * BLOCK, WIDTH):
        add_to(out, at, load(first, at) * load(second, at))


@add_product.adjoint
def _(
    states: States,
    first: Floats,
    second: Floats,
    out_bar: Floats,
    first_bar: Floats,
    second_bar: Floats,
) -> None:
    """Each factor gets ō times the other."""
    for row in range(batch_count(states)):
        for i in range(0, BLOCK, WIDTH):
            pass_back(out_bar, row, i, load(second, row * BLOCK + i), first_bar, row)
            pass_back(out_bar, row, i, load(first, row * BLOCK + i), second_bar, row)
