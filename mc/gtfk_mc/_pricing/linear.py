"""Payments and floating coupons in one currency, netted by date and swept into a value table.

Running coupons that share a fixing step, a payment step and a sign form a group, which reads one
function at their weighted mean state. So a path's work does not grow with the number of trades,
and a group of one date is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._market.factors import Rate
from gtfk_mc._model.bridge import Samples
from gtfk_mc._operations.traced import Traced, concatenate, moving_as, summed, sums_before
from gtfk_mc._pricing.distinct import distinct
from gtfk_mc._pricing.table_builder import ALWAYS, Indicator, TableBuilder
from gtfk_mc._pricing.traced_model import SizedModel, TracedModel
from gtfk_mc._products.flows import Coupons, Flows, OvernightCoupons

_TRACE = 1e-12


class Netted(NamedTuple):
    """The summed amounts of each distinct set of times, and where each flow went, or −1."""

    amounts: Traced
    times: list[Floats]
    places: Ints


class LinearValue:
    """The value of flows at any time from `since` on."""

    def __init__(self, flows: Flows, model: TracedModel, rate: Rate, since: float = 0.0) -> None:
        self._rates, self._since = model.lattice(rate), since
        self._payments, self._coupons, self._overnight = netted_flows(flows, model, rate)
        amounts, (times,), _ = self._payments
        notionals, (fixings, starts, ends, paid), _ = self._coupons
        deposits, (opened, closed, _), _ = self._overnight

        # Until it fixes, a coupon less its forward is one bond less another. A bond is part of the
        # value until its expiry, and enters the sweep at the node before.
        nodes, unfixed = self._rates.times, np.minimum(np.nextafter(fixings, np.inf), paid)
        self._maturities = np.concatenate((times, starts, ends, opened, closed))
        self._amounts = concatenate([amounts, notionals, -notionals, deposits, -deposits])
        expiries = np.concatenate((times, unfixed, unfixed, opened, closed))
        self._entries = np.searchsorted(nodes, expiries) - 1
        self._first = first = int(np.searchsorted(nodes, since, side="right")) - 1
        later = self._entries >= first
        entries = self._entries[later]
        # The last row stays 0, and stands for all later nodes.
        count = int(entries.max(initial=first - 1)) + 2 - first
        bonds = nodes[entries], self._maturities[later], self._amounts[later]
        self._swept = self._rates.sweep(self._rates.bonds(*bonds, entries - first, count), first)

    def at_start(self) -> Traced:
        """At the time `since`, when no coupon is running yet."""
        rates, t, node = self._rates, self._since, self._first
        near = (self._entries <= node) & (self._maturities >= t)
        bonds = np.full(near.sum(), t), self._maturities[near], self._amounts[near]
        soon = rates.bonds(*bonds, np.zeros(near.sum(), np.int64), 1)[0]
        later = self._on_nodes(np.array([node + 1]))
        if t > rates.times[node]:
            return soon + rates.roll_back(later[0], t, rates.times[node + 1])
        return soon + rates.sweep(concatenate([Traced(0 * later.value), later]), node)[0]

    def tabulate(
        self,
        table: TableBuilder,
        sign: float = 1.0,
        indicator: Indicator = ALWAYS,
        until: float = math.inf,
    ) -> None:
        """Add the value on the rows from the time `since`, and before `until`."""
        times, cutoffs = table.times, table.cutoffs
        covered = (times >= self._since) & (times < until)
        rows = covered & (cutoffs < self._maturities.max(initial=0.0))
        amounts, (due,), _ = self._payments
        flow, row = table.near_flows(due, covered)
        if not (rows.any() or flow.size):
            return
        table.list_flows(row, due[flow], sign * amounts[flow], indicator.slot)
        values = self._on_nodes(table.rows.nodes[rows])
        if (cutoffs < times).any():
            # Payments that fell due since the cutoff are still owed.
            paid_by = sums_before(amounts)
            owed, settled = (
                paid_by[np.searchsorted(due, t[rows], "right")] for t in (times, cutoffs)
            )
            values += (owed - settled).reshape(-1, 1)
        table.add_functions(rows, values if sign == 1 else values * sign, indicator)
        self._add_running(table, covered, sign, indicator)
        deposits, (opened, closed, paid), _ = self._overnight
        for since, direction in ((opened, sign), (closed, -sign)) if paid.size else ():
            coupon, row = np.nonzero(rows & (since[:, None] <= times) & (paid[:, None] > cutoffs))
            table.add_accounts(row, since[coupon], direction * deposits[coupon], indicator)
            coupon, row = table.near_flows(paid, covered)
            terms = paid[coupon], since[coupon], direction * deposits[coupon]
            table.list_accounts(row, *terms, indicator)

    def _on_nodes(self, nodes: Ints) -> Traced:
        return self._swept[np.minimum(nodes - self._first, len(self._swept.value) - 1)]

    def _add_running(
        self, table: TableBuilder, rows: Flags, sign: float, indicator: Indicator
    ) -> None:
        nodes, (notionals, (fixings, starts, ends, paid), _) = self._rates.times, self._coupons
        if not paid.size:
            return
        # The first node on which each coupon is no longer in the sweep.
        paid_node = np.searchsorted(nodes, paid)
        fixed_node = np.minimum(np.searchsorted(nodes, fixings, side="right"), paid_node)
        leaders, group = distinct(
            np.searchsorted(nodes, fixings), fixed_node, paid_node, 1 * (notionals.value > 0)
        )
        held = rows & (table.rows.nodes >= fixed_node[leaders, None])
        held &= table.cutoffs < paid[leaders, None]
        near, near_rows = table.near_flows(paid, rows)
        needed = (held.sum(axis=1) > 0) | (np.bincount(group[near], minlength=leaders.size) > 0)
        if not needed.any():
            return
        live = needed[group]
        near, near_days = (np.cumsum(live) - 1)[near], paid[near]
        notionals, fixings, starts, ends = notionals[live], fixings[live], starts[live], ends[live]
        group, count = (np.cumsum(needed) - 1)[group[live]], int(needed.sum())
        shares = notionals.value * (ends - starts)
        shares /= np.bincount(group, shares)[group]
        payoffs = self._rates.coupons((fixings, starts, ends), sign * notionals, group, count)
        maturities = np.bincount(group, shares * ends).astype(float)
        samples = Samples(group, fixings, shares)
        first = table.add_fixings(
            samples, payoffs, held[needed], maturities, indicator, all_of=True
        )
        table.list_fixings(near_rows, near_days, Traced(shares[near]), first + group[near])


def netted_flows(flows: Flows, model: TracedModel, rate: Rate) -> list[Netted]:
    """Payments, term coupons and overnight coupons. A coupon that fixes today is its forward."""
    (payments, coupons, overnight, _), today = flows, model.today
    days = coupons.fixing, coupons.start, coupons.end, coupons.paid
    sizes = (
        payments.value,
        coupons.discounted_notional * (coupons.fixing > today),
        overnight.discounted_notional,
    )
    times = (payments.day,), days, (overnight.start, overnight.end, overnight.due)
    # Flows that cancel have slopes all the same, so each keeps a trace of itself for those.
    trace = _TRACE * isinstance(model, SizedModel)
    found = [
        _netted(today, size, *each, trace=trace) for size, each in zip(sizes, times, strict=True)
    ]
    if isinstance(model, SizedModel):
        trades = payments.trade, coupons.trade, overnight.trade
        return [
            each._replace(amounts=model.sized(each.amounts.value, each.places, size, numbers))
            for each, size, numbers in zip(found, sizes, trades, strict=True)
        ]
    if model.tape is None:
        return found
    # Amounts come resolved on today's curves, so what is left is to say how they move with those.
    amounts, (paydays,), _ = found[0]
    changes = [model.curve(rate).logs(paydays) * amounts.value]
    for rows, netted in ((coupons, found[1]), (overnight, found[2])):
        forwards, notionals = _coupon_changes(rows, netted, paydays, model, rate)
        changes[0] += forwards
        changes.append(notionals)
    pairs = zip(found, changes, strict=True)
    return [each._replace(amounts=moving_as(each.amounts.value, change)) for each, change in pairs]


def _coupon_changes(
    rows: Coupons | OvernightCoupons,
    netted: Netted,
    paydays: Floats,
    model: TracedModel,
    rate: Rate,
) -> tuple[Traced, Traced]:
    """With the forward growth G, a payment moves by N δ ln G, and N by N δ ln(P(due) G).

    What is paid in advance is divided by G instead.
    """
    leaders, group = distinct(rows.start, rows.end, rows.due, rows.curve, netted.places)
    notionals = np.bincount(group, rows.discounted_notional).astype(float)
    starts, ends, due = (model.years(days[leaders]) for days in (rows.start, rows.end, rows.due))
    growths = model.log_growths(rate, rows.curve[leaders], starts, ends)
    logs = model.curve(rate).logs(due) + np.where(due < ends, -1.0, 1.0) * growths
    return (
        summed(np.searchsorted(paydays, due), notionals * growths, paydays.size),
        summed(netted.places[leaders], notionals * logs, netted.amounts.value.size),
    )


def _netted(today: int, amounts: Floats, *days: Ints, trace: float) -> Netted:
    """Payments, which have one day each, all stay. Others that cancel leave their `trace` or go."""
    first, *others = days
    if not first.size:
        return Netted(Traced(amounts), [amounts] * len(days), first)
    leaders, group = distinct(first, *(later - first for later in others))
    net, gross = (np.bincount(group, x, leaders.size) for x in (amounts, np.abs(amounts)))
    net = np.where(np.abs(net) > 1e-14 * gross, net, trace * gross)
    left = (net != 0) | (not others)
    times = [(each[leaders[left]] - today) / 365 for each in days]
    return Netted(Traced(net[left]), times, np.where(left, np.cumsum(left) - 1, -1)[group])
