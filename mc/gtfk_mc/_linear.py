"""Payments and floating coupons in one currency, netted by date and swept into a value table.

Running coupons that share a fixing step, a payment step and a sign form a group, which reads one
function at their weighted mean state. So a path's work does not grow with the number of trades,
and a group of one date is exact.
"""

import numpy as np

from gtfk._jit import Flags, Floats, Ints, kernel
from gtfk._lanes import WIDTH, at_least, load, store
from gtfk._surface import Surface, evaluate, locate
from gtfk_mc._bridge import Samples
from gtfk_mc._factor import Factor
from gtfk_mc._flows import Flows
from gtfk_mc._table_builder import TableBuilder

# A coupon is capped at this multiple of its notional, past which its bond is lost in noise.
_MAX_GROWTH = 200.0


def _netted(today: int, values: Floats, first: Ints, *others: Ints) -> list[Floats]:
    """The times and summed values of each distinct set of days, without those that cancel."""
    if not values.size:
        return [values] * (2 + len(others))
    keys, base = first - today, int((first - today).min(initial=0))
    sizes = [int((days - first).max(initial=0)) + 1 for days in others]
    keys = keys - base
    for days, size in zip(others, sizes, strict=True):
        keys = keys * size + (days - first)
    _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
    net = np.bincount(group, values, leaders.size).astype(float)
    left = np.abs(net) > 1e-14 * np.bincount(group, np.abs(values), leaders.size)
    return [net[left], *((days[leaders[left]] - today) / 365.0 for days in (first, *others))]


class LinearFlows:
    def __init__(self, flows: Flows, rates: Factor, today: int) -> None:
        self._rates, nodes = rates, rates.nodes
        payments, coupons, accounts, _ = flows
        self._values, self._times = _netted(today, payments.value, payments.day)
        self._coupons = _netted(
            today, coupons.stake, coupons.fixing, coupons.start, coupons.end, coupons.paid
        )
        self._accounts = _netted(today, accounts.stake, accounts.start, accounts.end)

        # A bond is part of the value until its `expiry`, and enters the sweep at the node before.
        stakes, fixings, starts, ends, paid = self._coupons
        deposits, opened, closed = self._accounts
        unfixed = np.minimum(np.nextafter(fixings, np.inf), paid)
        self._expiries = np.concatenate((self._times, unfixed, unfixed, opened, closed))
        self._maturities = np.concatenate((self._times, starts, ends, opened, closed))
        self._amounts = np.concatenate((self._values, stakes, -stakes, deposits, -deposits))
        self._entry = np.searchsorted(nodes, self._expiries) - 1
        future = self._entry >= 0
        node, due, amounts = self._entry[future], self._maturities[future], self._amounts[future]
        self._swept = rates.bonds(nodes[node], due, amounts, node, nodes.size)
        self._lowest = int(node.max(initial=0))

    def _on_nodes(self, first: int) -> Floats:
        """The values on the nodes, swept back as far as `first`."""
        self._rates.sweep(self._swept, first, self._lowest)
        self._lowest = min(self._lowest, first)
        return self._swept

    def value_at(self, t: float) -> Floats:
        """At a time when no coupon is running yet."""
        nodes = self._rates.nodes
        node = int(np.searchsorted(nodes, t, side="right")) - 1
        near = (self._entry <= node) & (self._maturities >= t)
        count = int(near.sum())
        soon = self._rates.bonds(
            np.full(count, t),
            self._maturities[near],
            self._amounts[near],
            np.zeros(count, np.int64),
            1,
        )
        later = self._on_nodes(node + 1)[node + 1]
        if t == nodes[node]:
            return soon[0] + self._rates.step_back(node, later)
        return soon[0] + self._rates.carry(t, nodes[node + 1]).back(later)

    def tabulate(
        self,
        builder: TableBuilder,
        scale: float = 1.0,
        gate: int = 0,
        window: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        """Add the flows' value on the rows whose time is in the window."""
        times, cutoffs = builder.times, builder.cutoffs
        last = self._maturities.max(initial=0.0)
        rows = (times >= window[0]) & (times < window[1]) & (cutoffs < last)
        if not rows.any():
            return
        nodes = builder.rows.nodes[rows]
        paid_by = np.append(0.0, np.cumsum(self._values))
        due, settled = (
            paid_by[np.searchsorted(self._times, t[rows], side="right")] for t in (times, cutoffs)
        )
        builder.add_rows(
            rows, scale * (self._on_nodes(int(nodes.min()))[nodes] + (due - settled)[:, None]), gate
        )
        if self._coupons[0].size:
            self._add_running(builder, rows, scale, gate)
        if self._accounts[0].size:
            stakes, opened, closed = self._accounts
            for since, direction in ((opened, scale), (closed, -scale)):
                account, row = np.nonzero(
                    rows & (since[:, None] <= times) & (closed[:, None] > cutoffs)
                )
                builder.add_accounts(row, since[account], direction * stakes[account], gate)

    def _add_running(self, builder: TableBuilder, rows: Flags, scale: float, gate: int) -> None:
        rates, nodes = self._rates, self._rates.nodes
        stakes, fixings, _, _, paid = self._coupons
        # The first node on which each coupon's surprise is no longer in the sweep.
        fixed_node = np.minimum(
            np.searchsorted(nodes, fixings, side="right"), np.searchsorted(nodes, paid)
        )
        keys = np.searchsorted(nodes, fixings), fixed_node, np.searchsorted(nodes, paid), stakes > 0
        shape = (nodes.size + 1,) * 3 + (2,)
        _, leaders, group = np.unique(
            np.ravel_multi_index(keys, shape), return_index=True, return_inverse=True
        )
        held = (
            rows
            & (builder.rows.nodes >= fixed_node[leaders, None])
            & (builder.cutoffs < paid[leaders, None])
        )
        needed = held.sum(axis=1) > 0
        if not needed.any():
            return
        stakes, fixings, starts, ends, _ = (column[needed[group]] for column in self._coupons)
        group, count = (np.cumsum(needed) - 1)[group[needed[group]]], int(needed.sum())
        shares = stakes * (ends - starts)
        shares /= np.bincount(group, shares)[group]

        amounts = surprises(rates, fixings, starts, ends, scale * stakes, group, count)
        maturities = np.bincount(group, shares * ends).astype(float)
        builder.add_fixed(Samples(group, fixings, shares), amounts, held[needed], maturities, gate)


def surprises(
    rates: Factor,
    fixings: Floats,
    starts: Floats,
    ends: Floats,
    stakes: Floats,
    group: Ints,
    count: int,
) -> Floats:
    """Each group's sum of stake × (R(fixing, start)/R(fixing, end) − 1), on the grid."""
    sums = np.zeros((count, rates.grid.size))
    _add_surprises(rates.surface, fixings, starts, ends, stakes, group, sums)
    return sums


@kernel
def _add_surprises(
    surface: Surface,
    fixings: Floats,
    starts: Floats,
    ends: Floats,
    stakes: Floats,
    group: Ints,
    sums: Floats,
) -> None:
    size = sums.shape[1]
    for coupon in range(fixings.size):
        near, u, near_time = locate(surface, fixings[coupon], starts[coupon])
        far, _, far_time = locate(surface, fixings[coupon], ends[coupon])
        for i in range(0, size, WIDTH):
            opening = at_least(evaluate(surface.blocks, near, u, near_time, i), 1e-30)
            closing = evaluate(surface.blocks, far, u, far_time, i)
            growth = opening / at_least(closing, opening * (1 / _MAX_GROWTH))
            at = group[coupon] * size + i
            store(sums, at, load(sums, at) + stakes[coupon] * (growth - 1.0))
