"""Output files, written whole or not at all."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from gtfk import InputError
from gtfk_kernels.atomic import drafts

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(folder: Path) -> None:
    """Fail now, and not after a long run, if results cannot go there."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing} is not a writable folder: choose another place for results")


def write_all(folder: Path, contents: dict[str, bytes]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with drafts([folder / name for name in contents]) as paths:
            for path, content in zip(paths, contents.values(), strict=True):
                path.write_bytes(content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


def write_new(folder: Path, contents: dict[str, bytes]) -> None:
    """Files that the user may have edited since they were last written."""
    for name, content in contents.items():
        if (folder / name).is_file() and (folder / name).read_bytes() != content:
            raise InputError(f"{folder / name} exists and differs: choose another folder")
    write_all(folder, contents)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(header)
    writer.writerows([inert(x) if x and isinstance(x, str) else x for x in row] for row in rows)
    # Without a byte-order mark, Excel garbles names that are not ASCII.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def inert(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell
