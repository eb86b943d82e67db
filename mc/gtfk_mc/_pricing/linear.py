"""Payments and floating coupons in one currency, netted by date and swept into a value table.

Running coupons that share a fixing step, a payment step and a sign form a group, which reads one
function at their weighted mean state. So a path's work does not grow with the number of trades,
and a group of one date is exact.
"""

from typing import NamedTuple

import numpy as np

from gtfk._lattice.surface import Surface, evaluate, locate
from gtfk_kernels import WIDTH, Flags, Floats, Ints, kernel
from gtfk_kernels.lanes import at_least, load, store
from gtfk_mc._model.bridge import Samples
from gtfk_mc._model.factor import Factor
from gtfk_mc._pricing.table_builder import AccountLinks, TableBuilder
from gtfk_mc._products.flows import Flows

# A coupon is capped at this multiple of its notional, past which its bond is lost in noise.
_MAX_GROWTH = 200.0


class Netted(NamedTuple):
    """The summed values of each distinct set of times, and where each flow went, or −1."""

    values: Floats
    times: list[Floats]
    places: Ints


def _netted(today: int, values: Floats, *days: Ints, keep: Flags | bool = True) -> Netted:
    """Payments, which have one day each, all stay. Other flows go if they cancel."""
    if not values.size:
        return Netted(values, [values] * len(days), days[0])
    first, *others = days
    keys = first - first.min()
    for later in others:
        keys = keys * (int((later - first).max()) + 1) + (later - first)
    _, leaders, group = np.unique(keys, return_index=True, return_inverse=True)
    net = np.bincount(group, values * keep, leaders.size).astype(float)
    left = np.abs(net) > 1e-14 * np.bincount(group, np.abs(values), leaders.size)
    net, left = net * left, left | (not others)
    times = [(each[leaders[left]] - today) / 365.0 for each in days]
    return Netted(net[left], times, np.where(left, np.cumsum(left) - 1, -1)[group])


class Running(NamedTuple):
    """The netted coupons that run on some row, and the event that each belongs to."""

    coupons: Ints
    events: Ints


_NONE_RUNNING = Running(np.empty(0, np.int64), np.empty(0, np.int64))


class Tabulation(NamedTuple):
    """One use of the flows in a table. Each of `accounts` is (netted accounts, sign, links)."""

    scale: float
    gate: int
    rows: Flags
    running: Running
    accounts: list[tuple[Ints, float, AccountLinks]]


class LinearFlows:
    def __init__(self, flows: Flows, rates: Factor, today: int) -> None:
        self.flows, self.rates, self.today, nodes = flows, rates, today, rates.nodes
        payments, coupons, accounts, _ = flows
        self.payments = _netted(today, payments.value, payments.day)
        days = coupons.fixing, coupons.start, coupons.end, coupons.paid
        self.coupons = _netted(today, coupons.stake, *days, keep=coupons.fixing > today)
        self.accounts = _netted(today, accounts.stake, accounts.start, accounts.end, accounts.due)
        self.uses: list[Tabulation] = []

        # A bond is part of the value until its `expiry`, and enters the sweep at the node before.
        values, (times,), _ = self.payments
        stakes, (fixings, starts, ends, paid), _ = self.coupons
        deposits, (opened, closed, _), _ = self.accounts
        unfixed = np.minimum(np.nextafter(fixings, np.inf), paid)
        self.maturities = np.concatenate((times, starts, ends, opened, closed))
        self.amounts = np.concatenate((values, stakes, -stakes, deposits, -deposits))
        expiries = np.concatenate((times, unfixed, unfixed, opened, closed))
        self.entries = np.searchsorted(nodes, expiries) - 1
        future = self.entries >= 0
        node, due, amounts = self.entries[future], self.maturities[future], self.amounts[future]
        self._swept = rates.bonds(nodes[node], due, amounts, node, nodes.size)
        self.lowest = int(node.max(initial=0))

    def on_nodes(self, first: int) -> Floats:
        """The values on the nodes, swept back as far as `first`."""
        self.rates.sweep(self._swept, first, self.lowest)
        self.lowest = min(self.lowest, first)
        return self._swept

    def value_at(self, t: float) -> Floats:
        """At a time when no coupon is running yet."""
        nodes = self.rates.nodes
        node = int(np.searchsorted(nodes, t, side="right")) - 1
        near = (self.entries <= node) & (self.maturities >= t)
        count = int(near.sum())
        soon = self.rates.bonds(
            np.full(count, t),
            self.maturities[near],
            self.amounts[near],
            np.zeros(count, np.int64),
            1,
        )
        later = self.on_nodes(node + 1)[node + 1]
        if t == nodes[node]:
            return soon[0] + self.rates.step_back(node, later)
        return soon[0] + self.rates.carry(t, nodes[node + 1]).back(later)

    def tabulate(
        self,
        builder: TableBuilder,
        scale: float = 1.0,
        gate: int = 0,
        window: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        """Add the flows' value on the rows whose time is in the window."""
        times, cutoffs = builder.times, builder.cutoffs
        last = self.maturities.max(initial=0.0)
        rows = (times >= window[0]) & (times < window[1]) & (cutoffs < last)
        if not rows.any():
            return
        nodes = builder.rows.nodes[rows]
        paid_by = np.append(0.0, np.cumsum(self.payments.values))
        due, settled = (
            paid_by[np.searchsorted(self.payments.times[0], t[rows], side="right")]
            for t in (times, cutoffs)
        )
        builder.add_rows(
            rows, scale * (self.on_nodes(int(nodes.min()))[nodes] + (due - settled)[:, None]), gate
        )
        self.uses.append(
            use := Tabulation(scale, gate, rows, self._add_running(builder, rows, scale, gate), [])
        )
        stakes, (opened, closed, paid), _ = self.accounts
        for since, direction in ((opened, scale), (closed, -scale)) if stakes.size else ():
            account, row = np.nonzero(rows & (since[:, None] <= times) & (paid[:, None] > cutoffs))
            links = builder.add_accounts(row, since[account], direction * stakes[account], gate)
            use.accounts.append((account, direction, links))

    def _add_running(self, builder: TableBuilder, rows: Flags, scale: float, gate: int) -> Running:
        rates, nodes = self.rates, self.rates.nodes
        stakes, (fixings, starts, ends, paid), _ = self.coupons
        if not stakes.size:
            return _NONE_RUNNING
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
            return _NONE_RUNNING
        live = np.flatnonzero(needed[group])
        stakes, fixings, starts, ends = stakes[live], fixings[live], starts[live], ends[live]
        group, count = (np.cumsum(needed) - 1)[group[live]], int(needed.sum())
        shares = stakes * (ends - starts)
        shares /= np.bincount(group, shares)[group]

        amounts = surprises(rates, fixings, starts, ends, scale * stakes, group, count)
        maturities = np.bincount(group, shares * ends).astype(float)
        samples = Samples(group, fixings, shares)
        events = builder.add_fixed(samples, amounts, held[needed], maturities, gate)
        return Running(live, events[group])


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
