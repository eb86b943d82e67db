"""Scrambled Sobol points, as normal numbers in single precision.

Path p is point p // SCRAMBLINGS of scrambling p % SCRAMBLINGS. Scramblings are independent, and
each point of one is uniform, so their means are unbiased and their scatter is an honest error.

A `Run` of points is the first one's number, and the scrambling that they all take, or −1 if each
point is taken by all scramblings in turn.
"""

import functools
import importlib.resources
from typing import Any

import numpy as np

from gtfk_kernels import WIDTH, Ints, Lanes, inline, kernel
from gtfk_kernels.lanes import from_bits, item, load, reversed_bits, sqrt, store, to_bits, to_single

SCRAMBLINGS, DIMENSIONS, _BITS = 16, 256, 32
_KEYS = 2
Run = tuple[int, int]
_COUNTING = np.arange(SCRAMBLINGS, dtype=np.uint32)
_ONE, _ROOT_HALF = 0x3F800000, 0x3F3504F3
# z/(2p − 1) in powers of t = (√(5 − ln 4p(1 − p)) − 3.7)/1.47, by least squares. Good to 1e-6.
_QUANTILE = np.array(
    [
        [3.9326409, 2.61093084, -0.246765039, 0.0956416449],
        [0.0180372029, -0.104173698, 0.13413985, -0.114928574],
        [0.0607872792, 0.0731747236, -0.167801173, 0.0378314006],
        [0.100911128, -0.0437390887, -0.0222117956, 0.0105671544],
    ],
    np.float32,
).ravel()


@functools.cache
def directions() -> Any:
    """Direction numbers with reversed bits, indexed [dimension, bit of the point's number]."""
    text = importlib.resources.files(__package__).joinpath("sobol_directions.txt").read_text()
    first = np.zeros((DIMENSIONS, 1 + _BITS), np.int64)
    for row, line in zip(first[1:], text.splitlines()[2:], strict=True):
        row[: line.count(" ") + 1] = line.split()
    polynomials, initial = first[:, 0].copy(), first[:, 1:].copy()
    numbers = _continued(polynomials, initial)
    bits = (numbers[:, :, None] >> (np.arange(_BITS)[:, None] - np.arange(_BITS)).clip(0)) & 1
    return (np.tril(bits) << np.arange(_BITS)).sum(axis=2).astype(np.uint32)


@kernel
def _continued(polynomials: Ints, numbers: Ints) -> Ints:
    """Extend each dimension's first d direction numbers, in place, by Sobol's recurrence.

        m[k] = m[k − d] ⊕ 2a₁ m[k − 1] ⊕ 4a₂ m[k − 2] ⊕ … ⊕ 2ᵈ m[k − d]

    The bits of a primitive polynomial of degree d are 1, a₁, a₂, …, 1. With d = 0 every m is 1.
    polynomials: (dimension,). `numbers` and the result: (dimension, bit).
    """
    for dimension in range(polynomials.size):
        polynomial, m, degree = polynomials[dimension], numbers[dimension], 0
        while polynomial >> (degree + 1):
            degree += 1
        for k in range(degree, _BITS):
            m[k] = m[k - degree] if degree else 1
            for back in range(1, degree + 1):
                if (polynomial >> (degree - back)) & 1:
                    m[k] ^= m[k - back] << back
    return numbers


def scrambling_keys(seed: int, stream: int, count: int) -> Any:
    """Indexed [variable, key, scrambling]. A variable's keys do not depend on `count`."""
    words = np.random.Philox(key=seed + (stream << 64)).random_raw(count * _KEYS * SCRAMBLINGS // 2)
    return words.view(np.uint32).reshape(count, _KEYS, SCRAMBLINGS)


@inline
def run_of(block: int, size: int, blocks_each: int) -> Run:
    """With `blocks_each`, the first so many blocks take the first scrambling, and so on."""
    if blocks_each:
        return block % blocks_each * size, block // blocks_each
    return block * (size // SCRAMBLINGS), -1


@inline
def _keys(keys: Any, scrambling: int, i: int) -> tuple[Lanes, Lanes]:
    """The addend and the odd multiplier of scramblings i to i + 7, or of `scrambling` if ≥ 0."""
    first, second = load(keys, i), load(keys, i + SCRAMBLINGS)
    if scrambling >= 0:
        first = (first & 0) | item(keys, scrambling)
        second = (second & 0) | item(keys, scrambling + SCRAMBLINGS)
    return first, second | 1


@inline
def _point(direction: Any, number: int) -> int:
    """The XOR of direction[b] over the bits b of the Gray code n ⊕ (n >> 1) of a point's number."""
    gray, point, bit = number ^ (number >> 1), 0, 0
    while gray >> bit:
        point ^= item(direction, bit) * ((gray >> bit) & 1)
        bit += 1
    return point


@inline
def _scrambled(word: Lanes, keys: tuple[Lanes, Lanes]) -> Lanes:
    """Owen's nested scrambling of a reversed word, by a hash in which no bit sees a higher one.

    The form is Laine and Karras's (2011), with N. Vegdahl's multipliers.
    """
    addend, multiplier = keys
    word = word ^ (word * 0x3D20ADEA)
    word = (word + addend) * multiplier
    word = word ^ (word * 0x05526C56)
    return word ^ (word * 0x53A22864)


@kernel
def sobol_normals(direction: Any, keys: Any, run: Run, out: Any) -> None:
    """One dimension of a run of points, as normals.

        z(n) = Φ⁻¹((word + ½)/2³²)        word = reversed bits of `_scrambled`(`_point`(n))

    direction: (bit,). keys: (key, scrambling). out: (path,), a multiple of SCRAMBLINGS.
    """
    (first, scrambling), offsets = run, np.zeros(SCRAMBLINGS, np.uint32)
    stride = 1 if scrambling < 0 else SCRAMBLINGS
    for k in range(stride):
        offsets[k] = _point(direction, k)
    start = _point(direction, first)
    # A point is linear in its number's bits, and `first` has none in common with those added.
    for n in range(out.size // SCRAMBLINGS):
        point = start ^ _point(direction, n * stride)
        for i in range(0, SCRAMBLINGS, WIDTH):
            word = _scrambled(load(offsets, i) ^ point, _keys(keys, scrambling, i))
            store(out, n * SCRAMBLINGS + i, from_bits(reversed_bits(word)))
    _to_normals(out)


@kernel
def stratified_normals(keys: Any, run: Run, out: Any) -> None:
    """Evenly spaced points, in a random order that keeps each run of 2ᵏ evenly spaced.

        z(n) = Φ⁻¹((word + ½)/2³²)        word = `_scrambled`(reversed bits of n)

    keys: (key, scrambling). out: (path,), a multiple of SCRAMBLINGS.
    """
    first, scrambling = run
    stride = 1 if scrambling < 0 else SCRAMBLINGS
    low, high = _keys(keys, scrambling, 0), _keys(keys, scrambling, WIDTH)
    near = reversed_bits(load(_COUNTING, 0) & (stride - 1))
    far = reversed_bits(load(_COUNTING, WIDTH) & (stride - 1))
    for n in range(out.size // SCRAMBLINGS):
        number = reversed_bits((near & 0) | (first + n * stride))
        store(out, n * SCRAMBLINGS, from_bits(_scrambled(number | near, low)))
        store(out, n * SCRAMBLINGS + WIDTH, from_bits(_scrambled(number | far, high)))
    _to_normals(out)


@kernel
def _to_normals(values: Any) -> None:
    """From uniform 32-bit words to normals, in place:  z = Φ⁻¹(p), with p = (word + ½)/2³².

    values: (path,), singles that hold the words' bits. Three short loops keep the pipeline full.
    They find 4p(1 − p), then √(5 − ln 4p(1 − p)), then z from _QUANTILE.
    """
    stages = np.empty(64 * WIDTH, np.float32)
    for first in range(0, values.size, stages.size):
        count = min(stages.size, values.size - first)
        for i in range(0, count, WIDTH):
            word = to_bits(load(values, first + i))
            tail = (to_single(word ^ (0 - (word >> 31))) + 0.5) * 2.0**-32
            store(stages, i, 4.0 * tail * (1.0 - tail))
            store(values, first + i, (to_single(word ^ (1 << 31)) + 0.5) * 2.0**-31)
        for i in range(0, count, WIDTH):
            shifted = to_bits(load(stages, i)) + (_ONE - _ROOT_HALF)
            mantissa = from_bits((shifted & 0x7FFFFF) + _ROOT_HALF)
            s = (mantissa - 1.0) / (mantissa + 1.0)
            s2 = s * s
            log = s * ((2.0 + s2 * (2 / 3)) + s2 * s2 * (2 / 5 + s2 * (2 / 7)))
            halvings = to_single(127 - (shifted >> 23))
            store(stages, i, sqrt(halvings * 0.6931471805599453 + 5.0 - log))
        for i in range(0, count, WIDTH):
            t = (load(stages, i) - 3.7) * (1 / 1.47)
            t2 = t * t
            t4 = t2 * t2
            low = _cubic(0, t, t2) + t4 * _cubic(4, t, t2)
            high = _cubic(8, t, t2) + t4 * _cubic(12, t, t2)
            store(values, first + i, load(values, first + i) * (low + t4 * t4 * high))


@inline
def _cubic(k: int, t: Lanes, t2: Lanes) -> Lanes:
    """Σⱼ _QUANTILE[k + j] tʲ, for j = 0 to 3."""
    return (_QUANTILE[k] + t * _QUANTILE[k + 1]) + t2 * (_QUANTILE[k + 2] + t * _QUANTILE[k + 3])
