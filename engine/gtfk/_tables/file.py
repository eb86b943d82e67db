"""The saved form of a bond table: an .npz archive of plain arrays and a JSON header."""

import contextlib
import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from gtfk._lattice.surface import Surface
from gtfk._models.chart import Chart
from gtfk._models.closed_form import BlackKarasinski, Garch, Quadratic, Vasicek
from gtfk._models.diffusion import CEV, CIR
from gtfk._models.piecewise import Piecewise
from gtfk._models.process import Model
from gtfk._tables.far_bonds import FarBonds
from gtfk._tables.high_states import NO_HIGH_STATES, SIGMA, HighStates
from gtfk._tables.lookup import FLANK, OUTSIDE, Lookup
from gtfk_kernels import WIDTH, Floats
from gtfk_kernels.atomic import drafts
from gtfk_kernels.errors import InputError

_KIND, _FORMAT = "gtfk bond table", 2
_MODELS = {kind.__name__: kind for kind in (Vasicek, Quadratic, BlackKarasinski, Garch, CIR, CEV)}
_BAD_ARCHIVE = EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error
_GRID_FIELDS = ("first_node", "spacing", "lowest", "highest")
_FAR_ARRAYS = {"bases": 3, "starts": 4, "ends": 3, "moves": 3}


class TableContents(NamedTuple):
    model: Model | None
    y0: float
    shift: float
    vol_scale: Piecewise | None
    scaled: bool
    error: float
    lookup: Lookup
    mean_rates: Floats  # (panel, power of local time)  a fitted model's E[r(Y)]
    node_rates: Floats  # (node,)  r(y)


def write_table(contents: TableContents, path: str | os.PathLike[str]) -> None:
    lookup = contents.lookup
    model: Any = contents.model
    named = type(model) in _MODELS.values()
    header = {
        "kind": _KIND,
        "format": _FORMAT,
        "model": type(model).__name__ if named else None,
        "parameters": dataclasses.asdict(model) if named else None,
        "domain": [repr(end) for end in lookup.chart],
        "scaled": contents.scaled,
        "y0": contents.y0,
        "shift": contents.shift,
        "vol_scale": contents.vol_scale and dataclasses.asdict(contents.vol_scale),
        "error": contents.error,
        "longest_step": lookup.high.longest,
        "outside": OUTSIDE[lookup.outside],
    } | {name: getattr(lookup, name) for name in _GRID_FIELDS}
    arrays: dict[str, Any] = {"curve_times": lookup.curve_times, "curve_logs": lookup.curve_logs}
    arrays |= {"mean_rates": contents.mean_rates, "node_rates": contents.node_rates}
    arrays |= lookup.surface._asdict() | {name: getattr(lookup.far, name) for name in _FAR_ARRAYS}
    arrays |= {name: getattr(lookup.high, name) for name in ("first_nodes", "until", "terms")}
    with written(path) as file:
        np.savez_compressed(file, header=json.dumps(header), **arrays)


@contextlib.contextmanager
def written(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. An error names `path`."""
    try:
        with drafts([Path(path)]) as (draft,), draft.open("wb") as file:
            yield file
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def read_table(path: str | os.PathLike[str]) -> TableContents:
    damaged = InputError(
        f"{os.fspath(path)} is not a bond table, or is damaged: build and save the table again"
    )
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                header = json.loads(str(archive["header"]))
                if header["kind"] != _KIND:
                    raise damaged
                newer = header["format"] > _FORMAT
                contents = None if newer else _parse(header, archive)
        except (ValueError, KeyError, TypeError, *_BAD_ARCHIVE):
            raise damaged from None
    if contents is None:
        raise InputError(
            f"{os.fspath(path)} has table format {header['format']}, and this version reads up "
            f"to {_FORMAT}: upgrade gtfk-xva"
        )
    if not _is_sound(contents):
        raise damaged
    return contents


def _parse(header: dict[str, Any], archive: Any) -> TableContents:
    def array(name: str, dimensions: int, dtype: type = np.float64) -> Any:
        stored = np.require(archive[name], dtype, ["C", "A", "W"])
        if stored.ndim != dimensions or not np.isfinite(stored).all():
            raise ValueError(name)
        return stored

    model = _MODELS[header["model"]](**header["parameters"]) if header["model"] else None
    grid: dict[str, Any] = {name: float(header[name]) for name in _GRID_FIELDS}
    lookup = Lookup(
        surface=Surface(array("edges", 1), array("first_block", 1, np.int64), array("blocks", 4)),
        curve_times=array("curve_times", 1),
        curve_logs=array("curve_logs", 1),
        chart=Chart(*map(float, header["domain"])),
        outside=OUTSIDE.index(header["outside"]),
        **grid,
    )
    y0, shift, error = (float(header[name]) for name in ("y0", "shift", "error"))
    rates = array("mean_rates", 2), array("node_rates", 1)
    if header["format"] > 1:
        far = [array(*each) for each in _FAR_ARRAYS.items()]
        nodes, terms = array("first_nodes", 1, np.int64), array("terms", 2)
        means = rates[0] if nodes.size else NO_HIGH_STATES.means
        high = HighStates(
            nodes, array("until", 1), terms, means, shift, float(header["longest_step"])
        )
        lookup = lookup._replace(far=FarBonds.of(*far), high=high)
    scale = Piecewise(**header["vol_scale"]) if header.get("vol_scale") else None
    return TableContents(model, y0, shift, scale, bool(header["scaled"]), error, lookup, *rates)


def _is_sound(contents: TableContents) -> bool:
    """Whether every read stays inside the arrays. The kernels check no bounds."""
    lookup = contents.lookup
    edges, first_block, blocks = lookup.surface
    panels, size = edges.size - 1, blocks.shape[3]
    rising = panels >= 1 and edges[0] == 0 and (np.diff(edges) > 0).all()
    if not rising or size % WIDTH or not blocks.size:
        return False
    if lookup.curve_times.size:
        counts = np.ones(panels, int) if lookup.far.bases.size else np.arange(panels, 0, -1)
        expected = np.append(0, np.cumsum(counts))
        laid_out = (
            np.array_equal(first_block, expected)
            and len(blocks) == expected[-1]
            and len(contents.mean_rates) == panels
            and lookup.curve_times.size == lookup.curve_logs.size > 1
            and (np.diff(lookup.curve_times) > 0).all()
        )
    else:
        laid_out = first_block.size == lookup.far.bases.size == lookup.high.until.size == 0
        laid_out &= len(blocks) == panels
    with np.errstate(all="ignore"):
        u = lookup.chart.to_u(np.array([lookup.lowest, lookup.highest]))
        low, high = (u - lookup.first_node) / lookup.spacing
    covered = lookup.spacing > 0 and FLANK - 0.9 < low <= high < size - FLANK - 0.1
    parts = _has_far_bonds(lookup.far, panels, size) and _has_high_states(lookup.high, panels)
    return bool(laid_out and covered and parts and contents.node_rates.size == size)


def _has_far_bonds(far: FarBonds, panels: int, size: int) -> bool:
    """Or none at all."""
    _, points, terms, count = far.starts.shape
    shapes = (count, size), (points, terms, count), (points, terms), (terms, terms)
    fit = all(x.shape == (panels, *shape) for x, shape in zip(far, shapes, strict=False))
    return not far.bases.size or (fit and terms % WIDTH == count % WIDTH == 0)


def _has_high_states(high: HighStates, panels: int) -> bool:
    """Or none at all. Their terms decide how much work a read is."""
    if not high.until.size:
        return True
    fit = high.first_nodes.shape == high.until.shape == (panels,) and high.terms.shape == (
        panels,
        5,
    )
    is_usual = np.abs(high.terms).max() < 1e4 and high.terms[:, SIGMA].min() >= 0
    return bool(fit and is_usual and high.first_nodes.min() >= 0 and high.longest > 1e-6)
