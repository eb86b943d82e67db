"""A payoff with kinks and jumps, as values on a grid that price it to high order."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from gtfk._steps.grid import Grid
from gtfk_kernels import Floats
from gtfk_kernels.errors import AccuracyError

Payoff = Callable[[Floats], Floats]

_ORDER = 8
_TOP = np.eye(_ORDER + 1)[-1]
# Lobatto nodes include an interval's ends, so no jump can hide beyond the outermost node.
_NODES = np.concatenate(([-1.0], legendre.legroots(legendre.legder(_TOP)), [1.0]))
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER))
_DEEPEST, _MOST_INTERVALS = 44, 300_000


def projected(payoff: Payoff, grid: Grid, tol: float, parts: int = 8) -> Floats:
    """∫payoff(x) Lⱼ(x)dx / spacing, for each node's interpolation weight Lⱼ.

    A smooth density sums against these as it integrates against the payoff. Intervals are halved
    until the payoff is a polynomial on each, which finds its kinks and jumps wherever they are.
    Each cell starts in so many `parts`, so that a narrow feature is not missed.
    """
    width = grid.spacing / parts
    lefts = grid.low + width * np.arange((grid.size - 1) * parts)
    points, masses, scales = [], [], np.empty(0)
    for depth in range(_DEEPEST + 1):
        x = lefts[:, None] + width * 0.5 * (1 + _NODES)
        values = payoff(x.ravel()).reshape(x.shape)
        if not depth:
            sizes = np.pad(np.abs(values).max(axis=1), parts, mode="edge")
            scales = np.lib.stride_tricks.sliding_window_view(sizes, 2 * parts + 1).max(axis=1)
        roughness = np.abs(np.einsum("pn,kn->pk", values, _TO_SERIES[-2:])).sum(axis=1)
        done = (roughness * 0.5**depth <= 1e-3 * tol * scales) | (depth == _DEEPEST)
        points.append(x[done].ravel())
        masses.append((values[done] * _TO_SERIES[0] * (width / grid.spacing)).ravel())
        width /= 2
        lefts, scales = np.append(lefts[~done], lefts[~done] + width), np.tile(scales[~done], 2)
        if lefts.size > _MOST_INTERVALS:
            raise AccuracyError("the payoff is too rough or noisy to integrate: raise tol")
        if not lefts.size:
            break
    return grid._spread(np.concatenate(points), np.concatenate(masses))
