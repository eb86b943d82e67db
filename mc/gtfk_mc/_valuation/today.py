"""Today's values, with no simulation."""

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.market import Market
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._pricing.position import build_position
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.flows import Flows
from gtfk_mc._products.observables import Bonds
from gtfk_mc._products.resolve import ResolvedSet

# Tables are dropped after so many claims.
_AT_ONCE = 200


def values_today(market: Market, sets: list[ResolvedSet]) -> Floats:
    """By the trades' numbers, in the base currency."""
    values = np.zeros(sum(len(each.trade_ids) for each in sets))
    spots = np.array([*market._spots.values()])
    for payments in (each.flows.payments for each in sets):
        np.add.at(values, payments.trade, payments.value * spots[payments.currency])
    if not (every := Flows(claims=tuple(x for each in sets for x in each.flows.claims))).claims:
        return values
    needs, today = every.observables(market._rates), np.zeros(1, np.int64)
    last_day = max(every.last_day, *(x.last_maturity for x in needs if isinstance(x, Bonds)))
    horizon = max(last_day - day_of(market._today), 1) / 365
    timeline = Timeline.through(np.array([horizon]), horizon, market)
    model = CrossAssetModel(market, timeline, needs)
    for first in range(0, len(every.claims), _AT_ONCE):
        flows = Flows(claims=every.claims[first : first + _AT_ONCE])
        found = build_position(flows, TracedModel(model), Rows(today, today))[0].trade_values
        values[list(found)] += list(found.values())
    return values
