"""The cells under one header, read in the spelling and the units that they show."""

import contextlib
import functools
import unicodedata
from typing import Any

from gtfk import InputError
from gtfk_mc._io import cell_parsers
from gtfk_mc._io.cell_marks import UNCALCULATED, refuse_error
from gtfk_mc._io.notation import Notation
from gtfk_mc._io.table_layout import Columns


class CellReader:
    """`bare` gathers the columns in which it has read a rate with no unit."""

    def __init__(self, columns: Columns, body: list[list[str]], notation: Notation) -> None:
        names, parsers, self._units = columns
        self._names, self._parsers, self.bare = names, parsers, set[str]()
        self._distinct = {
            column: {cells[k] for cells in body if k < len(cells)}
            for k, column in enumerate(names)
            if parsers.get(column) in cell_parsers.FIGURES
        }
        numbers, dates = (
            [x for name, cells in self._distinct.items() if parsers[name] in kinds for x in cells]
            for kinds in (cell_parsers.NUMERIC, cell_parsers.DATED)
        )
        self._notation = notation.completed(numbers, dates)
        # A book repeats most of its cells.
        self.parsed = functools.lru_cache(maxsize=1 << 16)(self._parsed)
        self._largest = functools.cache(self._largest_with_unit)

    def _plain_number(self, column: str, cell: str) -> str:
        cell = self._notation.plain_number(column, unicodedata.normalize("NFKC", cell))
        return cell_parsers.with_unit(self._units[column], cell) if column in self._units else cell

    def _largest_with_unit(self, column: str) -> float:
        plain = []
        for cell in self._distinct[column]:
            with contextlib.suppress(InputError):
                plain.append(self._plain_number(column, cell))
        return cell_parsers.largest_with_unit(plain)

    def _parsed(self, column: str, cell: str) -> Any:
        parser = self._parsers[column]
        is_label = parser is cell_parsers.label and not cell.startswith(UNCALCULATED)
        if not is_label and parser not in cell_parsers.TAKE_MARKS:
            refuse_error(column, cell)
        if parser in cell_parsers.NUMERIC:
            cell = self._plain_number(column, cell)
        elif parser in cell_parsers.DATED:
            cell = self._notation.plain_date(column, unicodedata.normalize("NFKC", cell))
        value = parser(column, cell)
        if parser in cell_parsers.RATES and isinstance(value, float) and cell_parsers.is_bare(cell):
            self.bare.add(column)
            if 0 < 2 * self._largest(column) < abs(value):
                raise InputError(
                    f"{column} is {cell}, among cells of up to {100 * self._largest(column):g}%: "
                    f"write {cell}% or, if it is that high, {100 * value:g}%"
                )
        return value

    def is_data(self, cells: list[str]) -> bool:
        """Whether it has numbers or dates wherever the header does, as no title has."""
        pairs = zip(self._names, cells, strict=False)
        typed = [(column, cell) for column, cell in pairs if cell and column in self._distinct]
        try:
            for column, cell in typed:
                self.parsed(column, cell)
        except InputError:
            return False
        return len(typed) > 1
