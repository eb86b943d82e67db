"""Products of reads in two factors: a foreign value times its exchange rate, and protection."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline
from gtfk_kernels.lanes import if_less, load, splat, store
from gtfk_kernels.splines import AnyAxis, Axis, place, read
from gtfk_mc._operations.bars import add_row, add_to, pass_back, place_workspace, scatter
from gtfk_mc._operations.operation import filling_operation, operation
from gtfk_mc._operations.states import (
    Batch,
    States,
    batch_at,
    batch_count,
    earlier_twin,
    fx_move,
    of_path,
    state_at,
)

# A CDS's bonds are interpolated in maturity through this many, so it is a sum of so many products.
RANK = 3


@filling_operation
def fill_zeros(states: States, out: Floats) -> None:
    """out = 0, in as many batches as there are."""
    for at in range(0, batch_count(states) * BLOCK, WIDTH):
        store(out, at, splat(0.0))


@fill_zeros.adjoint
def _(out_bar: Floats) -> None:
    """Nothing, for any `out_bar` of (column, batch, lane): 0 depends on no input."""


@operation
def add_scaled(weights: Floats, values: Floats, out: Floats) -> None:
    """out += weights · values, where those are (row,) and (row, path)."""
    for row, weight in enumerate(weights):
        for at in range(row * BLOCK, (row + 1) * BLOCK, WIDTH):
            add_to(out, at, weight * load(values, at))


@add_scaled.adjoint
def _(weights: Floats, out_bar: Floats, values_bar: Floats) -> None:
    """v̄ += weights · ō."""
    for column in range(len(out_bar)):
        for row, weight in enumerate(weights):
            add_row(values_bar, column, row, weight, out_bar[column, row])


class FxPaths(NamedTuple):
    """The exchange rate is X = spot × noise × foreign discount / base discount.

    Paths keep a discount above 0. A higher floor here would lose the foreign flows of those paths.
    """

    spot: Floats  # (1,)
    noise: Floats  # (node, path) a lognormal martingale
    foreign: Floats  # (node, path)
    base: Floats  # (node, path)


class FxBar(NamedTuple):
    spot: Floats
    foreign: Floats
    base: Floats


@inline
def fx_per_spot(fx: FxPaths, node: int, i: int, path: int) -> Lanes:
    carry = of_path(fx.foreign, node * BLOCK, i, path) / of_path(fx.base, node * BLOCK, i, path)
    return of_path(fx.noise, node * BLOCK, i, path) * carry


@inline
def _per_spot(fx: FxPaths, states: States, batch: Batch, i: int) -> Lanes:
    return fx_per_spot(fx, batch.start, i, batch.path) * fx_move(states, batch, i)


@operation
def add_converted(fx: FxPaths, states: States, local: Floats, out: Floats) -> None:
    """out += X · local. Both are (batch, lane), and the `states` are the exchange rate's."""
    for k in range(batch_count(states)):
        batch, spot = batch_at(states, k), fx.spot[0]
        for i in range(0, BLOCK, WIDTH):
            at = batch.number * BLOCK + i
            add_to(out, at, spot * _per_spot(fx, states, batch, i) * load(local, at))


@add_converted.adjoint
def _(
    fx: FxPaths, states: States, local: Floats, out_bar: Floats, fx_bar: FxBar, local_bar: Floats
) -> None:
    """local_bar += X · ō, and X · local · ō goes to ln X. The path stands in for a scenario."""
    for k in range(batch_count(states)):
        batch, spot = batch_at(states, k), fx.spot[0]
        for i in range(0, BLOCK, WIDTH):
            row, rate = batch.number, _per_spot(fx, states, batch, i)
            pass_back(out_bar, row, i, spot * rate, local_bar, row)
            if not fx_bar.spot.size:
                continue
            value = rate * load(local, row * BLOCK + i)
            pass_back(out_bar, row, i, value, fx_bar.spot, 0)
            pass_back(out_bar, row, i, spot * value, fx_bar.foreign, batch.node)
            pass_back(out_bar, row, i, -spot * value, fx_bar.base, batch.node)


class ProtectionTable(NamedTuple):
    """While the name survives, an entry is worth Σⱼ bonds[j](rate) × claims[j](intensity).

    If the name failed since the entry's cutoff, its payout, net of accrued premium, is still owed.
    """

    entries: Ints  # (row,) or −1
    cutoffs: Ints  # (entry,) a node
    payouts: Floats  # (entry,)
    rate_axis: AnyAxis
    bonds: Floats  # (entry, RANK, state) spline coefficients
    credit_axis: Axis
    claims: Floats  # (entry, RANK, state)


class ProtectionBar(NamedTuple):
    bonds: Floats
    claims: Floats


class Defaults(NamedTuple):
    """A name is alive while its survival on the path is above the path's uniform barrier.

    None fails after a batch's start. The jump has a term of its own in the adjoint.
    """

    survival: Floats  # (node, path)
    barriers: Floats  # (path,)


@inline
def _alive(defaults: Defaults, node: int, batch: Batch, i: int) -> Lanes:
    survival = of_path(defaults.survival, min(node, batch.start) * BLOCK, i, batch.path)
    return if_less(of_path(defaults.barriers, 0, i, batch.path), survival, 1.0, 0.0)


@operation
def add_protection(
    table: ProtectionTable, rate: States, credit: States, defaults: Defaults, out: Floats
) -> None:
    """out += alive · Σⱼ bondⱼ · claimⱼ + (alive at cutoff − alive) · payout, by (batch, lane)."""
    values = np.empty(2 * BLOCK)
    for k in range(batch_count(rate)):
        batch = batch_at(rate, k)
        entry = table.entries[batch.row]
        if entry < 0:
            continue
        # The first batch is kept, for those that move neither factor from there.
        same = earlier_twin(rate, batch, False) == 0 and earlier_twin(credit, batch, False) == 0
        kept, payout = 0 if same or not k else BLOCK, table.payouts[entry]
        for i in range(0, 0 if same else BLOCK, WIDTH):
            by_rate = place(table.rate_axis, state_at(rate, batch, i))
            by_credit = place(table.credit_axis, state_at(credit, batch, i))
            value, alive = splat(0.0), _alive(defaults, batch.node, batch, i)
            for term in range(entry * RANK, (entry + 1) * RANK):
                bond = read(table.bonds, term * table.rate_axis.size, by_rate)
                value += bond * read(table.claims, term * table.credit_axis.size, by_credit)
            owed = payout * _alive(defaults, table.cutoffs[entry], batch, i)
            store(values, kept + i, if_less(0.5, alive, value, owed))
        for i in range(0, BLOCK, WIDTH):
            add_to(out, batch.number * BLOCK + i, load(values, kept + i))


@add_protection.adjoint
def _(
    table: ProtectionTable,
    rate: States,
    credit: States,
    defaults: Defaults,
    out_bar: Floats,
    table_bar: ProtectionBar,
) -> None:
    """Each spline of a product gets the transposed read of alive · ō times the other."""
    workspace = place_workspace()
    for k in range(batch_count(rate)):
        batch = batch_at(rate, k)
        entry, row = table.entries[batch.row], batch.number
        for i in range(0, BLOCK if entry >= 0 else 0, WIDTH):
            by_rate = place(table.rate_axis, state_at(rate, batch, i))
            by_credit = place(table.credit_axis, state_at(credit, batch, i))
            alive = _alive(defaults, batch.node, batch, i)
            for term in range(entry * RANK, (entry + 1) * RANK):
                at_bond, at_claim = term * table.rate_axis.size, term * table.credit_axis.size
                bond = alive * read(table.bonds, at_bond, by_rate)
                claim = alive * read(table.claims, at_claim, by_credit)
                scatter(out_bar, row, i, claim, (table_bar.bonds, at_bond, by_rate), workspace)
                scatter(out_bar, row, i, bond, (table_bar.claims, at_claim, by_credit), workspace)
