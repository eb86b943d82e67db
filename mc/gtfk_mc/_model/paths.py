"""One factor's paths, from its steps and correlated normals."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gtfk import PathSteps, PathSteps2
from gtfk_kernels import BLOCK, WIDTH, Floats, generic, kernel
from gtfk_kernels.lanes import load, splat, store, to_single
from gtfk_kernels.splines import AnyAxis, place_in, read
from gtfk_mc._model.loadings import Loadings
from gtfk_mc._operations.bars import add_to, bar_offset

_advance: Callable[..., None] = generic(PathSteps.advance)
_discount: Callable[..., None] = generic(PathSteps2.discount)


class Driver(NamedTuple):
    """A factor's steps, its share of each stream of normals, and the drift of its own normal.

    With `alone`, no other factor reads its last stream, which so need not be kept. A rate with two
    factors has a driver for the `second`, and `both` then give its discounts.
    """

    steps: PathSteps
    loadings: Loadings
    drifts: Floats  # (step,)
    alone: bool = False
    second: "Driver | None" = None
    both: PathSteps2 | None = None

    def is_like(self, other: "Driver | None") -> bool:
        """Whether the two give the same paths."""
        if other is None or other.both is not self.both:
            return False
        if self.second and not self.second.is_like(other.second):
            return False
        mine, theirs = ((*x.loadings, x.drifts, x.steps.linear) for x in (self, other))
        same = self.steps is other.steps or not (
            self.steps.splines.size or other.steps.splines.size
        )
        return same and all(map(np.array_equal, mine, theirs))


@kernel
def evolve(
    steps: PathSteps,
    loadings: Loadings,
    drifts: Floats,
    normals: Any,
    states: Floats,
    discounts: Floats,
) -> None:
    """Take step k by z = drifts[k] + Σⱼ loadingⱼ · normals[streamⱼ, k].

    `normals` are (stream, step, path). `states` and `discounts` are filled, as (node, path).
    """
    z = np.empty(BLOCK, np.float32)
    scratch = np.empty(BLOCK, np.uint32), np.empty((13, BLOCK), np.float32)
    for step in range(drifts.size):
        drift = to_single(splat(drifts[step]))
        for i in range(0, BLOCK, WIDTH):
            store(z, i, drift)
        for used, stream in enumerate(loadings.streams):
            loading = loadings.weights[loadings.kinds[step], used]
            at = (stream * normals.shape[1] + step) * BLOCK
            if loading != 0.0:
                for i in range(0, BLOCK, WIDTH):
                    store(z, i, load(z, i) + loading * load(normals, at + i))
        _advance(steps, step, z, states, discounts, scratch)


@kernel
def discount_both(steps: PathSteps2, states: Floats, discounts: Floats) -> None:
    """Fill the `discounts` of (node, path), from both factors' `states` of (2 × node, path)."""
    _discount(steps, states, discounts)


@kernel
def evolve_adjoint(
    axis: AnyAxis, rates: Floats, states: Floats, discounts_bar: Floats, sums: Floats
) -> None:
    """The sums that `LatticeAdjoint.path_steps` takes, for a model that scales its rate.

        sums[:, 2k + e] += r(x[k + e]) · Σ discounts_bar[:, n] over the nodes n > k,  e = 0, 1.

    `rates` is a spline of r(Y), and `states` are a `FactorBlock`'s. `discounts_bar` is overwritten.
    """
    steps, ends = discounts_bar.shape[1] - 1, np.empty((2, BLOCK))
    for node in range(steps, -1, -1):
        now, then = ends[node & 1], ends[1 - (node & 1)]
        for i in range(0, BLOCK, WIDTH):
            store(now, i, read(rates, 0, place_in(axis, states, node * BLOCK + i)))
        for column in range(len(sums) if node < steps else 0):
            at, opening, closing = (
                bar_offset(discounts_bar, column, node, 0),
                splat(0.0),
                splat(0.0),
            )
            for i in range(0, BLOCK, WIDTH):
                later = load(discounts_bar, at + BLOCK + i)
                opening, closing = opening + later * load(now, i), closing + later * load(then, i)
                add_to(discounts_bar, at + i, later)
            add_to(sums, bar_offset(sums, column, 2 * node, 0), opening)
            add_to(sums, bar_offset(sums, column, 2 * node + 1, 0), closing)
