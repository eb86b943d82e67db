"""Trades and past fixings from CSV files."""

import dataclasses
import datetime
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from gtfk import InputError
from gtfk_mc._basics.faults import Faults, blamed
from gtfk_mc._basics.names import Choices, folded, unknown
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.csv_table import Row, Table, read_table
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Parser, Parsers
from gtfk_mc._market.market import Market, decimal_rate
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.resolve import resolve_sets
from gtfk_mc._products.terms import lookup
from gtfk_mc._products.trade import NettingSet, Trade
from gtfk_mc._products.trades import kinds

_KINDS = kinds()
# By a column's name or its last words. Any other column is text.
_PARSERS: dict[str, Parser] = {
    **dict.fromkeys(("notional", "amount"), cell_parsers.amount),
    "months": cell_parsers.months,
    "lag": cell_parsers.count,
    **dict.fromkeys(("rate", "spread", "strike"), cell_parsers.interest_rate),
    **dict.fromkeys(("start", "date"), cell_parsers.date),
    **dict.fromkeys(("end_of_month", "overnight"), cell_parsers.flag),
    "end": cell_parsers.maturity,
    "exercise_dates": cell_parsers.dates,
    "notional_steps": cell_parsers.dated_amounts,
}
_COLUMNS: Parsers = {
    "type": Choices(*_KINDS),
    **dict.fromkeys(("counterparty", "netting_set"), cell_parsers.text),
    **{
        field.name: lookup(_PARSERS, field.name) or cell_parsers.text
        for kind in _KINDS.values()
        for field in dataclasses.fields(kind)
    },
    "id": cell_parsers.label,
}


@functools.cache
def _fields(kind: str) -> tuple[set[str], list[str]]:
    """All the fields of a kind of trade, and the required ones."""
    fields = dataclasses.fields(_KINDS[kind])
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    return {field.name for field in fields}, required


def _trade(row: Row, market: Market) -> Trade:
    terms = dict(row.values)
    kind = terms.pop("type", "swap")
    for column in ("counterparty", "netting_set"):
        terms.pop(column, None)
    known, required = _fields(kind)
    for column in terms:
        if column not in known:
            raise row.error(f"{column} does not apply to a {kind}: leave it empty, or set the type")
    row.require(*required)
    with blamed(row):
        trade = _KINDS[kind](**terms)
        trade._check_against(market)
    return trade


class Book(NamedTuple):
    """`names` also has the sets of faulty rows. `last_days` are those of the checked schedules."""

    sets: list[NettingSet]
    names: list[str]
    last_days: list[int]


def read_book(
    path: Path,
    market: Market,
    csas: Mapping[str, Csa],
    notation: Notation,
    faults: Faults,
    schedules: bool = False,
) -> Book:
    """Netting sets in the order of their first trades. By default, one a counterparty.

    Rows with `faults` are left out.
    """
    known, table = len(faults), read_table(path, _COLUMNS, notation, gathered=faults)
    if not table.rows and len(faults) == known:
        raise InputError(f"{path}: has no trades: add a row below the header")
    seen, names = _identities(table, faults)
    sets: dict[str, tuple[str, list[Trade]]] = {}
    for row in table.rows:
        with faults.noted():
            row.require("counterparty")
            trade, party = _trade(row, market), row.values["counterparty"]
            if seen[trade.id] is not row:
                continue
            if party not in market.counterparties:
                raise row.error(unknown("counterparty", party, market.counterparties))
            name = row.values.get("netting_set", party)
            owner, trades = sets.setdefault(name, (party, []))
            if owner != party:
                remedy = "give this one another name"
                raise row.error(f"netting_set {name!r} belongs to {owner}, not {party}: {remedy}")
            trades.append(trade)
    book = [
        NettingSet(name, party, trades, csas.get(name)) for name, (party, trades) in sets.items()
    ]
    checked = (_check_schedules(each, market, seen, faults) for each in book if schedules)
    return Book(book, names, [day for day in checked if day is not None])


def _identities(table: Table, faults: Faults) -> tuple[dict[str, Row], list[str]]:
    """Each trade id's first row, and the netting sets' names. Rows with other faults count too."""
    seen, names, spellings = dict[str, Row](), dict[str, None](), dict[tuple[str, str], str]()
    for row in sorted([*table.rows, *table.faulty], key=lambda row: row.number):
        trade, party = row.values.get("id"), row.values.get("counterparty", "")
        if trade is not None and (first := seen.setdefault(trade, row)) is not row:
            message = f"duplicate trade id {trade!r}, first on row {first.number}"
            faults.add(row.error(f"{message}: give each its own"))
        if (name := row.values.get("netting_set", party)) and name not in names:
            names[name] = None
            if (other := spellings.setdefault((party, folded(name)), name)) != name:
                remedy = "if they are one set, spell them alike"
                warn(f"{row}: {name!r} is not netted with {other!r}: {remedy}")
    return seen, list(names)


def _check_schedules(
    each: NettingSet, market: Market, rows: dict[str, Row], faults: Faults
) -> int | None:
    """The set's last day. One that does not resolve is halved, down to the trades at fault."""
    try:
        return resolve_sets([each], market)[0].flows.last_day
    except InputError as error:
        known, half = len(faults), len(each.trades) // 2
        for trades in (each.trades[:half], each.trades[half:]) if half else ():
            _check_schedules(dataclasses.replace(each, trades=trades), market, rows, faults)
        if len(faults) == known:
            faults.add(rows[each.trades[0].id].error(error))
        return None


def read_fixings(path: Path, notation: Notation) -> dict[str, dict[datetime.date, float]]:
    fixings: dict[str, dict[datetime.date, float]] = {}
    columns = {"index": cell_parsers.text, "date": cell_parsers.date, "rate": cell_parsers.fixing}
    table = read_table(path, columns, notation)
    if table.rows:
        table.one_column_of("rate")
    for row in table.rows:
        row.require("date")
        if (rate := row.values.get("rate")) is None:
            continue  # A holiday. If a trade needs that day's fixing, it says so.
        row.require("index")
        index, date = row.values["index"], row.values["date"]
        with blamed(row):
            if fixings.setdefault(index, {}).setdefault(date, decimal_rate("rate", rate)) != rate:
                raise InputError(f"{index} has two different fixings on {date}: keep one")
    return fixings
