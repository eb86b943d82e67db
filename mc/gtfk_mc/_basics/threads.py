"""Work spread over threads, and handed back in order."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from gtfk_kernels import whole_number

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole_number("threads", threads, 1, 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[_Task], _Result],
    tasks: Sequence[_Task],
    threads: int,
    ended: threading.Event | None = None,
) -> Iterator[_Result]:
    """Only a few results wait at a time. The pool ends with the call, so a fork finds no thread.

    `ended` is set once no more results are wanted, for long tasks to watch.
    """
    if threads == 1 or len(tasks) == 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="gtfk")
    try:
        waiting: deque[Future[_Result]] = deque()
        for task in tasks:
            waiting.append(pool.submit(work, task))
            if len(waiting) > 3 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        if ended is not None:
            ended.set()
        pool.shutdown(cancel_futures=True)
