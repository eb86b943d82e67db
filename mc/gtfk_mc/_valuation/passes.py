"""Valuations of one book, and of changed copies of it, on the same dates and random numbers."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gtfk_mc._basics.memory import release_freed_memory
from gtfk_mc._basics.names import Choices
from gtfk_mc._basics.warnings import warn
from gtfk_mc._dates.days import DateLike, day_of
from gtfk_mc._dates.listed import USUAL_DATES, future_days
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.grid import with_grids
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.runner import Runner
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._valuation.summary import Valued
from gtfk_mc._valuation.warnings import warn_of_book

Progress = Callable[[float], Any] | None
_DEFAULT_TIMES = Choices("daily", "dates")


def checked_default_time(given: str | None, dates: object) -> str:
    if given is not None:
        return _DEFAULT_TIMES("default_time", given)
    if dates is None:
        return "daily"
    warn(
        "defaults and margin calls fall on the given dates only, so the figures depend on them: "
        'default_time = "daily" removes that, and "dates" keeps it without this warning'
    )
    return "dates"


@dataclass(eq=False)
class Passes:
    """All report to one progress bar, whose unit is the valuation of one netting set.

    Sets that go `together` have the same simulated dates, and so the same paths.
    """

    market: Market
    sets: list[ResolvedSet]
    dates: str | Iterable[DateLike] | None
    default_time: str | None
    settings: Settings
    cluster: Any
    progress: Progress
    together: bool = False

    def __post_init__(self) -> None:
        release_freed_memory()
        market, default_time = self.market, checked_default_time(self.default_time, self.dates)
        self.settings, today = (
            self.settings._replace(default_time=default_time),
            day_of(market._today),
        )
        last_day = max(today, *(each.last_day for each in self.sets))
        dates = USUAL_DATES if self.dates is None else self.dates
        days = np.append(today, future_days(dates, market._today, last_day))
        if default_time == "daily":
            self.sets = with_grids(market, self.sets, days - today, self.together)
        # The adjoints that allocate take several times the memory of the tables.
        self.plan = Plan.of(market, self.sets, days, 8 if self.settings.with_shares else 16)
        warn_of_book(market, self.sets, days)
        self.expect(len(self.sets))

    def expect(self, work: float) -> None:
        """Start the bar."""
        self._done, self._whole = 0.0, work

    def advance(self, work: float) -> None:
        self._done += work
        if self.progress is not None:
            self.progress(min(round(self._done / self._whole, 9), 1.0))

    def plan_for(self, market: Market, sets: list[ResolvedSet], **options: Any) -> Plan:
        """On the first plan's dates. It builds no lattice again that that plan still has."""
        grids = {each.name: each.grid for each in self.sets}
        sets = [each._replace(grid=grids[each.name]) for each in sets]
        plan = Plan.of(market, sets, self.plan.days, **options)
        models = ({job.model for job in each.jobs} for each in (plan, self.plan))
        for new, old in itertools.product(*models):
            new.share(old)
        return plan

    def run(
        self, kind: Any, plan: Plan, settings: Settings, cost: float = 1.0, **options: Any
    ) -> list[Any]:
        runner = Runner(settings, self.cluster, lambda sets: self.advance(cost * sets))
        return runner.run(kind, plan, **options)

    def first(self, **options: Any) -> Valued:
        outcomes = self.run(Valuation, self.plan, self.settings, **options)
        return Valued(self.market, self.sets, outcomes, self.plan.days, self.settings)

    @property
    def plain_settings(self) -> Settings:
        """Without checks or allocation."""
        return self.settings._replace(allocate=False, explain=False, with_checks=False)

    def again(self, market: Market, sets: list[ResolvedSet]) -> Valued:
        settings = self.plain_settings
        outcomes = self.run(Valuation, self.plan_for(market, sets), settings)
        return Valued(market, sets, outcomes, self.plan.days, settings)
