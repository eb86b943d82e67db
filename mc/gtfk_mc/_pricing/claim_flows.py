"""What a claim pays near each row's date, and the position that values it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import WIDTH, Floats, Ints
from gtfk_kernels.splines import Axis
from gtfk_mc._market.cds import standard_contract
from gtfk_mc._operations.products import RANK, ProtectionTable
from gtfk_mc._operations.traced import Traced
from gtfk_mc._pricing.distinct import distinct
from gtfk_mc._pricing.holding import Holding, HoldingBuilder, HoldingBuilders, spot_of
from gtfk_mc._pricing.near_flows import OfClaim, Windows, days_of_times
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.claims import Protection
from gtfk_mc._products.flows import Claim

# Protection runs off a little on each day. Among many names, it does so once in so many days.
_RUN_OFF_DAYS = 3
Tabulate = Callable[[Any, HoldingBuilder], float]


class ClaimFlows(NamedTuple):
    """The `holdings` have a pair of rows on each of the `nodes`, whose difference is an amount."""

    nodes: Ints
    holdings: list[Holding]
    flows: OfClaim


@functools.singledispatch
def claim_flows(
    claim: Claim, tabulate: Tabulate, model: TracedModel, nodes: Ints, windows: Windows
) -> ClaimFlows | None:
    """A flow is the claim's value with a cutoff on its eve, less that with one on its day."""
    paid = np.unique(np.array(claim.payment_days(), np.int64)) - model.today
    flow, row = windows.pairs(paid)
    if not flow.size:
        return None
    leaders, pair = distinct(nodes[row], flow)
    nodes, days = nodes[row[leaders]], paid[flow[leaders], None] - np.array([1, 0])
    rows = Rows(nodes.repeat(2), nodes.repeat(2), cutoff_days=days.ravel())
    tabulate(claim, (builders := HoldingBuilders(model, rows))[claim.rate])
    holdings = [each.finish() for each in builders.in_order()]
    return ClaimFlows(nodes, holdings, OfClaim(row, paid[flow], pair, np.ones(row.size)))


@claim_flows.register
def _(
    claim: Protection, tabulate: Tabulate, model: TracedModel, nodes: Ints, windows: Windows
) -> ClaimFlows | None:
    """While the name lives: the premiums, and the protection that runs off on today's curve."""
    contract, market = standard_contract(model.market._today, claim.end), model.market
    ends, survival = contract.period_ends, model.survival_in(claim.reference, claim.rate)
    stride = _RUN_OFF_DAYS if model.model.has_many_names else 1
    middles = np.arange(1, claim.end - model.today + 2, stride)
    edges = np.clip(np.append(0, middles + stride / 2 - 0.5) / 365, 0, contract.maturity)
    run_off = (1 - market._credit(claim.reference).recovery) * -np.diff(survival.log_value(edges))
    paid = np.append(days_of_times(ends), middles)
    flow, row = windows.pairs(paid)
    if not flow.size:
        return None
    times = model.model.timeline.nodes[nodes[row]]
    chances = np.minimum(survival.value(paid[flow] / 365) / survival.value(times), 1.0)
    weights = claim.notional * np.append(-claim.spread * contract.accruals, run_off)[flow] * chances
    nodes, pair = np.unique(nodes[row], return_inverse=True)
    spot = spot_of(model, claim.rate)
    holding = Holding(claim.rate, [], [], [(claim.reference, _survivors(model, nodes))], spot)
    return ClaimFlows(nodes, [holding], OfClaim(row, paid[flow], pair, weights))


def _survivors(model: TracedModel, nodes: Ints) -> ProtectionTable:
    """Pairs of rows that are worth 1 while the name lives, and 0."""
    entries, axis = np.column_stack((np.arange(nodes.size), 0 * nodes - 1)), Axis(0.0, 1.0, WIDTH)

    def level(value: float) -> Floats:
        return model.parameter(Traced(np.full((nodes.size, RANK, WIDTH), value)), is_splines=True)

    payouts = np.zeros(nodes.size)
    return ProtectionTable(entries.ravel(), nodes, payouts, axis, level(1), axis, level(1 / RANK))
