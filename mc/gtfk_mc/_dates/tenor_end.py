"""The end of a schedule that was given as a tenor."""

import datetime
from typing import Any

from gtfk_mc._dates.calendars import is_month_end
from gtfk_mc._dates.days import date_of, date_or_tenor, days_of, month_end, parse_tenor

# An earlier day is in every month, and is no month's last business day.
_LATE_IN_MONTH = 24


class TenorEnd(datetime.date):
    """A date that remembers the start and the tenor that it came from.

    30 August + 18M is 28 February, but the periods roll on the 30th, which the date alone does not
    show. `dataclasses.replace` hands it on to a changed trade. A date computed from it is plain.
    """

    start: datetime.date | None = None
    tenor: object = None

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return TenorEnd, (self.year, self.month, self.day), vars(self)

    def __repr__(self) -> str:
        return repr(datetime.date(self.year, self.month, self.day))


def schedule_end(
    name: str, value: object, start: datetime.date, calendar: str, end_of_month: bool
) -> datetime.date:
    """The unadjusted end. It is a TenorEnd if the periods must take their roll day from `start`.

    With `end_of_month`, whole months from a month's last business day reach a month's last day.
    """
    if isinstance(value, TenorEnd) and value.start == start:
        value = value.tenor
    end = date_or_tenor(name, value, start)
    tenor = parse_tenor(value) if start.day >= _LATE_IN_MONTH else None
    if tenor is None or tenor[1]:
        return end
    if end_of_month and tenor[0] and is_month_end(days_of(start), calendar)[0]:
        end = date_of(month_end(days_of(end))[0])
    found = TenorEnd(end.year, end.month, end.day)
    found.start, found.tenor = start, value
    return found
