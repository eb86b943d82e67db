"""Every path's values, streamed to disk as blocks are done."""

import contextlib
import json
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Floats, Ints
from gtfk_kernels.atomic import drafts
from gtfk_mc._basics.writing import check_writable
from gtfk_mc._dates.days import date_of

CUBE_FORMAT = 1
_ENTRY = np.dtype([("value", "<f4"), ("exposure", "<f4"), ("discount", "<f4")])


class Cube:
    """An open .npy file, indexed [netting set, path, date]."""

    def __init__(self, file: BinaryIO, shape: tuple[int, int, int]) -> None:
        header = {"descr": _ENTRY.descr, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        self._file, self._start, self._lock, self.shape = file, file.tell(), threading.Lock(), shape

    def write(self, number: int, first_path: int, entries: np.ndarray) -> None:
        _, paths, dates = self.shape
        with self._lock:
            self._file.seek(self._start + (number * paths + first_path) * dates * _ENTRY.itemsize)
            self._file.write(entries[: paths - first_path].tobytes())


class CubeRows(NamedTuple):
    """One netting set's part of a cube. Its exposure is discounted from the `closing` nodes."""

    cube: Cube
    number: int
    closing: Ints

    # A foreign flow has no bound where base rates explode. Single precision then holds infinity.
    @np.errstate(over="ignore")
    def write(self, first_path: int, values: Floats, at_risk: Floats, discounts: Floats) -> None:
        entries = np.zeros((values.shape[1], self.cube.shape[2]), _ENTRY)
        entries["value"][:, : len(values)] = values.T
        entries["exposure"][:, : len(values)] = np.maximum(at_risk.T, 0.0)
        entries["discount"] = discounts[self.closing].T
        self.cube.write(self.number, first_path, entries)


@contextlib.contextmanager
def open_cube(folder: Path, names: list[str], paths: int, days: Ints) -> Iterator[Cube]:
    """cube.npy and cube.json appear when the block ends without an error."""
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    size, free = len(names) * paths * days.size * _ENTRY.itemsize, shutil.disk_usage(folder).free
    if size > free:
        raise InputError(
            f"the cube would take {size / 1e9:,.1f} GB, and {folder} has {free / 1e9:,.1f} GB "
            "free: use fewer paths or dates, or another disk"
        )
    dates = [date_of(day).isoformat() for day in days]
    index = {"format": CUBE_FORMAT, "netting_sets": names, "dates": dates}
    with drafts([folder / "cube.npy", folder / "cube.json"]) as (array, labels):
        labels.write_text(json.dumps(index, indent=1) + "\n")
        with array.open("wb") as file:
            yield Cube(file, (len(names), paths, days.size))
