"""A CDS on paths: conditional survival from the reference name's lattice, times conditional bonds.

That is its value if the two are independent. Their correlation, and the currency's, add to it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._market.cds import Contract, standard_contract, standard_legs
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.products import RANK, ProtectionTable
from gtfk_mc._operations.traced import Traced, exp, moving_as, splines
from gtfk_mc._pricing.correlated_credit import CorrelatedCredit, is_correlated
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.claims import Protection

# So many periods share one bond's measure.
_GROUP = 2


class _Periods(NamedTuple):
    """By (row, period), in today's money on a notional of 1: a later default, and the premium."""

    on_default: Traced
    premium: Traced
    middle: Floats

    @classmethod
    def of(
        cls, claim: Protection, contract: Contract, model: TracedModel, t: Floats, cutoffs: Floats
    ) -> "_Periods":
        discount, survival = model.curve(claim.rate), model.survival_in(claim.reference, claim.rate)
        loss, ends = 1 - model.market._credit(claim.reference).recovery, contract.period_ends
        since = np.clip(t, np.append(0.0, ends[:-1]), ends)
        middle = 0.5 * (since + ends)
        # Two Gauss points, weighted by today's density of default. The standard model counts the
        # accrued premium from a day and a half before the period.
        points = middle + np.multiply.outer([-1, 1], ends - since) / 12**0.5
        accrued = claim.spread * ((points - contract.accrual_starts) * 365 + 1.5) / 360
        payouts = (loss - accrued) * discount.curve.value(points)
        mean_payouts = np.average(payouts, 0, np.maximum(survival.value(points), 1e-300))
        premiums = claim.spread * contract.accruals * (ends > cutoffs)
        return cls(
            moving_as(mean_payouts, discount.logs(middle) * mean_payouts),
            discount.values(contract.payments) * premiums,
            middle,
        )


def _on_survival(defaults: Traced, premiums: Traced) -> Traced:
    """Survival to a period's end earns its premium, avoids its default, and risks the next's."""
    weights = -(defaults + premiums)
    weights.add_at(np.s_[:, :-1], defaults[:, 1:])
    return weights


def _knots(ends: Floats, t: Floats) -> tuple[Ints, Floats]:
    """For a column of times: the middle and the last period that is left, and their terms."""
    first = np.minimum((ends <= t).sum(axis=1), ends.size - 1)
    picks = np.column_stack(((first + ends.size - 1) // 2, np.full(len(t), ends.size - 1)))
    return picks, np.maximum(ends[picks] - t, 1e-9)


def _of_correlations(
    claim: Protection, contract: Contract, joint: CorrelatedCredit, model: TracedModel
) -> Traced:
    """What they add in today's money, by (node before the maturity, product, state)."""
    credit, ends = joint.credit, contract.period_ends
    t = credit.times[credit.times < contract.maturity, None]
    periods, groups = _Periods.of(claim, contract, model, t, t), np.arange(ends.size) // _GROUP
    members = 1.0 * (groups[:, None] == np.unique(groups))
    weights = _on_survival(
        periods.on_default[:, :, None] * members, periods.premium[:, :, None] * members
    )
    weights *= credit.curve.values(np.maximum(ends, t))[:, :, None]
    values = credit.weighted_bonds(ends, np.arange(len(t)), weights)
    knots, out = _knots(ends, t)[1], Traced(np.zeros((len(t), RANK, credit.size)))
    edges = np.append(0.0, ends[np.flatnonzero(np.diff(groups, append=-1))]).tolist()
    for group, (start, end) in enumerate(itertools.pairwise(edges)):
        live = slice(int(np.searchsorted(credit.times, end)))
        whole, by_level = joint.correction(values[live, group], start, end)
        terms = 0.5 * (np.maximum(t[live], start) + end) - t[live]
        out.add_at(live, whole[:, None] * (basis := _basis(knots[live], terms)[:, 0, :, None]))
        if by_level is not None:
            shorter, gains = joint.level_gains(t[live], terms)
            changes = _basis(knots[live], shorter)[:, 0, :, None] - basis
            out.add_at(live, by_level[:, None] * (gains[:, :, None] * changes))
    return out


def tabulate_protection(claim: Protection, holding: HoldingBuilder) -> float:
    table, model, spread = holding.table, holding.model, claim.spread
    rates, credit = table.rates, model.credit_in(claim.reference, claim.rate)
    discount, survival = rates.curve, credit.curve
    contract = standard_contract(model.market._today, claim.end)
    loss, opened = 1 - model.market._credit(claim.reference).recovery, contract.accrual_starts
    ends = contract.period_ends
    rows = np.flatnonzero(table.cutoffs < contract.maturity)
    nodes, t, cutoffs = table.rows.nodes[rows], table.times[rows, None], table.cutoffs[rows]

    # Each flow's bond is interpolated through three, which gives arrays of (row, period, product).
    periods, (picks, knots) = (
        _Periods.of(claim, contract, model, t, cutoffs[:, None]),
        _knots(ends, t),
    )
    scale = claim.notional * exp(-discount.logs(t))
    defaults = (scale * periods.on_default)[:, :, None] * _basis(knots, periods.middle - t)
    premiums = (scale * periods.premium)[:, :, None] * _basis(knots, ends - t)
    weights = _on_survival(defaults, premiums)
    weights *= exp(survival.logs(np.maximum(ends, t)) - survival.logs(t))[:, :, None]
    stride = 1 if model.tape is not None else model.model.stride(credit.lattice)
    states = slice(credit.lattice.origin % stride, None, stride)
    claims = credit.weighted_bonds(ends, nodes, weights, states) + defaults[:, 0, :, None]
    added_today = 0.0
    if is_correlated(model.market, claim.rate, claim.reference):
        joint = CorrelatedCredit(model.market, claim.rate, claim.reference, rates, credit)
        added = model.latest(claim, lambda: _of_correlations(claim, contract, joint, model))
        sizes = scale * exp(-survival.logs(t)) * (t < contract.maturity)
        claims += added[np.minimum(nodes, len(added.value) - 1)][:, :, states] * sizes[:, :, None]
        added_today = added.value[0, :, credit.lattice.origin].sum()

    def bonds() -> Floats:
        return model.parameter(_picked_bonds(rates, ends, nodes, picks), is_splines=True)

    entries, key = np.full(table.times.size, -1), (claim.rate, claim.end, nodes.tobytes())
    entries[rows] = np.arange(rows.size)
    covered = (contract.maturity - cutoffs) / np.maximum(t[:, 0] - cutoffs, 1e-9)
    running = opened[np.searchsorted(ends, cutoffs, side="right")]
    accrued = spread * (0.5 * (cutoffs + t[:, 0]) - running) * 365 / 360
    protection = ProtectionTable(
        entries=entries,
        cutoffs=table.rows.cutoffs[rows],
        payouts=claim.notional * (loss - accrued) * np.minimum(covered, 1.0),
        rate_axis=table.lattice.grid.axis,
        bonds=bonds() if model.tape is not None else model.model.shared(key, bonds),
        credit_axis=credit.lattice.grid.axis.lines[0].thinned(states),
        claims=model.parameter(splines(claims), is_splines=True),
    )
    holding.protections.append((claim.reference, protection))
    legs = standard_legs(contract._replace(rebate=0.0), discount.curve, survival.curve)
    return float(claim.notional * (loss * legs[0] - spread * legs[1] + added_today))


def _picked_bonds(rates: TracedLattice, ends: Floats, nodes: Ints, picks: Ints) -> Traced:
    """Splines of (row, product, state): 1, and the relative bonds to each row's picked `ends`."""
    weights, unit = np.zeros((nodes.size, ends.size, RANK)), np.arange(RANK)[:, None] == 0
    np.put_along_axis(weights[:, :, 1:], picks[:, None, :], 1.0, axis=1)
    return rates.splines(rates.weighted_bonds(ends, nodes, Traced(weights)) + unit)


def _basis(knots: Floats, terms: Floats) -> Floats:
    """Lagrange weights on the terms 0 and `knots`, or on 0 and the last where the two coincide."""
    terms, near, far = np.maximum(terms, 0.0), knots[:, :1], knots[:, 1:]
    gap = np.maximum(far - near, 1e-9)
    second = np.where(far > near, terms * (far - terms) / (near * gap), 0.0)
    third = (terms - second * near) / far
    return np.stack((1 - second - third, second, third), axis=-1)
