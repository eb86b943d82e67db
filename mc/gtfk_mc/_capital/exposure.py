"""Today's exposure at default under SA-CCR (CRE52), with the rows that it comes from."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats
from gtfk_mc._dates.days import day_of
from gtfk_mc._exposure.collateral import called_for
from gtfk_mc._market.market import Market
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.supervisory import parts_of
from gtfk_mc._products.trade import NettingSet
from gtfk_mc._results.capital import BucketRow, HedgingSetRow, NettingSetCapital, TradeRow
from gtfk_mc._saccr.notionals import BUCKETS, Contracts, Notionals
from gtfk_mc._saccr.terms import Risk, alpha_of, margin_of, rules_of


class SetExposure(NamedTuple):
    whole: NettingSetCapital
    hedging_sets: list[HedgingSetRow]
    buckets: list[BucketRow]
    trades: list[TradeRow]


def exposure_of(market: Market, held: NettingSet, npv: float, initial_margin: float) -> SetExposure:
    """`initial_margin` is what we hold. What we post is segregated, and does not count."""
    margin, today = margin_of(market, held.csa, len(held.trades)), np.array([day_of(market._today)])
    contracts, rules = Contracts(market, parts_of(held, market), margin), rules_of(market)
    notionals = list(contracts.notionals(today))
    spots = {unit.name: spot for unit, spot in market._spots.items()}
    prices = np.array(
        [max(spots[x.unit], x.ratio * spots.get(x.other, 0.0)) for x in contracts.cells]
    )
    by_risk: dict[Risk, Floats] = defaultdict(lambda: np.zeros((2, len(BUCKETS))))
    for cell, sums in zip(
        contracts.cells,
        contracts.by_cell(notionals, today)[..., 0].swapaxes(0, 1) * prices[:, None, None],
        strict=True,
    ):
        by_risk[cell.risk] += sums
    lives = next(
        (by_risk.pop(x)[:, 0] for x in list(by_risk) if x.asset_class == "life"), np.zeros(2)
    )
    maturity = max(lives[0] / (lives[1] or 1.0), rules["ba_cva"]["least_maturity"])

    add_ons, collateral = _add_ons(contracts, by_risk), _collateral(held.csa, npv) + initial_margin
    totals, surplus = sum(add_ons.values(), np.zeros(2)).tolist(), npv - collateral
    costs = [max(surplus, 0.0)]
    costs += [max(surplus, margin.uncalled - initial_margin, 0.0)] if margin else []
    multipliers = [_multiplier(surplus, x, rules["sa_ccr"]["multiplier_floor"]) for x in totals]
    exposures = [cost + multipliers[k] * totals[k] for k, cost in enumerate(costs)]
    side = int(len(exposures) == 2 and exposures[1] <= exposures[0])
    ead = alpha_of(market, held.counterparty) * exposures[side]
    weight = market.counterparties[held.counterparty].risk_weight
    whole = NettingSetCapital(
        *(
            held.name,
            held.counterparty,
            "margined" if side else "capped" if margin else "unmargined",
        ),
        *(npv, collateral, costs[side], totals[side], multipliers[side], ead, float(maturity)),
        None if weight is None else weight * ead,
    )
    buckets = [
        BucketRow(held.name, *risk[:2], _bucket(risk, k), amount, risk.factor, risk.correlation)
        for risk, sums in by_risk.items()
        for k, amount in enumerate(sums[side].tolist())
        if amount
    ]
    sets = [HedgingSetRow(held.name, *key, float(each[side])) for key, each in add_ons.items()]
    return SetExposure(
        whole, sets, buckets, _trade_rows(held.name, contracts, notionals, prices, side)
    )


def _collateral(csa: Csa | None, npv: float) -> float:
    """The opening balance, or else what today's call leaves; and any independent amount."""
    if csa is None:
        return 0.0
    balance = called_for(csa, npv) if csa.opening_balance is None else csa.opening_balance
    return csa._held_apart + balance


def _multiplier(surplus: float, add_on: float, floor: float) -> float:
    if surplus >= 0 or not add_on:
        return 1.0
    return floor + (1 - floor) * math.exp(surplus / (2 * (1 - floor) * add_on))


def _add_ons(contracts: Contracts, by_risk: dict[Risk, Floats]) -> dict[tuple[str, str], Floats]:
    """Each hedging set's, unmargined and margined: √((Σ ρA)² + Σ (1 − ρ²) A²) over its names."""
    common, own = (
        defaultdict[tuple[str, str], Floats](lambda: np.zeros(2)),
        dict[tuple[str, str], Floats](),
    )
    for risk, sums in by_risk.items():
        is_rate = risk.asset_class == "rate"
        sizes = (
            contracts.across_buckets(sums[:, None, :, None])[0].ravel() if is_rate else sums[:, 0]
        )
        amounts, key = risk.factor * sizes, (risk.asset_class, risk.hedging_set)
        common[key] += risk.correlation * amounts
        own[key] = own.get(key, 0.0) + (1 - risk.correlation**2) * amounts**2
    return {key: np.sqrt(common[key] ** 2 + own[key]) for key in sorted(common)}


def _bucket(risk: Risk, number: int) -> str:
    return BUCKETS[number] if risk.asset_class == "rate" else risk.name


def _trade_rows(
    name: str, contracts: Contracts, today: list[Notionals], prices: Floats, side: int
) -> list[TradeRow]:
    rows = []
    for found in today:
        cells = contracts.cell_of[found.parts]
        notionals = found.amounts * prices[cells, None]
        scales = (
            np.full_like(notionals, contracts.margin.scale)
            if side and contracts.margin
            else found.scales
        )
        effective = contracts.effective(found)[side] * prices[cells, None]
        figures = np.hstack([notionals, found.durations, found.deltas, scales, effective]).tolist()
        columns = (
            contracts.parts[found.parts],
            cells.tolist(),
            found.buckets[:, 0].tolist(),
            figures,
        )
        for part, cell, bucket, own in zip(*columns, strict=True):
            if part.kind != "life" and own[0]:
                risk = contracts.cells[cell].risk
                rows.append(
                    TradeRow._make((name, part.trade, *risk[:2], _bucket(risk, bucket), *own))
                )
    return rows
