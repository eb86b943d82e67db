"""Quotes with a bid and an ask, which count as their mid."""

from collections.abc import Collection, Mapping

from gtfk import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io.csv_table import Row, Source
from gtfk_mc._io.table_layout import split_side

# A gap wider than both this and the mid suggests that one side is a placeholder.
_WIDE = 0.0025

# By side ("bid", "ask", "mid", or "" for none), the column that holds it.
Sides = dict[str, str]


def quote_columns(
    source: Source, kinds: Collection[str], implied: str | None = None, remedy: str = ""
) -> dict[str, Sides]:
    """The columns of each of the `kinds` of quote that the table has.

    A plain `bid` and `ask` are of the one kind that another column names, or else of the `implied`
    one. Failing that they are an error, with the `remedy`.
    """
    found: dict[str, Sides] = {}
    split = {column: split_side(column) for column in source.columns}
    named = {kind for kind, _ in split.values() if kind in kinds}
    for column, (kind, side) in split.items():
        if side and not kind:
            if not (kind := min(named) if len(named) == 1 else implied or ""):
                raise InputError(
                    f"{source.path}: the column {column} does not say what is quoted: {remedy}"
                )
        elif kind not in kinds:
            continue
        if (other := found.setdefault(kind, {}).setdefault(side, column)) != column:
            raise InputError(f"{source.path}: {other} and {column} are the same quote: keep one")
    return found


def kinds_by_column(quotes: Mapping[str, Sides]) -> dict[str, str]:
    return {column: kind for kind, sides in quotes.items() for column in sides.values()}


def mid(row: Row, sides: Sides, cells: Mapping[str, float]) -> float | None:
    """The mid among a row's `cells`, or else that of their bid and ask, or else None."""
    given = {side: cells[column] for side, column in sides.items() if column in cells}
    if not given or given.keys() & {"", "mid"}:
        return given.get("", given.get("mid"))
    for side, other in (("bid", "ask"), ("ask", "bid")):
        if side not in given:
            raise row.error(f"{sides[other]} has no {side} to go with it: give both, or the mid")
    middle = (given["bid"] + given["ask"]) / 2
    if abs(given["ask"] - given["bid"]) > max(abs(middle), _WIDE):
        pair = f"{sides['bid']} and {sides['ask']}"
        warn(f"{row}: {pair} are far apart, and their mid is used: check them")
    return middle


def with_mids(row: Row, quotes: Mapping[str, Sides]) -> Row:
    """The row with one value for each kind of quote, under the kind's name."""
    mids = {kind: mid(row, sides, row.values) for kind, sides in quotes.items()}
    sided = kinds_by_column(quotes)
    others = {column: value for column, value in row.values.items() if column not in sided}
    return row._replace(values=others | {kind: x for kind, x in mids.items() if x is not None})
