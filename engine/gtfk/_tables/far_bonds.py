"""Bonds whose two times lie in different panels, in memory that is linear in the panels.

Such a bond is a product of steps. As functions of the state, all the bonds that start at one edge
of a panel are sums of a few dozen. So each stretch of steps shrinks to a small matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from gtfk._lattice.frame import Frame
from gtfk._lattice.surface import to_powers
from gtfk._steps.chain import Chain, backward_columns
from gtfk_kernels import WIDTH, Floats, Ints, inline, kernel
from gtfk_kernels.lanes import item, load, padded, splat, store, total

# Rounding leaves errors of this share of the largest bond at a node.
ROUNDING = 1e-15
# Up to this size, memory is spent to make a single read several times quicker.
_PRODUCT_BYTES = 5e7


class FarBonds(NamedTuple):
    """For t in panel p and T in a later panel q, at the local times u and v, and with the edges e:

        relative bond = D(e[p])/D(e[q]) · (Σⱼ vʲ ends[q, j]) M[q − 1] ⋯ M[p + 1] S(u) bases[p]

        S(u) = Σᵢ uⁱ starts[p, i]          M[k] = moves[k]

    D is today's curve. jumps[k] is M[k] ⋯ M[landings[k]], which crosses many panels at once.
    """

    bases: Floats  # (panel, function, node)
    starts: Floats  # (panel, power of u, term, function)
    ends: Floats  # (panel, power of v, term)
    moves: Floats  # (panel, term, term)
    jumps: Floats  # (panel, term, term)
    landings: Ints  # (panel,)
    products: Floats  # (panel, power of u, term, node)  starts × bases, or empty if that is large

    @classmethod
    def of(cls, bases: Floats, starts: Floats, ends: Floats, moves: Floats) -> "FarBonds":
        """Jumps have the lengths 1, 1, 3, 1, 1, 3, 7…, so a bond needs a logarithmic number."""
        jumps, landings = moves.copy(), np.arange(len(moves))
        for k in range(2, len(moves)):
            second = landings[k - 1] - 1
            if second >= 0 and k - 1 - landings[k - 1] == second - landings[second]:
                jumps[k], landings[k] = moves[k] @ jumps[k - 1] @ jumps[second], landings[second]
        count = len(bases) * (8.0 * math.prod(starts.shape[:3]) * bases.shape[2] < _PRODUCT_BYTES)
        products = starts[:count] @ bases[:count, None]
        return cls(bases, starts, ends, moves, jumps, landings, products)


NO_FAR_BONDS = FarBonds.of(*(np.empty((0,) * each) for each in (3, 4, 3, 3)))


def far_bonds(chain: Chain, links: Ints, discounts: Floats, frame: Frame, least: float) -> FarBonds:
    """Drop whatever is smaller than `least`.

    links: (panel × degree + 1,), the link that starts at each of the panels' Lobatto points.
    discounts: (panel,), today's forward bond over each.
    """
    size, degree = chain.firsts.shape[1], (links.size - 1) // discounts.size
    # The bonds at the later edge, as (term, node), with the largest terms first.
    later, powers, parts = np.empty((0, size)), to_powers(degree), []
    for panel in reversed(range(discounts.size)):
        own, terms = links[panel * degree : (panel + 1) * degree + 1], len(later)
        bonds = _panel_bonds(chain, own, later * discounts[panel])
        # Where Gaussian rates make bonds huge, they keep their digits and not their decimals.
        sizes = np.maximum(np.abs(bonds[:terms]).max(axis=0, initial=0.0) * ROUNDING / least, 1.0)
        functions, weights = _row_basis(bonds / sizes, least)
        functions *= sizes
        starts = weights[: (degree + 1) * terms].reshape(degree + 1, terms, len(functions))
        ends = weights[(degree + 1) * terms :]
        left, singular, right = np.linalg.svd(np.vstack([starts[0], ends]), full_matrices=False)
        kept = singular > least
        later = (singular[kept, None] * right[kept]) @ functions
        parts.append(
            (
                frame.take(functions.T),
                np.tensordot(powers, starts, 1),
                powers @ left[terms:, kept],
                left[:terms, kept],
            )
        )
    bases, all_starts, all_ends, moves = zip(*reversed(parts), strict=True)
    count, terms = padded(max(map(len, bases))), padded(max(each.shape[1] for each in all_ends))
    return FarBonds.of(
        _stacked(bases, count, frame.grid.size),
        trimmed(_stacked(all_starts, degree + 1, terms, count), least),
        _stacked(all_ends, degree + 1, terms),
        _stacked(moves, terms, terms),
    )


def trimmed(values: Floats, least: float) -> Floats:
    """Without the digits that are far below `least`, so that a saved table packs well."""
    unit = 2.0 ** math.floor(math.log2(least / 200))
    return np.round(values / unit) * unit


def _stacked(arrays: tuple[Floats, ...], *shape: int) -> Floats:
    """Each is filled up with zeros to that shape."""
    stack = np.zeros((len(arrays), *shape))
    for place, array in zip(stack, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return stack


@kernel
def _panel_bonds(chain: Chain, links: Ints, later: Floats) -> Floats:
    """`later` rolled back to each of a panel's points, and then the bonds from its start to each.

    links: (point,). later: (term, node). The result is (point × term + point, node).
    """
    (terms, size), points = later.shape, links.size
    bonds = np.empty((points * terms + points, size))
    columns = np.zeros((size, (terms + points + WIDTH - 1) // WIDTH * WIDTH))
    for i in range(size):
        for term in range(terms):
            columns[i, term] = later[term, i]
    for point in range(points - 1, -1, -1):
        if point < points - 1:
            columns = backward_columns(chain, links[point], links[point + 1], columns)
        for i in range(size):
            columns[i, terms + point] = 1.0
            for term in range(terms + points * (point == 0)):
                bonds[point * terms + term if term < terms else (points - 1) * terms + term, i] = (
                    columns[i, term]
                )
    return bonds


@inline
def _dot(rows: Floats, row: int, other: Floats) -> float:
    sums = splat(0.0)
    for i in range(0, other.size, WIDTH):
        sums += load(rows, row * other.size + i) * load(other, i)
    return total(sums)


@kernel
def _row_basis(rows: Floats, least: float) -> tuple[Floats, Floats]:
    """Orthonormal functions and weights, with rows = weights · functions but for a norm of `least`.

    This is Gram-Schmidt on the largest row that is left. rows: (row, node), and is overwritten.
    """
    count, size = rows.shape
    functions, weights = np.empty((size, size)), np.zeros((size, count))
    squares, rank = np.empty(count), 0
    for row in range(count):
        squares[row] = _dot(rows, row, rows[row])
    while rank < size and squares.max() > least * least:
        pivot, function = squares.argmax(), functions[rank]
        for i in range(size):
            function[i] = rows[pivot, i] / math.sqrt(squares[pivot])
        for row in range(count):
            if squares[row] > least * least:
                weights[rank, row] = weight = _dot(rows, row, function)
                sums = splat(0.0)
                for i in range(0, size, WIDTH):
                    left = load(rows, row * size + i) - weight * load(function, i)
                    store(rows, row * size + i, left)
                    sums += left * left
                squares[row] = total(sums)
        rank += 1
    return functions[:rank], weights[:rank].T


@inline
def _clear(values: Floats) -> None:
    for i in range(0, values.size, WIDTH):
        store(values, i, splat(0.0))


@inline
def _add_product(scale: float, vector: Floats, matrix: Floats, first: int, out: Floats) -> None:
    """out += scale · vector · matrix[:, first : first + out.size]."""
    width = matrix.shape[1]
    for i in range(0, out.size, WIDTH):
        even, odd = splat(0.0), splat(0.0)
        for k in range(0, vector.size, 2):
            even += item(vector, k) * load(matrix, k * width + first + i)
            odd += item(vector, k + 1) * load(matrix, (k + 1) * width + first + i)
        store(out, i, load(out, i) + scale * (even + odd))


@inline
def fill_far(
    far: FarBonds, early: int, u: float, late: int, v: float, first: int, room: Floats, out: Floats
) -> None:
    """The sum of `FarBonds`, without the curve's ratio, at the nodes from `first` on.

    `room` is zeros, of (2 × term + function,).
    """
    _, points, terms, _ = far.starts.shape
    now, then, weights = room[:terms], room[terms : 2 * terms], room[2 * terms :]
    for power in range(points - 1, -1, -1):
        for i in range(0, terms, WIDTH):
            store(now, i, v * load(now, i) + load(far.ends, (late * points + power) * terms + i))
    panel = late - 1
    while panel > early:
        leaps = far.landings[panel] > early
        _clear(then)
        _add_product(1.0, now, far.jumps[panel] if leaps else far.moves[panel], 0, then)
        now, then, panel = then, now, (far.landings[panel] if leaps else panel) - 1
    scale = 1.0
    _clear(out)
    for power in range(points):
        if far.products.size:
            _add_product(scale, now, far.products[early, power], first, out)
        else:
            _add_product(scale, now, far.starts[early, power], 0, weights)
        scale *= u
    if not far.products.size:
        _add_product(1.0, weights, far.bases[early], first, out)
