"""Dates as day numbers, tenors, and month arithmetic on whole arrays."""

import datetime
import functools
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats, Ints

DateLike: TypeAlias = datetime.date | np.datetime64 | str

FIRST_YEAR, LAST_YEAR = 1910, 2150
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_TENOR = re.compile("".join(rf"(?:(\d{{1,5}})\s*{unit}\s*)?" for unit in "YMWD"), re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
# Month numbers count from January 1800, which leaves room for any roll past the supported years.
_MONTH_STARTS = np.arange("1800-01", "2400-01", dtype="M8[M]").astype("M8[D]").astype(np.int64)
_MONTH_OF_DAY = np.repeat(np.arange(_MONTH_STARTS.size - 1), np.diff(_MONTH_STARTS))


def to_date(name: str, value: object) -> datetime.date:
    if type(value) is datetime.date and FIRST_YEAR <= value.year <= LAST_YEAR:
        return value
    if isinstance(value, np.datetime64):
        value = value.astype("M8[D]").item()
    elif isinstance(value, str) and _ISO.fullmatch(value.strip()):
        try:
            value = datetime.date.fromisoformat(value.strip())
        except ValueError as error:
            raise InputError(f"{name} is {value!r}, which is no date: {error}") from None
    # A missing pandas time passes for a date, but differs from itself.
    if not isinstance(value, datetime.date) or value != value:
        raise InputError(f"{name} must be a date written as 2025-01-31, not {value!r}")
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise InputError(f"{name} must be in the years {FIRST_YEAR} to {LAST_YEAR}, not {value}")
    return datetime.date(value.year, value.month, value.day)


def parse_tenor(value: object) -> tuple[int, int] | None:
    """The months and days of a tenor such as 10Y, 1Y6M, 2W or 1D. None if it is not one."""
    return _parsed(value) if isinstance(value, str) else None


@functools.lru_cache(maxsize=1024)
def _parsed(text: str) -> tuple[int, int] | None:
    found = _TENOR.fullmatch(text.strip())
    if found is None or not any(found.groups()):
        return None
    years, months, weeks, days = map(int, found.groups("0"))
    return 12 * years + months, 7 * weeks + days


def date_or_tenor(name: str, value: object, start: datetime.date) -> datetime.date:
    """A date, or the date that a tenor reaches from `start` with no adjustment."""
    tenor = parse_tenor(value)
    if tenor is None:
        is_iso = isinstance(value, str) and _ISO.fullmatch(value.strip())
        if not (is_iso or isinstance(value, datetime.date | np.datetime64)):
            raise InputError(
                f"{name} must be a date such as 2025-01-31 or a tenor such as 10Y, not {value!r}"
            )
        return to_date(name, value)
    months, days = tenor
    if start.year + months / 12 + days / 365 > LAST_YEAR + 1:
        raise InputError(f"{name} is {value}, which ends after the year {LAST_YEAR}")
    return to_date(name, date_of(int(add_months(np.array(day_of(start)), months)) + days))


def day_of(date: datetime.date) -> int:
    return date.toordinal() - _EPOCH


def days_of(*dates: datetime.date) -> Ints:
    return np.array([day_of(date) for date in dates], dtype=np.int64)


def date_of(day: int) -> datetime.date:
    return datetime.date.fromordinal(int(day) + _EPOCH)


def years_after(asof: datetime.date, days: Ints) -> Floats:
    """Model time, which is ACT/365F."""
    return (days - day_of(asof)) / 365.0


def date_after(asof: datetime.date, years: float) -> datetime.date:
    """The date nearest to a model time."""
    return asof + datetime.timedelta(round(365 * years))


def by_day(function: Callable[[Ints], Any], days: Ints) -> Any:
    """function(days). Where many flows share few days, it is found once for each day."""
    if not days.size or np.ptp(days) >= days.size:
        return function(days)
    return function(np.arange(days.min(), days.max() + 1))[days - days.min()]


def month_of(days: Ints) -> Ints:
    return _MONTH_OF_DAY[days - _MONTH_STARTS[0]]


def month_start(months: Ints) -> Ints:
    return _MONTH_STARTS[months]


def month_end(days: Ints) -> Ints:
    """The last day of each day's month."""
    return month_start(month_of(days) + 1) - 1


def third_wednesday(days: Ints) -> Ints:
    """That of each day's month."""
    fifteenth = month_start(month_of(days)) + 14
    return fifteenth + (6 - fifteenth) % 7


def add_months(days: Ints, count: Ints | int) -> Ints:
    """The same day of a later month, or that month's last day."""
    month = month_of(days)
    target = month + count
    return np.minimum(month_start(target) + days - month_start(month), month_start(target + 1) - 1)
