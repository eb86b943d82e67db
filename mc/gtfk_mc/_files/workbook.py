"""The first visible sheet of an xlsx workbook, as the text of a CSV file."""

import csv
import io
import re
import warnings
import zipfile
from decimal import Decimal
from pathlib import Path
from typing import Any

from gtfk._errors import InputError
from gtfk_mc._basics.limits import CELLS, ROWS, TABLE_BYTES

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_BASIS_POINTS = re.compile(r"(?<![a-z])bps?\b", re.IGNORECASE)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file()


def workbook_text(path: Path) -> str:
    import openpyxl

    text = io.StringIO()
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        TABLE_BYTES.check(size, f"{path}, unpacked,")
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            # One reading has the saved results, and the other shows which cells are formulas.
            sheets = [
                _first_visible(openpyxl.load_workbook(file, read_only=True, data_only=saved))
                for saved in (True, False)
            ]
            for sheet in sheets:
                sheet.reset_dimensions()
            writer, cells = csv.writer(text, lineterminator="\n"), 0
            pairs = zip(*(sheet.iter_rows() for sheet in sheets), strict=True)
            for number, (results, sources) in enumerate(pairs, 1):
                ROWS.check(number, path)
                CELLS.check(cells := cells + len(results), path)
                writer.writerow(_text(path, *cell) for cell in zip(results, sources, strict=True))
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in the zip reader, the XML parser or openpyxl, in many ways.
        raise InputError(f"{path}: cannot be read as a workbook ({error}): save it again") from None
    return text.getvalue()


def _first_visible(book: Any) -> Any:
    return min(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")


def _text(path: Path, cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        if source.data_type == "f" and cell.data_type != "str":
            raise InputError(
                f"{path}: the formula in {source.coordinate} has no saved result: save it in Excel"
            )
        return ""
    if isinstance(value, float | int) and not isinstance(value, bool):
        digits = Decimal(repr(value))
        # A unit in a format's quotes is shown, but only a bare % multiplies the number.
        form = cell.number_format or ""
        plain = f"{digits.scaleb(2 * ('%' in _LITERAL.sub('', form))):f}"
        unit = "%" if "%" in form else "bp" if _BASIS_POINTS.search(form.replace("\\", "")) else ""
        # The extra zero keeps a number such as 1.234 from reading as a thousand.
        return plain + "0" * (len(plain.partition(".")[2]) == 3) + unit
    return " ".join(str(value).split())
