"""Running a plan, here or on a cluster."""

import functools
import itertools
from typing import Any, NamedTuple

from gtfk_mc._engine.cluster import run_on_cluster
from gtfk_mc._engine.local import Advance, run_on_threads
from gtfk_mc._engine.plan import Plan
from gtfk_mc._engine.settings import Settings


class Runner(NamedTuple):
    """`cluster` is a connected client, or None."""

    settings: Settings
    cluster: Any
    advance: Advance

    def run(self, kind: Any, plan: Plan, **options: Any) -> list[Any]:
        """Each netting set's outcome from that kind of work, in the book's order."""
        numbers, (settings, cluster, advance) = [k for x in plan.jobs for k in x.numbers], self
        if cluster is None:
            batches = run_on_threads(functools.partial(kind, **options), plan, settings, advance)
        else:
            batches = run_on_cluster(kind, plan, settings, advance, cluster)
        outcomes = dict(zip(numbers, itertools.chain.from_iterable(batches), strict=True))
        return [outcomes[k] for k in range(len(numbers))]
