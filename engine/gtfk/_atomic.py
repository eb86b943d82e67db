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
        for path, target in zip(paths, targets, strict=True):
            os.replace(path, target)
    finally:
        for path in paths:
            with contextlib.suppress(OSError):
                path.unlink()
