"""Long steps of paths, each with its discount or survival, and no bias."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk_kernels import (
    BLOCK,
    WIDTH,
    Floats,
    Lanes,
    Record,
    Records,
    finite_array,
    generic,
    inline,
    kernel,
)
from gtfk_kernels.elementary import exp_of_single
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import (
    at_least,
    halves,
    item,
    load,
    splat,
    store,
    to_double,
    to_single,
    transposed,
)
from gtfk_kernels.splines import Axis, cell_of, spline_weights

# Smaller discounts would lead to slow subnormal numbers.
LEAST_DISCOUNT = 1e-140


class LinearStep(Record):
    """x′ = drift + memory · x + deviation · z, and −ln D = decay + slope · (x − x0) + loading · z.

    The floor of −ln D keeps a positive rate positive in the far tail of z.
    """

    drift: float
    memory: float
    deviation: float
    decay: float
    slope: float
    loading: float
    floor: float


class PathSteps(NamedTuple):
    """Tables that take a path from each date of a lattice to the next, by one normal number z.

    The move inverts the distribution function of the undiscounted GTFK step. The step's discount D
    is the ratio of the discounted kernel to that one: the mean of exp(−∫r dt), given both ends.
    The move and ln D are cubics in z, whose coefficients are splines in x. `Lattice.path_steps`
    makes them, and they hold arrays alone, so that they can be pickled or passed to a kernel.

    Attributes
    ----------
    axis : tuple
        The lowest x of the splines, their nodes to a unit of x, and the number of nodes.
    x0 : float
        Today's state.
    linear : record array, shape (step,)
        The part of each step that is linear in x and z.
    splines : ndarray, shape (step, state, 8)
        What that leaves: four powers of z for −ln D, and then four for the move. Being
        remainders, they lose nothing in single precision. Empty under Hull-White.
    """

    axis: Axis
    x0: float
    linear: Records
    splines: Any

    @classmethod
    def lognormal(cls, deviations: Floats) -> "PathSteps":
        """The steps of the martingale D = exp(s z − s²/2), whose state stays 0.

        Parameters
        ----------
        deviations : ndarray, shape (step,)
            Each step's s.
        """
        still = dict.fromkeys(("drift", "memory", "deviation", "slope"), 0.0)
        terms = {"decay": 0.5 * deviations**2, "loading": -deviations, "floor": -np.inf}
        linear = LinearStep.array(**still, **terms)
        return cls(Axis(0.0, 1.0, WIDTH), 0.0, linear, np.empty((0, 0, WIDTH), np.float32))

    def paths(self, normals: ArrayLike) -> tuple[Floats, Floats]:
        """Follow paths from today's state.

        Parameters
        ----------
        normals : array_like, shape (path, step)
            Standard normal numbers, independent from step to step.

        Returns
        -------
        states : ndarray, shape (path, step + 1)
            x, which `Lattice.process.to_y` turns into the model's y.
        discounts : ndarray, shape (path, step + 1)
            exp(−∫r dt) from today, given the path's states.
        """
        z, steps = finite_array("normals", normals), self.linear.size
        if z.ndim != 2 or z.shape[1] != steps:
            raise InputError(f"normals must have the shape (path, {steps}), not {z.shape}")
        blocks = np.pad(z, ((0, -len(z) % BLOCK), (0, 0))).reshape(-1, BLOCK, steps)
        out = np.empty((2, len(blocks), steps + 1, BLOCK))
        _follow(self, np.ascontiguousarray(blocks.swapaxes(1, 2), np.float32), out[0], out[1])
        states, discounts = out.swapaxes(2, 3).reshape(2, -1, steps + 1)[:, : len(z)]
        return states, discounts

    def advance(self, step: int, z: Any, states: Floats, discounts: Floats, scratch: Any) -> None:
        """One step of a block of 256 paths, for the simulator's kernels. Python calls `paths`.

        Parameters
        ----------
        step : int
            The first also fills today's rows.
        z : ndarray of float32, shape (256,)
        states, discounts : ndarray, shape (node, 256)
            Row `step` + 1 is filled.
        scratch : tuple of ndarray
            256 of uint32, and (13, 256) of float32.
        """
        line, now, then = self.linear[step], step * BLOCK, (step + 1) * BLOCK
        drift, memory, deviation = line.drift, line.memory, line.deviation
        cells, singles = scratch
        decays = singles[0]
        for i in range(0, 0 if step else BLOCK, WIDTH):
            store(states, i, splat(self.x0))
            store(discounts, i, splat(1.0))
        for i in range(0, BLOCK, WIDTH):
            x = load(states, now + i)
            store(states, then + i, drift + memory * x + deviation * to_double(load(z, i)))
        if self.splines.size:
            coefficients, least = singles[5:], line.floor - line.decay
            _read_splines(self, step, states, cells, singles[1:5], coefficients)
            for i in range(0, BLOCK, WIDTH):
                decay, move = _decay_and_move(coefficients, i * WIDTH, load(z, i))
                store(states, then + i, load(states, then + i) + to_double(move))
                store(decays, i, at_least(decay, least))
        else:
            slope, loading = line.slope, line.loading
            for i in range(0, BLOCK, WIDTH):
                away = to_single(load(states, now + i) - self.x0)
                store(decays, i, slope * away + loading * load(z, i))
        usual = math.exp(-line.decay)
        for i in range(0, BLOCK, WIDTH):
            discount = usual * load(discounts, now + i) * exp_of_single(0.0 - load(decays, i))
            store(discounts, then + i, at_least(discount, LEAST_DISCOUNT))


advance: Callable[..., None] = generic(PathSteps.advance)


@kernel
def _follow(steps: PathSteps, z: Any, states: Floats, discounts: Floats) -> None:
    """`advance` through z of (block, step, path). The results are (block, step + 1, path)."""
    scratch = np.empty(BLOCK, np.uint32), np.empty((13, BLOCK), np.float32)
    for block in range(len(z)):
        for step in range(z.shape[1]):
            advance(steps, step, z[block, step], states[block], discounts[block], scratch)


@inline
def _read_splines(
    steps: PathSteps, step: int, states: Floats, cells: Any, shares: Any, out: Any
) -> None:
    """out[8 · path + k] is the step's k-th spline at the path's state."""
    splines, offset = steps.splines, step * steps.axis.size * WIDTH
    for i in range(0, BLOCK, WIDTH):
        cell, part = cell_of(steps.axis, load(states, step * BLOCK + i))
        store(cells, i, cell)
        for k, share in enumerate(spline_weights(to_single(part))):
            store(shares, k * BLOCK + i, share)
    for path in range(BLOCK):
        at = offset + WIDTH * item(cells, path)
        low = item(shares, path) * load(splines, at)
        low += item(shares, BLOCK + path) * load(splines, at + WIDTH)
        low += item(shares, 2 * BLOCK + path) * load(splines, at + 2 * WIDTH)
        low += item(shares, 3 * BLOCK + path) * load(splines, at + 3 * WIDTH)
        store(out, path * WIDTH, low)


@inline
def _cubic(rows: Any, z: Lanes) -> Lanes:
    a, b, c, d = transposed(rows)
    return (a + z * b) + z * z * (c + z * d)


@inline
def _decay_and_move(coefficients: Any, at: int, z: Lanes) -> tuple[Lanes, Lanes]:
    """The two cubics in z, whose coefficients lie path by path from `at` on."""
    a, e = load(coefficients, at), load(coefficients, at + 4 * WIDTH)
    b, f = load(coefficients, at + WIDTH), load(coefficients, at + 5 * WIDTH)
    c, g = load(coefficients, at + 2 * WIDTH), load(coefficients, at + 6 * WIDTH)
    d, h = load(coefficients, at + 3 * WIDTH), load(coefficients, at + 7 * WIDTH)
    return (
        _cubic((halves(a, e, 0), halves(b, f, 0), halves(c, g, 0), halves(d, h, 0)), z),
        _cubic((halves(a, e, 1), halves(b, f, 1), halves(c, g, 1), halves(d, h, 1)), z),
    )
