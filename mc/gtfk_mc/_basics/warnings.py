"""Warnings: they go to the `gtfk` logger, and into the result."""

import contextlib
import logging
from collections.abc import Iterator
from contextvars import ContextVar

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


def warn(message: str) -> None:
    """One that is kept already is not given again."""
    if (kept := _kept.get()) is not None:
        if message in kept:
            return
        kept.append(message)
    logging.getLogger("gtfk").warning("gtfk: %s.", message)


@contextlib.contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """This thread's warnings inside the block, for readers who never see the log."""
    token = _kept.set(kept := list[str]())
    try:
        yield kept
    finally:
        _kept.reset(token)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Give no warning twice inside the block, even if the caller keeps none."""
    with kept_warnings() if _kept.get() is None else contextlib.nullcontext():
        yield
