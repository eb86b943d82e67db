"""The one reader of users' tables. Its errors name the file, the row and the field."""

import contextlib
import itertools
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gtfk._errors import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.limits import CELLS, ROWS
from gtfk_mc._basics.warnings import warn
from gtfk_mc._files.notation import Notation
from gtfk_mc._files.table_cells import CellReader
from gtfk_mc._files.table_layout import (
    OPENING,
    REMARK,
    Parser,
    Parsers,
    check_columns,
    column_name,
    find_header,
    records_of,
)
from gtfk_mc._files.text_file import read_text
from gtfk_mc._files.workbook import is_workbook, workbook_text


class Row(NamedTuple):
    """`values` holds the parsed cells that are not empty."""

    path: Path
    number: int
    values: dict[str, Any]

    def error(self, message: object) -> InputError:
        return InputError(f"{self.path}, row {self.number}: {message}")

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.values:
                raise self.error(f"{column} is missing: fill it in")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self.error(error) from None


class Table(NamedTuple):
    """`faulty` rows hold the cells that could be read. `bare` columns have rates with no unit."""

    path: Path
    columns: list[str]
    rows: list[Row]
    faulty: list[Row]
    bare: set[str]

    def one_column_of(self, *choices: str) -> str:
        present = [column for column in choices if column in self.columns]
        if len(present) != 1:
            raise InputError(f"{self.path}: needs exactly one of the columns {', '.join(choices)}")
        return present[0]


class Source:
    """A table's file, read once."""

    def __init__(self, path: Path, notation: Notation) -> None:
        text = workbook_text(path) if is_workbook(path) else read_text(path, notation)
        ROWS.check(text.count("\n") - 1, path)
        self._path, self._notation, self._text = path, notation, unicodedata.normalize("NFC", text)

    def columns(self, parsers: Parsers) -> list[str]:
        """The header's names, for a caller that knows several layouts."""
        delimiter, index = find_header(self._path, self._text, parsers)
        records = records_of(self._path, self._text[:OPENING], delimiter)
        return list(map(column_name, next(itertools.islice(records, index, None))[1]))

    def table(
        self,
        parsers: Parsers,
        others: Parser | None = None,
        usual_order: str | None = None,
        gathered: Faults | None = None,
    ) -> Table:
        """Rows below the header. Titles above it, empty rows and note columns are passed over.

        A column that `parsers` does not name is an error, unless `others` is given to parse it.
        `usual_order` is that of a known publisher's dates, for a file that does not show its own.
        Faults in cells are raised together, or go to `gathered`, and their rows are left out.
        """
        path, text, faults = self._path, self._text, Faults() if gathered is None else gathered
        delimiter, index = find_header(path, text, parsers)
        CELLS.check(text.count(delimiter), path)
        every, lines = list(records_of(path, text, delimiter)), text.split("\n")
        (header_number, header), records = every[index], every[index + 1 :]
        columns = list(map(column_name, header))
        if others:
            unnamed = (column for column in columns if column and not REMARK.fullmatch(column))
            parsers = {**dict.fromkeys(unnamed, others), **parsers}
        with Row(path, header_number, {}).blamed():
            check_columns(header, parsers)
        body = [cells for _, cells in records]
        reader = CellReader(header, body, parsers, self._notation, delimiter, usual_order)

        def is_comment(number: int) -> bool:
            return lines[number - 1].lstrip().startswith("#")

        for number, cells in every[:index]:
            if not is_comment(number) and reader.is_data(columns, cells):
                faults.add(Row(path, number, {}).error("is above the header: move it below"))
        rows, faulty = list[Row](), list[Row]()
        for number, cells in records:
            row, known = Row(path, number, {}), len(faults)
            if is_comment(number):
                if 2 * sum(map(bool, cells)) > len(columns):
                    remedy = "delete the row, or put quotes around a name with a #"
                    faults.add(row.error(f"starts with #: {remedy}"))
                continue
            for position, (column, cell) in enumerate(itertools.zip_longest(columns, cells), 1):
                # pandas numbers its rows in a first column without a name.
                if cell and not column and not (position == 1 and cell.isdigit()):
                    faults.add(
                        row.error(
                            f"cell {position}, {cell!r}, has no column name above it: "
                            f"put quotes around any value that holds {delimiter!r}"
                        )
                    )
                    break
                if cell and column in parsers:
                    try:
                        row.values[column] = reader.parsed(column, cell)
                    except InputError as error:
                        faults.add(row.error(error))
            if row.values:
                (rows if len(faults) == known else faulty).append(row)
        if rows and rows[-1].number == len(lines) and len(body[-1]) < len(columns):
            warn(f"{path}: ends in the middle of row {len(lines)}: check that it was saved whole")
        if gathered is None:
            faults.raise_any()
        return Table(path, [x for x in columns if x in parsers], rows, faulty, reader.bare)


def read_table(
    path: Path,
    parsers: Parsers,
    notation: Notation,
    others: Parser | None = None,
    gathered: Faults | None = None,
) -> Table:
    return Source(path, notation).table(parsers, others, gathered=gathered)
