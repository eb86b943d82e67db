"""Steps from states within a few deviations of a finite end of x.

The drift has a pole there, which no Gaussian average survives. Such a step follows the drift for
half its length, adds the noise, and follows the drift again. That is of second order, and the
states that need it shrink towards the end as the step does.
"""

import math

import numpy as np

from gtfk._models.process import Pole, Process
from gtfk._steps.weights import END_NODES
from gtfk_kernels import Floats, Ints

_DEVIATIONS = 4.0


def pole_moves(model: Process, pole: Pole, starts: Floats, length: float) -> tuple[Ints, Floats]:
    """The states concerned, and their moves x′ − x as (end, state concerned)."""
    gaps = pole.inward * (starts - pole.position)
    deviation = model._potential.sigma * math.sqrt(length)
    rows = np.flatnonzero(gaps < _DEVIATIONS * deviation)

    def slope(square: Floats) -> Floats:
        # The squared distance moves at a finite speed, even at the pole.
        gap = np.sqrt(np.maximum(square, (4 * pole.softening) ** 2))
        push = pole.inward * model._drift(pole.position + pole.inward * gap)
        return np.minimum(2 * gap * push, 100.0)

    def flowed(gap: Floats) -> Floats:
        square = gap**2
        for _ in range(2):
            square = square + length / 4 * slope(square + length / 8 * slope(square))
        return np.sqrt(np.maximum(square, 0.0))

    distances = flowed(flowed(gaps[rows]) + deviation * END_NODES[:, None])
    return rows, pole.inward * (distances - gaps[rows])
