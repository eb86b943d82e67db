"""A plan's jobs on this machine's threads."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from gtfk_mc._basics.threads import in_order
from gtfk_mc._engine.plan import Job, Plan, Work
from gtfk_mc._engine.settings import Settings

# It is told of each netting set's share of the paths that is done.
Advance = Callable[[float], None]
# Blocks times dates: about 10 ms of work.
_ROWS_WORTH_A_THREAD = 5000


def run_on_threads(
    start: Callable[..., Work], plan: Plan, settings: Settings, advance: Advance
) -> Iterator[list[Any]]:
    """With many jobs, each thread takes whole ones, so tables are built while paths run."""
    if len(plan.jobs) < 2 * settings.threads or settings.threads == 1:
        for job in plan.jobs:
            yield run_work(
                start(job.started(), plan.days, settings), len(job.sets), settings, advance
            )
        return
    abandoned = threading.Event()

    def stop_if_abandoned(_: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    def run(job: Job) -> list[Any]:
        return run_work(
            start(job.started(), plan.days, settings),
            len(job.sets),
            settings._replace(threads=1),
            stop_if_abandoned,
        )

    for outcomes in in_order(run, plan.jobs, settings.threads, abandoned):
        advance(len(outcomes))
        yield outcomes


def run_work(work: Work, sets: int, settings: Settings, advance: Advance) -> list[Any]:
    """The outcomes of one work, which is on so many netting sets."""
    tasks, players, idle = work.tasks(settings), [], list[Any]()
    threads = min(settings.threads, max(tasks[-1].stop * work.rows // _ROWS_WORTH_A_THREAD, 1))

    def play(blocks: range) -> Any:
        try:
            player = idle.pop()
        except IndexError:
            players.append(player := work.player())
        part = player.play(blocks)
        idle.append(player)
        return part

    def parts() -> Iterator[Any]:
        for blocks, part in zip(tasks, in_order(play, tasks, threads), strict=True):
            advance(sets * len(blocks) / tasks[-1].stop)
            yield part

    return work.finish(parts(), (player.counts for player in players))
