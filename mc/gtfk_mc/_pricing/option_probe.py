"""How well a rate's grid resolves options, from one at the money on the state itself.

Its value by the steps that trades take is set beside one from the state's moments. Those are
integrals of polynomials, which the grid gets right however coarse it is.
"""

import math

import numpy as np
from scipy.special import ndtr

from gtfk._models.reach import deviation_after
from gtfk._steps.chain import forward
from gtfk._steps.grid import Grid
from gtfk._steps.step import Steps
from gtfk_kernels.splines import to_splines
from gtfk_mc._model.factor import Factor

_EXPIRY, _DAY = 0.5, 1 / 365
# Where σ has stepped down below this share of its highest, errors count as if it had not.
_LEAST_NOISE_SHARE = 1 / 8


def option_errors(rates: Factor) -> dict[str, float]:
    """As shares of the option's value, by where they are."""
    if not rates.fitted.model._potential.sigma:
        return {}
    node = max(int(np.searchsorted(rates.nodes, _EXPIRY, side="right")) - 1, 1)
    return {
        "the price of an option at the money": _price_error(rates, node),
        "an option's value on the eve of its expiry": _eve_error(rates, float(rates.nodes[node])),
    }


def _price_error(rates: Factor, node: int) -> float:
    """By Edgeworth's series, E max(x − mean, 0) = √(variance/2π) (1 − kurtosis/24 + skew²/24)."""
    expiry, prices = float(rates.nodes[node]), np.zeros(rates.grid.size)
    prices[rates.start] = 1.0
    prices = forward(rates.fit.chain, 0, rates.first_substep[node], prices)
    gains = rates.grid.nodes - prices @ rates.grid.nodes / prices.sum()
    least = _LEAST_NOISE_SHARE * deviation_after(rates.fitted.model, expiry)
    usual = max(rates.deviation(0.0, expiry), least) / math.sqrt(2 * math.pi)
    variance, third, fourth = (prices @ gains**power / prices.sum() for power in (2, 3, 4))
    right = math.sqrt(max(variance, 0.0) / (2 * math.pi))
    if right > 0.5 * usual:
        right *= 1 - (fourth / variance**2 - 3) / 24 + third**2 / variance**3 / 24

    last = rates.nodes_before(expiry).start
    swept = np.zeros((last + 1, rates.grid.size))
    swept[last] = rates.carry(rates.nodes[last], expiry).back_positive(gains)
    rates.sweep(swept, 0, last)
    return float(abs(swept[0, rates.start] / prices.sum() - right)) / usual


def _eve_error(rates: Factor, expiry: float) -> float:
    """Half-way between the nodes of its spline, against Bachelier's formula."""
    eve, gains = max(expiry - _DAY, 0.0), rates.grid.nodes - rates.fitted.x0
    deviation = max(rates.deviation(eve, expiry), 1e-100)
    # A few nodes around the strike say it all.
    spacing = rates.grid.spacing / rates.detail_for(deviation)
    starts = Grid(rates.fitted.x0 - 16 * spacing, spacing, 32)
    steps = Steps(rates.fitted.model, starts, rates.fitted.noise)
    carry = rates.carry_from(starts, steps, eve, expiry)
    functions = carry.back_positive(gains), carry.back(gains), carry.back(np.ones(gains.size))
    near = to_splines(np.array(functions))[:, 10:23]
    found, means, bonds = (near[:, :-3] + 23 * (near[:, 1:-2] + near[:, 2:-1]) + near[:, 3:]) / 48
    z = np.clip(means / bonds / deviation, -30, 30)
    right = means * ndtr(z) + bonds * deviation * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    # A day's value at the highest σ sets the scale, as a quieter day's is too small to matter.
    usual = deviation_after(rates.fitted.model, _DAY) / math.sqrt(2 * math.pi)
    return float(np.abs(found - right).max()) / usual
