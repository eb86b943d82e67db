"""A CDS on paths: conditional survival from the reference name's lattice, times conditional bonds.

Inside the value, the rate and the intensity are taken as independent. Between today and the node,
they are correlated as the market says.
"""

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._market.cds import standard_contract, standard_legs
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.products import RANK, ProtectionTable
from gtfk_mc._operations.traced import Traced, exp, moving_as, splines
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._products.claims import Protection


def tabulate_protection(claim: Protection, holding: HoldingBuilder) -> float:
    table, model, spread = holding.table, holding.model, claim.spread
    rates, credit = table.rates, model.lattice(claim.reference)
    discount, survival = rates.curve, credit.curve
    contract = standard_contract(model.market._today, claim.end)
    loss, opened = 1 - model.market._credit(claim.reference).recovery, contract.accrual_starts
    ends = contract.period_ends
    rows = np.flatnonzero(table.cutoffs < contract.maturity)
    nodes, t, cutoffs = table.rows.nodes[rows], table.times[rows, None], table.cutoffs[rows]

    # By row and period: what a default in the rest of the period is worth, and its premium.
    since = np.clip(t, np.append(0.0, ends[:-1]), ends)
    middle = 0.5 * (since + ends)
    # Two Gauss points, weighted by today's density of default. The standard model counts the
    # accrued premium from a day and a half before the period.
    points = middle + np.multiply.outer([-1, 1], ends - since) / 12**0.5
    payouts = (loss - spread * ((points - opened) * 365 + 1.5) / 360) * discount.curve.value(points)
    mean_payouts = np.average(payouts, 0, np.maximum(survival.curve.value(points), 1e-300))
    on_default = moving_as(mean_payouts, discount.logs(middle) * mean_payouts)
    premium = (
        spread * contract.accruals * (ends > cutoffs[:, None]) * discount.values(contract.payments)
    )

    # Each flow's bond is interpolated through three, which gives arrays of (row, period, product).
    first = np.minimum((ends <= t).sum(axis=1), ends.size - 1)
    picks = np.column_stack(((first + ends.size - 1) // 2, np.full(rows.size, ends.size - 1)))
    knots, scale = np.maximum(ends[picks] - t, 1e-9), claim.notional * exp(-discount.logs(t))
    defaults = (scale * on_default)[:, :, None] * _basis(knots, middle - t)
    premiums = (scale * premium)[:, :, None] * _basis(knots, ends - t)
    # Survival to a period's end earns its premium, avoids its default, and risks the next one's.
    weights = -(defaults + premiums)
    weights.add_at(np.s_[:, :-1], defaults[:, 1:])
    weights *= exp(survival.logs(np.maximum(ends, t)) - survival.logs(t))[:, :, None]
    stride = 1 if model.tape is not None else model.model.stride(credit.lattice)
    states = slice(credit.lattice.origin % stride, None, stride)
    claims = credit.weighted_bonds(ends, nodes, weights, states) + defaults[:, 0, :, None]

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
        credit_axis=credit.lattice.grid.axis.thinned(states),
        claims=model.parameter(splines(claims), is_splines=True),
    )
    holding.protections.append((claim.reference, protection))
    legs = standard_legs(contract._replace(rebate=0.0), discount.curve, survival.curve)
    return float(claim.notional * (loss * legs[0] - spread * legs[1]))


def _picked_bonds(rates: TracedLattice, ends: Floats, nodes: Ints, picks: Ints) -> Traced:
    """Splines of (row, product, state): 1, and the relative bonds to each row's picked `ends`."""
    weights, unit = np.zeros((nodes.size, ends.size, RANK)), np.arange(RANK)[:, None] == 0
    np.put_along_axis(weights[:, :, 1:], picks[:, None, :], 1.0, axis=1)
    return splines(rates.weighted_bonds(ends, nodes, Traced(weights)) + unit)


def _basis(knots: Floats, terms: Floats) -> Floats:
    """Lagrange weights on the terms 0 and `knots`, or on 0 and the last where the two coincide."""
    terms, near, far = np.maximum(terms, 0.0), knots[:, :1], knots[:, 1:]
    gap = np.maximum(far - near, 1e-9)
    second = np.where(far > near, terms * (far - terms) / (near * gap), 0.0)
    third = (terms - second * near) / far
    return np.stack((1 - second - third, second, third), axis=-1)
