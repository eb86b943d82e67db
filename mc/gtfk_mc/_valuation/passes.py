"""Valuations of one book, and of changed copies of it, on the same dates and random numbers."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gtfk_mc._dates.days import DateLike, date_of
from gtfk_mc._engine.batch import Valuation
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.runner import Runner
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._valuation.summary import Valued
from gtfk_mc._valuation.warnings import warn_of_book

Progress = Callable[[float], Any] | None


@dataclass(eq=False)
class Passes:
    """All report to one progress bar, whose unit is the valuation of one netting set."""

    market: Market
    sets: list[ResolvedSet]
    dates: str | Iterable[DateLike]
    settings: Settings
    cluster: Any
    progress: Progress

    def __post_init__(self) -> None:
        self.plan = Plan.of(self.market, self.sets, self.dates)
        warn_of_book(self.market, self.sets, self.plan.days, isinstance(self.dates, str))
        self.expect(len(self.sets))

    def expect(self, work: float) -> None:
        """Start the bar."""
        self._done, self._whole = 0.0, work

    def advance(self, work: float) -> None:
        self._done += work
        if self.progress is not None:
            self.progress(min(round(self._done / self._whole, 9), 1.0))

    def plan_for(self, market: Market, sets: list[ResolvedSet], **options: Any) -> Plan:
        """It builds no lattice again that the first plan still has."""
        plan = Plan.of(market, sets, [date_of(day) for day in self.plan.days[1:]], **options)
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

    def again(
        self, market: Market, sets: list[ResolvedSet], cost: float = 1.0, **changes: Any
    ) -> Valued:
        """Without checks or allocation, unless the `changes` to the settings ask for them."""
        settings = self.settings._replace(allocate=False, with_checks=False)._replace(**changes)
        outcomes = self.run(Valuation, self.plan_for(market, sets), settings, cost)
        return Valued(market, sets, outcomes, self.plan.days, settings)
