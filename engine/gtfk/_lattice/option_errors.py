"""How well a lattice resolves options, from one at the money on the state itself.

Its value by the steps that trades take is set beside one from the state's moments. Those are
integrals of polynomials, which the grid gets right however coarse it is.
"""

import math
from typing import Any

import numpy as np

from gtfk._lattice.resolution import LEAST_VOL_SCALE
from gtfk._steps.grid import Grid
from gtfk._steps.step import Steps
from gtfk_kernels import Floats
from gtfk_kernels.splines import to_splines

_EXPIRY, _DAY = 0.5, 1 / 365
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def trial_expiry(lattice: Any, years: float = _EXPIRY) -> float:
    return lattice.times[max(np.searchsorted(lattice.times, years, side="right") - 1, 1)]


def at_the_money(prices: Floats, states: Floats, deviation: float) -> tuple[Floats, float]:
    """The gains x − mean, and the option's value under these state prices, by Edgeworth's series:

        E max(x − mean, 0) = √(variance/2π) (1 − kurtosis/24 + skew²/24).

    Moments that are lost in rounding, beside the usual `deviation`, are left out.
    """
    prices = prices / prices.sum()
    gains = states - prices @ states
    variance, third, fourth = (prices @ gains**power for power in (2, 3, 4))
    right = math.sqrt(max(variance, 0.0)) / _ROOT_TWO_PI
    if right > 0.5 * deviation / _ROOT_TWO_PI:
        right *= 1 - (fourth / variance**2 - 3) / 24 + third**2 / variance**3 / 24
    return gains, right


def price_error(lattice: Any) -> float:
    expiry, grid = trial_expiry(lattice), lattice.grid
    prices = lattice.roll_forward(np.arange(grid.size) == lattice.origin, 0.0, expiry)
    # Where σ has stepped far down, errors count as if it had not.
    least = lattice.process.deviation(expiry, LEAST_VOL_SCALE)
    usual = max(lattice.deviation(0.0, expiry), least)
    gains, right = at_the_money(prices, grid.nodes, usual)

    last = lattice.nodes_before(expiry).start
    values = np.zeros((last + 1, grid.size))
    values[last] = lattice.step(lattice.times[last], expiry).where_positive(gains)(gains)
    lattice.sweep(values)
    return float(abs(values[0, lattice.origin] - right)) * _ROOT_TWO_PI / usual


def eve_error(lattice: Any) -> float:
    """Half-way between the nodes of its spline, against Bachelier's formula."""
    expiry, fitting = trial_expiry(lattice), lattice._fitting
    eve, gains = max(expiry - _DAY, 0.0), lattice.grid.nodes - fitting.x0
    deviation = max(lattice.deviation(eve, expiry), 1e-100)
    # A few nodes around the strike say it all.
    spacing = lattice.grid.spacing / lattice.detail_for(eve, expiry)
    starts = Grid(fitting.x0 - 16 * spacing, spacing, 32)
    step = lattice._step_from(Steps(fitting.model, starts, fitting.noise), eve, expiry)
    functions = step.where_positive(gains)(gains), step(gains), step(np.ones(gains.size))
    near = to_splines(np.array(functions))[:, 10:23]
    found, means, bonds = (near[:, :-3] + 23 * (near[:, 1:-2] + near[:, 2:-1]) + near[:, 3:]) / 48
    z = np.clip(means / bonds / deviation, -30, 30)
    chances = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
    right = means * chances + bonds * deviation * np.exp(-z * z / 2) / _ROOT_TWO_PI
    # A day's value at the highest σ sets the scale, as a quieter day's is too small to matter.
    return float(np.abs(found - right).max()) * _ROOT_TWO_PI / lattice.process.deviation(_DAY)
