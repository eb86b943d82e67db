"""Steps of paths with two states: each is exactly Gaussian, and the discount is that given both."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gtfk._lattice.path_steps import LEAST_DISCOUNT, LinearStep, PathSteps
from gtfk._lattice.two_factors.law import JointLaw
from gtfk._lattice.two_factors.links import SIMPSON
from gtfk._models.fitted import FittedModel2
from gtfk_kernels import (
    BLOCK,
    WIDTH,
    Floats,
    Record,
    Records,
    finite_array,
    generic,
    kernel,
    merged_times,
)
from gtfk_kernels.elementary import exp_of_single
from gtfk_kernels.errors import InputError
from gtfk_kernels.lanes import at_least, load, splat, store, to_single

# It keeps the regression on the step's ends finite, where they are all but dependent.
_RIDGE = 1e-6


class DiscountStep(Record):
    """With the states x at the start and x′ at the end, X in the middle has the mean

        m = early1 x₁ + early2 x₂ + late1 x₁′ + late2 x₂′.

    Simpson's rule gives I = opening g(X) + middle g(m) + closing g(X′), where g is X or exp X. Then
    −ln D = decay + I/(1 + damping I), in which the damping stands for the variance that is left.
    """

    early1: float
    early2: float
    late1: float
    late2: float
    opening: float
    middle: float
    closing: float
    damping: float
    decay: float


class PathSteps2(NamedTuple):
    """What `PathSteps` are for one factor. `Lattice2.path_steps` makes them.

    Attributes
    ----------
    first, second : PathSteps
        Those of each state, by a normal number of its own. They do not discount.
    correlations : ndarray, shape (step,)
        That of the two numbers.
    discounts : record array, shape (step,)
        The terms of each step's discount, given both states at both ends.
    is_scaled : bool
        Whether the rate is positive.
    """

    first: PathSteps
    second: PathSteps
    correlations: Floats
    discounts: Records
    is_scaled: bool

    def paths(self, normals: ArrayLike) -> tuple[Floats, Floats]:
        """Follow paths from today's state.

        Parameters
        ----------
        normals : array_like, shape (2, path, step)
            Independent standard normal numbers.

        Returns
        -------
        states : ndarray, shape (2, path, step + 1)
        discounts : ndarray, shape (path, step + 1)
            exp(−∫r dt) from today, given the path's states.
        """
        z, rho = finite_array("normals", normals), self.correlations
        if z.ndim != 3 or (len(z), z.shape[2]) != (2, rho.size):
            raise InputError(f"normals must have the shape (2, path, {rho.size}), not {z.shape}")
        mixed = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
        states = np.array([self.first.paths(z[0])[0], self.second.paths(mixed)[0]])
        flat = np.pad(np.hstack(list(states)), ((0, -len(mixed) % BLOCK), (0, 0)))
        blocks = np.ascontiguousarray(flat.reshape(-1, BLOCK, flat.shape[1]).swapaxes(1, 2))
        discounts = np.empty((len(blocks), rho.size + 1, BLOCK))
        _follow(self, blocks, discounts)
        return states, discounts.swapaxes(1, 2).reshape(-1, rho.size + 1)[: len(mixed)]

    def discount(self, states: Floats, discounts: Floats) -> None:
        """Fill the discounts of a block of 256 paths, for the simulator's kernels.

        Parameters
        ----------
        states : ndarray, shape (2 × node, 256)
            The first state's rows, and then the second's.
        discounts : ndarray, shape (node, 256)
        """
        second = discounts.size
        for i in range(0, BLOCK, WIDTH):
            store(discounts, i, splat(1.0))
        for k in range(self.discounts.size):
            step = self.discounts[k]
            usual = math.exp(-step.decay)
            for at in range(k * BLOCK, (k + 1) * BLOCK, WIDTH):
                x, y = load(states, at), load(states, second + at)
                later_x, later_y = load(states, at + BLOCK), load(states, second + at + BLOCK)
                mean = (
                    step.early1 * x + step.early2 * y + step.late1 * later_x + step.late2 * later_y
                )
                opening, closing = x + y, later_x + later_y
                if self.is_scaled:
                    opening, mean = (
                        exp_of_single(to_single(opening)),
                        exp_of_single(to_single(mean)),
                    )
                    closing = exp_of_single(to_single(closing))
                whole = step.opening * opening + step.middle * mean + step.closing * closing
                if self.is_scaled:
                    whole = at_least(whole, 0.0)
                    whole /= 1.0 + step.damping * whole
                discount = usual * load(discounts, at) * exp_of_single(to_single(0.0 - whole))
                store(discounts, at + BLOCK, at_least(discount, LEAST_DISCOUNT))


_discount: Callable[..., None] = generic(PathSteps2.discount)


@kernel
def _follow(steps: PathSteps2, states: Floats, discounts: Floats) -> None:
    """`discount` for each block. Both arrays are (block, row, path)."""
    for block in range(len(states)):
        _discount(steps, states[block], discounts[block])


def step_tables(
    model: FittedModel2, law: JointLaw, times: Floats, levels: Callable[[Floats], Floats]
) -> PathSteps2:
    """`levels` gives the fit's c(t)."""
    starts, ends, lengths = times[:-1], times[1:], np.diff(times)
    middles, decays = starts + lengths / 2, np.exp(-0.5 * np.outer(lengths, law.reversions))
    whole, half = law.covariance(starts, ends), law.covariance(starts, middles)
    deviations = np.sqrt(np.einsum("tkk->tk", whole))
    scales = np.maximum(deviations, 1e-100)
    correlations = (whole[:, 0, 1] / scales.prod(axis=1)).clip(-1.0, 1.0)

    # The regression of X in the middle on the step's two normal numbers.
    links = half.sum(axis=1) * decays / scales
    matrices = np.where(np.eye(2), 1 + _RIDGE, correlations[:, None, None])
    loadings = np.linalg.solve(matrices, links[..., None])[..., 0]
    late, left = loadings / scales, half.sum(axis=(1, 2)) - (loadings * links).sum(axis=1)
    early, at = decays - late * decays**2, levels(np.column_stack((starts, middles, ends)))
    decay = -np.diff(model.curve.log_value(times))
    if model.is_scaled:
        weights = _simpson_weights(model, times) * np.exp(np.outer(left, [0, 0.5, 0]) - at)
        damping, decay = left / 6, -model.shift * lengths
    else:
        weights, damping = np.outer(lengths, SIMPSON), 0 * left
        decay -= (weights * at).sum(axis=1) + left * lengths**2 / 6
    columns = *early.T, *late.T, *weights.T, damping, decay
    discounts = DiscountStep.array(**dict(zip(DiscountStep.__annotations__, columns, strict=True)))

    def of_state(k: int) -> PathSteps:
        still = PathSteps.lognormal(0 * lengths)
        terms = dict.fromkeys(LinearStep.__annotations__, 0.0)
        moves = {"memory": decays[:, k] ** 2, "deviation": deviations[:, k]}
        return still._replace(linear=LinearStep.array(**terms | moves))

    return PathSteps2(of_state(0), of_state(1), correlations, discounts, model.is_scaled)


def _simpson_weights(model: FittedModel2, times: Floats) -> Floats:
    """∫(f + shift) L dt, for the parabola L of each step's start, middle and end: (step, 3)."""
    pillars = model.curve.times
    edges = merged_times(times, pillars[pillars < times[-1]])
    step = np.searchsorted(times, 0.5 * (edges[1:] + edges[:-1])) - 1
    decays = model.shift * np.diff(edges) - np.diff(model.curve.log_value(edges))
    points = edges[:-1, None] + np.outer(np.diff(edges), [0.0, 0.5, 1.0])
    u = (points - times[step, None]) / np.diff(times)[step, None]
    parabolas = (1 - u) * (1 - 2 * u), 4 * u * (1 - u), u * (2 * u - 1)
    return np.column_stack([np.bincount(step, decays * (each @ SIMPSON)) for each in parabolas])
