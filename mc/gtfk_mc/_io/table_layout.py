"""Where a table's header is, and what it names."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._basics.names import unknown
from gtfk_mc._dates.days import parse_tenor
from gtfk_mc._io import cell_parsers

Parser = Callable[[str, str], Any]
Parsers = Mapping[str, Parser]
# A row's number, and its cells.
Record = tuple[int, list[str]]

_DELIMITERS = ",;\t|"
# Columns for people to read.
REMARK = re.compile(r"(notes?|comments?|remarks?|description)(_.*)?")
# The header is looked for in this many rows and characters.
_TITLE_ROWS, _OPENING = 50, 100_000
_UNIT = re.compile(r"\s*[(\[（](?:in )?(%|percent|pct|bps?|decimal)[)\]）]$", re.IGNORECASE)
# Outside brackets, a capital BP is a company.
_SUFFIX = re.compile(
    r"(?<=\w)(?:[ _]in)?(?:[ _]|(?=%))(%|percent|pct|bps|(?-i:bp))$", re.IGNORECASE
)
_UNIT_NAMES = {"%": "percent", "pct": "percent", "bps": "bp"}
_SIDE = re.compile(r"(?:(?:px_)?(bid|ask|offer|mid)(?:_(.+))?|(.+)_(bid|ask|offer|mid))")
_FIGURE = re.compile(r"[(+\-−]? ?[.,]?\d.*|[A-Za-z]{3,9}[ -]\d\d?,?[ -]\d+")


class Header(NamedTuple):
    """`position` counts records. `is_sure` tells a table from notes that use one of its words."""

    delimiter: str
    position: int
    cells: list[str]
    is_sure: bool
    is_all_known: bool


class Columns(NamedTuple):
    """The `names` that a header's cells stand for and, by name, their parsers and units."""

    names: list[str]
    parsers: Parsers
    units: Mapping[str, str]


def column_name(cell: str) -> str:
    """pandas writes "Unnamed: 0" for a column that had no name."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"^unnamed: 0$", "", _UNIT.sub("", cell).lower()))


def column_names(header: list[str], parsers: Parsers, by_tenor: bool) -> list[str]:
    """spread_bp is the known column spread, but a series of a history keeps its whole name."""
    pairs = ((column_name(_SUFFIX.sub("", cell)), column_name(cell)) for cell in header)
    return [bare if by_tenor or bare in parsers else whole for bare, whole in pairs]


def split_side(column: str) -> tuple[str, str]:
    """spread_bid or bid_spread as ("spread", "bid"). Either part may be empty."""
    if not (found := _SIDE.fullmatch(column)):
        return column, ""
    return found[2] or found[3] or "", (found[1] or found[4]).replace("offer", "ask")


def tenor_of(column: str) -> str | None:
    """The tenor that names a column, if one does."""
    tenor = cell_parsers.short_tenor(column.replace("_", " ")).upper()
    return tenor if parse_tenor(tenor) else None


def spread_tenor(column: str) -> str:
    """Spread5y or 5y_spread as 5y."""
    return re.sub(r"^(par_?)?spread_?|_?spread$", "", column)


def is_figure(cell: str) -> bool:
    """Whether it starts as a number, a date or a tenor does."""
    return bool(_FIGURE.fullmatch(cell))


def column_units(header: list[str], columns: list[str]) -> dict[str, str]:
    """Those that are given as in "Spread (bp)", "spread_bp" or "Rate %"."""
    found = (_UNIT.search(cell) or _SUFFIX.search(cell) for cell in header)
    units = {column: x[1].lower() for column, x in zip(columns, found, strict=True) if x}
    return {column: _UNIT_NAMES.get(unit, unit) for column, unit in units.items()}


def records_of(path: Path, text: str, delimiter: str) -> Iterator[Record]:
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


def find_header(path: Path, parsers: Parsers, by_tenor: bool, text: str) -> Header | None:
    """The first row that names the most known columns, which may be tenors if `by_tenor`.

    If no row names any, it is the widest row of words above figures, so that errors can quote it.
    """
    best, found = (0, 0, 0), None
    for delimiter in _DELIMITERS:
        records, opening = records_of(path, text[:_OPENING], delimiter), list[list[str]]()
        with contextlib.suppress(InputError):
            for _, cells in itertools.islice(records, _TITLE_ROWS):
                opening.append(cells)
        for position, cells in enumerate(opening):
            columns, filled = column_names(cells, parsers, by_tenor), sum(map(bool, cells))
            known = _known(columns, parsers, by_tenor)
            below = itertools.zip_longest(*opening[position + 1 : position + 4], fillvalue="")
            above_figures = {
                x for x, under in zip(columns, below, strict=False) if any(map(is_figure, under))
            }
            # A grid's header may be all figures, and then shows by its unnamed corner.
            is_grid = by_tenor and "" in above_figures and "" not in cells[1:-1]
            is_words = bool(above_figures) and (is_grid or not any(map(is_figure, cells)))
            has_corner = len(cells) == 2 and "" in above_figures
            # Two names count for more than any number of tenors, which a title may list.
            named = len(known & parsers.keys())
            rank = named * (named > 1), len(known), filled * (is_words and not known)
            if rank > best and filled + has_corner > 1:
                is_sure = len(known) > 1 or bool(known & above_figures)
                others = (x for x in columns if x and x not in known and not REMARK.fullmatch(x))
                best, found = rank, Header(delimiter, position, cells, is_sure, not any(others))
    return found


def _known(columns: list[str], parsers: Parsers, by_tenor: bool) -> set[str]:
    known = {column for column in columns if column in parsers}
    if by_tenor and columns and not columns[0].startswith("#"):
        kinds = {column: split_side(column)[0] for column in columns if column}
        known |= {column for column, kind in kinds.items() if not kind or kind in parsers}
        tenors = {x for x in columns[1:] if x and tenor_of(spread_tenor(kinds[x]))}
        # A row of quotes has tenors too, but also other figures.
        if all(x in tenors or x in known or not is_figure(x.replace("_", " ")) for x in columns):
            known |= tenors
    return known


def check_columns(header: list[str], columns: list[str], parsers: Parsers) -> None:
    """`columns` are the names that the cells of the `header` stand for."""
    strays = {
        column: typed
        for column, typed in zip(columns, header, strict=True)
        if column and column not in parsers and not REMARK.fullmatch(column)
    }
    if strays:
        (column, typed), *others = strays.items()
        also = f"; also unknown: {', '.join(repr(x) for _, x in others[:20])}" if others else ""
        if cell_parsers.is_bare(typed):
            raise InputError(f"the column {typed} has no unit: write a tenor like {typed}Y")
        error = unknown("column", typed, parsers)
        raise InputError(f"{error} (to keep it as a remark, name it note_{column}){also}")
    for column in parsers:
        if columns.count(column) > 1:
            raise InputError(f"the column {column} appears twice: keep one")
    for column in column_units(header, columns):
        if column in parsers and parsers[column] not in cell_parsers.RATES:
            raise InputError(f"the column {column} holds no rate, and so takes no unit: drop it")
