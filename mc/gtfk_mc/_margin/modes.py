"""The few shapes of a rate's path inside a margin period that its fixings and exercises feel."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Flags, Floats, Ints
from gtfk_mc._tables.table_builder import TableBuilder
from gtfk_mc._tables.values import ValueTable

_MOST_DAYS = 3
# A further day gets a mode if it has this share of the first one's variance left.
_WORTH_A_MODE = 0.01


class Modes(NamedTuple):
    """shapes[row, mode, day] are of a Brownian bridge over a period of length 1.

    Events whose size depends on the path get a mode for each of their days, the largest first. All
    others get one between them, which leaves none of their sum's variance out. A mode is `kinked`
    on a row where an option's payoff turns on it.
    """

    shapes: Floats
    kinked: Flags

    @classmethod
    def of(cls, builder: TableBuilder, table: ValueTable, calls: Ints, period: int) -> "Modes":
        """`calls` are days from today."""
        (events, times, shares), (links, _, terms, splines) = builder.samples, table.events
        at, window = builder.rates.start, calls[:, None] + np.arange(period + 1)
        slopes = (splines[:, at + 1] - splines[:, at - 1]) * np.where(links[:, 2], 1, terms[:, 0])
        optional = terms[events, 1] > -np.inf
        sizes, sure = shares * slopes[events], ~optional & (links[events, 1] == 0)
        days = np.rint(365 * times).astype(np.int64)
        net, lone, kinks = (
            np.bincount(days, weights, window.max() + 1)[window]
            for weights in (sizes * sure, sizes**2 * ~sure, optional)
        )

        s, rows = np.linspace(0, 1, period + 1), np.arange(calls.size)
        shapes = np.zeros((calls.size, _MOST_DAYS + 1, period + 1))
        least = _WORTH_A_MODE * (lone * s * (1 - s)).max(axis=1)
        for k in range(_MOST_DAYS if least.any() else 0):
            left = lone * (s * (1 - s) - (shapes**2).sum(axis=1))
            day, weights = left.argmax(axis=1), np.zeros(net.shape)
            weights[rows, day] = (left[rows, day] > least) & (least > 0)
            shapes[:, k] = _further_mode(shapes, weights, s)
        shapes[:, -1] = _further_mode(shapes, net, s)

        used = shapes.any(axis=2)
        kinked = used & kinks[:, 1:-1].any(axis=1)[:, None]
        kinked[:, -1] = False
        return cls(shapes[:, used.any(axis=0)], kinked[:, used.any(axis=0)])


def _further_mode(shapes: Floats, weights: Floats, s: Floats) -> Floats:
    """The one that explains what the `shapes` leave of each row's weighted sum of the bridge."""
    later = np.cumsum(weights * (1 - s), axis=1)
    covariance = (1 - s) * np.cumsum(weights * s, axis=1) + s * (later[:, -1:] - later)
    whole = (covariance * weights).sum(axis=1)
    covariance -= np.einsum("rk,rkd->rd", np.einsum("rkd,rd->rk", shapes, weights), shapes)
    variance = (covariance * weights).sum(axis=1)
    kept = variance > np.maximum(1e-6 * whole, 1e-200)
    return covariance * (kept / np.sqrt(np.where(kept, variance, 1.0)))[:, None]
