"""A table's text and header, from a text file or from the right sheet of a workbook."""

import contextlib
import functools
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from gtfk import InputError
from gtfk_mc._basics.limits import ROWS
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Header, Parsers, column_name, find_header
from gtfk_mc._io.text_file import read_text
from gtfk_mc._io.workbook import Sheet, is_workbook, visible_sheets

_Candidate = tuple[Sheet, Header | None]


def open_table(
    path: Path, notation: Notation, parsers: Parsers, by_tenor: bool
) -> tuple[str, Header, Notation]:
    """The text, its header, and the notation with what the file says of its own."""
    remedy = f"name the columns, from {', '.join(parsers)}"
    header_in = functools.partial(find_header, path, parsers, by_tenor)
    if is_workbook(path):
        sheet, header = _table_sheet(path, header_in, remedy)
        if sheet.may_be_stale:
            warn(
                f"{path}: its formulas' saved results may be out of date: recalculate it in Excel, "
                "and save it"
            )
        text, notation = sheet.text, notation._replace(epoch=sheet.epoch)
    else:
        text = read_text(path, notation)
        ROWS.check(text.count("\n") - 1, path)
        header = header_in(text)
    if header is None:
        raise InputError(f"{path}: has no header row: {remedy}")
    notation = notation._replace(semicolons=header.delimiter == ";")
    return unicodedata.normalize("NFC", text), header, notation


def _table_sheet(path: Path, header_in: Callable[[str], Header | None], remedy: str) -> _Candidate:
    """The first visible sheet, unless that holds only notes and one other holds the table."""
    with contextlib.closing(visible_sheets(path)) as sheets:
        candidates = ((sheet, header_in(sheet.text)) for sheet in sheets)
        sheet, header = next(candidates)
        if header and header.is_sure:
            _warn_of_twins(path, sheet, header, candidates)
            return sheet, header
        seen = [(sheet, header), *candidates]
    tables = [(sheet, header) for sheet, header in seen if header and header.is_sure]
    tables = [each for each in tables if each[1].is_all_known] or tables
    if len(tables) == 1 or len(seen) == 1:
        return (tables or seen)[0]
    first, *others = (repr(sheet.name) for sheet, _ in [seen[0], *(tables or seen[1:])])
    if tables:
        rest = f"each of {', '.join(others)} could: move the right one to the front"
    else:
        rest = f"nor does {' or '.join(others)}: move the right one to the front, and {remedy}"
    raise InputError(f"{path}: its first sheet, {first}, holds no such table, and {rest}")


def _warn_of_twins(path: Path, first: Sheet, header: Header, others: Iterable[_Candidate]) -> None:
    """A later sheet with the same columns may hold more rows of the same table."""
    # A later sheet that cannot be read is no reason to refuse the first.
    with contextlib.suppress(InputError):
        for sheet, other in others:
            if other and set(map(column_name, other.cells)) == set(map(column_name, header.cells)):
                warn(
                    f"{path}: only the sheet {first.name!r} is read, but {sheet.name!r} has the "
                    "same columns: move its rows over if they belong, or else hide it"
                )
                return
