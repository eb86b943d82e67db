"""Where a table's header is, and what it names."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from gtfk._errors import InputError
from gtfk_mc._basics.names import unknown
from gtfk_mc._files import cell_parsers

Parser = Callable[[str, str], Any]
Parsers = Mapping[str, Parser]

_DELIMITERS = ",;\t|"
# Columns for people to read.
REMARK = re.compile(r"(notes?|comments?|remarks?|description)(_.*)?")
# The header is looked for in this many rows and characters.
_TITLE_ROWS, OPENING = 50, 100_000
_UNIT = re.compile(r"\s*[(\[](?:in )?(%|percent|bps?|decimal)[)\]]$", re.IGNORECASE)
_UNIT_NAMES = {"%": "percent", "bps": "bp"}


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", _UNIT.sub("", cell).lower())


def column_units(header: list[str]) -> dict[str, str]:
    """Those that are given as in "Spread (bp)"."""
    found = {column_name(cell): x[1].lower() for cell in header if (x := _UNIT.search(cell))}
    return {column: _UNIT_NAMES.get(unit, unit) for column, unit in found.items()}


def records_of(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if any("\n" in cell and cell.count(delimiter) > 2 for cell in cells):
                raise csv.Error("a quote swallows the rows after it")
            yield number, [" ".join(cell.replace("\u200b", "").split()) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: {error}: close the quote") from None


def find_header(path: Path, text: str, parsers: Parsers) -> tuple[str, int]:
    """The delimiter and the first row that names the most known columns."""
    best, found = 0, (",", 0)
    for delimiter in _DELIMITERS:
        with contextlib.suppress(InputError):
            opening = itertools.islice(records_of(path, text[:OPENING], delimiter), _TITLE_ROWS)
            for index, (_, cells) in enumerate(opening):
                known = len({column_name(cell) for cell in cells} & set(parsers))
                if known > best and sum(map(bool, cells)) > 1:
                    best, found = known, (delimiter, index)
    if not best:
        raise InputError(f"{path}: has no header row: name the columns, from {', '.join(parsers)}")
    return found


def check_columns(header: list[str], parsers: Parsers) -> None:
    columns = list(map(column_name, header))
    for column, typed in zip(columns, header, strict=True):
        if column and column not in parsers and not REMARK.fullmatch(column):
            error = unknown("column", typed, parsers)
            raise InputError(f"{error} (to keep it as a remark, name it note_{column})")
        if column in parsers and columns.count(column) > 1:
            raise InputError(f"the column {column} appears twice: keep one")
    for column in column_units(header):
        if column in parsers and parsers[column] not in cell_parsers.RATES:
            raise InputError(f"the column {column} holds no rate, and so takes no unit: drop it")
