"""The basic approach to CVA capital (MAR50.14 to 50.26)."""

import math
from collections.abc import Iterable

from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.capital_rules import Rules
from gtfk_mc._market.cds import standard_maturity
from gtfk_mc._market.factors import Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.trade import Trade
from gtfk_mc._products.trades.default_swap import Cds
from gtfk_mc._results.capital import BaCva, CounterpartyRow, HedgeRow, NettingSetCapital
from gtfk_mc._saccr.terms import (
    alpha_of,
    cva_weight,
    is_index,
    needed,
    quality_of,
    rules_of,
    sector_named,
    sector_of,
)

_PURPOSE = "BA-CVA"


def basic_approach(market: Market, sets: Iterable[NettingSetCapital], hedges: list[Trade]) -> BaCva:
    """K = √((ρ Σ (SCVA − SNH) − IH)² + (1 − ρ²) Σ (SCVA − SNH)² + Σ HMA), hedged or not."""
    rules, alone = rules_of(market)["ba_cva"], dict[str, float]()
    for each in sets:
        name = each.counterparty
        exposure = each.ead / alpha_of(market, name) * _discounted(rules, each.maturity)
        alone[name] = alone.get(name, 0.0) + cva_weight(market, name, _PURPOSE) * exposure
    eligible = [row for trade in hedges if (row := _hedge(market, trade, alone))]
    rows = []
    for name, scva in alone.items():
        own = [each for each in eligible if each.counterparty == name]
        hedged = math.fsum(each.correlation * each.amount for each in own)
        misaligned = math.fsum((1 - each.correlation**2) * each.amount**2 for each in own)
        rows.append(
            CounterpartyRow(name, cva_weight(market, name, _PURPOSE), scva, hedged, misaligned)
        )

    def charge(amounts: list[float], indices: float = 0.0, misaligned: float = 0.0) -> float:
        rho, squares = rules["correlation"], sum(each**2 for each in amounts)
        common = rho * sum(amounts) - indices
        return rules["scale"] * math.sqrt(common**2 + (1 - rho**2) * squares + misaligned)

    reduced = charge([*alone.values()])
    hedged = charge(
        [each.scva - each.hedged for each in rows],
        sum(each.amount for each in eligible if not each.counterparty),
        sum(each.misalignment for each in rows),
    )
    full = hedged + rules["reduced_share"] * (reduced - hedged)
    return BaCva(reduced, hedged, full, tuple(rows), tuple(eligible))


def _discounted(rules: Rules, maturity: float) -> float:
    """M × DF."""
    return -math.expm1(-rules["discount_rate"] * maturity) / rules["discount_rate"]


def _hedge(market: Market, trade: Trade, alone: dict[str, float]) -> HedgeRow | None:
    """A single name goes to the closest counterparty, and then to the largest."""
    if not isinstance(trade, Cds):
        return None
    rules, name = rules_of(market)["ba_cva"], trade.reference
    years = max(standard_maturity(market._today, trade.end) - day_of(market._today), 0) / 365
    amount = trade.notional * market._spots[Rate(trade.currency or market.currency)]
    amount *= _discounted(rules, years)
    if trade.protection == "bought" and is_index(market, name):
        sectors, quality = rules_of(market)["sectors"], quality_of(market, name, _PURPOSE)
        weight = rules["index_scale"] * sum(
            share * sectors[sector_named(market, sector, name)]["weights"][quality]
            for sector, share in needed(market, name, "constituents", "an index hedge").items()
        )
        return HedgeRow(trade.id, name, "", weight, 1.0, weight * amount)
    correlation, _, party = max((_closeness(market, name, x), y, x) for x, y in alone.items())
    if trade.protection != "bought" or not correlation:
        warn(
            f"BA-CVA leaves out the hedge {trade.id}: it takes protection bought on an index, "
            "a counterparty, its group, or a name of its sector and region"
        )
        return None
    weight = cva_weight(market, name, _PURPOSE)
    return HedgeRow(trade.id, name, party, weight, correlation, weight * amount)


def _closeness(market: Market, name: str, party: str) -> float:
    rules, one, other = rules_of(market)["ba_cva"], market._names[name], market._names[party]
    if name == party:
        return 1.0
    if one.group and one.group == other.group:
        return rules["related_correlation"]
    is_near = one.region and one.region == other.region
    if is_near and sector_of(market, name, _PURPOSE) == sector_of(market, party, _PURPOSE):
        return rules["sector_correlation"]
    return 0.0
