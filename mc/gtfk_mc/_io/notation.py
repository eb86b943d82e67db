"""The ways that numbers and dates are spelled, and how a table's own way is found.

A spelling that could mean two things is settled by the table's other cells, or by a setting.
It is never guessed.
"""

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from gtfk import InputError

_NUMBER = re.compile(
    r"(\(?)([+\-−]?) ?([\d.,'’ ]*\d[.,]?)(e[+-]?\d+)?( ?(?:%|bps?))?(\)?)", re.IGNORECASE
)
_TIME = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?$| 12:00(:00)? AM$")
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_SHORT_YEAR = re.compile(r"\d\d?[-/. ]+(?:\d\d?|[A-Za-z]{3,9})[-/. ]+(\d\d)")
# A year of two digits is from this one on, as a book's dates lie mostly ahead.
_FIRST_SHORT_YEAR = 1990


class Notation(NamedTuple):
    """Settings for a user's tables. Those left as None are found from the file if they can be."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    on_command_line: bool = False
    short_years: bool = True
    spread_unit: str | None = None
    # The day that a workbook numbers 0.
    epoch: datetime.date = datetime.date(1899, 12, 30)
    semicolons: bool = False
    # That of a known publisher's dates, for a file that does not show its own.
    usual_order: str | None = None

    def advice(self, setting: str, value: str) -> str:
        if self.on_command_line:
            return f"pass --{setting.replace('_', '-')} {value!r}"
        return f'set {setting} = "{value}" under [files]'

    def completed(self, numbers: Iterable[str], dates: Iterable[str]) -> "Notation":
        """With the decimal mark and the order of dates that these cells show."""
        marks = {_decimal_mark(cell) for cell in set(numbers)} - {None}
        orders = {_date_order(cell) for cell in set(dates)} - {None}
        # Outside files split by semicolons, a point that nothing contradicts is a decimal point.
        mark = marks.pop() if len(marks) == 1 else "either" if marks or self.semicolons else None
        order = orders.pop() if len(orders) == 1 else self.usual_order
        return self._replace(decimal=self.decimal or mark, date_order=self.date_order or order)

    def plain_number(self, column: str, cell: str) -> str:
        """The cell with a decimal point and no separators, or unchanged if it is no number."""
        found = _NUMBER.fullmatch(cell)
        if not found or bool(found[1]) != bool(found[6]):
            return cell
        digits, mark = found[3], self.decimal
        if mark not in (".", ","):
            mark = _decimal_mark(cell)
            if mark is None and ("," in digits or ("." in digits and self.decimal)):
                remedy = self.advice("decimal", ".")
                raise InputError(f"{column} is {cell!r}, which reads two ways: {remedy}, or ','")
        mark = mark or "."
        whole, _, fraction = digits.partition(mark)
        grouped = re.fullmatch(r"\d*|[1-9]\d{0,2}([.,'’ ])\d{3}(\1\d{3})*", whole)
        if not grouped or not re.fullmatch(r"\d*", fraction):
            raise InputError(f"{column} is {cell!r}, but this file's decimal mark is {mark!r}")
        sign = "-" if found[1] or found[2] in ("-", "−") else ""
        number = re.sub(r"\D", "", whole) + ("." + fraction if fraction else "")
        return sign + number + (found[4] or "") + (found[5] or "").strip().lower()

    def plain_date(self, column: str, cell: str) -> str:
        """The cell with the year first, or unchanged if it is no date."""
        bare = _TIME.sub("", cell)
        if re.fullmatch(r"\d{5}(\.0+)?", bare):
            return str(self.epoch + datetime.timedelta(int(bare[:5])))
        if re.fullmatch(r"\d{8}", bare):
            return f"{bare[:4]}-{bare[4:6]}-{bare[6:]}"
        shown = _date_order(bare)
        if short := _SHORT_YEAR.fullmatch(bare):
            if not self.short_years:
                raise InputError(f"{column} is {cell!r}: in a history, give the year four digits")
            year = _FIRST_SHORT_YEAR + (int(short[1]) - _FIRST_SHORT_YEAR) % 100
            bare = f"{bare[:-2]}{year}"
        if found := _NUMERIC_DATE.fullmatch(bare):
            first, second = int(found[1]), int(found[3])
            if self.date_order is None and (short or first != second) and shown is None:
                remedy = self.advice("date_order", "dmy")
                raise InputError(f"{column} is {cell!r}, which reads two ways: {remedy}, or 'mdy'")
            month, day = (second, first) if (self.date_order or shown) == "dmy" else (first, second)
            return f"{found[4]}-{month:02}-{day:02}"
        if re.search("[A-Za-z]{3}", bare):
            words = re.sub(r"[-,./ ]+", " ", bare)
            for pattern in _NAMED_MONTHS:
                with contextlib.suppress(ValueError):
                    return str(datetime.datetime.strptime(words, pattern).date())
        return bare


def _decimal_mark(cell: str) -> str | None:
    """The mark that this cell can only be using, if it shows one."""
    found = _NUMBER.fullmatch(cell)
    if not found or not (marks := re.findall(r"[.,]", found[3])):
        return None
    # No rate is in the thousands of percent.
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", found[3]) and "%" not in cell:
        return None
    if marks.count(marks[-1]) == 1:
        return str(marks[-1])
    return "," if marks[-1] == "." else "."


def _date_order(cell: str) -> str | None:
    found = _NUMERIC_DATE.fullmatch(_TIME.sub("", cell))
    if not found:
        return None
    if int(found[3]) > 12:
        return "mdy"
    # Dates with points are written day first everywhere. 25/01/15 might start with its year.
    return "dmy" if found[2] == "." or (int(found[1]) > 12 and len(found[4]) == 4) else None
