"""The bonds in which a row holds its fixed amounts, pooled so that a path reads only a few."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints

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


def pooled(held: Holdings, times: Floats) -> Pools:
    """A row with many bonds keeps three, and interpolates the rest between those in maturity.

    What is held is a coupon's surprise, and the bond's own is smaller still, so little is lost.
    """
    order = np.argsort(held.rows, kind="stable")
    events, rows, due = held.events[order], held.rows[order], held.due[order]
    sizes = np.bincount(rows, minlength=times.size)
    first, last = np.full(times.size, np.inf), np.full(times.size, -np.inf)
    np.minimum.at(first, rows, due)
    np.maximum.at(last, rows, due)
    crowded = np.flatnonzero((sizes > _POOLS) & (last - times < 1.1))
    many = np.isin(rows, crowded)
    first, spans = first[crowded], (last - first)[crowded]
    own = np.searchsorted(crowded, rows[many])
    s = (due[many] - first[own]) / np.maximum(spans[own], 1e-9)
    shares = (1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)
    ones = np.ones(np.count_nonzero(~many), np.int64)
    return Pools(
        np.concatenate((rows[~many], *[crowded] * _POOLS)),
        np.concatenate((due[~many], first, first + spans / 2, first + spans)),
        np.concatenate((ones, *[sizes[crowded]] * _POOLS)),
        np.concatenate((events[~many], *[events[many]] * _POOLS)),
        np.concatenate((ones, *shares)),
    )
