"""Which rows that start with # are comments, and which hold a name such as #1001."""

import re
from pathlib import Path

from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import is_error
from gtfk_mc._io.table_layout import REMARK, Columns, Record, is_figure

_REMEDY = "delete the row; or, if that is its name, drop the # or put quotes around it"


def comment_rows(
    path: Path, records: list[Record], lines: list[str], columns: Columns, faults: Faults
) -> set[int]:
    """The comments' row numbers. A row that could be either gets a warning or a fault."""
    names, parsers, _ = columns
    figures = [parsers.get(column) in cell_parsers.FIGURES for column in names]
    names_first = parsers.get(names[0]) in cell_parsers.NAMES or REMARK.fullmatch(names[0])
    firsts = {cells[0] for _, cells in records if cells} - {""}
    plain_initials = {first[0] for first in firsts} - {"#"}
    comments, kept, dropped = set[int](), list[int](), list[int]()
    for number, cells in records:
        filled = list(filter(None, cells))
        if not filled or filled[0][0] != "#" or _is_error_row(filled):
            continue
        if len(filled) == 1:
            comments.add(number)
        elif not lines[number - 1].lstrip(" ").startswith("#"):
            continue  # The name is in quotes, or in a later column.
        elif not _has_data(cells, figures):
            comments.add(number)
        elif not names_first:
            dropped.append(number)
        else:
            is_disabled = re.match("#[ #]", cells[0]) or cells[0][1:] in firsts
            if is_disabled and 2 * len(filled) <= len(names):
                dropped.append(number)
            elif not is_disabled and _is_surely_a_name(cells[0], plain_initials):
                kept.append(number)
            else:
                faults.add(f"{path}, row {number}: starts with #: {_REMEDY}")
                comments.add(number)
    if kept:
        warn(
            f"{_rows(path, kept)}: the # is read as part of a name, not as a comment: to "
            "settle that, put quotes around the name, or delete the row"
        )
    if dropped:
        warn(f"{_rows(path, dropped)}: passed over as a comment: if it is data, drop the #")
    return comments.union(dropped)


def _is_surely_a_name(cell: str, plain_initials: set[str]) -> bool:
    """Whether all names have a #, or it would be the only number among them without its own."""
    return not plain_initials or (cell[1:2].isdigit() and not any(map(str.isdigit, plain_initials)))


def _is_error_row(filled: list[str]) -> bool:
    """A line of #### alone is a rule, but beside figures it is a column that was too narrow."""
    return is_error(filled[0]) and bool(filled[0].strip("#") or any(map(is_figure, filled)))


def _has_data(cells: list[str], figures: list[bool]) -> bool:
    """Whether it has numbers or dates under the header's, or is an id and single words."""
    found = sum(
        wanted and (is_figure(cell) or is_error(cell))
        for wanted, cell in zip(figures, cells, strict=False)
    )
    is_id = found or re.search(r"\d", cells[0])
    return found > 1 or bool(is_id and not any(" " in cell for cell in cells[:2]))


def _rows(path: Path, numbers: list[int]) -> str:
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"{path}, row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:5]))}{more}"
