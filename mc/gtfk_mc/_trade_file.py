"""Trades and past fixings from CSV files."""

import dataclasses
import datetime
import functools
from pathlib import Path

from gtfk._errors import InputError
from gtfk_mc import _cells
from gtfk_mc._cashflow import Cashflow
from gtfk_mc._csv_table import Parsers, Row, read_table
from gtfk_mc._market import Market, decimal_rate
from gtfk_mc._names import Choices, unknown
from gtfk_mc._swap import Swap
from gtfk_mc._trade import NettingSet, Trade

_KINDS: dict[str, type[Trade]] = {"swap": Swap, "cashflow": Cashflow}
_TEXT = (
    *("id", "counterparty", "netting_set", "currency", "side", "index"),
    *("fixed_day_count", "float_day_count", "calendar", "roll", "stub"),
)
_COLUMNS: Parsers = {
    **dict.fromkeys(_TEXT, _cells.text),
    "type": Choices(*_KINDS),
    **dict.fromkeys(("notional", "amount"), _cells.amount),
    **dict.fromkeys(("fixed_months", "float_months", "fixing_lag"), _cells.count),
    **dict.fromkeys(("fixed_rate", "spread"), _cells.interest_rate),
    **dict.fromkeys(("start", "date"), _cells.date),
    "end": _cells.maturity,
    "end_of_month": _cells.flag,
}


@functools.cache
def _fields(kind: str) -> tuple[set[str], list[str]]:
    """All the fields of a kind of trade, and the required ones."""
    fields = dataclasses.fields(_KINDS[kind])
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    return {field.name for field in fields}, required


def _trade(row: Row) -> Trade:
    terms = dict(row.values)
    kind = terms.pop("type", "swap")
    for column in ("counterparty", "netting_set"):
        terms.pop(column, None)
    known, required = _fields(kind)
    for column in terms:
        if column not in known:
            raise row.error(f"{column} does not apply to a {kind}: leave it empty, or set the type")
    row.require(*required)
    with row.blamed():
        return _KINDS[kind](**terms)


def read_book(path: Path, market: Market) -> list[NettingSet]:
    """Netting sets in the order of their first trades. By default, one a counterparty."""
    rows = read_table(path, _COLUMNS).rows
    if not rows:
        raise InputError(f"{path}: has no trades: add a row below the header")
    seen: dict[str, int] = {}
    sets: dict[str, tuple[str, list[Trade]]] = {}
    for row in rows:
        row.require("counterparty")
        trade, party = _trade(row), row.values["counterparty"]
        if seen.setdefault(trade.id, row.number) != row.number:
            raise row.error(
                f"duplicate trade id {trade.id!r}, first on row {seen[trade.id]}: give each its own"
            )
        if party not in market.counterparties:
            raise row.error(unknown("counterparty", party, market.counterparties))
        if trade.currency not in (None, *market.rates):
            raise row.error(unknown("currency", trade.currency, market.rates))
        name = row.values.get("netting_set", party)
        owner, trades = sets.setdefault(name, (party, []))
        if owner != party:
            raise row.error(
                f"netting_set {name!r} belongs to {owner}, not {party}: give this one another name"
            )
        trades.append(trade)
    return [NettingSet(name, party, trades) for name, (party, trades) in sets.items()]


def read_fixings(path: Path) -> dict[str, dict[datetime.date, float]]:
    fixings: dict[str, dict[datetime.date, float]] = {}
    columns: Parsers = {"index": _cells.text, "date": _cells.date, "rate": _cells.interest_rate}
    for row in read_table(path, columns).rows:
        row.require(*columns)
        index, date, rate = (row.values[column] for column in columns)
        with row.blamed():
            if fixings.setdefault(index, {}).setdefault(date, decimal_rate("rate", rate)) != rate:
                raise InputError(f"{index} has two different fixings on {date}: keep one")
    return fixings
