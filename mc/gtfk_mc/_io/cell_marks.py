"""What spreadsheets and data vendors write in a cell that has no value."""

import re

from gtfk import InputError

# Excel's "not available" in several languages, with any reason that Bloomberg adds.
_NOT_AVAILABLE = r"#(?:N/A(?: N/A| (?-i:[A-Z]).*)?|NA|NV|N/D|N/B|Н/Д)"
_ERROR = re.compile(
    rf"{_NOT_AVAILABLE}|#{{3,}}|Err:5\d\d|#GETTING_DATA|#[¡¿]?(?:"
    "REF|DIV/0|VALUE|NAME|NUM|NULL|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|ERROR|PYTHON|"
    "BEZUG|WERT|ZAHL|VALEUR|NOM|NOMBRE|NUL|VALOR|NULO|RIF|VALORE|NOME|VERW|WAARDE|NAAM|DEEL/0"
    ")[!?]",
    re.IGNORECASE,
)
_MISSING = re.compile(
    rf"{_NOT_AVAILABLE}|n[./]?[acd]\.?|nan|null|none|<na>|\.+|[-–—]+|:|(?:bank )?holiday",
    re.IGNORECASE,
)
# With a cell's address, this stands in a workbook's text for a formula that was never calculated.
UNCALCULATED = "#UNCALCULATED!"


def is_error(cell: str) -> bool:
    return cell.startswith(UNCALCULATED) or bool(_ERROR.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Whether it says that nothing was published. An error such as #REF! says no such thing."""
    return bool(_MISSING.fullmatch(cell))


def refuse_error(column: str, cell: str) -> None:
    if cell.startswith(UNCALCULATED):
        raise InputError(
            f"{column}: the formula in {cell.removeprefix(UNCALCULATED)} has no saved result: "
            "open the workbook in Excel and save it, or write the value"
        )
    if is_error(cell):
        raise InputError(f"{column} is {cell}, a spreadsheet's error: put the value in its place")
