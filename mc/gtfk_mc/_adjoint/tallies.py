"""The arrays in which paths add up their slopes, and the ways to add to them.

Slopes on paths are indexed [measure, row, path], where the measures are CVA, DVA and FVA.
"""

from typing import Any

import numpy as np

from gtfk_kernels import WIDTH, Floats, Lanes, inline
from gtfk_kernels.lanes import halves, item, load, splat, store, transposed
from gtfk_kernels.splines import keep_place
from gtfk_mc._measures.exposure import add_to

MEASURES = 3
Slopes = tuple[Lanes, Lanes, Lanes]
# A node's measures fill half a set of lanes.
_NODE = WIDTH // 2


class Tallies:
    def __init__(self) -> None:
        self._numbers: dict[object, Floats] = {}
        self._splines: dict[object, Floats] = {}

    def numbers(self, name: object, count: int) -> Floats:
        """Indexed [measure, number, lane]."""
        return self._numbers.setdefault(name, np.zeros((MEASURES, count, WIDTH)))

    def splines(self, name: object, count: int, size: int) -> Floats:
        """Indexed [spline, node, measure]."""
        return self._splines.setdefault(name, np.zeros((count, size, _NODE)))

    def take(self) -> dict[object, Floats]:
        """Each tally with its measure last. They start again from 0."""
        taken = {name: each.sum(axis=2).T for name, each in self._numbers.items()}
        taken |= {name: each[..., :MEASURES].copy() for name, each in self._splines.items()}
        for each in (*self._numbers.values(), *self._splines.values()):
            each.fill(0.0)
        return taken


@inline
def slopes_at(slopes: Floats, at: int) -> Slopes:
    layer = slopes.shape[1] * slopes.shape[2]
    return load(slopes, at), load(slopes, layer + at), load(slopes, 2 * layer + at)


@inline
def times(slopes: Slopes, factor: Lanes) -> Slopes:
    return slopes[0] * factor, slopes[1] * factor, slopes[2] * factor


@inline
def plus(first: Slopes, second: Slopes) -> Slopes:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


@inline
def no_slopes() -> Slopes:
    return splat(0.0), splat(0.0), splat(0.0)


@inline
def add_slopes(target: Floats, row: int, i: int, slopes: Slopes) -> None:
    """A target that is one set of lanes wide sums over the paths."""
    _, rows, width = target.shape
    at = row * width + (i & (width - 1))
    add_to(target, at, slopes[0])
    add_to(target, rows * width + at, slopes[1])
    add_to(target, 2 * rows * width + at, slopes[2])


@inline
def put_slopes(target: Floats, at: int, slopes: Slopes) -> None:
    layer = target.shape[1] * target.shape[2]
    store(target, at, slopes[0])
    store(target, layer + at, slopes[1])
    store(target, 2 * layer + at, slopes[2])


@inline
def scatter(
    splines: Floats, number: int, where: Lanes, slopes: Slopes, cells: Any, shares: Floats
) -> None:
    """The transpose of a spline's read. `cells` and `shares` are room for one place."""
    keep_place(where, cells, shares, 0)
    first = number * splines.shape[1]
    for k, both in enumerate(transposed((slopes[0], slopes[1], slopes[2], splat(0.0)))):
        _add_path(splines, first, cells, shares, k, halves(both, both, 0))
        _add_path(splines, first, cells, shares, k + _NODE, halves(both, both, 1))


@inline
def _add_path(
    splines: Floats, first: int, cells: Any, shares: Floats, path: int, twice: Lanes
) -> None:
    at = (first + item(cells, path)) * _NODE
    for pair in range(2):
        near, far = (
            item(shares, 2 * pair * WIDTH + path),
            item(shares, (2 * pair + 1) * WIDTH + path),
        )
        add_to(splines, at + pair * WIDTH, halves(splat(near), splat(far), 0) * twice)
