"""Running a plan, here or on a cluster."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

from gtfk_mc._simulation.cluster import run_on_cluster
from gtfk_mc._simulation.local import run_on_threads
from gtfk_mc._simulation.plan import Plan
from gtfk_mc._simulation.settings import Settings

Progress = Callable[[float], Any] | None


class Runner(NamedTuple):
    """`cluster` is a connected client, or None."""

    settings: Settings
    cluster: Any
    progress: Progress

    def run(self, kind: Any, plan: Plan, **options: Any) -> list[Any]:
        """Each netting set's outcome from that kind of work, in the book's order."""
        numbers, done = [k for job in plan.jobs for k in job.numbers], 0.0

        def advance(share_of_sets: float) -> None:
            nonlocal done
            done += share_of_sets
            if self.progress is not None:
                self.progress(round(done / len(numbers), 9))

        if self.cluster is None:
            batches = run_on_threads(
                functools.partial(kind, **options), plan, self.settings, advance
            )
        else:
            batches = run_on_cluster(kind, plan, self.settings, advance, self.cluster)
        outcomes = dict(zip(numbers, itertools.chain.from_iterable(batches), strict=True))
        return [outcomes[k] for k in range(len(numbers))]
