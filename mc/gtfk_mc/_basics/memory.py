"""Handing freed memory back to the system, and sparing Python's collector."""

import contextlib
import ctypes
import gc
import mmap
from collections.abc import Iterator
from pathlib import Path

# Below this, having to fault the pages in again costs more than they are worth.
_WORTH_RELEASING = 1 << 30


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, so a process would grow with every large run."""
    with contextlib.suppress(OSError, AttributeError):
        resident = int(Path("/proc/self/statm").read_text("ascii").split()[1]) * mmap.PAGESIZE
        if resident > _WORTH_RELEASING:
            ctypes.CDLL(None).malloc_trim(0)


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For a block that makes millions of lasting objects, which it would scan again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
