"""The bonds in which a row holds its fixed amounts, pooled so that a path reads only a few."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints

_POOLS = 3


class Holdings(NamedTuple):
    """On each of `rows`, an event's amount is held in the bond that is `due` then."""

    events: Ints
    rows: Ints
    due: Floats


class Pools(NamedTuple):
    """Each bond is held in the weighted sum of so many events' amounts, which follow in turn."""

    rows: Ints
    due: Floats
    counts: Ints
    events: Ints
    weights: Floats


def pooled(held: Holdings, kinks: Floats) -> Pools:
    """Of a row's many bonds between two `kinks`, three are kept, and interpolate the rest.

    What is held is a coupon less its forward, and the bond's own move is smaller still, so
    little is lost.
    """
    # A year's end counts as a kink, so that no interpolation spans more.
    kinks = np.union1d(kinks, np.arange(held.due.max(initial=0.0)))
    keys = held.rows * (kinks.size + 1) + np.searchsorted(kinks, held.due)
    order = np.lexsort((held.due, keys))
    events, rows, due = held.events[order], held.rows[order], held.due[order]
    _, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    many, starts, sizes = (
        np.repeat(sizes > _POOLS, sizes),
        starts[sizes > _POOLS],
        sizes[sizes > _POOLS],
    )
    first, pool = due[starts], np.repeat(np.arange(sizes.size), sizes)
    spans = due[starts + sizes - 1] - first
    s = (due[many] - first[pool]) / np.maximum(spans[pool], 1e-9)
    shares = (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)
    ones = np.ones(np.count_nonzero(~many), np.int64)
    return Pools(
        np.concatenate((rows[~many], *[rows[starts]] * _POOLS)),
        np.concatenate((due[~many], first, first + spans / 2, first + spans)),
        np.concatenate((ones, *[sizes] * _POOLS)),
        np.concatenate((events[~many], *[events[many]] * _POOLS)),
        np.concatenate((ones, *shares)),
    )
