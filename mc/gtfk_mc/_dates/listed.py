"""The days that users list, or give as a step."""

import datetime
from collections.abc import Iterable

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._basics.limits import DATES
from gtfk_mc._dates.days import DateLike, add_months, date_or_tenor, day_of, days_of, parse_tenor

USUAL_DATES = "1M"


def listed_days(name: str, dates: Iterable[DateLike], asof: datetime.date) -> Ints:
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        raise InputError(f"{name} must be a list of dates or tenors, not {dates!r}")
    listed = [date_or_tenor(f"an entry of {name}", date, asof) for date in dates]
    if listed and min(listed) < asof:
        raise InputError(f"{name} holds {min(listed)}, which is before the as-of date {asof}")
    return days_of(*listed)


def future_days(dates: str | Iterable[DateLike], asof: datetime.date, last_day: int) -> Ints:
    """Rising days after today: those listed, or one every tenor until `last_day` is reached."""
    today = day_of(asof)
    if isinstance(dates, str):
        months, length = parse_tenor(dates) or (0, 0)
        if not (0 < months <= 600 or 0 < length <= 18_000):
            raise InputError(f"dates must be a step such as '3M' or a list of dates, not {dates!r}")
        counts = np.arange(1, (last_day - today) // (length + 28 * months) + 2)
        days = add_months(np.array(today), months * counts) + length * counts
        days = days[: np.searchsorted(days, last_day) + 1]
    else:
        days = np.unique(listed_days("dates", dates, asof))
        days = days[days > today]
    if not days.size:
        raise InputError("dates must hold at least one date after today")
    DATES.check(days.size, "the run")
    return days
