"""A plan's jobs on this machine's threads."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError

from gtfk._jit import Floats
from gtfk_mc._batch import Outcome, Workspace, prepared, tasks_of
from gtfk_mc._cube import Cube, CubeRows
from gtfk_mc._plan import Job, Plan
from gtfk_mc._settings import Settings
from gtfk_mc._threads import in_order

# It is told of each netting set's share of the paths that is done.
Advance = Callable[[float], None]
# Blocks times dates: about 10 ms of work.
_ROWS_WORTH_A_THREAD = 5000


def run_on_threads(
    plan: Plan, settings: Settings, advance: Advance, cube: Cube | None
) -> Iterator[list[Outcome]]:
    """With many jobs, each thread takes whole ones, so tables are built while paths run."""
    if len(plan.jobs) < 2 * settings.threads or settings.threads == 1:
        for job in plan.jobs:
            yield _run_job(job, plan, settings, settings.threads, advance, cube)
        return
    abandoned = threading.Event()

    def stop_if_abandoned(_: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    def run(job: Job) -> list[Outcome]:
        return _run_job(job, plan, settings, 1, stop_if_abandoned, cube)

    for outcomes in in_order(run, plan.jobs, settings.threads, abandoned):
        advance(len(outcomes))
        yield outcomes


def _run_job(
    job: Job, plan: Plan, settings: Settings, threads: int, advance: Advance, cube: Cube | None
) -> list[Outcome]:
    first = prepared(job, plan.days, settings)
    batch, tasks = first.batch, tasks_of(settings.paths)
    pairs = zip(job.numbers, batch.members, strict=True)
    rows = [CubeRows(cube, k, member.closing_of_all_days) for k, member in pairs] if cube else []
    work = tasks[-1].stop * sum(member.nodes.size for member in batch.members)
    threads = min(threads, max(work // _ROWS_WORTH_A_THREAD, 1))
    workspaces, idle = ([], []) if cube else ([first], [first])

    def play(blocks: range) -> Floats:
        try:
            space = idle.pop()
        except IndexError:
            workspaces.append(space := Workspace(batch, rows))
        sums = space.play(blocks)
        idle.append(space)
        return sums

    def each_tasks_sums() -> Iterator[Floats]:
        for blocks, sums in zip(tasks, in_order(play, tasks, threads), strict=True):
            advance(len(job.sets) * len(blocks) / tasks[-1].stop)
            yield sums

    return batch.outcomes(each_tasks_sums(), (space.counts for space in workspaces))
