"""The one reader of users' tables. Its errors name the file, the row and the field."""

import itertools
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._basics.faults import Faults, blamed
from gtfk_mc._basics.limits import CELLS
from gtfk_mc._basics.warnings import warn
from gtfk_mc._io import cell_parsers, table_layout as layout
from gtfk_mc._io.cell_marks import is_error, is_missing
from gtfk_mc._io.comment_rows import comment_rows
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_cells import CellReader
from gtfk_mc._io.table_layout import REMARK, Columns, Parser, Parsers
from gtfk_mc._io.table_source import open_table


class Row(NamedTuple):
    """`values` holds the parsed cells that are not empty. As text, a row is its place."""

    path: Path
    number: int
    values: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.path}, row {self.number}"

    def error(self, message: object) -> InputError:
        return InputError(f"{self}: {message}")

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.values:
                raise self.error(f"{column} is missing: fill it in")

    def rates(self, columns: Iterable[str], unit: str) -> dict[str, float]:
        """Those that were published, in columns read as `number_text`. Bare ones are in `unit`."""
        with blamed(self):
            return {
                column: cell_parsers.rate(column, cell_parsers.with_unit(unit, cell))
                for column in columns
                if not is_missing(cell := self.values.get(column, "."))
            }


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
            wanted = "exactly one of the columns" if len(choices) > 1 else "the column"
            raise InputError(
                f"{self.path}: needs {wanted} {', '.join(choices)}; "
                f"it has {', '.join(self.columns[:20])}"
            )
        return present[0]


class Source:
    """A table's file, read once. `columns` are its names, for a caller that knows several layouts.

    The header is found by the names in `parsers`. A table of quotes is `by_tenor`: its columns may
    also be named by tenors, or be bids and asks.
    """

    def __init__(
        self, path: Path, notation: Notation, parsers: Parsers, by_tenor: bool = False
    ) -> None:
        self._text, self._header, self._notation = open_table(path, notation, parsers, by_tenor)
        cells = [unicodedata.normalize("NFC", cell) for cell in self._header.cells]
        self.path, self.columns = path, layout.column_names(cells, parsers, by_tenor)

    def table(
        self,
        parsers: Parsers,
        others: Parser | None = None,
        usual_order: str | None = None,
        gathered: Faults | None = None,
        renamed: Mapping[str, str] = {},
        units: Mapping[str, str] = {},
    ) -> Table:
        """Rows below the header. Titles above it, empty rows and note columns are passed over.

        A column that `parsers` does not name is an error, unless `others` is given to parse it.
        `usual_order` is that of a known publisher's dates, for a file that does not show its own.
        Faults in cells are raised together, or go to `gathered`, and their rows are left out.
        Columns are read as `renamed`, where "" is an unnamed first one. `units` are those of
        columns whose header gives none.
        """
        path, text, faults = self.path, self._text, Faults() if gathered is None else gathered
        delimiter, index = self._header.delimiter, self._header.position
        CELLS.check(text.count(delimiter), path)
        every, lines = list(layout.records_of(path, text, delimiter)), text.split("\n")
        (header_number, header), records = every[index], every[index + 1 :]
        columns = [renamed.get(x, x) if x or k == 0 else x for k, x in enumerate(self.columns)]
        if others:
            unnamed = (column for column in columns if column and not REMARK.fullmatch(column))
            parsers = {**dict.fromkeys(unnamed, others), **parsers}
        with blamed(Row(path, header_number, {})):
            layout.check_columns(header, columns, parsers)
        named = Columns(columns, parsers, {**units, **layout.column_units(header, columns)})
        comments = comment_rows(path, every[:index] + records, lines, named, faults)
        records = [record for record in records if record[0] not in comments]
        body = [cells for _, cells in records]
        reader = CellReader(named, body, self._notation._replace(usual_order=usual_order))
        for number, cells in every[:index]:
            if number not in comments and reader.is_data(cells):
                faults.add(f"{path}, row {number}: is above the header: move it below")
        labels = [column for column in columns if parsers.get(column) is cell_parsers.label]
        rows, faulty = list[Row](), list[Row]()
        for number, cells in records:
            row, known = Row(path, number, {}), len(faults)
            for position, (column, cell) in enumerate(itertools.zip_longest(columns, cells), 1):
                if not cell:
                    continue
                # pandas numbers its rows in a first column without a name.
                if not column and not (position == 1 and cell.isdigit()):
                    stray = f"cell {position}, {cell!r}, has no column name above it"
                    remedy = f"put quotes around any value that holds {delimiter!r}"
                    faults.add(f"{row}: {stray}: {remedy}")
                    break
                if column in parsers:
                    try:
                        row.values[column] = reader.parsed(column, cell)
                    except InputError as error:
                        faults.add(row.error(error))
            for column in labels:
                if is_error(cell := row.values.get(column, "")):
                    warn(f"{row}: {column} is {cell}, a spreadsheet's error: correct it")
            if row.values:
                (rows if len(faults) == known else faulty).append(row)
        if rows and rows[-1].number == len(lines) and len(body[-1]) < len(columns):
            warn(f"{path}: ends in the middle of row {len(lines)}: check that it was saved whole")
        if gathered is None:
            faults.raise_any()
        return Table(path, [x for x in columns if x in parsers], rows, faulty, reader.bare)


def read_table(
    path: Path, parsers: Parsers, notation: Notation, gathered: Faults | None = None
) -> Table:
    return Source(path, notation, parsers).table(parsers, gathered=gathered)
