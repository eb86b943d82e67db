"""The visible sheets of an xlsx workbook, each as the text of a CSV file."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Generator
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._basics.limits import CELLS, ROWS, TABLE_BYTES
from gtfk_mc._io.cell_marks import UNCALCULATED

_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_BASIS_POINTS = re.compile(r"(?<![a-z])bps?\b", re.IGNORECASE)
# Programs that write formulas without calculating them ask Excel to do so when it opens the file.
_AWAITS_CALCULATION = re.compile(rb"""<[\w:]*calcPr [^>]*fullCalcOnLoad=["'](?:1|true)""")
_SAVED_UNCALCULATED = re.compile(rb"""<[\w:]*calcPr [^>]*calcOnSave=["'](?:0|false)""")
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")


class Sheet(NamedTuple):
    """`epoch` is the date numbered 0. `may_be_stale` is about the results of its formulas."""

    name: str
    text: str
    epoch: datetime.date
    may_be_stale: bool


class _Calculation(NamedTuple):
    """How far the saved results of a workbook's formulas can be trusted."""

    is_awaited: bool
    is_manual: bool

    @classmethod
    def of(cls, archive: zipfile.ZipFile) -> "_Calculation":
        # openpyxl would report its own defaults for the settings that the file leaves out.
        names = archive.namelist()
        settings = b"".join(archive.read(name) for name in names if name.endswith("workbook.xml"))
        is_manual = bool(_SAVED_UNCALCULATED.search(settings))
        # Excel records the order in which it calculated.
        never_run = is_manual and not any(name.endswith("calcChain.xml") for name in names)
        return cls(never_run or bool(_AWAITS_CALCULATION.search(settings)), is_manual)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm") and path.is_file()


def visible_sheets(path: Path) -> Generator[Sheet, None, None]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            TABLE_BYTES.check(size, f"{path}, unpacked,")
            calculation = _Calculation.of(archive)
        with path.open("rb") as file:
            # One reading has the saved results, and the other shows which cells are formulas.
            with warnings.catch_warnings(action="ignore"):
                books = [
                    openpyxl.load_workbook(file, read_only=True, data_only=saved)
                    for saved in (True, False)
                ]
            pairs = list(zip(*(book.worksheets for book in books), strict=True))
            for pair in [x for x in pairs if x[0].sheet_state == "visible"] or [pairs[0]]:
                with warnings.catch_warnings(action="ignore"):
                    sheet = _sheet(path, pair[0], pair[1], calculation)
                yield sheet
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in the zip reader, the XML parser or openpyxl, in many ways.
        raise InputError(f"{path}: cannot be read as a workbook ({error}): save it again") from None


def _sheet(path: Path, saved: Any, typed: Any, calculation: _Calculation) -> Sheet:
    text, merges, spans = io.StringIO(), _merges(saved), dict[int, tuple[int, str]]()
    writer, count, has_results = csv.writer(text, lineterminator="\n"), 0, False
    saved.reset_dimensions()
    typed.reset_dimensions()
    for number, rows in enumerate(zip(saved.iter_rows(), typed.iter_rows(), strict=True), 1):
        ROWS.check(number, path)
        CELLS.check(count := count + len(rows[0]), path)
        cells = []
        for cell, source in zip(*rows, strict=True):
            if source.data_type == "f" and _is_uncalculated(cell, calculation.is_awaited):
                cells.append(UNCALCULATED + source.coordinate)
            else:
                cells.append(_text(cell))
                has_results |= source.data_type == "f"
        # A merged cell shows in all its rows, but is saved in the first only.
        spans = {column: span for column, span in spans.items() if span[0] >= number}
        for column, (_, shown) in spans.items() if any(cells) else ():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = shown
        spans |= {k: (last, cells[k]) for k, last in merges.get(number, ()) if k < len(cells)}
        writer.writerow(cells)
    may_be_stale = has_results and any(calculation)
    return Sheet(saved.title, text.getvalue(), saved.parent.epoch.date(), may_be_stale)


def _merges(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """By its first row, each merged cell's first column (from 0) and last row."""
    from openpyxl.utils import column_index_from_string

    merges: dict[int, list[tuple[int, int]]] = {}
    # openpyxl tells of them only if it holds the whole sheet as objects.
    with sheet._get_source() as source:
        for letters, first, last in _MERGED.findall(source.read()):
            column = column_index_from_string(letters.decode()) - 1
            merges.setdefault(int(first), []).append((column, int(last)))
    return merges


def _is_uncalculated(cell: Any, awaits_calculation: bool) -> bool:
    """Whether a formula has no result, or a placeholder: 0, which a date's format shows as 0:00."""
    if awaits_calculation:
        return not cell.value or cell.value == datetime.time()
    return cell.value is None and cell.data_type != "str"


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float | int) and not isinstance(value, bool):
        digits = Decimal(repr(value))
        # A unit in a format's quotes is shown, but only a bare % multiplies the number.
        form = cell.number_format or ""
        plain = f"{digits.scaleb(2 * ('%' in _LITERAL.sub('', form))):f}"
        unit = "%" if "%" in form else "bp" if _BASIS_POINTS.search(form.replace("\\", "")) else ""
        # The extra zero keeps a number such as 1.234 from reading as a thousand.
        return plain + "0" * (len(plain.partition(".")[2]) == 3) + unit
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return " ".join(str(value).split())
