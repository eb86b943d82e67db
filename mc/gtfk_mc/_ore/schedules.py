"""A leg's ScheduleData: as our own terms where they say the same, and else as a list of dates."""

import datetime
import functools
from typing import Any, NamedTuple

from gtfk import InputError
from gtfk_mc._dates.calendars import adjust, quantlib_calendar
from gtfk_mc._dates.days import date_of, days_of
from gtfk_mc._ore.names import as_calendar, as_roll
from gtfk_mc._ore.nodes import Node, among, as_date, as_flag, as_tenor

Dates = tuple[datetime.date, ...]
_STUBS = {"Forward": "short_back", "Backward": "short_front"}
CDS_RULES = "CDS", "CDS2015", "OldCDS", "TwentiethIMM"
_RULES = (*_STUBS, *CDS_RULES, "Zero", "ThirdWednesday", "Twentieth")
_as_rule = among({name: name for name in _RULES})
_MOST_DATES = 20_000


@functools.lru_cache(maxsize=256)
def _as_period(text: str) -> tuple[int, int]:
    return as_tenor("0D" if text == "1T" else text)


class Rules(NamedTuple):
    start: datetime.date
    end: datetime.date
    tenor: tuple[int, int]
    calendar: str
    roll: str
    last_roll: str
    rule: str
    end_of_month: bool
    first: datetime.date | None
    last: datetime.date | None

    @classmethod
    def read(cls, node: Node) -> "Rules":
        for tag in ("AdjustEndDateToPreviousMonthEnd", "RemoveFirstDate", "RemoveLastDate"):
            node.expect(tag, as_flag, False)
        roll = node.get("Convention", as_roll, "modified_following")
        return cls(
            node.get("StartDate", as_date),
            node.get("EndDate", as_date),
            node.get("Tenor", _as_period),
            node.get("Calendar", as_calendar, "none"),
            roll,
            node.get("TermConvention", as_roll, roll),
            node.get("Rule", _as_rule, "Forward"),
            node.get("EndOfMonth", as_flag, False),
            node.get("FirstDate", as_date, None),
            node.get("LastDate", as_date, None),
        )

    @property
    def is_plain(self) -> bool:
        anchor = self.start if self.rule == "Forward" else self.end
        has_month_ends = self.end_of_month and anchor.day > 20
        is_odd = self.first or self.last or has_month_ends or self.roll != self.last_roll
        return self.rule in _STUBS and any(self.tenor) and not all(self.tenor) and not is_odd


@functools.lru_cache(maxsize=4096)
def generated(rules: Rules) -> Dates:
    """ORE's schedules are QuantLib's."""
    import QuantLib as ql

    months, days = rules.tenor
    if (rules.end - rules.start).days > _MOST_DATES * (days or 28 * months or 10**6):
        raise InputError(f"it has over {_MOST_DATES:,} periods: check its Tenor")
    start, end, first, last = (
        ql.Date.from_date(each) if each else ql.Date()
        for each in (rules.start, rules.end, rules.first, rules.last)
    )
    rolls = (getattr(ql, x.title().replace("_", "")) for x in (rules.roll, rules.last_roll))
    tenor = ql.Period(months, ql.Months) if months else ql.Period(days, ql.Days)
    calendar, rule = quantlib_calendar(rules.calendar), getattr(ql.DateGeneration, rules.rule)
    try:
        dates = ql.Schedule(
            start, end, tenor, calendar, *rolls, rule, rules.end_of_month, first, last
        )
    except RuntimeError as error:
        raise InputError(f"{error}: correct it") from None
    return tuple(each.to_date() for each in dates)


class Schedule(NamedTuple):
    """One with `rules` needs no list. `is_adjusted` says that all its dates are business days."""

    calendar: str
    is_adjusted: bool
    rules: Rules | None
    listed: Dates = ()

    @property
    def dates(self) -> Dates:
        return generated(self.rules) if self.rules else self.listed

    @property
    def terms(self) -> dict[str, Any]:
        if not (rules := self.rules):
            return {"dates": self.listed, "calendar": self.calendar, "roll": "unadjusted"}
        return {
            "start": rules.start,
            "end": rules.end,
            "months": rules.tenor[0] or f"{rules.tenor[1]}D",
            "calendar": rules.calendar,
            "roll": rules.roll,
            "stub": _STUBS[rules.rule],
        }


def read_schedule(node: Node) -> Schedule:
    """Several parts follow each other."""
    parts = [Rules.read(each) for each in node.children("Rules")]
    if len(parts) == 1 and parts[0].is_plain and "Dates" not in node.unread:
        return Schedule(parts[0].calendar, parts[0].roll != "unadjusted", parts[0])
    calendars = {each.calendar for each in parts}
    dates = {date for each in parts for date in generated(each)}
    for each in node.children("Dates"):
        each.ignore("Tenor", "EndOfMonth")
        calendars.add(calendar := each.get("Calendar", as_calendar, "none"))
        days = days_of(*(date for _, date in each.listed("Date", as_date)))
        roll = each.get("Convention", as_roll, "modified_following")
        dates |= set(map(date_of, adjust(days, calendar, roll)))
    if len(dates) < 2:
        raise node.fault(next(iter(node.unread), "Rules"), "only Rules and Dates are supported")
    calendar, days = calendars.pop() if len(calendars) == 1 else "none", days_of(*dates)
    is_adjusted = bool((adjust(days, calendar, "following") == days).all())
    return Schedule(calendar, is_adjusted, None, tuple(sorted(dates)))


def by_period(entries: list[tuple[Any, float]], schedule: Schedule) -> list[float]:
    """An entry holds from its date's next period, or else for its own; the last one goes on."""
    starts, values = schedule.dates[:-1], [value for _, value in entries]
    if not any(date for date, _ in entries):
        if len(values) > len(starts):
            raise InputError(f"it lists {len(values)} values for {len(starts)} periods: correct it")
        return values + values[-1:] * (len(starts) - len(values))
    if not all(date for date, _ in entries[1:]):
        raise InputError("all values but the first need a startDate, or none: correct it")
    later = sorted(entries[1:])
    return [[values[0], *(x for date, x in later if date <= start)][-1] for start in starts]


def as_steps(values: list[float], schedule: Schedule) -> dict[datetime.date, float]:
    changes = zip(schedule.dates[1:], values, values[1:], strict=False)
    return {date: value for date, before, value in changes if value != before}
