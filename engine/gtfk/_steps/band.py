"""Banded matrices that roll functions of x one step back, and state prices one step forward."""

from typing import NamedTuple

import numpy as np

from gtfk._steps.grid import STENCIL, lagrange
from gtfk_kernels import WIDTH, Floats, Ints, inline_owning, kernel
from gtfk_kernels.lanes import load, splat, store, total


class Band(NamedTuple):
    """A square matrix B, with B[i, first[i] + k] = entries[i, k] and zeros elsewhere."""

    entries: Floats  # (node, width)  the width is a multiple of the lane width
    first: Ints  # (node,)

    def backward(self, values: Floats, times: int = 1) -> Floats:
        """Bⁿ values, with n = `times`."""
        return _backward(self.entries, self.first, values, times)

    def forward(self, prices: Floats, times: int = 1) -> Floats:
        """prices Bⁿ, with n = `times`."""
        return _forward(self.entries, self.first, prices, times)

    def dense(self) -> Floats:
        size, width = self.entries.shape
        matrix = np.zeros((size, size))
        np.put_along_axis(matrix, self.first[:, None] + np.arange(width), self.entries, axis=1)
        return matrix


class Stencils(NamedTuple):
    """For each state and end node, the weights that read a function on the grid at that node."""

    weights: Floats  # (state, end, width)
    first: Ints  # (state,)  the grid node of the first weight

    @classmethod
    def at(cls, positions: Floats, size: int) -> "Stencils":
        """`positions[end node, state]` counts the nodes of a grid of that `size`.

        Beyond the grid, values are level.
        """
        return cls(*stencils_at(positions, size))

    def band(self, node_weights: Floats) -> Band:
        """The step whose end nodes have these weights, which are (end, state)."""
        entries = np.empty(self.weights.shape[::2])
        combine(self.weights, node_weights, entries)
        return Band(entries, self.first)


@kernel
def stencils_at(positions: Floats, size: int) -> tuple[Floats, Ints]:
    """weights[i, j, k] = Lₙ(positions[j, i]) at n = first[i] + k, Lₙ being node n's in `lagrange`.

    positions: (end, state), in nodes of a grid of that `size`. A node beyond the grid gives its
    weight to the outermost one. The results are weights: (state, end, width), and first: (state,).
    """
    ends, states = positions.shape
    first = np.empty(states, np.int64)
    width = WIDTH
    for i in range(states):
        lowest, highest = size - 1.0, 0.0
        for end in range(ends):
            position = min(max(positions[end, i], 0.0), size - 1.0)
            lowest, highest = min(lowest, position), max(highest, position)
        first[i] = int(lowest) - (STENCIL // 2 - 1)
        width = max(width, int(highest) - int(lowest) + STENCIL)
    width = min((width + WIDTH - 1) // WIDTH * WIDTH, size)
    result = np.zeros((states, ends, width))
    weights = np.empty(STENCIL)
    for i in range(states):
        first[i] = min(max(first[i], 0), size - width)
        for end in range(ends):
            node = lagrange(min(max(positions[end, i], 0.0), size - 1.0), weights)
            for k in range(STENCIL):
                result[i, end, min(max(node + k - first[i], 0), width - 1)] += weights[k]
    return result, first


@kernel
def combine(stencils: Floats, node_weights: Floats, entries: Floats) -> None:
    """entries[i, k] = Σⱼ node_weights[j, i] stencils[i, j, k].

    stencils: (state, end, width). node_weights: (end, state). entries: (state, width).
    """
    size, ends, width = stencils.shape
    for i in range(size):
        for k in range(0, width, WIDTH):
            entry = splat(0.0)
            for end in range(ends):
                entry += node_weights[end, i] * load(stencils, (i * ends + end) * width + k)
            store(entries, i * width + k, entry)


@inline_owning
def roll_back(entries: Floats, width: int, first: Ints, scale: float, values: Floats) -> Floats:
    """result[i] = scale Σₖ entries[i, k] values[first[i] + k].

    entries: (node, width), or a flat array that starts so. The others are (node,).
    """
    result = np.empty(first.size)
    for i in range(first.size):
        row = splat(0.0)
        for k in range(0, width, WIDTH):
            row += load(entries, i * width + k) * load(values, first[i] + k)
        result[i] = scale * total(row)
    return result


@inline_owning
def roll_forward(entries: Floats, width: int, first: Ints, scale: float, prices: Floats) -> Floats:
    """result[first[i] + k] += scale prices[i] entries[i, k], from 0.

    This is the transpose of `roll_back`, and its arrays have the same shapes.
    """
    result = np.zeros(first.size)
    # Rows far apart in turn: a load that overlaps the store before it would stall.
    for offset in range(WIDTH):
        for i in range(offset, first.size, WIDTH):
            # Dropping the far tail keeps slow subnormal numbers out.
            if abs(prices[i]) > 1e-250:
                price = scale * prices[i]
                for k in range(0, width, WIDTH):
                    at = first[i] + k
                    store(result, at, load(result, at) + price * load(entries, i * width + k))
    return result


@kernel
def _backward(entries: Floats, first: Ints, values: Floats, times: int) -> Floats:
    """Bⁿ values, with n = `times`. entries: (node, width). The others and the result: (node,)."""
    for _ in range(times):
        values = roll_back(entries, entries.shape[1], first, 1.0, values)
    return values


@kernel
def _forward(entries: Floats, first: Ints, prices: Floats, times: int) -> Floats:
    """prices Bⁿ, with n = `times`. entries: (node, width). The others and the result: (node,)."""
    for _ in range(times):
        prices = roll_forward(entries, entries.shape[1], first, 1.0, prices)
    return prices
