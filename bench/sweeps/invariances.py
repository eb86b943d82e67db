"""Cases that value one book in two ways which must agree, under any model."""

import dataclasses
import math
from typing import Any

import numpy as np

import gtfk_mc as mc
from sweeps.case import Case
from sweeps.markets import THEM, US
from sweeps.options import cap_or_floor, options, swaption, terms_of
from sweeps.trades import Desk

_FIGURES = "npv", "cva", "dva", "fca", "fba", "epe", "ene", "pfe"
_CSA_AMOUNTS = "threshold", "own_threshold", "mta", "own_mta", "independent_amount"
_OPPOSITES = [("payer", "receiver"), ("long", "short"), ("bought", "sold")]
_OPPOSITE = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}
_OTHER_LEG = {"pay": "receive", "receive": "pay", "buy": "sell", "sell": "buy"}


def _scaled(trade: Any, factor: float) -> Any:
    changes = {
        name: value * factor
        for name, value in terms_of(trade).items()
        if name.endswith(("notional", "amount"))
    }
    if steps := getattr(trade, "notional_steps", ()):
        changes["notional_steps"] = {date: size * factor for date, size in steps}
    return dataclasses.replace(trade, id=f"{trade.id} × {factor:.3g}", **changes)


def _scaled_csa(csa: mc.Csa | None, factor: float) -> mc.Csa | None:
    return csa and dataclasses.replace(csa, **{x: getattr(csa, x) * factor for x in _CSA_AMOUNTS})


def _opposite(trade: Any) -> Any:
    """The same trade in the counterparty's book."""
    terms = terms_of(trade)
    changes: dict[str, Any]
    if word := next((name for name in ("position", "side", "protection") if name in terms), None):
        changes = {word: _OPPOSITE[terms[word]]}
    elif isinstance(trade, mc.Cashflow):
        changes = {"amount": -trade.amount}
    else:
        parts = (name.partition("_") for name in terms)
        changes = {
            f"{_OTHER_LEG[leg]}_{term}": terms[f"{leg}_{term}"]
            for leg, _, term in parts
            if leg in _OTHER_LEG
        }
    return dataclasses.replace(trade, id=f"opposite {trade.id}", **changes)


def _opposite_csa(csa: Any) -> mc.Csa:
    return dataclasses.replace(
        csa,
        threshold=csa.own_threshold,
        own_threshold=csa.threshold,
        mta=csa.own_mta,
        own_mta=csa.mta,
        independent_amount=-csa.independent_amount,
    )


def _book(desk: Desk) -> list[Any]:
    trades = [deal.trade for deal in desk.linear_deals()] + [each.trade for each in options(desk)]
    return desk.draws.sample(trades, desk.draws.randint(1, 5))


def _agree(
    case: Case,
    kind: str,
    one: mc.NettingSetResult,
    other: mc.NettingSetResult,
    figures: dict[str, str] | None = None,
    factor: float = 1.0,
) -> None:
    """Each figure of `one` is that of `other` over `factor`. `figures` maps their names."""
    for name, others_name in (figures or {name: name for name in _FIGURES}).items():
        errors = (
            getattr(one, f"{name}_error", 0),
            getattr(other, f"{others_name}_error", 0) / factor,
        )
        found, right = getattr(other, others_name) / factor, getattr(one, name)
        case.compare(f"any model: {kind}", name, found, right, np.hypot(*errors))


def rebooking(case: Case) -> None:
    """Scale the book, split its trades, or add trades that cancel."""
    desk, draws = case.desk(), case.draws
    market, book, csa = desk.world.market, _book(desk), desk.csa() if draws.chance(0.4) else None
    share, factor = draws.uniform(0.1, 0.4), draws.choice([1e-4, 0.37, 1e3])
    extra = _scaled(draws.choice(book), 2.0)
    sets = {
        "book": book,
        "split": [_scaled(trade, part) for part in (share, 1 - share) for trade in book],
        "offset": [extra, *(_scaled(trade, 1.0) for trade in book), _opposite(extra)],
    }
    results = case.value(market, sets, csa)
    _agree(case, "split trades", results["book"], results["split"])
    _agree(case, "offsetting trades", results["book"], results["offset"])
    larger = {"scaled": [_scaled(trade, factor) for trade in book]}
    scaled = case.value(market, larger, _scaled_csa(csa, factor))["scaled"]
    _agree(case, "scaled notionals", results["book"], scaled, factor=factor)


def other_party(case: Case) -> None:
    desk = case.desk()
    market, book = desk.world.market, _book(desk)
    csa, first = desk.csa() if case.draws.chance(0.5) else None, case.draws.chance(0.3)
    names, funding = {THEM: US, US: THEM}, market.funding
    theirs = dataclasses.replace(
        market,
        own=desk.world.credit(THEM),
        counterparties={"them": desk.world.credit(US)},
        funding=mc.Funding(funding.lend_spread, funding.borrow_spread),
        correlations={
            (names.get(x, x), names.get(y, y)): value
            for (x, y), value in market.correlations.items()
        },
    )
    their_csa = csa and _opposite_csa(csa)
    ours = case.value(market, {"book": book}, csa, first_to_default=first)["book"]
    mirrored = {"book": [_opposite(trade) for trade in book]}
    other = case.value(theirs, mirrored, their_csa, first_to_default=first)["book"]
    pairs = {"cva": "dva", "fca": "fba", "epe": "ene"}
    _agree(case, "parties swapped", ours, other, pairs | {y: x for x, y in pairs.items()})


def other_base_currency(case: Case) -> None:
    desk = case.desk()
    market, book, (base, foreign) = desk.world.market, _book(desk), desk.world.currencies
    fx, old = market.fx[foreign], f"FX:{foreign}"
    rebased = dataclasses.replace(
        market,
        currency=foreign,
        fx={base: mc.Fx(1 / fx.spot, fx.vol)},
        correlations={
            (x, f"FX:{base}" if y == old else y): -value if y == old else value
            for (x, y), value in market.correlations.items()
        },
    )
    one, other = (case.value(each, {"book": book})["book"] for each in (market, rebased))
    # Funding and the PFE's measure belong to the base currency.
    figures = {name: name for name in ("npv", "cva", "dva", "epe", "ene")}
    _agree(case, "base currency changed", one, other, figures, 1 / fx.spot)


def trivial_csas(case: Case) -> None:
    """Without a margin period, no threshold leaves no exposure, and an endless one leaves all."""
    desk = case.desk()
    market, sets = desk.world.market, {"book": _book(desk)}
    plain, never, always = (
        case.value(market, sets, csa)["book"]
        for csa in (None, mc.Csa(threshold=math.inf, mpor_days=0), mc.Csa(mpor_days=0))
    )
    _agree(case, "a CSA that never calls", plain, never)
    for name in ("epe", "ene", "pfe"):
        case.compare_figure("any model: a perfect CSA", always, name, 0 * plain.epe)


def parities(case: Case) -> None:
    """A cap less a floor is a swap, and so is a payer swaption less a receiver."""
    desk = case.desk()
    option, strip = swaption(desk, bermudan=False).trade, cap_or_floor(desk).trade
    payer = dataclasses.replace(option, side="payer", position="long", settlement="physical")
    receiver = dataclasses.replace(payer, id="receiver", side="receiver", position="short")
    terms = terms_of(receiver, id="swap")
    swap = mc.Swap(**{field.name: terms[field.name] for field in dataclasses.fields(mc.Swap)})
    cap = mc.Cap(**terms_of(strip, id="cap", position="long"))
    floor = mc.Floor(**terms_of(strip, id="floor", position="short"))
    # With no fixed coupon and the strike as a spread, both sides accrue alike.
    terms = terms_of(strip, id="leg", side="receiver", fixed_rate=0.0, spread=-strip.strike)
    terms = {x.name: terms[x.name] for x in dataclasses.fields(mc.Swap) if x.name in terms}
    sets = {"swaptions": [payer, receiver, swap], "cap and floor": [cap, floor, mc.Swap(**terms)]}
    for name, result in case.value(desk.world.market, sets).items():
        size = sum(abs(result.trade_npv[trade.id]) for trade in sets[name][:2])
        left, error = result.epe + result.ene, result.epe_error + result.ene_error
        case.compare("any model: put-call parity", name, left, 0.0, error, size=size)
