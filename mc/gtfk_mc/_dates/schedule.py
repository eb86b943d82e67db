"""The accrual periods of many legs at once."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Ints
from gtfk_mc._basics.limits import PERIODS
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.calendars import adjust, is_month_end
from gtfk_mc._dates.days import add_months, month_end, month_of

STUBS = Choices("short_front", "long_front", "short_back", "long_back")
# A length in months that makes any leg a single period.
ONE_PERIOD = 3000


class Rules(NamedTuple):
    """With `by_tenor`, the end is whole months from the start, whose day is the roll day."""

    calendar: str
    roll: str
    stub: str
    end_of_month: bool
    by_tenor: bool = False

    def adjust(self, days: Ints) -> Ints:
        return adjust(days, self.calendar, self.roll)


class Periods(NamedTuple):
    leg: Ints
    start: Ints
    end: Ints


def periods(start: Ints, end: Ints, months: Ints, rules: Rules) -> Periods:
    """Adjusted periods, by leg and then by date. Dates roll from the end opposite the stub."""
    forward = rules.stub.endswith("back")
    anchor, far, direction = (start, end, 1) if forward else (end, start, -1)
    origin = start if rules.by_tenor else anchor
    offset = month_of(anchor) - month_of(origin)
    to_month_end = is_month_end(origin, rules.calendar) if rules.end_of_month else None

    def rolled(leg: Ints, count: Ints) -> Ints:
        days = add_months(origin[leg], offset[leg] + direction * count * months[leg])
        return days if to_month_end is None else np.where(to_month_end[leg], month_end(days), days)

    legs = np.arange(start.size)
    whole, left = np.divmod(month_of(end) - month_of(start), months)
    reached = rolled(legs, whole)
    if rules.by_tenor:
        # A start on a last business day leaves no stub up to its month's last day.
        reached = np.where(left == 0, far, reached)
    counts = whole + (direction * (far - reached) > 0)
    if rules.stub.startswith("long"):
        counts = counts - (rules.adjust(reached) != rules.adjust(far))
    counts = np.maximum(counts, 1)
    PERIODS.check(int(counts.sum()), "the book")

    leg = np.repeat(legs, counts + 1)
    lasts = np.cumsum(counts + 1) - 1
    position = np.arange(leg.size) - (lasts - counts)[leg]
    days = rolled(leg, position if forward else counts[leg] - position)
    days[lasts - counts], days[lasts] = start, end
    days = rules.adjust(days)
    # A stub of a day or two can vanish when its ends are adjusted.
    real = (leg[1:] == leg[:-1]) & (days[1:] > days[:-1])
    return Periods(leg[1:][real], days[:-1][real], days[1:][real])
