"""The flat file of a dated table. docs/embedding.md has its layout."""

import math
import os
import struct
from pathlib import Path

import numpy as np

from gtfk._tables.dated_reads import DRIFT, FLOOR, POWERS, Dated
from gtfk._tables.file import written
from gtfk._tables.lookup import OUTSIDE
from gtfk_kernels.errors import InputError

_MAGIC, _FORMAT = b"GTFKDATE", 1
# The format, `outside`, four counts, and the numbers of `Dated`.
_HEADER = struct.Struct("<8s6Q11d")
_ARRAYS = 5


def get_include() -> str:
    """The folder of `gtfk_table.h`, the C header that reads a saved `DatedTable`."""
    return str(Path(__file__).parents[1] / "include")


def write_dated(table: Dated, path: str | os.PathLike[str]) -> None:
    counts = *table.maturities.shape, table.polynomials.shape[1], table.splines.shape[1]
    header = _HEADER.pack(_MAGIC, _FORMAT, table.outside, *counts, *table[_ARRAYS:-1])
    fields = b"".join([header, *(np.asarray(each, "<f8").tobytes() for each in table[:_ARRAYS])])
    with written(path) as file:
        file.write(fields)
        file.write(_checksum(fields))


def _checksum(fields: bytes) -> bytes:
    """Σ (2k + 1) × the k-th field, as unsigned integers that wrap around."""
    words = np.frombuffer(fields, "<u8")
    return struct.pack("<Q", int(words @ np.arange(1, 2 * words.size, 2, dtype=np.uint64)))


def read_dated(path: str | os.PathLike[str]) -> Dated:
    name = os.fspath(path)
    damaged = InputError(f"{name} is not a dated table, or is damaged: write the table again")
    with open(path, "rb") as file:
        header = file.read(_HEADER.size)
        if len(header) < _HEADER.size or not header.startswith(_MAGIC):
            raise damaged
        _, version, outside, dates, count, cells, nodes, *numbers = _HEADER.unpack(header)
        if version > _FORMAT:
            raise InputError(
                f"{name} has dated table format {version}, and this version reads up to "
                f"{_FORMAT}: upgrade gtfk-xva"
            )
        shapes = (), (count,), (cells, count + 1, POWERS), (7,), (nodes, 8)
        sizes = [dates * math.prod(shape) for shape in shapes]
        is_whole = os.fstat(file.fileno()).st_size == _HEADER.size + 8 * sum(sizes) + 8
        if not (is_whole and version and dates and cells and outside < len(OUTSIDE)):
            raise damaged
        body = file.read(8 * sum(sizes))
        if file.read() != _checksum(header + body):
            raise damaged
    parts = np.split(np.frombuffer(body, "<f8").astype(float), np.cumsum(sizes[:-1]))
    arrays = [each.reshape(dates, *shape) for each, shape in zip(parts, shapes, strict=True)]
    if not _is_sound(table := Dated._make([*arrays, *numbers, outside])):
        raise damaged
    return table


def _is_sound(table: Dated) -> bool:
    lines = table.lines[~np.isnan(table.lines[:, DRIFT])]
    numbers = (
        table.y0,
        table.low,
        table.is_logarithmic,
        table.first_cell,
        table.first_node,
        table.origin,
    )
    finite = (
        table.times,
        table.maturities,
        table.polynomials,
        table.splines,
        lines[:, :FLOOR],
        numbers,
    )
    return bool(
        all(np.isfinite(each).all() for each in finite)
        and (lines[:, FLOOR] < math.inf).all()
        and table.low < table.lowest < table.highest < table.high
        and 0 < table.cells_per_unit < math.inf
        and 0 < table.nodes_per_unit < math.inf
        and not 0 < table.splines.shape[1] < 4
    )
