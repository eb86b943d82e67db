"""Warnings: they go to the `gtfk` logger, and into the result."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


def warn(message: str) -> None:
    logging.getLogger("gtfk").warning("gtfk: %s.", message)
    if (kept := _kept.get()) is not None:
        kept.append(message)


@contextlib.contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """This thread's warnings inside the block, for readers who never see the log."""
    token = _kept.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept.reset(token)
