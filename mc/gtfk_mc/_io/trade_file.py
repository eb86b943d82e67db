"""Trades and past fixings from CSV files."""

import dataclasses
import datetime
import functools
import itertools
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_kernels import positive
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
from gtfk_mc._products.terms import FLAGS, lookup
from gtfk_mc._products.trade import NettingSet, Trade
from gtfk_mc._products.trades import kinds
from gtfk_mc._products.trades.legs import MultiLeg

# Rows of legs that share an id make one trade, which takes these terms from any of them.
_KINDS = {name: kind for name, kind in kinds().items() if kind is not MultiLeg}
_OF_THE_WHOLE = "break_date", "exercise_dates", "position", "settlement"
# By a column's name or its last words. Any other column is text.
_PARSERS: dict[str, Parser] = {
    **dict.fromkeys(
        ("notional", "amount", "quantity", "price", "premium", "gearing"), cell_parsers.amount
    ),
    "months": cell_parsers.period_length,
    **dict.fromkeys(("lag", "lookback", "lockout"), cell_parsers.days),
    **dict.fromkeys(("rate", "spread", "strike", "cap", "floor"), cell_parsers.interest_rate),
    **dict.fromkeys(("start", "date", "expiry"), cell_parsers.date),
    **dict.fromkeys(FLAGS, cell_parsers.flag),
    "end": cell_parsers.maturity,
    "dates": cell_parsers.dates,
    "steps": cell_parsers.dated_rates,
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
    for column in ("counterparty", "netting_set", *_OF_THE_WHOLE * (kind == "leg")):
        terms.pop(column, None)
    known, required = _fields(kind)
    if not known.issuperset(terms):
        column = next(each for each in terms if each not in known)
        raise row.error(f"{column} does not apply to a {kind}: leave it empty, or set the type")
    row.require(*required)
    try:
        trade = _KINDS[kind](**terms)
        trade._check_against(market)
    except InputError as error:
        raise row.error(error) from None
    return trade


def _multi_leg(rows: list[Row], market: Market) -> Trade:
    terms: dict[str, Any] = {}
    for row, column in itertools.product(rows, ("counterparty", "netting_set", *_OF_THE_WHOLE)):
        if (
            column in row.values
            and terms.setdefault(column, row.values[column]) != row.values[column]
        ):
            raise row.error(
                f"{column} differs from that of the trade's other legs: make them agree"
            )
    legs, first = [_trade(row, market) for row in rows], rows[0].values
    first |= {
        column: terms.pop(column) for column in ("counterparty", "netting_set") if column in terms
    }
    with blamed(rows[0]):
        return MultiLeg(id=legs[0].id, legs=legs, **terms)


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
    legs = defaultdict(list)
    for row in filter(_is_leg, table.rows):
        legs[row.values.get("id")].append(row)
    for row in table.rows:
        with faults.noted():
            row.require("id" if _is_leg(row) else "counterparty")
            if _is_leg(row) and (own := legs[row.values["id"]])[0] is not row:
                continue
            trade = _multi_leg(own, market) if _is_leg(row) else _trade(row, market)
            row.require("counterparty")
            party = row.values["counterparty"]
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


def _is_leg(row: Row) -> bool:
    return row.values.get("type") == "leg"


def _identities(table: Table, faults: Faults) -> tuple[dict[str, Row], list[str]]:
    """Each trade id's first row, and the netting sets' names. Rows with other faults count too."""
    seen, names, spellings = dict[str, Row](), dict[str, None](), dict[tuple[str, str], str]()
    for row in sorted([*table.rows, *table.faulty], key=lambda row: row.number):
        trade, party = row.values.get("id"), row.values.get("counterparty", "")
        first = row if trade is None else seen.setdefault(trade, row)
        if first is not row and not (_is_leg(first) and _is_leg(row)):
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
    table = read_table(path, {**columns, "price": cell_parsers.price_fixing}, notation)
    if table.rows and "price" not in table.columns:
        table.one_column_of("rate")
    for row in table.rows:
        row.require("date")
        is_price = row.values.get("price") is not None
        if is_price and (
            "/" not in row.values.get("index", "/") or row.values.get("rate") is not None
        ):
            raise row.error(
                'a price goes with an index like "EUR/USD", and with no rate: correct it'
            )
        if (rate := row.values.get("price" if is_price else "rate")) is None:
            continue  # A holiday. If a trade needs that day's fixing, it says so.
        row.require("index")
        index, date = row.values["index"], row.values["date"]
        with blamed(row):
            rate = positive("price", rate) if is_price else decimal_rate("rate", rate)
            if fixings.setdefault(index, {}).setdefault(date, rate) != rate:
                raise InputError(f"{index} has two different fixings on {date}: keep one")
    return fixings
