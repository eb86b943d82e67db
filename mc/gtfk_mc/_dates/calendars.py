"""Business days. QuantLib supplies the holidays."""

import datetime
import functools
import numbers
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from gtfk import InputError
from gtfk_kernels import Flags, Ints
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import DateLike, by_day, date_of, days_of, month_end, month_of, to_date

_MARKETS = tomllib.loads(Path(__file__).with_name("calendars.toml").read_text("utf-8"))
_CALENDARS = Choices("none", *_MARKETS)
ROLLS = Choices("modified_following", "following", "modified_preceding", "preceding", "unadjusted")
# A schedule may also roll on third Wednesdays, and from a holiday to the following day.
SCHEDULE_ROLLS = Choices(*ROLLS.names, "imm")
_QUANTLIB_EPOCH = 25569
_CHUNK_DAYS = 2048
MAX_LAG = 250


def calendar_name(field: str, value: object) -> str:
    """A calendar's proper name. "US+UK" is closed when either is."""
    if value == "none":
        return "none"
    parts = value.split("+") if isinstance(value, str) else [value]
    return "+".join(sorted({_CALENDARS(field, part) for part in parts}))


@functools.cache
def _open_days(market: str, chunk: int) -> Ints:
    days = np.arange(chunk * _CHUNK_DAYS, (chunk + 1) * _CHUNK_DAYS)
    if market == "none":
        return days
    weekdays = days[(days + 3) % 7 < 5]
    if market == "weekends":
        return weekdays
    import QuantLib as ql

    ends = (ql.Date(int(days[k]) + _QUANTLIB_EPOCH) for k in (0, -1))
    holidays = quantlib_calendar(market).holidayList(*ends)
    return np.setdiff1d(weekdays, [each.serialNumber() - _QUANTLIB_EPOCH for each in holidays])


@functools.cache
def quantlib_calendar(name: str) -> Any:
    import QuantLib as ql

    first, _, others = name.partition("+")
    if others:
        return ql.JointCalendar(quantlib_calendar(first), quantlib_calendar(others))
    class_name, variant = ("NullCalendar", "") if name == "none" else _MARKETS[name]
    kind = getattr(ql, class_name)
    return kind(getattr(kind, variant)) if variant else kind()


def _business_days(calendar: str, around: Ints) -> Ints:
    """The business days from well before the first of `around` to well after the last."""
    room = 2 * MAX_LAG
    chunks = range((around.min() - room) // _CHUNK_DAYS, (around.max() + room) // _CHUNK_DAYS + 1)
    markets = [
        np.concatenate([_open_days(market, chunk) for chunk in chunks])
        for market in calendar.split("+")
    ]
    return functools.reduce(np.intersect1d, markets)


def adjust(days: Ints, calendar: str, roll: str) -> Ints:
    if calendar == "none" or roll == "unadjusted" or not days.size:
        return days
    open_days = _business_days(calendar, days)

    def rolled(each: Ints) -> Ints:
        after = np.searchsorted(open_days, each)
        later = open_days[after]
        earlier = open_days[after - (later > each)]
        first, second = (earlier, later) if roll.endswith("preceding") else (later, earlier)
        if roll.startswith("modified"):
            return np.where(month_of(first) == month_of(each), first, second)
        return first

    return by_day(rolled, days)


def is_month_end(days: Ints, calendar: str) -> Flags:
    """On or after the month's last business day."""
    return days >= adjust(month_end(days), calendar, "preceding")


def advance(days: Ints, count: int, calendar: str) -> Ints:
    """`count` business days on, or back. A closed day first counts the open day next to it."""
    if calendar == "none" or not days.size:
        return days + count
    open_days = _business_days(calendar, days)
    if count > 0:
        return open_days[np.searchsorted(open_days, days, side="right") + count - 1]
    return open_days[np.searchsorted(open_days, days) + count]


def lagged(days: Ints, lag: int, calendar: str, roll: str) -> Ints:
    """So many business days on; or with no lag, rolled."""
    return advance(days, lag, calendar) if lag else adjust(days, calendar, roll)


def add_business_days(date: DateLike, count: int, calendar: str) -> datetime.date:
    """The date `count` business days after `date`.

    Parameters
    ----------
    date
        The date to count from.
    count
        From −250 to 250. With 0, a closed day moves to the next.
    calendar
        A calendar, such as "TARGET". "US+UK" is closed when either is, and "none" never.

    Returns
    -------
    datetime.date
        The business day reached.

    Raises
    ------
    InputError
        If the date, the count or the calendar is not valid.
    """
    if not isinstance(count, numbers.Integral) or abs(count) > MAX_LAG:
        raise InputError(f"count must be a whole number within ±{MAX_LAG}, not {count!r}")
    days = days_of(to_date("date", date))
    return date_of(advance(days, int(count), calendar_name("calendar", calendar))[0])
