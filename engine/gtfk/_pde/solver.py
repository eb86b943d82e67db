"""exp(tA)v for a banded finite-difference matrix A, by a contour integral of its resolvent.

The contour is the parabola of Weideman and Trefethen (2007), with 32 points. They come in
conjugate pairs, and eight complex systems are solved side by side.
"""

import functools
import math

import numpy as np

from gtfk_kernels import WIDTH, Floats, kernel
from gtfk_kernels.lanes import load, splat, store, total

HALF = 4
_BAND = 2 * HALF + 1
_ANGLES = (np.arange(16) + 0.5) * math.pi / 16
_POLES = 32 * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_RESIDUES = 2 * np.exp(_POLES) * (0.25 + 0.2388j * _ANGLES)
_CONTOUR = np.array([_POLES.real, _POLES.imag, _RESIDUES.real, _RESIDUES.imag])
_POLE_RE, _POLE_IM, _RESIDUE_RE, _RESIDUE_IM = range(0, _CONTOUR.size, _POLES.size)


@functools.cache
def _central(half: int) -> Floats:
    """The weights of the first and second derivatives on 2·half + 1 points, padded to the band."""
    offsets = np.arange(-half, half + 1.0)
    weights = np.linalg.inv(np.vander(offsets, increasing=True))[1:3] * [[1.0], [2.0]]
    return np.pad(weights, ((0, 0), (HALF - half, HALF - half)))


def generator(drift: Floats, vol: Floats, killing: Floats, spacing: float) -> Floats:
    """The rows of A = drift·∂ + vol²/2·∂² − killing, to eighth order. The two ends reflect.

    The arrays are (node,). The result is (node, diagonal), with A[i, i + k − HALF] at [i, k].
    """
    speed, diffusion = drift / spacing, 0.5 * (vol / spacing) ** 2
    both = np.column_stack((speed, diffusion))
    rows = np.einsum("nd,dk->nk", both, _central(HALF))
    for half in range(1, HALF):
        rows[[half, -1 - half]] = np.einsum("nd,dk->nk", both[[half, -1 - half]], _central(half))
    for end, inward in ((0, 1), (-1, -1)):
        rows[end] = 0.0
        rows[end, HALF + inward] = 2 * diffusion[end] + max(inward * speed[end], 0.0)
    # Rows that sum to the killing alone keep a constant constant, whatever the rounding.
    rows[:, HALF] = 0.0
    rows[:, HALF] = -rows.sum(axis=1) - killing
    return rows


def transposed(rows: Floats) -> Floats:
    """The rows of Aᵀ, from those of A."""
    wide = np.pad(rows, ((HALF, HALF), (0, 0)))
    return np.column_stack([wide[k : k + len(rows), -1 - k] for k in range(_BAND)])


def evolved(rows: Floats, values: Floats, time: float, steps: int) -> Floats:
    """exp(time·A) values, in so many equal steps."""
    return _apply(_factorise(rows * (time / steps)), values, steps)


@kernel
def _factorise(rows: Floats) -> Floats:
    """The factors LU = zₖ − A, at each pole zₖ of the contour. L has a unit diagonal.

    U's diagonal holds its reciprocal. No pole is near the spectrum, so no pivoting is needed.
    rows: (node, diagonal), those of A. The result is (batch, node + HALF, diagonal, real or
    imaginary, pole in the batch).
    """
    size, batches = len(rows), _CONTOUR.shape[1] // WIDTH
    factors = np.zeros((batches, size + HALF, _BAND, 2, WIDTH))
    entry, line = 2 * WIDTH, _BAND * 2 * WIDTH
    for batch in range(batches):
        base = batch * (size + HALF) * line
        for i in range(size):
            for k in range(_BAND):
                store(factors, base + i * line + k * entry, splat(-rows[i, k]))
            at = base + i * line + HALF * entry
            store(factors, at, load(factors, at) + load(_CONTOUR, _POLE_RE + batch * WIDTH))
            store(factors, at + WIDTH, load(_CONTOUR, _POLE_IM + batch * WIDTH))
        for i in range(size):
            at = base + i * line + HALF * entry
            re, im = load(factors, at), load(factors, at + WIDTH)
            norm = 1.0 / (re * re + im * im)
            re, im = re * norm, 0.0 - im * norm
            store(factors, at, re)
            store(factors, at + WIDTH, im)
            for down in range(1, HALF + 1):
                below = at + down * (line - entry)
                a, b = load(factors, below), load(factors, below + WIDTH)
                a, b = a * re - b * im, a * im + b * re
                store(factors, below, a)
                store(factors, below + WIDTH, b)
                for k in range(entry, (HALF + 1) * entry, entry):
                    c, d = load(factors, at + k), load(factors, at + k + WIDTH)
                    real, imaginary = below + k, below + k + WIDTH
                    store(factors, real, load(factors, real) - a * c + b * d)
                    store(factors, imaginary, load(factors, imaginary) - a * d - b * c)
    return factors


@kernel
def _apply(factors: Floats, values: Floats, steps: int) -> Floats:
    """Apply exp(A) v ≈ Re Σₖ cₖ (zₖ − A)⁻¹ v to `values`, `steps` times. The cₖ are _RESIDUES.

    `factors` are as from `_factorise`. `values` and the result are (node,).
    """
    size, entry, line = values.size, 2 * WIDTH, _BAND * 2 * WIDTH
    solution = np.zeros((size + 2 * HALF, 2, WIDTH))
    for _ in range(steps):
        result = np.zeros(size)
        for batch in range(len(factors)):
            real = load(_CONTOUR, _RESIDUE_RE + batch * WIDTH)
            imaginary = load(_CONTOUR, _RESIDUE_IM + batch * WIDTH)
            for direction in (1, -1):
                for count in range(size):
                    i = count if direction == 1 else size - 1 - count
                    at, row = (batch * (size + HALF) + i) * line + HALF * entry, (i + HALF) * entry
                    if direction == 1:
                        re, im = splat(values[i]), splat(0.0)
                    else:
                        re, im = load(solution, row), load(solution, row + WIDTH)
                    for k in range(HALF, 0, -1):
                        back = direction * k * entry
                        a, b = load(factors, at - back), load(factors, at - back + WIDTH)
                        c, d = load(solution, row - back), load(solution, row - back + WIDTH)
                        re, im = re - a * c + b * d, im - a * d - b * c
                    if direction == -1:
                        a, b = load(factors, at), load(factors, at + WIDTH)
                        re, im = re * a - im * b, re * b + im * a
                        result[i] += total(real * re - imaginary * im)
                    store(solution, row, re)
                    store(solution, row + WIDTH, im)
        values = result
    return values
