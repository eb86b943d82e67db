"""Valuations of one book, and of changed copies of it, on the same dates and random numbers."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from gtfk_mc._dates.days import DateLike, date_of
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.runner import Runner
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._valuation.doubts import (
    warn_of_dates,
    warn_of_lone_compounding,
    warn_of_quanto_protection,
    warn_of_unmargined_defaults,
)
from gtfk_mc._valuation.summary import Valued

Progress = Callable[[float], Any] | None


class Passes:
    """All report to one progress bar, whose unit is the valuation of one netting set."""

    def __init__(
        self,
        market: Market,
        sets: list[ResolvedSet],
        dates: str | Iterable[DateLike],
        settings: Settings,
        cluster: Any,
        progress: Progress,
    ) -> None:
        self.market, self.sets, self.settings = market, sets, settings
        self._cluster, self._progress = cluster, progress
        self.plan = Plan.of(market, sets, dates)
        warn_of_dates(self.plan.days, sets, isinstance(dates, str))
        warn_of_quanto_protection(market, sets)
        warn_of_lone_compounding(market, sets)
        warn_of_unmargined_defaults(market, sets)
        self._dates = [date_of(day) for day in self.plan.days[1:]]
        self.expect(len(sets))

    def expect(self, work: float) -> None:
        """Start the bar."""
        self._done, self._whole = 0.0, work

    def advance(self, work: float) -> None:
        self._done += work
        if self._progress is not None:
            self._progress(min(round(self._done / self._whole, 9), 1.0))

    def plan_for(self, market: Market, sets: list[ResolvedSet], **options: Any) -> Plan:
        """It builds no lattice again that the first plan still has."""
        plan = Plan.of(market, sets, self._dates, **options)
        models = ({job.model for job in each.jobs} for each in (plan, self.plan))
        for new, old in itertools.product(*models):
            new.share(old)
        return plan

    def run(
        self, kind: Any, plan: Plan, settings: Settings, cost: float = 1.0, **options: Any
    ) -> list[Any]:
        runner = Runner(settings, self._cluster, lambda sets: self.advance(cost * sets))
        return runner.run(kind, plan, **options)

    def first(self, **options: Any) -> Valued:
        outcomes = self.run(Valuation, self.plan, self.settings, **options)
        return Valued(self.market, self.sets, outcomes, self.plan.days, self.settings)

    def again(
        self,
        market: Market,
        sets: list[ResolvedSet],
        settings: Settings | None = None,
        cost: float = 1.0,
    ) -> Valued:
        settings = (settings or self.settings._replace(allocate=False))._replace(with_checks=False)
        outcomes = self.run(Valuation, self.plan_for(market, sets), settings, cost)
        return Valued(market, sets, outcomes, self.plan.days, settings)
