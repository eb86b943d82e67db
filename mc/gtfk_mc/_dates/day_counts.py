"""Day-count fractions on whole arrays of periods."""

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.days import DateLike, days_of, month_of, month_start, to_date

DAY_COUNTS = Choices("ACT/365F", "ACT/360", "ACT/ACT", "30/360", "30/360 US", "30E/360")


def fractions(start: Ints, end: Ints, day_count: str) -> Floats:
    if day_count == "ACT/365F":
        return (end - start) / 365.0
    if day_count == "ACT/360":
        return (end - start) / 360.0
    if day_count == "ACT/ACT":
        (first_year, first_part), (last_year, last_part) = map(_year_and_part, (start, end))
        return (last_year - first_year) + (last_part - first_part)

    first_month, last_month = month_of(start), month_of(end)
    first_day, last_day = start - month_start(first_month) + 1, end - month_start(last_month) + 1
    if day_count == "30/360 US":
        from_february = _ends_february(start)
        last_day = np.where(from_february & _ends_february(end), 30, last_day)
        first_day = np.where(from_february, 30, first_day)
    first_day = np.minimum(first_day, 30)
    capped = (first_day == 30) | (day_count == "30E/360")
    last_day = np.where(capped, np.minimum(last_day, 30), last_day)
    return (30 * (last_month - first_month) + last_day - first_day) / 360.0


def _year_and_part(days: Ints) -> tuple[Ints, Floats]:
    year = month_of(days) // 12
    opening, closing = month_start(12 * year), month_start(12 * year + 12)
    return year, (days - opening) / (closing - opening)


def _ends_february(days: Ints) -> Flags:
    return (month_of(days) % 12 == 1) & (month_of(days + 1) % 12 == 2)


def year_fraction(start: DateLike, end: DateLike, day_count: str) -> float:
    """The accrual fraction from `start` to `end`.

    Parameters
    ----------
    start, end
        The period's dates, which are not adjusted.
    day_count
        "ACT/365F", "ACT/360", "ACT/ACT", "30/360", "30/360 US" or "30E/360".

    Returns
    -------
    float
        The period's length in years.

    Raises
    ------
    InputError
        If a date or the day count is not valid.
    """
    first, last = days_of(to_date("start", start)), days_of(to_date("end", end))
    return float(fractions(first, last, DAY_COUNTS("day_count", day_count))[0])
