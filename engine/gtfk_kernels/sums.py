"""Sums of rows and of products, as adjoints need them. The last axis holds columns."""

import math

import numpy as np

from gtfk_kernels.jit import Floats, Ints, inline, kernel
from gtfk_kernels.lanes import WIDTH, item, load, splat, store

# The number of columns is a multiple of this.
COLUMN_UNIT = 2 * WIDTH


def add_rows(targets: Ints, values: Floats, out: Floats) -> Floats:
    """out[targets[k]] += values[k], where targets may repeat. A target of −1 is skipped."""
    size = math.prod(out.shape[1:])
    rows = np.ascontiguousarray(values).reshape(len(values), size)
    _add_rows(np.ascontiguousarray(targets), rows, out.reshape(len(out), size))
    return out


@kernel
def _add_rows(targets: Ints, values: Floats, out: Floats) -> None:
    """out[targets[k], j] += values[k, j]."""
    for k, target in enumerate(targets):
        for j in range(values.shape[1] if target >= 0 else 0):
            out[target, j] += values[k, j]


def onto_knots(knots: Floats, times: Floats, values_bar: Floats) -> Floats:
    """The transpose of linear interpolation: from (time, column) to (knot, column)."""
    before = np.searchsorted(knots[1:-1], times, side="right")
    late = ((times - knots[before]) / np.diff(knots)[before])[:, None]
    out = add_rows(before, (1 - late) * values_bar, np.zeros((knots.size, values_bar.shape[1])))
    return add_rows(before + 1, late * values_bar, out)


@inline
def add_dot(function: Floats, bar: Floats, scale: float, out: Floats) -> None:
    """out[c] += scale · Σₛ function[s] · bar[s, c]."""
    columns = bar.shape[1]
    for column in range(0, columns, COLUMN_UNIT):
        first = second = splat(0.0)
        for state in range(function.size):
            first += item(function, state) * load(bar, state * columns + column)
            second += item(function, state) * load(bar, state * columns + column + WIDTH)
        store(out, column, load(out, column) + scale * first)
        store(out, column + WIDTH, load(out, column + WIDTH) + scale * second)


@kernel
def dots(functions: Floats, rows: Ints, bars: Floats) -> Floats:
    """out[k, c] = Σₛ functions[k, s] · bars[rows[k], s, c]."""
    out = np.zeros((len(functions), bars.shape[2]))
    for k in range(len(functions)):
        add_dot(functions[k], bars[rows[k]], 1.0, out[k])
    return out
