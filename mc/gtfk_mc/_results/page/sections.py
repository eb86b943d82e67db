"""The tables that only the report has. Each `result` is an XvaResult."""

import heapq
from typing import Any

from gtfk_mc._results.figures import HEDGED, TITLES, TOTALS
from gtfk_mc._results.views import ERROR_NOTE, Amounts, Cell, Row, View, worth_showing

_LARGEST_TRADES = 100


def headline(result: Any) -> dict[str, Cell]:
    names = worth_showing(("npv", *TOTALS), [result])
    amounts = Amounts(getattr(result, name) for name in names)
    figures = {TITLES[name]: amounts.figure(result, name) for name in names}
    return figures | {"Adjusted value": amounts.cell(result.adjusted_value)}


def effect_view(result: Any, change: Any) -> View:
    shown = worth_showing(TOTALS[1:], [change])
    amounts = Amounts(getattr(x, name) for x in (result, change) for name in ("npv", *HEDGED))

    def row(name: str, part: Any, moved: Any) -> Row:
        without = part.cva - moved.cva
        share = moved.cva / without if without > 0 else 0.0
        cells = [amounts.cell(without), amounts.cell(part.cva), amounts.figure(moved, "cva")]
        cells.append(Cell(share, f"{share:+z,.1%}".replace("+0.0%", "0.0%") if without > 0 else ""))
        return Row((name,), cells + [amounts.figure(moved, x) for x in shown], part is result)

    ranked = sorted(change.netting_sets.items(), key=lambda each: -abs(each[1].cva))
    rows = [row(name, result.netting_sets[name], moved) for name, moved in ranked]
    titles = ["CVA without", "CVA with", "change in CVA", "as a share"]
    titles += [f"change in {TITLES[name]}" for name in shown]
    note = ERROR_NOTE
    if len(rows) < len(result.netting_sets):
        note += " The total includes the sets that do not change."
    return View("", ["netting set"], titles, [*rows, row("total", result, change)], note)


def contributions_view(result: Any) -> View:
    """The trades that are among the largest in CVA, DVA or FVA."""
    by_set = result._contributions().items()
    parts = {(trade, name): part for name, trades in by_set for trade, part in trades.items()}
    largest = {
        key
        for name in HEDGED
        for _, key in heapq.nlargest(_LARGEST_TRADES, ((abs(x[name]), k) for k, x in parts.items()))
    }
    shown = (*HEDGED, "kva") if result.kva else HEDGED
    figures = {
        (trade, name): [result.netting_sets[name].trade_npv[trade]]
        + [parts[trade, name][each] for each in shown]
        for trade, name in sorted(largest, key=lambda key: (-abs(parts[key]["cva"]), key))
    }
    amounts = Amounts(x for row in figures.values() for x in row)
    rows = [Row(key, list(map(amounts.cell, row))) for key, row in figures.items()]
    titles = [TITLES[name] for name in ("npv", *shown)]
    cut = f"These are the {_LARGEST_TRADES} largest in each of CVA, DVA and FVA"
    note = f"{cut}; trade_values.csv has the rest." * (len(rows) < len(parts))
    return View("", ["trade", "netting set"], titles, rows, note)
