"""Random books at the default settings, against the same book with every day as a date.

    python bench/daily_sweep.py                          300 cases
    python bench/daily_sweep.py --first 17 --cases 1     case 17 again, with its inputs

An adjustment may be off by 0.3% of the right one, or by 1% under a CSA, and by three standard
errors of the gap. The exit status is 1 if any is further off.
"""

import argparse
import dataclasses
import logging
import math
import sys
from typing import NamedTuple

import numpy as np
import QuantLib as ql

import gtfk_mc as mc
from sweeps import markets, options
from sweeps.draws import Draws
from sweeps.peer import today
from sweeps.trades import Desk

FIGURES = "cva", "dva", "fca", "fba", "mva", "colva"
SHARES, ERRORS = {False: 0.003, True: 0.01}, 3
# A figure is judged as if it were at least this share of the book's largest, and this amount.
LEAST_SHARE, LEAST = 1e-3, 0.1


class Gap(NamedTuple):
    """`excess` is the part of the gap beyond its errors, as a share of the figure."""

    figure: str
    found: float
    right: float
    error: float
    excess: float
    allowed: float

    def __str__(self) -> str:
        gap, error = ((x / (self.right or math.nan)) for x in (self.found - self.right, self.error))
        return f"{self.figure} {self.found:,.6g} for {self.right:,.6g}: {gap:+.2%} ± {error:.2%}"


def _trade(desk: Desk) -> mc.Trade:
    draws = desk.draws
    soon = (today() + round(draws.log_uniform(3, 180))).to_date()
    kinds = [
        *(desk.swap, desk.swap, desk.basis_swap, desk.fra, desk.bond, desk.cds),
        *(desk.fx_forward, desk.cross_currency_swap, desk.cashflow),
        lambda: options.cap_or_floor(desk),
        lambda: options.swaption(desk, bermudan=False),
        lambda: options.swaption(desk, bermudan=True),
    ]
    trade = (draws.choice(kinds)() or desk.fx_forward()).trade
    is_short = isinstance(trade, mc.FxForward | mc.Cashflow) and draws.chance(0.5)
    return dataclasses.replace(trade, date=soon) if is_short else trade


def _csa(desk: Desk) -> mc.Csa | None:
    draws = desk.draws
    if draws.chance(0.35):
        return None
    period = draws.choice([0, 2, 7, 10, 14, 14, 14, 14, 28])
    return dataclasses.replace(
        desk.csa() if draws.chance(0.6) else mc.Csa(),
        mpor_days=period,
        call_every=draws.choice([None, None, None, None, "1W", "1M"]),
        collateral_spread=0.002,
        initial_margin_quantile=0.99 if period and draws.chance(0.3) else None,
    )


def drawn(number: int, seed: int) -> tuple[markets.World, mc.NettingSet]:
    draws = Draws(f"daily {seed} {number}")
    with ql.SavedSettings():
        try:
            desk = Desk(draws, markets.world(draws))
            count = draws.choice([1, 1, 1, 2, 3, 8])
            trades = [dataclasses.replace(_trade(desk), id=f"T{k}") for k in range(count)]
            return desk.world, mc.NettingSet("set", "them", trades, _csa(desk))
        finally:
            ql.IndexManager.instance().clearHistories()


def gaps(market: mc.Market, book: mc.NettingSet, work: float, **options: object) -> list[Gap]:
    """The reference takes about `work` valuations of one path on one day."""
    days = 30 * len(mc.xva(market, book, paths=2, **options).dates)
    cost = (
        days * len(book.trades) ** 0.5 * (5 if book.csa and book.csa.initial_margin_quantile else 1)
    )
    paths = 2 ** int(np.clip(np.log2(work / cost), 10, 18))
    found = mc.xva(market, book, paths=2 * paths, **options).netting_sets["set"]
    daily = {"dates": "1D", "default_time": "dates"}
    right = mc.xva(market, book, paths=paths, **daily, **options).netting_sets["set"]
    least = max(LEAST_SHARE * max(abs(getattr(right, name)) for name in FIGURES), LEAST)
    errors = {x: math.hypot(*(getattr(y, f"{x}_error") for y in (found, right))) for x in FIGURES}
    # Effective EPE has no error of its own, so it takes that of the first year's EPE.
    errors["eepe"] = math.hypot(right.epe_error[:366].max(), found.epe_error[:13].max())
    rows = []
    for name, error in errors.items():
        ours, theirs = getattr(found, name), getattr(right, name)
        excess = max(abs(ours - theirs) - ERRORS * error, 0.0) / max(abs(theirs), least)
        rows.append(Gap(name, ours, theirs, error, excess, SHARES[book.csa is not None]))
    return rows


def _label(book: mc.NettingSet) -> str:
    terms = {} if book.csa is None else vars(book.csa)
    given = " ".join(f"{name}={x}" for name, x in terms.items() if x != getattr(mc.Csa, name))
    return f"{', '.join(type(each).__name__ for each in book.trades)}; {given or 'no CSA'}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--work", type=float, default=5e7, help="paths × days of each reference")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    logging.getLogger("gtfk").setLevel(logging.ERROR)

    worst, failed = {False: 0.0, True: 0.0}, 0
    for number in range(given.first, given.first + given.cases):
        world, book = drawn(number, given.seed)
        rows = gaps(world.market, book, given.work, threads=given.threads)
        if given.cases == 1:
            print(world, book, *rows, sep="\n")
        if missed := [str(row) for row in rows if row.excess > row.allowed]:
            print(f"FAILED case {number} ({_label(book)}):", *missed, sep="\n  ", flush=True)
        failed, has_csa = failed + bool(missed), book.csa is not None
        worst[has_csa] = max(worst[has_csa], *(row.excess for row in rows))
    print(
        f"{failed} of {given.cases} cases failed. The worst gap beyond {ERRORS} standard errors is"
    )
    print(f"{worst[False]:.2%} without a CSA, and {worst[True]:.2%} with one.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
