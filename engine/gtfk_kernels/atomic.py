"""Files that are written whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path


@contextlib.contextmanager
def drafts(targets: Sequence[Path]) -> Iterator[list[Path]]:
    """Paths to write to. They replace the targets once all are written, or else are removed."""
    paths = [target.with_name(f".{target.name}.{secrets.token_hex(4)}.part") for target in targets]
    try:
        for target in targets:
            if target.is_dir():
                raise IsADirectoryError(21, "Is a directory", str(target))
        yield paths
        try:
            _move(paths, targets)
        except (KeyboardInterrupt, SystemExit):
            # Some targets may be new already, and a mix of old and new is worse than either.
            _move(paths, targets)
            raise
    finally:
        for path in paths:
            with contextlib.suppress(OSError):
                path.unlink()


def _move(paths: Sequence[Path], targets: Sequence[Path]) -> None:
    for path, target in zip(paths, targets, strict=True):
        if path.exists():
            os.replace(path, target)
