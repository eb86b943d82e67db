"""ORE's portfolio: the trades that can be stated, and what stops each of the others."""

import datetime
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._basics.limits import TRADES
from gtfk_mc._basics.names import some_of
from gtfk_mc._basics.warnings import warn
from gtfk_mc._ore.conventions import Conventions
from gtfk_mc._ore.legs import Row
from gtfk_mc._ore.nodes import Node, Reading, as_flag
from gtfk_mc._ore.schedules import read_schedule
from gtfk_mc._ore.setup import Setup
from gtfk_mc._ore.trades import TradeReader
from gtfk_mc._ore.xml_file import records

_LAST_DATES = "end", "date"
_CURRENCIES = "currency", "buy_currency", "sell_currency", "reset_currency"


class Skipped(NamedTuple):
    """One reason why a trade of ORE's cannot be stated.

    Attributes
    ----------
    id, netting_set
        As ORE has them.
    element
        The path of the XML element, from the trade's own.
    reason
        What is wrong with it.
    """

    id: str
    netting_set: str
    element: str
    reason: str


class OreTrade(NamedTuple):
    """Each row has its `id` in our trade file, which for a part is like "OPTION/premium"."""

    id: str
    kind: str
    counterparty: str
    netting_set: str
    rows: list[Row]

    def values(self, *columns: str) -> list[Any]:
        return [row[column] for row in self.rows for column in columns if column in row]

    @property
    def currencies(self) -> list[str]:
        return self.values(*_CURRENCIES)

    @property
    def last_date(self) -> datetime.date:
        ends = [*self.values(*_LAST_DATES), *(dates[-1] for dates in self.values("dates"))]
        return max(ends, default=datetime.date.min)

    def skipped(self, element: str, reason: str) -> Skipped:
        return Skipped(self.id, self.netting_set, element, reason)


def listing(skipped: Iterable[Skipped]) -> list[str]:
    """A line for each reason, with all the trades that share it."""
    groups: dict[tuple[str, str], list[str]] = {}
    for each in skipped:
        groups.setdefault((each.element, each.reason), []).append(each.id)
    return [
        f"trade{'s' * (len(ids) > 1)} {', '.join(ids)}: {element}: {reason}"
        for (element, reason), ids in groups.items()
    ]


class Portfolio:
    def __init__(self, setup: Setup, conventions: Conventions) -> None:
        self._asof, self._reader = setup.asof, TradeReader(conventions, setup.asof)
        self._breaks = setup.get("xva", "exerciseNextBreak", as_flag, False)
        self.trades, self.skipped, self._unbroken = list[OreTrade](), list[Skipped](), list[str]()
        seen = set[str]()
        for path in setup.files("portfolioFile", "Setup"):
            for number, element in enumerate(records(path, "Portfolio"), 1):
                name = element.get("id", "").strip()
                if element.tag != "Trade" or not name or name in seen:
                    fault = f"repeats the id {name}" if name in seen else "is no <Trade> with an id"
                    raise InputError(f"{path}: its element {number} {fault}: correct it")
                seen.add(name)
                TRADES.check(len(seen), path)
                self._add(name, Node(element, "", Reading()))
        if not seen:
            raise InputError(f"{setup.path}: its portfolioFile has no trades: add one")
        if self._unbroken:
            warn(
                f"the breaks of {some_of(self._unbroken)} are not exercised, as exerciseNextBreak "
                "is off: to exercise one, give its break_date in trades.csv"
            )

    def _add(self, name: str, node: Node) -> None:
        reading = node.reading
        party, netting_set = reading.attempt(node.child("Envelope"), _envelope) or ("", "")
        # With no netting agreement, a trade stands alone.
        netting_set = netting_set or name
        kind, rows, break_date = reading.attempt(node, self._rows) or ("", [], None)
        if problems := reading.finish():
            found = (Skipped(name, netting_set, x.element or "Trade", x.reason) for x in problems)
            self.skipped += dict.fromkeys(found)
            return
        if break_date and self._breaks:
            rows = [row | {"break_date": break_date} for row in rows]
        elif break_date:
            self._unbroken.append(name)
        self.trades.append(OreTrade(name, kind, party, netting_set, _named(name, rows)))

    def _rows(self, node: Node) -> tuple[str, list[Row], datetime.date | None]:
        kind = node.get("TradeType")
        if kind not in self._reader.kinds:
            raise node.fault("TradeType", f"{kind} is not supported")
        tag = "SwapData" if kind.endswith("Swap") and "SwapData" in node.unread else f"{kind}Data"
        rows = self._reader.kinds[kind](node.child(tag))
        if not (rows or node.reading.problems):
            raise node.fault(tag, "it has no flows: remove it")
        return kind, rows, self._next_break(node)

    def _next_break(self, node: Node) -> datetime.date | None:
        """ORE exercises only those that are mutual."""
        dates: list[datetime.date] = []
        for action in node.child("TradeActions").children("TradeAction"):
            action.expect("Type", str, "Break")
            action.expect("Owner", str, "Mutual")
            dates += read_schedule(action.child("Schedule")).dates
        return min((date for date in dates if date > self._asof), default=None)


def _envelope(node: Node) -> tuple[str, str]:
    party, fields = node.get("CounterParty"), node.child("AdditionalFields")
    # A desk's own notes change no figure, but this one does.
    fields.ignore(*(fields.unread.keys() - {"discount_curve"}))
    node.ignore("PortfolioIds")
    return party, netting_set_id(node)


def netting_set_id(node: Node) -> str:
    details = node.child("NettingSetDetails") if "NettingSetDetails" in node.unread else node
    return str(details.get("NettingSetId", default=""))


def _named(name: str, rows: list[Row]) -> list[Row]:
    """The first row keeps ORE's id, and so do the legs that go with it."""
    counts: Counter[str] = Counter()
    for number, row in enumerate(rows):
        part = row.pop("part", "payment" if number and row["type"] == "cashflow" else "")
        counts[part] += row["type"] != "leg"
        row["id"] = f"{name}/{part}{counts[part] if counts[part] > 1 else ''}" if part else name
    return rows
