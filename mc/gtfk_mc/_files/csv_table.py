"""The one reader of users' tables. Its errors name the file, the row and the field."""

import contextlib
import csv
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gtfk._errors import InputError
from gtfk_mc._basics.faults import Faults
from gtfk_mc._basics.limits import CELLS, ROWS
from gtfk_mc._basics.names import unknown
from gtfk_mc._files import cell_parsers
from gtfk_mc._files.notation import Notation
from gtfk_mc._files.text_file import read_text
from gtfk_mc._files.workbook import is_workbook, workbook_text

Parser = Callable[[str, str], Any]
Parsers = Mapping[str, Parser]

_DELIMITERS = ",;\t|"
# Columns for people to read.
_REMARK = re.compile(r"(notes?|comments?|remarks?|description)(_.*)?")
# The header is looked for in this many rows and characters.
_TITLE_ROWS, _OPENING = 50, 100_000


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
    path: Path
    columns: list[str]
    rows: list[Row]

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
        delimiter, index = _find_header(self._path, self._text, parsers)
        records = _records(self._path, self._text[:_OPENING], delimiter)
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
        path, notation, text = self._path, self._notation, self._text
        delimiter, header_index = _find_header(path, text, parsers)
        CELLS.check(text.count(delimiter), path)
        (header_number, header), *records = itertools.islice(
            _records(path, text, delimiter), header_index, None
        )
        columns = [column_name(cell) for cell in header]
        if others:
            unnamed = (column for column in columns if column and not _REMARK.fullmatch(column))
            parsers = {**dict.fromkeys(unnamed, others), **parsers}
        with Row(path, header_number, {}).blamed():
            _check_columns(columns, header, parsers)

        def cells_of(kinds: tuple[Parser, ...]) -> Iterator[str]:
            places = [k for k, column in enumerate(columns) if parsers.get(column) in kinds]
            return (cells[k] for _, cells in records for k in places if k < len(cells))

        notation = notation.completed(
            cells_of(cell_parsers.NUMERIC), cells_of(cell_parsers.DATED), delimiter == ";"
        )
        notation = notation._replace(date_order=notation.date_order or usual_order)

        # A book repeats most of its cells.
        @functools.lru_cache(maxsize=1 << 16)
        def parsed(column: str, cell: str) -> Any:
            parser = parsers[column]
            if parser in cell_parsers.NUMERIC:
                cell = notation.plain_number(column, unicodedata.normalize("NFKC", cell))
            elif parser in cell_parsers.DATED:
                cell = notation.plain_date(column, unicodedata.normalize("NFKC", cell))
            return parser(column, cell)

        rows, lines, faults = [], text.split("\n"), Faults() if gathered is None else gathered
        for number, cells in records:
            row = Row(path, number, {})
            known = len(faults)
            if lines[number - 1].lstrip().startswith("#"):
                if 2 * sum(map(bool, cells)) > len(columns):
                    faults.add(
                        row.error(
                            "starts with #: delete the row, or put quotes around a name with a #"
                        )
                    )
                continue
            for position, (column, cell) in enumerate(itertools.zip_longest(columns, cells), 1):
                if cell and not column:
                    faults.add(
                        row.error(
                            f"cell {position}, {cell!r}, has no column name above it: "
                            f"put quotes around any value that holds {delimiter!r}"
                        )
                    )
                    break
                if cell and column in parsers:
                    try:
                        row.values[column] = parsed(column, cell)
                    except InputError as error:
                        faults.add(row.error(error))
            if row.values and len(faults) == known:
                rows.append(row)
        if gathered is None:
            faults.raise_any()
        return Table(path, [column for column in columns if column in parsers], rows)


def read_table(
    path: Path,
    parsers: Parsers,
    notation: Notation,
    others: Parser | None = None,
    gathered: Faults | None = None,
) -> Table:
    return Source(path, notation).table(parsers, others, gathered=gathered)


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", cell.lower())


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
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


def _find_header(path: Path, text: str, parsers: Parsers) -> tuple[str, int]:
    """The delimiter and the first row that names the most known columns."""
    best, found = 0, (",", 0)
    for delimiter in _DELIMITERS:
        with contextlib.suppress(InputError):
            opening = itertools.islice(_records(path, text[:_OPENING], delimiter), _TITLE_ROWS)
            for index, (_, cells) in enumerate(opening):
                known = len({column_name(cell) for cell in cells} & set(parsers))
                if known > best and sum(map(bool, cells)) > 1:
                    best, found = known, (delimiter, index)
    if not best:
        raise InputError(f"{path}: has no header row: name the columns, from {', '.join(parsers)}")
    return found


def _check_columns(columns: list[str], header: list[str], parsers: Parsers) -> None:
    for column, typed in zip(columns, header, strict=True):
        if column and column not in parsers and not _REMARK.fullmatch(column):
            error = unknown("column", typed, parsers)
            raise InputError(f"{error} (to keep it as a remark, name it note_{column})")
        if column in parsers and columns.count(column) > 1:
            raise InputError(f"the column {column} appears twice: keep one")
