"""The division of a book into jobs: batches of netting sets that share their paths."""

import copy
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gtfk_kernels import Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._engine.grid import LONGEST_DAYS
from gtfk_mc._engine.settings import Settings
from gtfk_mc._market.market import Market
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.timeline import Timeline
from gtfk_mc._products.resolve import ResolvedSet

# Netting sets are taken a few at a time, which bounds the memory that their tables take.
_MOST_ROWS = 4000
# Among more timelines than this, one that serves a single job does not keep its lattices.
_KEPT_MODELS = 4


class Job(NamedTuple):
    """`numbers` are the places of its `sets` in the book.

    Later passes may use the model's lattices again, unless those are to go with the job. A work
    may take `variants` of the market.
    """

    model: CrossAssetModel
    numbers: list[int]
    sets: list[ResolvedSet]
    keeps_lattices: bool = True
    variants: Sequence[Any] = ()

    def started(self) -> "Job":
        return self if self.keeps_lattices else self._replace(model=copy.copy(self.model))


class Work(Protocol):
    """What is done with a job: a valuation, or an adjoint. It is made from (job, days, settings).

    Its `tables` can travel, and have a `player` too. A player plays tasks, and keeps `counts` of
    them all. `rows` is a measure of a block's work.
    """

    tables: Any
    rows: int

    @staticmethod
    def tasks(settings: Settings) -> list[range]: ...

    def player(self) -> Any: ...

    def finish(self, parts: Iterable[Any], counts: Iterable[Any]) -> list[Any]:
        """An outcome for each netting set."""


class Plan(NamedTuple):
    """`days` are today and the dates of the profiles."""

    days: Ints
    jobs: list[Job]

    @classmethod
    def of(cls, market: Market, sets: list[ResolvedSet], days: Ints, most_sets: int = 16) -> "Plan":
        today = day_of(market._today)
        last_day = max(today, *(each.last_day for each in sets))

        # A margin period or a finer grid adds dates to the paths. Other sets must not feel that.
        groups, jobs = defaultdict(list), []
        for k in sorted(range(len(sets)), key=lambda k: sets[k].counterparty.name):
            csa = sets[k].csa
            groups[csa.mpor_days if csa else 0, id(sets[k].grid)].append(k)
        for (period, _), group in groups.items():
            grid = sets[group[0]].grid
            dates = days - today if grid is None else grid
            bonds = [each for k in group for each in sets[k].bonds]
            horizon = (max([last_day, *(each.last_maturity for each in bonds)]) - today) / 365
            timeline = Timeline.through(
                np.union1d(dates, dates + period)[1:] / 365, horizon, market
            )
            names = max(len(sets[k].references) for k in group)
            party_reach = 0.0 if grid is None else (LONGEST_DAYS + 1) / 365
            model = CrossAssetModel(market, timeline, bonds, names, period > 0, party_reach)
            size = max(1, min(most_sets, _MOST_ROWS // timeline.nodes.size))
            keeps = len(groups) <= _KEPT_MODELS or len(group) > size
            for first in range(0, len(group), size):
                numbers = group[first : first + size]
                jobs.append(Job(model, numbers, [sets[k] for k in numbers], keeps))
        return cls(days, jobs)
