"""Conditional bonds on the grid as polynomials in time, panel by panel.

Time is cut into panels inside which a fitted model is smooth. For t in one panel and T in another
(or the same), a block holds the bond relative to today's forward bond, as a polynomial in the two
local times u and v, which run from −1 to 1.
"""

import functools
from typing import NamedTuple

import numpy as np

from gtfk._lattice.fit import Fit
from gtfk._lattice.frame import Frame, take_columns
from gtfk._steps.chain import Chain, backward_columns
from gtfk_kernels import WIDTH, Floats, Ints, Lanes, inline, inline_owning, kernel
from gtfk_kernels.lanes import load, splat, store

_Matrices = tuple[Floats, Floats]


class Surface(NamedTuple):
    """Block b = first_block[p] + q − p serves t in panel p and T in panel q.

        relative bond at node n = Σᵢⱼ blocks[b, i, j, n] uⁱ vʲ

    An unfitted model depends on T − t alone: it has one block a panel of T − t, no powers of u,
    and no `first_block`.
    """

    edges: Floats  # (panel + 1,)
    first_block: Ints  # (panel + 1,)
    blocks: Floats  # (block, power of u, power of v, node)


@functools.cache
def lobatto(degree: int) -> Floats:
    """The Chebyshev-Lobatto points −cos(πk/degree), from −1 to 1."""
    return np.sin(np.pi * (np.arange(degree + 1) / degree - 0.5))


@functools.cache
def to_powers(degree: int) -> Floats:
    """The matrix from values at the Lobatto points to the coefficients of powers."""
    return np.linalg.inv(np.vander(lobatto(degree), increasing=True)).astype(np.float64)


def panel_nodes(edges: Floats, degree: int) -> Floats:
    """The Lobatto points of every panel, in order and with no repeats."""
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (0.5 + 0.5 * lobatto(degree)[:-1])
    return np.append(inner, edges[-1])


@functools.cache
def _triangle_to_powers(degree: int) -> Floats:
    """Where t and T share a panel only t ≤ T exists. Those points fix a total degree."""
    u, v = np.divmod(np.arange((degree + 1) ** 2), degree + 1)
    points, powers = u <= v, u + v <= degree
    nodes = lobatto(degree)
    design = nodes[u[points], None] ** u[powers] * nodes[v[points], None] ** v[powers]
    matrix = np.zeros((u.size, u.size))
    matrix[np.ix_(powers, points)] = np.linalg.inv(design)
    return matrix


def fitted_surface(
    fit: Fit, edges: Floats, degree: int, last_panels: Ints, frame: Frame
) -> Surface:
    """Blocks from each panel p to the panels up to last_panels[p], which never falls.

    The fit's times include the panels' nodes.
    """
    links = np.searchsorted(fit.times, panel_nodes(edges, degree) - 2e-9)
    first_block = np.append(0, np.cumsum(last_panels - np.arange(last_panels.size) + 1))
    blocks = np.empty((first_block[-1], degree + 1, degree + 1, frame.grid.size))
    surface = Surface(edges, first_block, blocks)
    matrices = _triangle_to_powers(degree), to_powers(degree)
    _sweep_panels(fit.chain, links, frame.rows, frame.weights, matrices, surface)
    return surface


@kernel
def _sweep_panels(
    chain: Chain, links: Ints, rows: Ints, weights: Floats, matrices: _Matrices, surface: Surface
) -> None:
    """Fill the surface's blocks from the bonds between Lobatto points, the last panel first.

        bond from point a to point b = B[links[a]] ⋯ B[links[b] − 1] 1

    links: (panel × degree + 1,), the link that starts at each point. `rows` and `weights` are a
    Frame's, (frame's node, term). `matrices` are as in `_fill_blocks`.
    """
    size, first_block = chain.firsts.shape[1], surface.first_block
    degree = surface.blocks.shape[1] - 1
    bonds = np.ones((size, 1))
    for panel in range(first_block.size - 2, -1, -1):
        maturities = (first_block[panel + 1] - first_block[panel]) * degree + 1
        later, bonds = bonds, np.zeros((size, (maturities + WIDTH - 1) // WIDTH * WIDTH))
        for i in range(size):
            for column in range(degree, maturities):
                bonds[i, column] = later[i, column - degree]
        values = np.empty((degree + 1, maturities, len(rows)))
        for node in range(degree, -1, -1):
            if node < degree:
                at = panel * degree + node
                bonds = backward_columns(chain, links[at], links[at + 1], bonds)
                for i in range(size):
                    bonds[i, node] = 1.0
            take_columns(rows, weights, bonds, values[node])
        _fill_blocks(values, matrices, surface.blocks[first_block[panel] : first_block[panel + 1]])


@inline
def _transform(matrix: Floats, source: Floats, target: Floats, first: int, stride: int) -> None:
    """target[first + i·stride] = Σⱼ matrix[i, j] source[first + j·stride].

    `matrix` is square. `source` and `target` are (row, WIDTH).
    """
    for row in range(len(matrix)):
        result = splat(0.0)
        for column in range(len(matrix)):
            result += matrix[row, column] * load(source, (first + column * stride) * WIDTH)
        store(target, (first + row * stride) * WIDTH, result)


@inline_owning
def _fill_blocks(values: Floats, matrices: _Matrices, blocks: Floats) -> None:
    """From one panel's bonds to coefficients:  blocks[q] = M V Mᵀ, V[a, b] = values[a, q·d + b].

    With the degree d, `matrices` are `_triangle_to_powers`, ((d + 1)², (d + 1)²), which serves
    q = 0, and M = `to_powers`, (d + 1, d + 1).
    values: (d + 1, block × d + 1, node). blocks: (block, d + 1, d + 1, node).
    """
    (order, maturities, size), (triangle, line) = values.shape, matrices
    powers, spare = np.empty((order * order, WIDTH)), np.empty((order * order, WIDTH))
    for block in range(blocks.shape[0]):
        for i in range(0, size, WIDTH):
            corner = block * (order - 1) * size + i
            # Working on differences from one corner keeps rounding small.
            base = load(values, corner)
            for u in range(order):
                for v in range(order):
                    change = load(values, corner + (u * maturities + v) * size) - base
                    store(powers if block else spare, (u * order + v) * WIDTH, change)
            if block:
                for u in range(order):
                    _transform(line, powers, spare, u * order, 1)
                for v in range(order):
                    _transform(line, spare, powers, v, order)
            else:
                _transform(triangle, spare, powers, 0, 1)
            store(powers, 0, load(powers, 0) + base)
            for power in range(order * order):
                at = (block * order * order + power) * size + i
                store(blocks, at, load(powers, power * WIDTH))


@inline
def interval_of(edges: Floats, t: float) -> int:
    """The interval that holds t. An edge belongs to the interval after it, but for the last."""
    low, high = 0, edges.size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if edges[middle] <= t:
            low = middle
        else:
            high = middle
    return low


@inline
def local_time(edges: Floats, t: float) -> tuple[int, float]:
    """The panel p that holds t, and 2(t − edges[p])/(edges[p + 1] − edges[p]) − 1."""
    panel = interval_of(edges, t)
    return panel, 2.0 * (t - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1.0


@inline
def locate(surface: Surface, t: float, maturity: float) -> tuple[int, float, float]:
    """The block for t and maturity, and their local times."""
    if surface.first_block.size == 0:
        panel, v = local_time(surface.edges, maturity - t)
        return panel, 0.0, v
    early, u = local_time(surface.edges, t)
    late, v = local_time(surface.edges, maturity)
    return surface.first_block[early] + late - early, u, v


@inline
def evaluate(blocks: Floats, block: int, u: float, v: float, state: int) -> Lanes:
    """Σᵢⱼ blocks[block, i, j, n] uⁱ vʲ, at the eight nodes n from `state` on."""
    _, rows, columns, size = blocks.shape
    result = splat(0.0)
    for row in range(rows - 1, -1, -1):
        inner = splat(0.0)
        for column in range(columns - 1, -1, -1):
            at = ((block * rows + row) * columns + column) * size + state
            inner = inner * v + load(blocks, at)
        result = result * u + inner
    return result
