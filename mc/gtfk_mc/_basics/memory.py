"""Handing freed memory back to the system."""

import contextlib
import ctypes
import mmap
from pathlib import Path

# Below this, having to fault the pages in again costs more than they are worth.
_WORTH_RELEASING = 1 << 30


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, so a process would grow with every large run."""
    with contextlib.suppress(OSError, AttributeError):
        resident = int(Path("/proc/self/statm").read_text("ascii").split()[1]) * mmap.PAGESIZE
        if resident > _WORTH_RELEASING:
            ctypes.CDLL(None).malloc_trim(0)
