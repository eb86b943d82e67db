"""Banded matrices that carry functions of x one step back, and state prices one step forward."""

from typing import NamedTuple

import numpy as np

from gtfk._grid import STENCIL, lagrange
from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, load, splat, store, total


class Band(NamedTuple):
    """Row i holds `entries[i]` from column `first[i]` on."""

    entries: Floats
    first: Ints

    def backward(self, values: Floats, times: int = 1) -> Floats:
        return _backward(self.entries, self.first, values, times)

    def backward_columns(self, values: Floats) -> Floats:
        """The same for each column of `values`, whose count is a multiple of the lane width."""
        return _backward_columns(self.entries, self.first, values)

    def forward(self, prices: Floats, times: int = 1) -> Floats:
        return _forward(self.entries, self.first, prices, times)

    def dense(self) -> Floats:
        size, width = self.entries.shape
        matrix = np.zeros((size, size))
        np.put_along_axis(matrix, self.first[:, None] + np.arange(width), self.entries, axis=1)
        return matrix


class Stencils(NamedTuple):
    """For each state and end node, the weights that read a function on the grid at that node."""

    weights: Floats
    first: Ints

    @classmethod
    def at(cls, positions: Floats) -> "Stencils":
        """`positions[end node, state]` is in units of nodes. Beyond the grid, values are level."""
        return cls(*_stencils(positions))

    def band(self, node_weights: Floats, scale: float = 1.0) -> Band:
        return Band(_combine(self.weights, node_weights, scale), self.first)


@kernel
def _stencils(positions: Floats) -> tuple[Floats, Ints]:
    ends, size = positions.shape
    first = np.empty(size, np.int64)
    width = WIDTH
    for i in range(size):
        lowest, highest = size - 1.0, 0.0
        for end in range(ends):
            position = min(max(positions[end, i], 0.0), size - 1.0)
            lowest, highest = min(lowest, position), max(highest, position)
        first[i] = int(lowest) - (STENCIL // 2 - 1)
        width = max(width, int(highest) - int(lowest) + STENCIL)
    width = min((width + WIDTH - 1) // WIDTH * WIDTH, size)
    result = np.zeros((size, ends, width))
    weights = np.empty(STENCIL)
    for i in range(size):
        first[i] = min(max(first[i], 0), size - width)
        for end in range(ends):
            node = lagrange(min(max(positions[end, i], 0.0), size - 1.0), weights)
            for k in range(STENCIL):
                result[i, end, min(max(node + k - first[i], 0), width - 1)] += weights[k]
    return result, first


@kernel
def _combine(stencils: Floats, node_weights: Floats, scale: float) -> Floats:
    size, ends, width = stencils.shape
    entries = np.empty((size, width))
    for i in range(size):
        for k in range(0, width, WIDTH):
            entry = splat(0.0)
            for end in range(ends):
                entry += node_weights[end, i] * load(stencils, (i * ends + end) * width + k)
            store(entries, i * width + k, scale * entry)
    return entries


@kernel
def _backward(entries: Floats, first: Ints, values: Floats, times: int) -> Floats:
    size, width = entries.shape
    for _ in range(times):
        result = np.empty(size)
        for i in range(size):
            row = splat(0.0)
            for k in range(0, width, WIDTH):
                row += load(entries, i * width + k) * load(values, first[i] + k)
            result[i] = total(row)
        values = result
    return values


@kernel
def _backward_columns(entries: Floats, first: Ints, values: Floats) -> Floats:
    size, width = entries.shape
    columns = values.shape[1]
    result = np.empty((size, columns))
    for column in range(0, columns, WIDTH):
        for i in range(size):
            # Four running sums hide the latency of each addition.
            a = b = c = d = splat(0.0)
            for k in range(0, width, 4):
                at = (first[i] + k) * columns + column
                a += entries[i, k] * load(values, at)
                b += entries[i, k + 1] * load(values, at + columns)
                c += entries[i, k + 2] * load(values, at + 2 * columns)
                d += entries[i, k + 3] * load(values, at + 3 * columns)
            store(result, i * columns + column, (a + b) + (c + d))
    return result


@kernel
def _forward(entries: Floats, first: Ints, prices: Floats, times: int) -> Floats:
    size, width = entries.shape
    for _ in range(times):
        result = np.zeros(size)
        for i in range(size):
            # Dropping the far tail keeps slow subnormal numbers out.
            if abs(prices[i]) > 1e-250:
                for k in range(0, width, WIDTH):
                    at = first[i] + k
                    store(result, at, load(result, at) + prices[i] * load(entries, i * width + k))
        prices = result
    return prices
