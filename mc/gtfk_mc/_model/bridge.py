"""The states between nodes on which fixings and exercises depend.

An event's state is a weighted mean of the path at a few times in one step. Given the step's ends,
the events of one table have their exact joint law. The two slowest modes of the bridge take the
same normals in every table, so that different tables see nearly the same path.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk import Lattice, StateProcess
from gtfk_kernels import Floats, Ints, kernel
from gtfk_mc._model.state_lines import AnyLattice

_SHARED_MODES = 2
# A step has no more days than this, so no more independent states.
_MOST_NORMALS = 96
# A further normal is drawn only if it explains this share of the bridge's variance.
_WORTH_A_NORMAL = 1e-3


class Samples(NamedTuple):
    """Each time's event, and its share in that event's state."""

    events: Ints
    times: Floats
    shares: Floats

    @classmethod
    def alone(cls, times: Floats) -> "Samples":
        return cls(np.arange(times.size), times, np.ones(times.size))


class Bridge(NamedTuple):
    """An event's state is level + early · x(t[step]) + late · x(t[step + 1]) + loadings · normals.

    A mean of several states varies less than they do, by `lost_variances`.
    """

    steps: Ints  # (event,)
    levels: Floats
    early: Floats
    late: Floats
    loadings: Floats  # (event, normal)
    lost_variances: Floats


def bridges(lattice: AnyLattice, samples: Samples, count: int) -> list[Bridge]:
    """One for each state. Two states take the normals in pairs, which makes them correlated."""
    found = [_bridge(lattice.times, each, samples, count) for each in lattice.processes]
    if isinstance(lattice, Lattice):
        return found
    rho, width = lattice.model.model.correlation, max(x.loadings.shape[1] for x in found)
    padded = (np.pad(x.loadings, ((0, 0), (0, width - x.loadings.shape[1]))) for x in found)
    loadings: Any = map(np.kron, padded, ([1.0, 0.0], [rho, math.sqrt(1 - rho**2)]))
    return [each._replace(loadings=x) for each, x in zip(found, loadings, strict=True)]


def _bridge(nodes: Floats, process: StateProcess, samples: Samples, count: int) -> Bridge:
    order = np.argsort(samples.times, kind="stable")
    events, times, shares = samples.events[order], samples.times[order], samples.shares[order]
    m0, m1 = process.linear_drift

    def mean(values: Floats) -> Floats:
        return np.bincount(events, shares * values, count).astype(float)

    step = np.maximum(np.searchsorted(nodes, times) - 1, 0)
    spans = times - nodes[step], nodes[step + 1] - times, nodes[step + 1] - nodes[step]
    before, after, whole = (np.sinh(m1 * span) / m1 if m1 else span for span in spans)
    steps = np.zeros(count, np.int64)
    steps[events] = step
    early, late, inside = mean(after / whole), mean(before / whole), before * after > 0

    waves = np.pi * np.arange(1, _SHARED_MODES + 1)[:, None] / spans[2]
    modes = inside * np.sin(waves * spans[0]) * np.sqrt(2 / spans[2] / (m1**2 + waves**2))
    # Numbering events by their times makes the normals independent of the trades' order and sides.
    rank = np.lexsort((mean(times**2), mean(times), steps))
    number = np.argsort(rank)[events[inside]]
    sizes, clock = (shares * after / np.sqrt(whole))[inside], before[inside] / after[inside]
    shared = np.column_stack([mean(mode) for mode in modes])[rank]
    loadings = _loadings(step[inside], number, sizes, clock, whole[inside], shared)
    loadings = loadings[np.argsort(rank)]
    loadings = loadings[:, : np.flatnonzero(loadings.any(axis=0)).max(initial=-1) + 1]

    level = -m0 / m1 if m1 else 0.0
    lost = mean(before * (before + after) / whole) - late**2 * mean(whole)
    lost = (lost - (loadings**2).sum(axis=1)) * (np.bincount(events, minlength=count) > 1)
    sigmas = process.sigma * mean_scales(process, nodes[steps], nodes[steps + 1])
    levels = level * (1 - early - late)
    return Bridge(steps, levels, early, late, sigmas[:, None] * loadings, sigmas**2 * lost)


def mean_scales(process: StateProcess, starts: Floats, ends: Floats) -> Floats:
    """The share of the model's σ that is in force from each start to its end."""
    if process.vol_scale is None:
        return np.ones(starts.size)
    return np.array(list(map(process.mean_scale, starts.tolist(), ends.tolist())))


@kernel
def _loadings(
    step: Ints, event: Ints, sizes: Floats, clock: Floats, lengths: Floats, shared: Floats
) -> Floats:
    """The `shared` loadings, followed by a Cholesky factor of the covariance that they leave.

    Sample s adds sizes[s] × B(clock[s]) to its event, for one Brownian motion B a step. Samples
    come in order of time, and a step's events have consecutive numbers. `shared` is (event, 2),
    the result (event, normal), and the others (sample,).
    """
    loadings = np.zeros((len(shared), _SHARED_MODES + _MOST_NORMALS))
    first = 0
    while first < step.size:
        last, low, high = first, event[first], event[first]
        while last + 1 < step.size and step[last + 1] == step[first]:
            last += 1
            low, high = min(low, event[last]), max(high, event[last])
        members = high - low + 1
        column, left = np.empty(members), np.zeros(members)
        for normal in range(_SHARED_MODES):
            for g in range(members):
                loadings[low + g, normal] = shared[low + g, normal]
        # Each event's own variance, from the latest sample back.
        pending, since = np.zeros(members), np.zeros(members)
        for s in range(last, first - 1, -1):
            g = event[s] - low
            left[g] += pending[g] ** 2 * (since[g] - clock[s])
            pending[g], since[g] = pending[g] + sizes[s], clock[s]
        for g in range(members):
            left[g] += (
                pending[g] ** 2 * since[g] - shared[low + g, 0] ** 2 - shared[low + g, 1] ** 2
            )

        normal = _SHARED_MODES
        for pivot in range(members):
            if left[pivot] <= _WORTH_A_NORMAL * lengths[first] / 4 or normal == loadings.shape[1]:
                continue
            # Cov(B(u), the pivot) is the integral, up to u, of what the pivot has still to add.
            column[:] = 0.0
            remaining, integral, previous = pending[pivot], 0.0, 0.0
            for s in range(first, last + 1):
                integral += remaining * (clock[s] - previous)
                column[event[s] - low] += sizes[s] * integral
                previous = clock[s]
                if event[s] - low == pivot:
                    remaining -= sizes[s]
            deviation = math.sqrt(left[pivot])
            for g in range(members):
                for earlier in range(normal):
                    column[g] -= loadings[low + g, earlier] * loadings[low + pivot, earlier]
            for g in range(members):
                loadings[low + g, normal] = column[g] / deviation
                left[g] -= loadings[low + g, normal] ** 2
            normal += 1
        first = last + 1
    return loadings
