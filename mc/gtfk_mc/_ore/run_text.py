"""The text of an imported run file, and of its trade file."""

import datetime
import json
import re
import textwrap
from typing import Any

from gtfk_mc._basics.writing import csv_text
from gtfk_mc._ore.market import as_rate
from gtfk_mc._ore.portfolio import OreTrade

_FIRST_COLUMNS = "type", "id", "counterparty", "netting_set"
_RATES = "fixed_rate", "spread", "strike", "cap", "floor"
_NOTES = {
    "incomplete": "These netting sets lack trades of ORE's, which skipped.csv explains.",
    "rates": "ORE's LGM is Hull-White. Where sigma steps, each value holds up to its date.",
    "simulation": 'ORE samples defaults on its dates alone. "daily" has no such bias.',
}


def _key(name: object) -> str:
    return str(name) if re.fullmatch("[A-Za-z0-9_-]+", str(name)) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if not isinstance(value, list):
        return str(value)
    if len(line := ", ".join(map(_value, value))) < 70:
        return f"[{line}]"
    is_dated = type(value[0]) is datetime.date
    lines = textwrap.wrap(line, 92) if is_dated else [f"{_value(each)}," for each in value]
    return "[\n" + "".join(f"    {each}\n" for each in lines) + "]"


def _table(path: list[str], block: dict[Any, Any]) -> str:
    own = [f"{_key(k)} = {_value(x)}\n" for k, x in block.items() if not isinstance(x, dict)]
    text = (f"\n[{'.'.join(path)}]\n" if path and own else "") + "".join(own)
    for key, inner in block.items():
        if isinstance(inner, dict) and (table := _table([*path, _key(key)], inner)):
            text += f"\n# {_NOTES[key]}{table}" if not path and key in _NOTES else table
    return text


def run_text(source: str, document: dict[str, Any], correlations: dict[Any, float]) -> str:
    text = f"# Imported from ORE's {_value(source)}.\n"
    if "own" not in document:
        text += "# It names no dvaName, so there is no [own] credit, and DVA is 0.\n"
    text += _table([], document)
    for pair, value in correlations.items():
        text += "\n[[correlations]]\n" + _table([], {"between": list(pair), "value": value})
    return text


def _cell(column: str, value: Any) -> Any:
    if type(value) in (int, datetime.date):
        return value
    if isinstance(value, dict):
        write = _cell if column == "notional_steps" else lambda _, x: as_rate(x)
        return " ".join(f"{date}={write('', x)}" for date, x in value.items())
    if isinstance(value, (list, tuple)):
        return " ".join(map(str, value))
    if isinstance(value, float):
        return as_rate(value) if column in _RATES else int(value) if value.is_integer() else value
    return "true" if value is True else value


def trades_text(trades: list[OreTrade]) -> str:
    """The type comes first, so that no row can start as a comment does."""
    used = dict.fromkeys(column for each in trades for row in each.rows for column in row)
    columns = [x for x in used if x not in (*_FIRST_COLUMNS, "fx_index")]
    rows = (
        [row["type"], row["id"], each.counterparty, each.netting_set]
        + [x if type(x := row.get(k, "")) is str else _cell(k, x) for k in columns]
        for each in trades
        for row in each.rows
    )
    return csv_text([*_FIRST_COLUMNS, *columns], rows)
