"""Indices and currency pairs, as ORE's conventions or its built-in ones have them."""

import contextlib
import re
from typing import Any, NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.calendars import adjust
from gtfk_mc._dates.days import day_of, days_of
from gtfk_mc._market.index import BUILT_IN
from gtfk_mc._market.index_names import spelling_of
from gtfk_mc._ore.names import NAMES, as_calendar, as_day_count
from gtfk_mc._ore.nodes import Node, as_date, as_days
from gtfk_mc._ore.setup import Setup

_INDEX = re.compile(r"([A-Z]{3}-[A-Za-z0-9_]{1,40})(?:-(\d{1,3}[DWMY]))?")


class OreIndex(NamedTuple):
    """`definition` is its block in the run file, and is empty for one that is built in."""

    name: str
    calendar: str
    overnight: bool
    definition: dict[str, Any]


class Conventions:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._indices = setup, dict[str, OreIndex]()
        self._path, root = setup.xml("conventionsFile", "Conventions")
        self._by_id = {(each.findtext("Id") or "").strip(): each for each in root}
        self._pairs: dict[frozenset[str], str] = {}
        # Of several for one pair, ORE takes the first by name.
        for name, each in sorted(self._by_id.items(), reverse=True):
            if each.tag == "FX":
                sides = (each.findtext(f"{x}Currency", "").strip() for x in ("Source", "Target"))
                self._pairs[frozenset(sides)] = name

    def _node(self, *names: str | None) -> Node:
        name = next((each for each in names if each in self._by_id), None)
        return Node(None if name is None else self._by_id[name], f"{self._path.name}/{name}")

    def index(self, name: str) -> OreIndex:
        if name not in self._indices:
            self._indices[name] = self._index(name)
        return self._indices[name]

    def _index(self, given: str) -> OreIndex:
        if not (found := _INDEX.fullmatch(given)):
            raise InputError(f"{given} is not supported, but an index like EUR-EURIBOR-6M is")
        family, overnight = found[1], found[2] in (None, "1D")
        name = family if overnight else given
        known = NAMES["overnight_rates" if overnight else "term_rates"].get(family)
        own, built_in = self._node(given, family), BUILT_IN.get(spelling_of(name).family)
        if "FixingCalendar" in own.unread:
            lag = own.get("SettlementDays", as_days)
            known = own.get("FixingCalendar", as_calendar), own.get("DayCounter", as_day_count), lag
        elif built_in and built_in.overnight == overnight:
            return OreIndex(name, built_in.calendar, overnight, {})
        if not known:
            raise InputError(f"{given} is not built in: define it in ORE's conventions")
        calendar, day_count, lag = known
        if overnight and lag:
            raise InputError(f"{given} is an overnight rate that settles later: not supported")
        terms = {"currency": name[:3], "calendar": calendar, "day_count": day_count}
        terms |= {"overnight": True} if overnight else {"fixing_lag": lag}
        return OreIndex(name, calendar, overnight, terms)

    def spot(self, first: str, second: str, fx_index: str | None = None) -> tuple[int, str]:
        """The business days to a pair's spot date, and their calendar."""
        node = self._node(fx_index, self._pairs.get(frozenset((first, second))))
        calendar = node.get("AdvanceCalendar", as_calendar, None)
        return node.get("SpotDays", as_days, 2), calendar or as_calendar(f"{first},{second}")

    def warn_of_adjustments(self, calendars: set[str]) -> None:
        """ORE lets a user add holidays and take them away."""
        path, root = self._setup.xml("calendarAdjustment", "CalendarAdjustments")
        used = {part for each in calendars for part in each.split("+")}
        for each in root:
            with contextlib.suppress(InputError):
                if (calendar := as_calendar(each.get("name", "").strip())) not in used:
                    continue
                changed = 0
                for tag, is_open in (("Holidays", False), ("BusinessDays", True)):
                    dates = each.iterfind(f"Additional{tag}/Date")
                    days = days_of(*(as_date((x.text or "").strip()) for x in dates))
                    days = days[days > day_of(self._setup.asof)]
                    changed += np.sum((adjust(days, calendar, "following") == days) != is_open)
                if changed:
                    warn(
                        f"{path.name} changes {changed} days of the calendar {calendar}, but ours "
                        "is QuantLib's: a flow on one of them may be a day off"
                    )
