"""Normal numbers that are a pure function of (seed, stream, path, step): Philox 4x32-10."""

import math
from typing import Any

from gtfk_kernels import WIDTH, Ints, Lanes, inline, kernel
from gtfk_kernels.elementary import from_whole, log
from gtfk_kernels.lanes import count_from, from_bits, sqrt, store, to_bits, to_single

STEPS_PER_DRAW = 4
_LOW = 0xFFFFFFFF


@inline
def philox(a: Lanes, b: Lanes, c: Lanes, d: Lanes, seed: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four 32-bit words from a counter of four (Salmon, Moraes, Dror and Shaw, 2011)."""
    low_key, high_key = seed & _LOW, (seed >> 32) & _LOW
    for _ in range(10):
        # Only the low halves matter, so they are masked just where they are multiplied.
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ low_key, second, (first >> 32) ^ d ^ high_key, first
        low_key, high_key = low_key + 0x9E3779B9, high_key + 0xBB67AE85
    return a & _LOW, b & _LOW, c & _LOW, d & _LOW


@inline
def _box_muller(radial: Lanes, angular: Lanes) -> tuple[Lanes, Lanes]:
    """Two normals, ±R cos θ and R sin θ, from two uniform 32-bit words.

    R = √(−2 ln u) with u = (radial + ½)/2³², and θ is uniform on (−π/2, π/2).
    """
    radius = sqrt(-2.0 * log((from_whole(radial) + 0.5) * 2.0**-32))
    # 31 bits give half an angle of the right half-plane, and the last bit mirrors it.
    t = (from_whole(angular >> 1) + (0.5 - 2.0**30)) * (math.pi * 2.0**-32)
    t2 = t * t
    t4 = t2 * t2
    tail = (1 / 362880 - t2 * (1 / 39916800)) + t4 * (1 / 6227020800)
    sine = t * ((1.0 - t2 * (1 / 6)) + t4 * ((1 / 120 - t2 * (1 / 5040)) + t4 * tail))
    tail = (1 / 40320 - t2 * (1 / 3628800)) + t4 * (1 / 479001600)
    cosine = (1.0 - t2 * 0.5) + t4 * ((1 / 24 - t2 * (1 / 720)) + t4 * tail)
    across = radius * (1.0 - 2.0 * sine * sine)
    return from_bits(to_bits(across) ^ (angular << 63)), 2.0 * radius * sine * cosine


@kernel
def draw_normals(seed: int, stream: int, block: Ints, out: Any) -> None:
    """Fill `out` with normals, four steps from each counter.

        out[4k : 4k + 4, i] = Box-Muller(Philox(counter = (path, k, stream), key = seed))

    The path's number, block[0] × paths + i, takes two words of the counter.
    out: (step, path), singles. The step count is a multiple of STEPS_PER_DRAW.
    """
    steps, width = out.shape
    zero = count_from(0) & 0
    for step in range(0, steps, STEPS_PER_DRAW):
        for i in range(0, width, WIDTH):
            path = count_from(block[0] * width + i)
            words = philox(path, path >> 32, zero + step // STEPS_PER_DRAW, zero + stream, seed)
            for k in range(0, STEPS_PER_DRAW, 2):
                first, second = _box_muller(words[k], words[k + 1])
                store(out, (step + k) * width + i, to_single(first))
                store(out, (step + k + 1) * width + i, to_single(second))
