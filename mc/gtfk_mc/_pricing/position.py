"""The tables of a group of trades, in all its currencies."""

import functools
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints, Records
from gtfk_mc._market.factors import Factor, FxRate, Rate
from gtfk_mc._pricing.caplets import tabulate_caplets
from gtfk_mc._pricing.claim_flows import claim_flows
from gtfk_mc._pricing.compounded_caplets import tabulate_compounded_caplets
from gtfk_mc._pricing.exercise import tabulate_exercise
from gtfk_mc._pricing.holding import Holding, HoldingBuilder, HoldingBuilders
from gtfk_mc._pricing.linear import LinearValue
from gtfk_mc._pricing.near_flows import NearFlow, NearFlowsBuilder
from gtfk_mc._pricing.price_options import tabulate_price_option
from gtfk_mc._pricing.prices import tabulate_converted
from gtfk_mc._pricing.protection import tabulate_protection
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.clauses import Terminated
from gtfk_mc._products.flows import Claim, Flows
from gtfk_mc._products.observables import Survival


class NearFlows(NamedTuple):
    """Those in the windows of a position's rows, which need so many kept `amounts`.

    Each of the `claims` has pairs of rows, whose differences are the amounts from a number on.
    """

    flows: Records  # (flow,) NearFlow
    weights: Floats  # (flow,)
    amounts: int
    claims: list[tuple["Position", int]]


class Position(NamedTuple):
    """`trade_values` are today's, in the base currency, by the flows' trade numbers.

    `calls` are the nodes of the default that each row stands for, where those are not its own.
    """

    nodes: Ints  # (row that paths read,)
    holdings: list[Holding]
    trade_values: dict[int, float]
    near: NearFlows = NearFlows(NearFlow.rows([]), np.empty(0), 0, [])
    calls: Ints | None = None

    @property
    def factors(self) -> list[Factor]:
        """Those that the value depends on: the rates, the exchange rates, and then the names."""
        found = dict.fromkeys(factor for each in self.holdings for factor in each.factors)
        common = [each for kind in (Rate, FxRate) for each in found if isinstance(each, kind)]
        return common + sorted(found.keys() - common, key=str)


@functools.singledispatch
def tabulate(claim: Claim, holding: HoldingBuilder) -> float:
    """Add a claim to the holding of its currency, and return its value today in that currency."""
    raise NotImplementedError(f"nothing tabulates a {type(claim).__name__}: register a function")


@tabulate.register
def _(claim: Terminated, holding: HoldingBuilder) -> float:
    """Until it is paid, the value at the break is that of the flows which it stands for."""
    table, flows = holding.table, claim.flows
    with holding.only(table.cutoffs < (claim.day - holding.model.today) / 365):
        if flows.payments.day.size:
            LinearValue(flows, holding.model, claim.rate).tabulate(table)
        return float(
            flows.payments.value.sum() + sum(tabulate(x, holding) for _, x in flows.claims)
        )


for _each in (
    *(tabulate_caplets, tabulate_compounded_caplets, tabulate_exercise, tabulate_protection),
    *(tabulate_converted, tabulate_price_option),
):
    tabulate.register(_each)


def build_position(
    flows: Flows, model: TracedModel, rows: Rows
) -> tuple[Position, list[HoldingBuilder]]:
    """With the builder of each holding, which knows more than paths need."""
    market, payments = model.market, flows.payments
    spots, builders = market._spots, HoldingBuilders(model, rows)
    for currency, linear in flows.by_currency().items():
        rate = market._rates[currency]
        LinearValue(linear, model, rate).tabulate(builders[rate].table)
    trades, which = np.unique(payments.trade, return_inverse=True)
    converted = payments.value * np.array([*spots.values()])[payments.currency]
    sums = np.bincount(which, converted, trades.size).astype(float)
    values = dict(zip(trades.tolist(), sums.tolist(), strict=True))
    paying = []
    # A name's claims go together, as its lattice and its paths may not be kept for long.
    for trade, claim in sorted(flows.claims, key=lambda each: _names(each[1])):
        value = spots[claim.rate] * tabulate(claim, builders[claim.rate])
        values[trade] = values.get(trade, 0.0) + value
        if rows.windows:
            paying.append(claim_flows(claim, tabulate, model, rows.nodes, rows.windows))
    ordered = builders.in_order()
    holdings = [each.finish() for each in ordered]
    if rows.windows is None:
        return Position(rows.shown, holdings, values, calls=rows.calls), ordered

    near = NearFlowsBuilder()
    for k, (holding, builder) in enumerate(zip(holdings, ordered, strict=True)):
        kept = near.add_listed(*builder.table.listed, rows.nodes, holding.fx is not None)
        holdings[k] = holding._replace(kept=kept)
    claims = [
        (Position(each.nodes.repeat(2), each.holdings, {}), near.add_claim(each.flows))
        for each in filter(None, paying)
    ]
    found, weights = near.finish()
    near_flows = NearFlows(found, model.parameter(weights), near.amounts, claims)
    return Position(rows.shown, holdings, values, near_flows, rows.calls), ordered


def _names(claim: Claim) -> list[str]:
    return [each.name.name for each in claim.observables() if isinstance(each, Survival)]
