"""Each imported trade's value, beside ORE's own."""

import contextlib
from pathlib import Path
from typing import NamedTuple

from gtfk import InputError
from gtfk_mc._basics.names import some_of
from gtfk_mc._basics.warnings import warn
from gtfk_mc._basics.writing import inert
from gtfk_mc._market.market import Market
from gtfk_mc._ore.nodes import as_number
from gtfk_mc._ore.portfolio import OreTrade
from gtfk_mc._ore.results import Report
from gtfk_mc._results.views import Amounts, Cell, Row, View

# A gap is large beyond this share of the notional, and for an option that of its value too.
_OF_NOTIONAL, _OF_VALUE = 2e-5, 0.01
# ORE takes defaults in the middle of a CDS's periods.
_FOR_CDS = 10.0
_SIZES = ("notional", "currency"), ("amount", "currency"), ("buy_amount", "buy_currency")
_OPTIONAL = {"exercise_dates", "cap", "floor", "strike", "position"}
_MOST_SHOWN = 25


class Reconciled(NamedTuple):
    """A trade of ORE's, with today's values in the base currency.

    Attributes
    ----------
    id, type, netting_set
        As ORE has them.
    notional
        That of its largest leg.
    npv
        Ours, with any parts that became trades of their own.
    ore_npv, gap
        That of ORE's npv.csv, and ours less it. They are None if it has none.
    is_large
        Whether the gap is over 2e-5 of the notional, or 2e-4 for a CDS; and for an option, over 1%
        of its value too.
    """

    id: str
    type: str
    netting_set: str
    notional: float
    npv: float
    ore_npv: float | None
    gap: float | None
    is_large: bool


def _ore_values(path: Path, spots: dict[str, float]) -> dict[str, float]:
    report, found = Report(path, "TradeId", "NPV(Base)", "BaseCurrency"), {}
    columns = (report.column(x) for x in ("TradeId", "NPV(Base)", "BaseCurrency"))
    for name, value, currency in zip(*columns, strict=True):
        # A trade that ORE failed to value has #N/A.
        with contextlib.suppress(InputError, KeyError):
            found[name] = as_number(value) * spots[currency]
    return found


def reconcile(
    trades: list[OreTrade], values: dict[str, float], market: Market, npv_file: Path, remedy: str
) -> list[Reconciled]:
    """`values` are by our own ids."""
    spots, found = {rate.name: spot for rate, spot in market._spots.items()}, []
    theirs = _ore_values(npv_file, spots) if npv_file.is_file() else {}
    large: dict[bool, list[str]] = {False: [], True: []}
    for trade in trades:
        parts = [values[inert(name).strip()] for name in dict.fromkeys(trade.values("id"))]
        size = max(abs(x[k]) * spots[x[unit]] for x in trade.rows for k, unit in _SIZES if k in x)
        is_option = any(not _OPTIONAL.isdisjoint(row) for row in trade.rows)
        allowed = max(_OF_NOTIONAL * size, _OF_VALUE * max(map(abs, parts)) * is_option)
        allowed *= _FOR_CDS if "reference" in trade.rows[0] else 1.0
        other = theirs.get(trade.id)
        gap = None if other is None else sum(parts) - other
        if is_large := abs(gap or 0.0) > allowed:
            large[is_option].append(trade.id)
        names = trade.id, trade.kind, trade.netting_set
        found.append(Reconciled(*names, size, sum(parts), other, gap, is_large))
    if not npv_file.is_file():
        warn(f"{npv_file} is missing, so no value is compared with ORE's: {remedy}")
    elif unmatched := [each.id for each in found if each.gap is None and each.npv]:
        warn(f"{npv_file} has no value of {some_of(unmatched)}, so those are not compared")
    if large[False]:
        warn(
            f"the values of {some_of(large[False])} are far from ORE's: see reconciliation.csv, "
            "and check its curves. Short trades need a daily grid, and the market that it prices in"
        )
    if large[True]:
        warn(
            f"the values of {some_of(large[True])} are over 1% from ORE's, which prices options "
            "outside its simulation's model: see reconciliation.csv"
        )
    return found


def reconciliation_view(trades: list[Reconciled], currency: str) -> View:
    """Of many trades, those with the largest gaps."""
    ranked = sorted(trades, key=lambda x: (not x.is_large, -abs(x.gap or 0.0) / (x.notional or 1)))
    shown = trades if len(trades) <= _MOST_SHOWN else ranked[:_MOST_SHOWN]
    amounts, blank, rows = Amounts(each.npv for each in shown), Cell(0.0, ""), []
    for each in shown:
        cells = [amounts.cell(each.npv), blank, blank, blank]
        if each.gap is not None and each.ore_npv is not None:
            share = 1e4 * each.gap / (each.notional or 1)
            cells[1:] = *map(amounts.cell, (each.ore_npv, each.gap)), Cell(share, f"{share:z.2f}")
        rows.append(Row((each.id,), cells, is_alarm=each.is_large))
    note = "These have the largest gaps; reconciliation.csv has all." * (len(shown) < len(trades))
    titles = "NPV", "ORE's", "gap", "bp of notional"
    return View(f"Today's values in {currency}", ["trade"], titles, rows, note)
