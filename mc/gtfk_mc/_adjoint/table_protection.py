"""From the slopes to a CDS's tables back to its discount curve and its survival curve."""

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._adjoint.table_curve import ModelSlopes
from gtfk_mc._adjoint.table_kernels import dots, to_node_slopes
from gtfk_mc._pricing.protection import RANK, ProtectionRecord


def pull_protection_tables(
    record: ProtectionRecord,
    to_bonds: Floats,
    to_claims: Floats,
    rates: ModelSlopes,
    credit: ModelSlopes,
) -> None:
    (entries, periods, size), t, columns = record.alive.shape, record.times, rates.columns
    to_node_slopes(to_bonds)
    to_node_slopes(to_claims)
    # The slopes to each product's weight on each period's survival, indexed [entry, period, j].
    terms = np.broadcast_to(
        np.arange(entries * RANK).reshape(-1, 1, RANK), (entries, periods, RANK)
    )
    alive = dots(np.repeat(record.alive.reshape(-1, size), RANK, axis=0), terms.ravel(), to_claims)
    alive = alive.reshape(entries, periods, RANK, columns)
    sure = to_claims.sum(axis=1).reshape(entries, 1, RANK, columns)
    failing = np.concatenate((sure, alive[:, :-1]), axis=1) - alive

    defaults = (record.defaults[..., None] * failing).sum(axis=2)
    premiums = (record.premiums[..., None] * alive).sum(axis=2)
    rates.mark(record.middles.ravel(), defaults.reshape(-1, columns))
    rates.mark(record.payments, -premiums.sum(axis=0))
    rates.mark(t, (premiums - defaults).sum(axis=1))

    weights = np.diff(record.defaults, axis=1, append=0.0) - record.premiums
    weights *= (record.ends > t[:, None])[:, :, None]
    survival = (weights[..., None] * alive).sum(axis=2)
    credit.mark(record.ends, survival.sum(axis=0))
    credit.mark(t, -survival.sum(axis=1))

    to_claims = to_claims.reshape(entries, RANK, size, columns)
    to_bonds = to_bonds.reshape(entries, RANK, -1, columns)[:, 1:]
    for period, end in enumerate(record.ends.tolist()):
        live = t < end
        forward = credit.curve.value(end) / credit.curve.value(t[live])
        own = np.einsum("rj,rjsc->rsc", weights[live, period] * forward[:, None], to_claims[live])
        credit.zero_bond(end, record.nodes[live], own)
        entry, pick = np.nonzero((record.picks == period) & live[:, None])
        rates.zero_bond(end, record.nodes[entry], to_bonds[entry, pick])
