"""The accrual periods of many legs at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints, whole_number
from gtfk_mc._basics.limits import PERIODS
from gtfk_mc._basics.names import Choices
from gtfk_mc._dates.calendars import adjust, is_month_end
from gtfk_mc._dates.days import add_months, month_end, month_of, parse_tenor, third_wednesday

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


def period_length(name: str, value: object, in_days: bool = True) -> Any:
    """A number of months; or a tenor of days or weeks, which becomes one like "28D"."""
    months, days = parse_tenor(value) or (value, 0)
    if days and in_days and not months:
        return f"{days}D"
    return whole_number(name, value if days else months, 1, 1200)


def in_months(length: int | str) -> int:
    """The nearest, for a length in days."""
    return max(round(int(length[:-1]) / 30.44), 1) if isinstance(length, str) else length


def leg_periods(start: Ints, end: Ints, lengths: Sequence[int | str], rules: Rules) -> Periods:
    """For `period_length`s that are all in months, or all in days."""
    if not isinstance(lengths[0], str):
        return periods(start, end, np.array(lengths), rules)
    if rules.roll == "imm":
        raise InputError("periods that roll on IMM dates are whole months: change the roll")
    return periods(start, end, np.array([int(str(each)[:-1]) for each in lengths]), rules, True)


def periods(start: Ints, end: Ints, lengths: Ints, rules: Rules, in_days: bool = False) -> Periods:
    """Adjusted periods, by leg and then by date. Dates roll from the end opposite the stub.

    `lengths` are in months, or else `in_days`.
    """
    forward = rules.stub.endswith("back")
    anchor, far, direction = (start, end, 1) if forward else (end, start, -1)
    origin = start if rules.by_tenor else anchor
    offset = month_of(anchor) - month_of(origin)
    to_month_end = is_month_end(origin, rules.calendar) if rules.end_of_month else None

    def rolled(leg: Ints, count: Ints) -> Ints:
        if in_days:
            return anchor[leg] + direction * count * lengths[leg]
        days = add_months(origin[leg], offset[leg] + direction * count * lengths[leg])
        if rules.roll == "imm":
            return third_wednesday(days)
        return days if to_month_end is None else np.where(to_month_end[leg], month_end(days), days)

    legs = np.arange(start.size)
    whole, left = np.divmod(end - start if in_days else month_of(end) - month_of(start), lengths)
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
