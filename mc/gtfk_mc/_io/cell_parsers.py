"""The values in a table's cells. Each parser takes the column's name, for its errors."""

import datetime
import re
from collections.abc import Callable, Iterable
from decimal import Decimal

from gtfk import InputError
from gtfk_mc._dates.days import parse_tenor, to_date
from gtfk_mc._io.cell_marks import is_missing, refuse_error

_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?"
_PLAIN = re.compile(_NUMBER, re.IGNORECASE)
_WITH_UNIT = re.compile(rf"({_NUMBER})\s*(%|bps?)", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]0?0:00(?::00(?:\.0+)?)?Z?)?")
_TENOR_WORD = re.compile(r"(years?|yrs?|months?|mos?|mths?|weeks?|wks?|days?)\b", re.IGNORECASE)
_DECIMAL_YEARS = re.compile(r"(\d{0,3})[.,](\d{1,20})Y", re.IGNORECASE)
_UNITS = {"percent": "%", "bp": "bp"}
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def text(column: str, cell: str) -> str:
    return cell


def label(column: str, cell: str) -> str:
    """Text that no figure depends on, so that even a spreadsheet's error can serve."""
    return cell


def amount(column: str, cell: str) -> float:
    plain = cell.replace("−", "-")
    if not _PLAIN.fullmatch(plain):
        raise InputError(f"{column} must be a number, such as 1250000.5; not {cell!r}")
    return float(plain)


def rate(column: str, cell: str) -> float:
    plain = cell.replace("−", "-")
    if found := _WITH_UNIT.fullmatch(plain):
        return float(Decimal(found[1]).scaleb(-2 if found[2] == "%" else -4))
    if not _PLAIN.fullmatch(plain):
        refuse_error(column, cell)
        raise InputError(f"{column} must be written as 0.0425, 4.25% or 425bp; not {cell!r}")
    return float(plain)


def number_text(column: str, cell: str) -> str:
    """A number in plain spelling, or any other text, for the caller to read if it needs to."""
    return cell


def with_unit(unit: str, cell: str) -> str:
    """A bare number, written in percent, bp or decimal. A decimal becomes a percentage."""
    if not is_bare(cell):
        return cell
    return f"{Decimal(cell).scaleb(2):f}%" if unit == "decimal" else cell + _UNITS[unit]


def is_bare(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell))


def largest_with_unit(cells: Iterable[str]) -> float:
    return max((abs(rate("", cell)) for cell in cells if _WITH_UNIT.fullmatch(cell)), default=0.0)


def interest_rate(column: str, cell: str) -> float:
    """A rate that is more likely a percentage without its sign is refused."""
    return _below(0.2, column, cell)


def fixing(column: str, cell: str) -> float | None:
    """None on a day for which none was published."""
    return None if is_missing(cell) else interest_rate(column, cell)


def price_fixing(column: str, cell: str) -> float | None:
    return None if is_missing(cell) else amount(column, cell)


def credit_rate(column: str, cell: str) -> float:
    """A spread or a hazard, which for a name in distress may be far above any interest rate."""
    return _below(1.0, column, cell)


def normal_vol(column: str, cell: str) -> float | None:
    return None if is_missing(cell) else _below(0.1, column, cell, ", or pass --unit")


def lognormal_vol(column: str, cell: str) -> float | None:
    return None if is_missing(cell) else _below(2.0, column, cell, ", or pass --unit")


def strike(column: str, cell: str) -> float | None:
    return None if cell.upper() == "ATM" else interest_rate(column, cell)


def _below(limit: float, column: str, cell: str, other_remedy: str = "") -> float:
    value = rate(column, cell)
    if abs(value) >= limit and not cell[-1].isalpha() and not cell.endswith("%"):
        other_remedy = other_remedy or f"; or name the column '{column} (%)' or '{column} (bp)'"
        high = f"{cell}% or, if it is that high, {100 * value:g}%"
        spellings = high if abs(value) < 100 * limit else f"{cell}bp or {cell}%"
        raise InputError(f"{column} is {cell}: write {spellings}{other_remedy}")
    return value


def count(column: str, cell: str) -> float:
    if not _PLAIN.fullmatch(cell):
        raise InputError(f"{column} must be a whole number with no unit, such as 6; not {cell!r}")
    return float(cell)


def days(column: str, cell: str) -> float:
    return count(column, cell.removesuffix("D").removesuffix("d"))


def months(column: str, cell: str) -> float:
    whole, days = parse_tenor(short_tenor(cell)) or (0, 1)
    return count(column, cell) if days else float(whole)


def period_length(column: str, cell: str) -> float | str:
    """Months, or a tenor of days or weeks."""
    whole, days = parse_tenor(tenor := short_tenor(cell)) or (0, 0)
    return tenor if days and not whole else months(column, cell)


def flag(column: str, cell: str) -> bool:
    if cell.lower() not in _FLAGS:
        raise InputError(f"{column} must be true or false, not {cell!r}")
    return _FLAGS[cell.lower()]


def date(column: str, cell: str) -> datetime.date:
    found = _YEAR_FIRST.fullmatch(cell)
    return to_date(column, f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}" if found else cell)


def period(column: str, cell: str) -> datetime.date:
    """A date, or the first day of a period such as 2025, 2025-Q2 or 2025-04."""
    if found := re.fullmatch(r"(\d{4})(?:-(\d\d)|-?Q([1-4]))?", cell):
        cell = f"{found[1]}-{found[2] or 3 * int(found[3] or 1) - 2}-1"
    return date(column, cell)


def short_tenor(cell: str) -> str:
    """ "10 Yr", "6 months" or "1.5Y" as 10Y, 6M or 18M."""
    short = _TENOR_WORD.sub(lambda word: word[1][0].upper(), cell).replace(" ", "")
    if found := _DECIMAL_YEARS.fullmatch(short):
        years, digits = float(f"{found[1]}.{found[2]}"), len(found[2])
        # 0.083Y is a month and 0.0192Y a week, rounded. 0.1Y could be several things.
        for unit, per_year, least_digits in (("M", 12, 2), ("D", 365, 3)):
            whole, rounding = round(years * per_year), 0.51 * 10.0 ** -min(digits, 9)
            if abs(whole / per_year - years) <= rounding * (digits >= least_digits):
                return f"{whole // 12}Y" if unit == "M" and whole % 12 == 0 else f"{whole}{unit}"
    return short


def maturity(column: str, cell: str) -> datetime.date | str:
    if parse_tenor(tenor := short_tenor(cell)):
        return tenor
    if _DECIMAL_YEARS.fullmatch(tenor):
        raise InputError(
            f"{column} is {cell}, which is no whole number of months: write it in days"
        )
    if not _YEAR_FIRST.fullmatch(cell):
        raise InputError(
            f"{column} must be a date such as 2025-01-31 or a tenor such as 10Y, not {cell!r}"
        )
    return date(column, cell)


def quote_maturity(column: str, cell: str) -> datetime.date | str:
    """Also ON, TN or SN, and a FRA's months such as 1x7."""
    if re.fullmatch(r"[OTS]/?N|\d{1,3}\s*[x×]\s*\d{1,3}", cell, re.IGNORECASE):
        return cell.replace("/", "")
    return maturity(column, cell)


def dates(column: str, cell: str) -> list[datetime.date]:
    return [date(column, part) for part in re.split(r"[\s;,]+", cell) if part]


def dated_amounts(column: str, cell: str) -> dict[datetime.date, float]:
    return _dated(column, cell, amount, "2027-01-15=500000 2028-01-15=250000")


def dated_rates(column: str, cell: str) -> dict[datetime.date, float]:
    return _dated(column, cell, interest_rate, "2027-01-15=3.5% 2028-01-15=4%")


def _dated(
    column: str, cell: str, parser: Callable[[str, str], float], example: str
) -> dict[datetime.date, float]:
    pairs = [part.split("=") for part in re.split(r"[\s;]+", re.sub(r"\s*=\s*", "=", cell)) if part]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{column} must be like {example}, not {cell!r}")
    steps = {date(column, when): parser(column, size) for when, size in pairs}
    if len(steps) < len(pairs):
        raise InputError(f"{column} has a date twice: keep one")
    return steps


# The parsers whose cells the reader first puts into plain spelling.
RATES = (rate, interest_rate, fixing, credit_rate, normal_vol, lognormal_vol, strike, number_text)
NUMERIC = (*RATES, amount, count, days, months, period_length, price_fixing)
DATED = (date, maturity, quote_maturity, period)
FIGURES, NAMES = (*NUMERIC, *DATED), (text, label)
# Those that see a spreadsheet's errors, to tell a missing quote from a broken one.
TAKE_MARKS = (fixing, price_fixing, normal_vol, lognormal_vol, number_text)
