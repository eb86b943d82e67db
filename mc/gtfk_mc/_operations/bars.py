"""What adjoint kernels do with adjoints.

That of an array of paths is (column, row, path), with a column for each figure. One that is a
single set of lanes wide sums over the paths. That of a discount or a survival probability is the
derivative to its logarithm. That of splines is (group of four columns, coefficient, 4). That of a
constant is empty.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline
from gtfk_kernels.lanes import halves, item, load, prefetch, splat, store, transposed
from gtfk_kernels.splines import keep_place, rows_of

GROUP = WIDTH // 2


@inline
def add_to(sums: Floats, at: int, amount: Lanes) -> None:
    store(sums, at, load(sums, at) + amount)


@inline
def bar_offset(bar: Floats, column: int, row: int, i: int) -> int:
    _, rows, width = bar.shape
    return (column * rows + row) * width + (i & (width - 1))


@inline
def pass_back(source: Floats, row: int, i: int, factor: Lanes, target: Floats, to_row: int) -> None:
    """target[:, to_row] += factor · source[:, row], on the paths from i on."""
    at, to = bar_offset(source, 0, row, i), bar_offset(target, 0, to_row, i)
    layer, to_layer = source.shape[1] * source.shape[2], target.shape[1] * target.shape[2]
    for _ in range(len(source) if to_layer else 0):
        add_to(target, to, factor * load(source, at))
        at, to = at + layer, to + to_layer


@inline
def add_row(
    bar: Floats, column: int, row: int, scale: float, amounts: Floats, summed: Lanes = None
) -> None:
    """bar[column, row] += scale · amounts[path]. With a scale of 0, the row need not exist.

    A caller that has the amounts `summed` by lane saves that work.
    """
    at = bar_offset(bar, column, row, 0)
    if summed is not None:  # noqa: SIM102, as Numba drops this branch only if it stands alone
        if scale and bar.shape[2] < BLOCK:
            add_to(bar, at, scale * summed)
            return
    if scale:
        for i in range(0, BLOCK, WIDTH):
            add_to(bar, at + (i & (bar.shape[2] - 1)), scale * load(amounts, i))


@inline
def clear_row(bar: Floats, row: int) -> None:
    for column in range(len(bar)):
        for i in range(0, bar.shape[2], WIDTH):
            store(bar, bar_offset(bar, column, row, i), splat(0.0))


@register_jitable
def place_workspace() -> tuple[Any, Floats]:
    """For `scatter`."""
    return np.empty(WIDTH, np.uint32), np.empty(4 * WIDTH)


@inline
def expect_scatter(splines_bar: Floats, offset: int, size: int, i: int) -> None:
    """Fetch a part of the coefficients from `offset` on, which a later `scatter` will add to."""
    for at in range(i * size // BLOCK, (i + WIDTH) * size // BLOCK, 2):
        prefetch(splines_bar, (offset + at) * GROUP)


@inline
def scatter(
    source: Floats, row: int, i: int, factor: Lanes, to: tuple[Floats, int, Lanes], workspace: Any
) -> None:
    """The transpose of a spline's read: c̄[offset + cell + k] += weightₖ · factor · source[:, row].

    `to` holds c̄, the offset and the place.
    """
    line, rows = rows_of(to[2])
    keep_place(line, workspace[0], workspace[1], 0)
    for shift, weight in rows:
        _scatter_row(source, row, i, weight * factor, (to[0], to[1] + shift), workspace)


@inline
def _scatter_row(
    source: Floats, row: int, i: int, factor: Lanes, to: tuple[Floats, int], workspace: Any
) -> None:
    (splines_bar, offset), (cells, weights), last = to, workspace, len(source) - 1
    for group in range(len(splines_bar)):
        # Past the last column, a group repeats it.
        a = load(source, bar_offset(source, GROUP * group, row, i))
        b = load(source, bar_offset(source, min(GROUP * group + 1, last), row, i))
        c = load(source, bar_offset(source, min(GROUP * group + 2, last), row, i))
        d = load(source, bar_offset(source, min(GROUP * group + 3, last), row, i))
        first = group * splines_bar.shape[1] + offset
        for k, both in enumerate(transposed((factor * a, factor * b, factor * c, factor * d))):
            _add_path(splines_bar, first, cells, weights, k, halves(both, both, 0))
            _add_path(splines_bar, first, cells, weights, k + GROUP, halves(both, both, 1))


@inline
def _add_path(
    splines_bar: Floats, first: int, cells: Any, weights: Floats, path: int, twice: Lanes
) -> None:
    """Two coefficients at a time, as each has half a set of lanes."""
    at = (first + item(cells, path)) * GROUP
    for pair in range(2):
        near = splat(item(weights, 2 * pair * WIDTH + path))
        far = splat(item(weights, (2 * pair + 1) * WIDTH + path))
        add_to(splines_bar, at + pair * WIDTH, halves(near, far, 0) * twice)
