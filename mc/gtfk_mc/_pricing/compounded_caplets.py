"""The caplets or floorlets of one trade on a compounded overnight rate.

Such a rate goes on moving until its period ends, and depends on the path inside it. So from a node
shortly before the period, a caplet is Black's formula on its own swaplet, which paths value like
any overnight coupon. Before that node it is a function of the state, and joins the sweep.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._model.factor import SMOOTHING, Factor
from gtfk_mc._pricing.black import BlackTerms, options_on_grid
from gtfk_mc._pricing.compounded_rate import CompoundedRate, Spread
from gtfk_mc._pricing.linear import LinearFlows, surprises
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._products.flows import Accounts, Flows, Payments, selected

if TYPE_CHECKING:
    from gtfk_mc._pricing.position import PositionBuilder


class Handover(NamedTuple):
    """Each caplet on its last node in the sweep. Functions of the state are by [caplet, state].

    `growths` are R(start)/R(end), and `bonds` R(end). `values` are per unit of stake and of that
    bond, and `deltas` their slopes to the growth. `rises` are those of the spreads.
    """

    nodes: Ints
    growths: Floats
    bonds: Floats
    values: Floats
    deltas: Floats
    rises: Floats


class CompoundedRecord(NamedTuple):
    caplets: "CompoundedCaplets"
    handover: Handover
    swept: Floats
    rows: Flags


class RunningRecord(NamedTuple):
    """The rows of a table of gains that hold the caplet with this number."""

    caplets: "CompoundedCaplets"
    number: int
    rows: Flags
    rise: float


class CompoundedCaplets(NamedTuple):
    """At its end, each is worth stake × max(side × (G − strike), 0).

    G is the growth of money over the account's period, relative to today's forward.
    """

    accounts: Accounts
    strikes: Floats
    side: float
    reference: None = None

    @property
    def currency(self) -> int:
        return int(self.accounts.currency[0])

    @property
    def last_day(self) -> int:
        return int(self.accounts.due[-1])

    @property
    def longest_coupon(self) -> int:
        return int((self.accounts.end - self.accounts.start).max()) + math.ceil(365 * SMOOTHING)

    def periods(self, today: int) -> tuple[Floats, Floats]:
        return np.maximum(self.accounts.start - today, 0) / 365, (self.accounts.end - today) / 365

    def tabulate(self, builder: "PositionBuilder") -> float:
        table, (starts, ends) = builder.table(self.currency), self.periods(builder.today)
        rates, each, ones = table.rates, np.arange(ends.size), np.ones(ends.size)
        nodes = np.array(
            [_last_swept_node(rates, *both) for both in zip(starts, ends, strict=True)]
        )
        times = rates.nodes[nodes]
        growths = 1 + surprises(rates, times, starts, ends, ones, each, each.size)
        bonds = rates.bonds(times, ends, ones, each, each.size)
        laws = [CompoundedRate(rates, *own) for own in zip(times, starts, ends, strict=True)]
        spreads = [laws[k].at_strike(growths[k] - self.strikes[k], bonds[k]) for k in each]
        deviations, skews, _, rises = np.array(spreads).T.copy()
        gains = self.side * (growths - self.strikes[:, None])
        values, deltas = options_on_grid(BlackTerms.of(ones, deviations, self.side * skews), gains)

        swept, sign = np.zeros((rates.nodes.size, rates.grid.size)), self._sign
        np.add.at(swept, nodes, np.abs(self.accounts.stake)[:, None] * bonds * values)
        rates.sweep(swept, 0, nodes.max())
        rows = table.rows.nodes <= nodes.max()
        table.add_option(rows, swept[table.rows.nodes[rows]], sign)
        table.kinks += [*starts.tolist(), *ends.tolist()]
        if builder.for_adjoint:
            handover = Handover(nodes, growths, bonds, values, self.side * deltas, rises)
            table.records.append(CompoundedRecord(self, handover, sign * swept, rows))
        self._add_running(builder, laws, spreads)
        return sign * max(float(swept[0, rates.start]), 0.0)

    @property
    def _sign(self) -> float:
        return float(np.sign(self.accounts.stake.sum()))

    def _add_running(
        self, builder: "PositionBuilder", laws: list[CompoundedRate], spreads: list[Spread]
    ) -> None:
        """Caplets that are on no row together take turns in one table of gains."""
        table, (starts, ends) = builder.table(self.currency), self.periods(builder.today)
        rates, accounts, paid = (
            table.rates,
            self.accounts,
            (self.accounts.due - builder.today) / 365,
        )
        values = accounts.stake * (1 - self.strikes)
        payments = Payments(accounts.trade, accounts.currency, accounts.start, accounts.due, values)
        tables: list[tuple[TableBuilder, Flags, Floats]] = []
        for k, (law, spread) in enumerate(zip(laws, spreads, strict=True)):
            handover = law.time
            held = (table.times > handover) & (table.cutoffs < paid[k])
            if not (rows := held & (table.cutoffs < ends[k])).any():
                continue
            if not (free := [each for each in tables if not each[1][held].any()]):
                free = [(TableBuilder(rates, table.rows), held & False, np.zeros((3, held.size)))]
                tables += free
            gains, taken, terms = free[0]
            taken |= held
            own = Flows(
                selected(payments, np.array([k])), accounts=selected(accounts, np.array([k]))
            )
            swaplet = LinearFlows(own, rates, builder.today)
            swaplet.tabulate(
                gains, self.side * self._sign, 0, (np.nextafter(handover, 1e9), np.inf)
            )
            if builder.for_adjoint:
                gains.records += [swaplet, RunningRecord(self, k, rows, spread.rise)]

            times = table.times[rows]
            shares = np.sqrt(law.variance_left(times))
            bonds = spread.bond ** np.maximum((ends[k] - times) / (ends[k] - handover), 0.0)
            scales = abs(accounts.stake[k]) * bonds / rates.fitted.curve.value(times)
            terms[0, rows] = self._sign
            terms[1, rows] = scales * spread.deviation * shares
            # The swaplet is the growth's excess times a bond, which falls as the growth rises.
            left = np.maximum(ends[k] - times, 0.0) / (ends[k] - starts[k])
            terms[2, rows] = self.side * (spread.skew - 2 * spread.deviation * left) * shares
        for gains, _, terms in tables:
            builder.add_options(self.currency, gains, BlackTerms.of(*terms))


def _last_swept_node(rates: Factor, start: float, end: float) -> int:
    """The last one up to the start, where the noise to come is enough to round the kink."""
    smooth = rates.nodes_before(start + (end - start) / 3).start
    return min(smooth, int(np.searchsorted(rates.nodes, start, side="right")) - 1)
