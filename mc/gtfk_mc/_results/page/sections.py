"""The tables that only the report has."""

import heapq
from typing import TYPE_CHECKING

from gtfk_mc._results.adjustments import Adjustments, Change
from gtfk_mc._results.explanation import Explanation
from gtfk_mc._results.figures import HEDGED, TITLES
from gtfk_mc._results.views import ERROR_NOTE, Amounts, Cell, Row, View

if TYPE_CHECKING:
    from gtfk_mc._results.valuation import XvaResult

_LARGEST_TRADES = 100


def headline(result: "XvaResult") -> dict[str, Cell]:
    names = ["npv", *HEDGED, *(name for name in ("mva", "colva") if getattr(result, name))]
    amounts = Amounts(getattr(result, name) for name in names)
    figures = {TITLES[name]: amounts.figure(result, name) for name in names}
    return figures | {"Adjusted value": amounts.cell(result.adjusted_value)}


def effect_view(result: "XvaResult", change: Change) -> View:
    shown = [*HEDGED[1:], *(name for name in ("mva", "colva") if getattr(change, name))]
    amounts = Amounts(getattr(x, name) for x in (result, change) for name in ("npv", *HEDGED))

    def row(name: str, part: Adjustments, moved: Adjustments) -> Row:
        without = part.cva - moved.cva
        share = moved.cva / without if without > 0 else 0.0
        cells = [amounts.cell(without), amounts.cell(part.cva), amounts.figure(moved, "cva")]
        cells.append(Cell(share, f"{share:+z,.1%}".replace("+0.0%", "0.0%") if without > 0 else ""))
        return Row((name,), cells + [amounts.figure(moved, x) for x in shown], part is result)

    ranked = sorted(change.netting_sets.items(), key=lambda each: -abs(each[1].cva))
    rows = [row(name, result.netting_sets[name], moved) for name, moved in ranked]
    titles = ["CVA without", "CVA with", "change in CVA", "as a share"]
    titles += [f"change in {TITLES[name]}" for name in shown]
    note = " The total includes the sets that do not change." * (
        len(rows) < len(result.netting_sets)
    )
    return View(
        "", ["netting set"], titles, [*rows, row("total", result, change)], ERROR_NOTE + note
    )


def contributions_view(result: "XvaResult") -> View:
    """The trades that are among the largest in CVA, DVA or FVA."""
    parts = {
        (trade, name): own
        for name, trades in result._contributions().items()
        for trade, own in trades.items()
    }
    largest = {
        key
        for name in HEDGED
        for _, key in heapq.nlargest(_LARGEST_TRADES, ((abs(x[name]), k) for k, x in parts.items()))
    }
    figures = {
        (trade, name): [result.netting_sets[name].trade_npv[trade]]
        + [parts[trade, name][each] for each in HEDGED]
        for trade, name in sorted(largest, key=lambda key: (-abs(parts[key]["cva"]), key))
    }
    amounts = Amounts(x for own in figures.values() for x in own)
    rows = [Row(key, list(map(amounts.cell, own))) for key, own in figures.items()]
    titles = [TITLES[name] for name in ("npv", *HEDGED)]
    return View(
        "",
        ["trade", "netting set"],
        titles,
        rows,
        _contributions_note(result, len(parts), len(rows)),
    )


def _contributions_note(result: "XvaResult", covered: int, shown: int) -> str:
    trades = sum(len(part.trade_npv) for part in result.netting_sets.values())
    explanation: Explanation | None = result.explanation
    notes = []
    if explanation and explanation.contribution_paths < result.paths:
        notes.append(f"They are estimated on the first {explanation.contribution_paths:,} paths.")
    if covered < trades:
        notes.append(f"To save time, only {covered:,} of the {trades:,} trades were looked at.")
    notes += ["Run with --allocate for every trade on every path."] * bool(notes)
    if shown < covered:
        cut = f"These are the {_LARGEST_TRADES} largest in each of CVA, DVA and FVA"
        notes.insert(0, f"{cut}; trade_values.csv has the rest.")
    return " ".join(notes)
