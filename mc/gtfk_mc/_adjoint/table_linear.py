"""From a table's slopes back to payments and coupons, and so to their curves."""

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._adjoint.table_curve import summed
from gtfk_mc._adjoint.table_slopes import TableSlopes
from gtfk_mc._pricing.linear import LinearFlows, Netted, Tabulation
from gtfk_mc._products.flows import Accounts, Coupons


class LinearPull:
    def __init__(self, flows: LinearFlows, table: TableSlopes) -> None:
        self._flows, self._table, self._model = flows, table, table.model
        rates, columns = flows.rates, table.model.columns
        self._nodes = np.zeros((rates.nodes.size, rates.grid.size, columns))
        self._terms = np.zeros((flows.amounts.size, columns))
        sizes = [each.values.size for each in (flows.payments, flows.coupons, flows.accounts)]
        # The slopes to the bonds' amounts. A coupon's or an account's stake is in two, with signs.
        cuts = np.cumsum([sizes[0], sizes[1], sizes[1], sizes[2]])
        self._payments, self._starts, self._ends, self._opened, self._closed = np.split(
            self._terms, cuts
        )

    def value_at(self, t: float, slopes: Floats) -> None:
        flows, nodes = self._flows, self._flows.rates.nodes
        node = int(np.searchsorted(nodes, t, side="right")) - 1
        near = np.flatnonzero((flows.entries <= node) & (flows.maturities >= t))
        terms = np.full(near.size, t), flows.maturities[near], flows.amounts[near], 0 * near
        self._terms[near] += self._model.bonds(*terms, slopes[None])
        band, later = (
            flows.rates.carry(t, nodes[node + 1]).band(),
            flows.on_nodes(node + 1)[node + 1],
        )
        self._nodes[node + 1] += self._model.carry(t, nodes[node + 1], band, later, slopes)

    def finish(self) -> None:
        flows, model = self._flows, self._model
        for use in flows.uses:
            self._pull_use(use)
        live = np.flatnonzero(flows.entries >= flows.lowest)
        entries = flows.entries[live]
        model.sweep(flows.on_nodes(flows.lowest), self._nodes, flows.lowest, entries.max(initial=0))
        terms = flows.rates.nodes[entries], flows.maturities[live], flows.amounts[live], entries
        self._terms[live] += model.bonds(*terms, self._nodes)

        values, (times,), _ = flows.payments
        model.mark(times, values[:, None] * self._payments)
        self._pull_forwards(flows.flows.coupons, flows.coupons, self._starts - self._ends)
        self._pull_forwards(flows.flows.accounts, flows.accounts, self._opened - self._closed)

    def _pull_use(self, use: Tabulation) -> None:
        flows, table, builder = self._flows, self._table, self._table.builder
        self._nodes += table.on_nodes(use.rows, use.gate, use.scale)
        rows, constants = table.on_constants(use.rows, use.gate)
        if rows.size:
            (times,) = flows.payments.times
            held = (times[:, None] <= builder.times[rows]) & (
                times[:, None] > builder.cutoffs[rows]
            )
            payment, row = np.nonzero(held)
            self._payments += summed(payment, row, use.scale, constants, times.size)
        live, events = use.running
        if live.size:
            stakes, (fixings, starts, ends, _), _ = flows.coupons
            numbers, group = np.unique(events, return_inverse=True)
            dates, scaled = (fixings[live], starts[live], ends[live]), use.scale * stakes[live]
            slopes = self._model.surprises(dates, scaled, group, table.events(numbers))
            self._starts[live] += use.scale * slopes
        for accounts, direction, (numbers, shares) in use.accounts:
            both, count = np.tile(accounts, 2), len(self._opened)
            self._opened += summed(both, numbers, direction * shares, table.accounts, count)

    def _pull_forwards(self, rows: Coupons | Accounts, netted: Netted, to_stakes: Floats) -> None:
        """A forward's growth moves its payment, and its stake as its discount does."""
        if not rows.stake.size:
            return
        leaders, group = _distinct(rows.start, rows.end, rows.due, rows.curve, netted.places)
        stakes, each = np.bincount(group, rows.stake), np.arange(leaders.size)
        starts, ends, due = (
            (days[leaders] - self._flows.today) / 365 for days in (rows.start, rows.end, rows.due)
        )
        own = summed(each, netted.places[leaders], stakes, to_stakes, each.size)
        payment = np.searchsorted(self._flows.payments.times[0], due)
        # What is paid in advance is divided by the growth.
        growth = (
            np.where(due < ends, -1.0, 1.0)[:, None] * own
            + stakes[:, None] * self._payments[payment]
        )
        self._model.mark(due, own)
        pull_growth(self._table, rows.curve[leaders], starts, ends, growth)


def pull_growth(
    table: TableSlopes, curves: Ints, starts: Floats, ends: Floats, slopes: Floats
) -> None:
    """From the slopes to the logarithms of forward growths."""
    for curve in np.unique(curves).tolist():
        own, target = curves == curve, table.model if curve < 0 else table.projections[curve]
        target.mark(np.maximum(starts[own], 0.0), slopes[own])
        target.mark(np.maximum(ends[own], 0.0), -slopes[own])


def _distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """The first row of each distinct set of values, and each row's set."""
    keys, room = np.zeros(columns[0].size, np.int64), 1
    for column in columns:
        size = int(np.ptp(column)) + 1
        if room * size >= 2**62:
            keys, room = np.unique(keys, return_inverse=True)[1], keys.size
        keys, room = keys * size + (column - column.min()), room * size
    _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
    return leaders, group
