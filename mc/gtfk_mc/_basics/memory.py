"""Handing freed memory back to the system, and sparing Python's collector."""

import contextlib
import ctypes
import gc
import mmap
from collections.abc import Iterator
from pathlib import Path

# Less growth than this is not worth a collection, and faulting the pages in again.
_WORTH_RELEASING = 1 << 30
_after_release = [0]


def _resident() -> int:
    return int(Path("/proc/self/statm").read_text("ascii").split()[1]) * mmap.PAGESIZE


def release_freed_memory() -> None:
    """Tables wait in cycles, and glibc keeps what threads free, so each large run would add up."""
    with contextlib.suppress(OSError, AttributeError):
        if _resident() > _after_release[0] + _WORTH_RELEASING:
            gc.collect()
            ctypes.CDLL(None).malloc_trim(0)
            _after_release[0] = _resident()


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
