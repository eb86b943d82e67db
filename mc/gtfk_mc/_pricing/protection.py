"""A CDS on paths: conditional survival from the reference name's tables, times conditional bonds.

Inside the value, the rate and the intensity are taken as independent. Between today and the node,
they are correlated as the market says.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import if_less, load, splat, store
from gtfk_kernels.splines import EVERY_NODE, Axis, place, read, to_splines
from gtfk_mc._market.cds import standard_contract, standard_legs
from gtfk_mc._model.factor import Factor

if TYPE_CHECKING:
    from gtfk_mc._pricing.position import PositionBuilder

# Bonds are interpolated in maturity through this many, so a value is a sum of so many products.
RANK = 3


class ProtectionTable(NamedTuple):
    """Entry e is on row links[e, 0], with that row's node and cutoff node after it.

    While the name survives, it is worth Σⱼ bonds[e, j](rate) × claims[e, j](intensity). If the name
    failed since the cutoff, the `payout`, net of accrued premium, is still owed.
    """

    links: Ints
    rate_axis: Axis
    bonds: Floats
    credit_axis: Axis
    claims: Floats
    payouts: Floats

    def entries_of_last(self, rows: int, count: int) -> Ints:
        """The entry on each of the last `count` of so many `rows`, or −1."""
        entries = np.full(rows, -1)
        entries[self.links[:, 0]] = np.arange(len(self.links))
        return entries[-count:]


class ProtectionRecord(NamedTuple):
    """Arrays by entry and period. `defaults` and `premiums` weigh survival, for each product."""

    reference: str
    nodes: Ints
    times: Floats
    middles: Floats
    ends: Floats
    payments: Floats
    picks: Ints
    defaults: Floats
    premiums: Floats
    alive: Floats


class Protection(NamedTuple):
    """We are protected on `notional` if it is positive, and pay the `spread` on it."""

    currency: int
    reference: str
    notional: float
    spread: float
    end: int
    longest_coupon: int = 0

    @property
    def last_day(self) -> int:
        return self.end + 3

    def tabulate(self, builder: "PositionBuilder") -> float:
        market, table, lattice = builder.market, builder.table(self.currency), builder.lattice
        credit = lattice.reference(self.reference)
        states = EVERY_NODE if builder.for_adjoint else lattice.tabulated_states(credit)
        discount, survival = table.rates.fitted.curve, credit.fitted.curve
        contract, loss = (
            standard_contract(market._today, self.end),
            1 - market._names[self.reference].recovery,
        )
        ends = np.append(contract.payments[:-1], contract.maturity)
        opened = contract.accrual_starts
        rows = np.flatnonzero(table.cutoffs < contract.maturity)
        nodes, t = table.rows.nodes[rows], table.times[rows, None]

        # By row and period: what a default in the rest of the period is worth, and its premium.
        since = np.clip(t, np.append(0.0, ends[:-1]), ends)
        middle = 0.5 * (since + ends)
        # Two Gauss points, weighted by today's density of default. The standard model counts the
        # accrued premium from a day and a half before the period.
        points = middle + np.multiply.outer([-1, 1], ends - since) / 12**0.5
        payouts = loss - self.spread * ((points - opened) * 365 + 1.5) / 360
        chances = np.maximum(survival.value(points), 1e-300)
        on_default = np.average(payouts * discount.value(points), axis=0, weights=chances)
        premium = (
            self.spread
            * contract.accruals
            * discount.value(contract.payments)
            * (ends > table.cutoffs[rows, None])
        )
        alive = np.maximum(credit.zero_bonds(ends, nodes)[:, :, states], 0.0)
        alive /= survival.value(t)[:, :, None]
        alive = np.where((ends > t)[:, :, None], alive, 1.0)
        failing = np.concatenate((np.ones_like(alive[:, :1]), alive[:, :-1]), axis=1) - alive

        first = np.minimum((ends <= t).sum(axis=1), ends.size - 1)
        picks = np.column_stack(((first + ends.size - 1) // 2, np.full(rows.size, ends.size - 1)))
        bonds = lattice.shared(
            (self.currency, self.end, nodes.tobytes()),
            lambda: _picked_bonds(table.rates, ends, nodes, picks),
        )
        knots = np.maximum(ends[picks] - t, 1e-9)
        scale = self.notional / discount.value(t)[:, :, None]
        defaults = scale * _basis(knots, middle - t) * on_default[:, :, None]
        premiums = scale * _basis(knots, ends - t) * premium[:, :, None]
        claims = np.einsum("rpj,rps->rjs", defaults, failing)
        claims -= np.einsum("rpj,rps->rjs", premiums, alive)
        if builder.for_adjoint:
            times = t[:, 0], middle, ends, contract.payments
            table.records.append(
                ProtectionRecord(self.reference, nodes, *times, picks, defaults, premiums, alive)
            )

        covered = (contract.maturity - table.cutoffs[rows]) / np.maximum(
            t[:, 0] - table.cutoffs[rows], 1e-9
        )
        running = opened[np.searchsorted(ends, table.cutoffs[rows], side="right")]
        accrued = self.spread * (0.5 * (table.cutoffs[rows] + t[:, 0]) - running) * 365 / 360
        builder.add_protection(
            self.currency,
            self.reference,
            ProtectionTable(
                np.column_stack((rows, nodes, table.rows.cutoffs[rows])),
                table.rates.grid.axis,
                bonds,
                credit.grid.axis.thinned(states),
                to_splines(claims),
                self.notional * (loss - accrued) * np.minimum(covered, 1.0),
            ),
        )
        protection, annuity = standard_legs(contract._replace(rebate=0.0), discount, survival)
        return float(self.notional * (loss * protection - self.spread * annuity))


def _picked_bonds(rates: Factor, ends: Floats, nodes: Ints, picks: Ints) -> Floats:
    """Splines by [row, product, state]: 1, and the relative bonds to each row's picked `ends`."""
    bonds = rates.zero_bonds(ends, nodes) / rates.fitted.curve.value(ends)[:, None]
    picked = np.take_along_axis(bonds, picks[:, :, None], axis=1)
    picked[rates.nodes[nodes] >= ends[-1]] = 1.0
    return to_splines(np.concatenate((np.ones_like(picked[:, :1]), picked), axis=1))


def _basis(knots: Floats, terms: Floats) -> Floats:
    """Lagrange weights on the terms 0 and `knots`, or on 0 and the last where the two coincide."""
    terms, near, far = np.maximum(terms, 0.0), knots[:, :1], knots[:, 1:]
    gap = np.maximum(far - near, 1e-9)
    second = np.where(far > near, terms * (far - terms) / (near * gap), 0.0)
    third = (terms - second * near) / far
    return np.stack((1 - second - third, second, third), axis=-1)


@kernel
def add_protection(
    table: ProtectionTable,
    rates: Floats,
    intensities: Floats,
    survival: Floats,
    barriers: Floats,
    out: Floats,
) -> None:
    """The name is alive while its survival on the path is above the path's uniform barrier."""
    for entry in range(len(table.links)):
        row, node, cutoff = table.links[entry]
        for i in range(0, BLOCK if row < len(out) else 0, WIDTH):
            at, barrier = node * BLOCK + i, load(barriers, i)
            by_rate = place(table.rate_axis, load(rates, at))
            by_credit = place(table.credit_axis, load(intensities, at))
            value = splat(0.0)
            for term in range(entry * RANK, (entry + 1) * RANK):
                bond = read(table.bonds, term * table.rate_axis.size, by_rate)
                value += bond * read(table.claims, term * table.credit_axis.size, by_credit)
            owed = if_less(barrier, load(survival, cutoff * BLOCK + i), table.payouts[entry], 0.0)
            value = if_less(barrier, load(survival, at), value, owed)
            store(out, row * BLOCK + i, load(out, row * BLOCK + i) + value)
