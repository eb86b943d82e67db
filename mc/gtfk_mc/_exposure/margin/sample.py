"""The quantile itself, from a sample of scenarios, on the paths whose quadratic may be in error.

The sample is a run of Sobol points, spread wider than the risks' law and weighed back to it. Each
row of each block takes another run, so that the errors average out.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, inline, kernel
from gtfk_kernels.elementary import exp, largest
from gtfk_kernels.lanes import at_least, if_less, lane, load, splat, store, to_double, total
from gtfk_mc._exposure.margin.probes import Margins, Probes
from gtfk_mc._exposure.margin.scenarios import Scenarios
from gtfk_mc._sampling.sobol import SCRAMBLINGS, sobol_normals, stratified_normals

MOST_BATCHES = 8
# A margin is judged as if it were at least these shares of the path's other one, and of the mean.
_OF_THE_OTHER, _OF_THE_MEAN = 0.25, 0.05
# Margins under this share of the mean take a quarter of the points, for much the same error.
_SMALL = 0.25
_RESOLUTION, _GOLDEN = 1e-3, (5**0.5 - 1) / 2


class Sample(NamedTuple):
    """weights[point] are 1 on average."""

    tail: float
    directions: Any
    keys: Any
    block: Ints
    weights: Floats


@inline
def _batches(dimensions: int) -> int:
    if dimensions <= 2:
        return max(dimensions, 1)
    return 4 if dimensions < 10 else MOST_BATCHES


@kernel
def choose_sample(
    probes: Probes, sample: Sample, errors: Floats, found: Margins, scenarios: Scenarios
) -> None:
    """List in `scenarios` the row's paths whose margin is under its error indicator, and draw.

    `errors` are (side, path).
    """
    row, rows, layer = scenarios.turn[0], len(found.sampled), found.sampled.size
    live = np.flatnonzero(probes.layout[row]["count"])
    mean, count, batches = splat(0.0), 0, _batches(live.size)
    for at in range(row * BLOCK, (row + 1) * BLOCK, WIDTH):
        mean += load(found.amounts, at) + load(found.amounts, layer + at)
    usual = total(mean) / (2 * BLOCK)
    for i in range(0, BLOCK, WIDTH):
        at, suspect = row * BLOCK + i, splat(0.0)
        for side in range(2):
            amount = load(found.amounts, side * layer + at)
            other = load(found.amounts, (1 - side) * layer + at)
            size = at_least(at_least(amount, _OF_THE_OTHER * other), _OF_THE_MEAN * usual)
            suspect = if_less(size, load(errors, side * BLOCK + i), 1.0, suspect)
        store(found.sampled, at, suspect)
        # Today all paths are one.
        for path in range(i, min(i + WIDTH, BLOCK if row else 1) if total(suspect) else i):
            larger = max(found.amounts[0, row, path], found.amounts[1, row, path])
            needed = max(batches // 4, 1) if larger < _SMALL * usual else batches
            for batch in range(needed if found.sampled[row, path] else 0):
                scenarios.picks[0, count], scenarios.paths[count] = batch, path
                count += 1
    scenarios.counts[row], found.counts[row] = count, 2 * (count > 0)
    if count:
        number, root = sample.block[0] * rows + row, _root(probes.correlations[row], live)
        _draw(sample, live, root, probes.deviations, number, scenarios.normals[:batches])


@kernel
def _root(correlations: Floats, live: Ints) -> Floats:
    """The Cholesky factor of the live risks. One that the earlier ones settle adds no column.

    `correlations` are (risk, risk), and the result is (live risk, live risk).
    """
    root = np.zeros((live.size, live.size))
    for i in range(live.size):
        for j in range(i + 1):
            left = correlations[live[i], live[j]]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            if i == j:
                root[i, i] = left**0.5 if left > 1e-10 else 0.0
            elif root[j, j] and abs(left) > 1e-12:
                root[i, j] = left / root[j, j]
    return root


@kernel
def _draw(
    sample: Sample, live: Ints, root: Floats, deviations: float, number: int, normals: Floats
) -> None:
    """normals = √v · root · z, of (batch, risk, lane), with weights v^(n/2) exp((1 − v)|z|²/2).

    z is the `number`-th run of Sobol points in the n live risks.
    """
    (batches, risks, _), size = normals.shape, len(normals) * BLOCK
    # This spread gives the points about the mean square of those in the tail. It varies, or the
    # quantile would always fall at one place in its stratum.
    variance = 1.0 + deviations**2 / live.size * (0.8 + 0.4 * (number * _GOLDEN % 1.0))
    drawn = np.empty(size, np.float32)
    run = (number // SCRAMBLINGS * size) & 0x7FFFFFFF, number % SCRAMBLINGS
    normals[:], sample.weights[:size] = 0.0, 0.0
    for k in range(live.size):
        if k < len(sample.directions):
            sobol_normals(sample.directions[k], sample.keys[k], run, drawn)
        else:
            stratified_normals(sample.keys[k], run, drawn)
        for point in range(0, size, WIDTH):
            z = to_double(load(drawn, point))
            store(sample.weights, point, load(sample.weights, point) + z * z)
        for j, risk in enumerate(live):
            loading = root[j, k] * variance**0.5
            for batch in range(batches if loading else 0):
                for i in range(0, BLOCK, WIDTH):
                    at, z = (batch * risks + risk) * BLOCK + i, load(drawn, batch * BLOCK + i)
                    store(normals, at, load(normals, at) + loading * to_double(z))
    scale = variance ** (0.5 * live.size)
    for point in range(0, size, WIDTH):
        squares = load(sample.weights, point)
        store(sample.weights, point, scale * exp(0.5 * (1.0 - variance) * squares))


@inline
def _quantile_point(values: Floats, sign: float, base: float, sample: Sample) -> int:
    """The point at which the weight of the larger moves, sign × (value − base), passes the tail."""
    top = splat(0.0)
    for point in range(0, values.size, WIDTH):
        top = at_least(top, sign * (load(values, point) - base))
    low, high, tail = 0.0, largest(top), sample.tail * values.size
    for _ in range(40):
        if high - low <= _RESOLUTION * high:
            break
        middle, first, second = 0.5 * (low + high), splat(0.0), splat(0.0)
        limit = middle + sign * base
        for point in range(0, values.size, 2 * WIDTH):
            first += if_less(limit, sign * load(values, point), load(sample.weights, point), 0.0)
            at = point + WIDTH
            second += if_less(limit, sign * load(values, at), load(sample.weights, at), 0.0)
        low, high = (middle, high) if total(first + second) > tail else (low, middle)
    limit, best, chosen = high + sign * base, splat(-np.inf), splat(0.0)
    for point in range(0, values.size, WIDTH):
        value = sign * load(values, point)
        value = if_less(limit + 1e-12 * abs(limit), value, -np.inf, value)
        best, chosen = at_least(value, best), if_less(best, value, float(point), chosen)
    most = largest(best)
    for k in range(WIDTH):
        if lane(best, k) == most:
            return int(lane(chosen, k)) + k
    return 0


@kernel
def sampled_margins(
    sample: Sample, scenarios: Scenarios, values: Floats, called: Floats, found: Margins
) -> None:
    """Each listed path's margin: the weighted quantile of ±(values − called), at least 0.

    `values` are (batch, lane), with a path's batches one after another.
    """
    row, count, flat = scenarios.turn[0], scenarios.counts[scenarios.turn[0]], values.reshape(-1)
    for last in range(count):
        if last + 1 < count and scenarios.picks[0, last + 1]:
            continue
        first, path = last - scenarios.picks[0, last], scenarios.paths[last]
        moved = flat[first * BLOCK : (last + 1) * BLOCK]
        for side in range(2):
            sign, base = 1.0 - 2.0 * side, called[row, path]
            point = _quantile_point(moved, sign, base, sample)
            for each in range(path, path + 1 if row else BLOCK):
                found.amounts[side, row, each] = max(sign * (moved[point] - base), 0.0)
                for risk in range(found.points.shape[1]):
                    normal = scenarios.normals[point // BLOCK, risk, point % BLOCK]
                    found.points[2 * row + side, risk, each] = normal
