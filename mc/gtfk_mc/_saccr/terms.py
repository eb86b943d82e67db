"""What the rules make of a name, an asset and a collateral agreement."""

import math
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import parse_tenor
from gtfk_mc._market.capital import INVESTMENT_GRADES, Capital
from gtfk_mc._market.capital_rules import Rules
from gtfk_mc._market.market import Market
from gtfk_mc._products.csa import Csa


def terms_of(market: Market) -> Capital:
    return market.capital or Capital()


def rules_of(market: Market) -> Rules:
    return terms_of(market)._rules


def needed(market: Market, name: str, key: str, purpose: str) -> Any:
    """A term of a credit name or an asset, which only capital needs."""
    owner = market.assets[name] if key in ("category", "cva_bucket") else market._names[name]
    if (value := getattr(owner, key)) is None:
        raise InputError(f"{name} has no {key}, which {purpose} needs: add it")
    return value


def sector_named(market: Market, sector: object, owner: str) -> str:
    with blamed(owner):
        return Choices(*rules_of(market)["sectors"])("sector", sector)


def sector_of(market: Market, name: str, purpose: str) -> str:
    return sector_named(market, needed(market, name, "sector", purpose), name)


def quality_of(market: Market, name: str, purpose: str) -> int:
    """0 for investment grade, and else 1."""
    return int(needed(market, name, "rating", purpose) not in INVESTMENT_GRADES)


def is_index(market: Market, name: str) -> bool:
    return bool(market._names[name].sector) and sector_of(market, name, "") == "index"


def cva_weight(market: Market, name: str, purpose: str) -> float:
    sector = rules_of(market)["sectors"][sector_of(market, name, purpose)]
    return sector["weights"][quality_of(market, name, purpose)]


def alpha_of(market: Market, name: str) -> float:
    rules = rules_of(market)["sa_ccr"]
    if rules["alpha_by_sector"] and market._names[name].sector:
        return rules["alpha_by_sector"].get(sector_of(market, name, ""), rules["alpha"])
    return rules["alpha"]


class Risk(NamedTuple):
    """Where a part belongs, with its supervisory factor, correlation and option volatility."""

    asset_class: str
    hedging_set: str
    name: str
    factor: float
    correlation: float
    option_vol: float


def risk_of(market: Market, kind: str, name: str) -> Risk:
    rules = rules_of(market)["sa_ccr"]
    if kind == "life":
        return Risk(kind, "", "", 1.0, 1.0, 0.0)
    if kind in ("rate", "basis", "fx"):
        asset_class, scale = ("rate", rules["basis_scale"]) if kind == "basis" else (kind, 1.0)
        entry = rules[asset_class]
        return Risk(asset_class, name, "", scale * entry["factor"], 1.0, entry["option_vol"])
    if kind == "credit":
        rating, purpose = needed(market, name, "rating", "a CDS's SA-CCR"), "a CDS's SA-CCR"
        if is_index(market, name):
            rating = ("index_IG", "index_HY")[quality_of(market, name, purpose)]
        if rating not in rules["credit"]:
            raise InputError(f"{name} is rated {rating}, but {purpose} needs a letter such as BBB")
        asset_class, entry = kind, rules["credit"][rating] | {"hedging_set": kind}
    else:
        category = needed(market, name, "category", "SA-CCR")
        with blamed(name):
            entry = rules["assets"][Choices(*rules["assets"])("category", category)]
        asset_class = "equity" if entry["hedging_set"] == "equity" else "commodity"
    figures = entry["factor"], entry["correlation"], entry["option_vol"]
    return Risk(asset_class, entry["hedging_set"], name, *figures)


class Margin(NamedTuple):
    """`uncalled` is TH + MTA − NICA, but for initial margin. `scale` is the maturity factor."""

    uncalled: float
    scale: float


def margin_of(market: Market, csa: Csa | None, trades: int) -> Margin | None:
    """None unless the counterparty posts variation margin."""
    if csa is None or math.isinf(csa.threshold):
        return None
    rules, (months, days) = rules_of(market)["sa_ccr"], parse_tenor(csa.call_every) or (0, 1)
    between = months * rules["days_a_year"] / 12 + days - 2 * (days // 7)
    least = rules["large_set_margin_days" if trades > rules["large_set_trades"] else "margin_days"]
    period = max(least + between - 1, round(csa.mpor_days * 5 / 7))
    scale = rules["margined_scale"] * math.sqrt(period / rules["days_a_year"])
    return Margin(csa.threshold + csa.mta - csa.independent_amount, scale)
