"""The standardised approach to CVA capital, from sensitivities (MAR50.42 to 50.77)."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats, number
from gtfk_mc._basics.faults import blamed
from gtfk_mc._basics.names import Choices, unknown
from gtfk_mc._market.market import Market
from gtfk_mc._results.capital import ChargeRow, CvaSensitivity, SaCva, WeightedRow
from gtfk_mc._saccr.terms import is_index, quality_of, rules_of, sector_named, sector_of

PURPOSE = "SA-CVA"
_CLASSES = Choices("rate", "fx", "counterparty", "reference", "equity", "commodity")
_MEASURES = Choices("delta", "vega")
_INFLATION = "inflation"


def tenor_names(tenors: Iterable[float]) -> list[str]:
    return [f"{each:g}Y" for each in tenors]


def has_tenors(market: Market, currency: str) -> bool:
    return currency in (market.currency, *rules_of(market)["sa_cva"]["rate"]["currencies"])


def credit_sector(market: Market, name: str) -> dict[str, Any]:
    """The rules of its sector. An index that is mostly of one sector takes that one's."""
    rules, sector = rules_of(market), sector_of(market, name, PURPOSE)
    for each, share in (market._names[name].constituents or {}).items():
        if share > rules["sa_cva"]["index_sector_share"]:
            sector = sector_named(market, each, name)
    return rules["sectors"][sector]


def sa_cva(market: Market, sensitivities: Iterable[CvaSensitivity]) -> SaCva:
    """The SA-CVA charge on given sensitivities. `capital` finds a book's own.

        WS = RW (cva − hedge),   K_b = √(Σ ρ WS WS + 0.01 Σ (RW · hedge)²)
        K = √(Σ K_b² + Σ γ S_b S_c),   where S_b is Σ WS, held within ±K_b

    Parameters
    ----------
    market
        It gives the base currency, the rules, and the names' sectors and ratings.
    sensitivities
        Those to one risk factor are added up.

    Returns
    -------
    SaCva
        The sum of K over the risk classes, delta and vega; and its parts.

    Raises
    ------
    InputError
        If a sensitivity is to no risk factor of the rules.
    """
    netted = defaultdict[tuple[str, str, str, str], Floats](lambda: np.zeros(2))
    for each in sensitivities:
        if not isinstance(each, CvaSensitivity):
            raise InputError(f"sensitivities must be CvaSensitivity rows, not {each!r}")
        kinds = _CLASSES("risk_class", each.risk_class), _MEASURES("measure", each.measure)
        figures = number("cva", each.cva), number("hedge", each.hedge)
        netted[*kinds, str(each.name), each.tenor] += figures
    classes = defaultdict[tuple[str, str], dict[str, list[WeightedRow]]](lambda: defaultdict(list))
    for key, (cva, hedge) in ((key, each.tolist()) for key, each in netted.items()):
        with blamed(f"the sensitivity {' '.join(key)}".strip()):
            bucket, weight = _placed(market, *key)
        row = WeightedRow(*key[:2], bucket, *key[2:], cva, hedge, weight, weight * (cva - hedge))
        classes[key[:2]][bucket].append(row)

    rules, charges = rules_of(market)["sa_cva"], []
    for (kind, measure), buckets in classes.items():
        sizes = np.array([_bucket_charge(market, rows) for rows in buckets.values()])
        sums = np.clip([sum(x.weighted for x in rows) for rows in buckets.values()], -sizes, sizes)
        if "correlations" in rules[kind]:
            places = [int(bucket) - 1 for bucket in buckets]
            gamma = np.array(rules[kind]["correlations"], float)[np.ix_(places, places)]
        else:
            gamma = np.full((sizes.size,) * 2, float(rules[kind]["correlation"]))
        np.fill_diagonal(gamma, 0.0)
        whole = rules["multiplier"] * math.sqrt(max(sizes @ sizes + sums @ gamma @ sums, 0.0))
        parts = {"all": whole} | dict(zip(buckets, sizes.tolist(), strict=True))
        charges += [ChargeRow(kind, measure, *each) for each in parts.items()]
    factors = tuple(row for each in classes.values() for rows in each.values() for row in rows)
    return SaCva(math.fsum(x.charge for x in charges if x.bucket == "all"), tuple(charges), factors)


def _placed(market: Market, kind: str, measure: str, name: str, tenor: str) -> tuple[str, float]:
    """A risk factor's bucket, and its risk weight."""
    rules, is_delta, weights = rules_of(market)["sa_cva"][kind], measure == "delta", {}
    if kind == "counterparty":
        if not is_delta:
            raise InputError("a counterparty's spread has no vega charge: drop it")
        if name not in market._names:
            raise unknown("name", name, market._names)
        sector, quality = credit_sector(market, name), quality_of(market, name, PURPOSE)
        weights = dict.fromkeys(tenor_names(rules["tenors"]), sector["weights"][quality])
        name = str(sector["bucket"])
    elif kind == "fx":
        weights = {"": rules["weight" if is_delta else "vega_weight"]}
    elif kind != "rate":
        listed = rules["weights" if is_delta else "vega_weights"]
        name = Choices(*map(str, range(1, len(listed) + 1)))("bucket", name)
        weights = {"": listed[int(name) - 1]}
    elif is_delta and has_tenors(market, name):
        weights = dict(
            zip([*tenor_names(rules["tenors"]), _INFLATION], rules["weights"], strict=True)
        )
    else:
        weights = dict.fromkeys(
            ("", _INFLATION), rules["parallel_weight" if is_delta else "vega_weight"]
        )
    if tenor not in weights:
        raise InputError(f"its tenor must be one of {list(weights)}")
    return name, float(weights[tenor])


def _bucket_charge(market: Market, rows: list[WeightedRow]) -> float:
    """Each correlation is that of two names times that of two tenors."""
    every, (kind, measure, bucket, *_) = rules_of(market)["sa_cva"], rows[0]
    rules = every[kind]
    names, tenors = (
        {x: k for k, x in enumerate(dict.fromkeys(column))}
        for column in [*zip(*rows, strict=True)][3:5]
    )
    weighted = np.zeros((len(names), len(tenors)))
    for row in rows:
        weighted[names[row.name], tenors[row.tenor]] = row.weighted
    if kind == "rate" and measure == "delta" and has_tenors(market, bucket):
        places = [[*tenor_names(rules["tenors"]), _INFLATION].index(each) for each in tenors]
        by_tenor = np.array(rules["tenor_correlations"])[np.ix_(places, places)]
    else:
        apart = rules.get("tenor_correlation", rules.get("inflation_correlation", 1.0))
        by_tenor = np.where(np.eye(len(tenors)), 1.0, apart)
    by_name = _name_correlations(market, list(names)) if kind == "counterparty" else 1.0
    hedges = sum((row.risk_weight * row.hedge) ** 2 for row in rows)
    square = (by_name * (weighted @ by_tenor @ weighted.T)).sum()
    return math.sqrt(max(square + every["hedge_disallowance"] * hedges, 0.0))


def _name_correlations(market: Market, names: list[str]) -> Floats:
    rules = rules_of(market)["sa_cva"]["counterparty"]
    groups = np.array([market._names[name].group or "" for name in names])
    qualities = np.array([quality_of(market, name, PURPOSE) for name in names])
    indices = np.array([is_index(market, name) for name in names])
    found = np.where(
        indices & indices[:, None], rules["index_correlation"], rules["name_correlation"]
    )
    found = np.where(
        (groups == groups[:, None]) & (groups != ""), rules["related_correlation"], found
    )
    found = found * np.where(qualities == qualities[:, None], 1.0, rules["quality_correlation"])
    np.fill_diagonal(found, 1.0)
    return found
