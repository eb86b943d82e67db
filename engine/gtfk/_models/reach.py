"""How far a model's paths go in a given time."""

import math

import numpy as np

from gtfk._models.process import Process
from gtfk_kernels import WIDTH, Floats, kernel
from gtfk_kernels.elementary import largest
from gtfk_kernels.lanes import at_least, load, splat, sqrt, store

# At this rate a path dies within hours, so nothing above it is worth a node.
HIGHEST_RATE = 3000.0
_DISTANCES = np.append(0.0, np.geomspace(1e-5, 2e3, 480))
_ENERGIES = np.geomspace(1e-13, 1e5, 48)


def duration(reversion: float, time: float) -> float:
    """(1 − e^(−at))/a."""
    return -math.expm1(-reversion * time) / reversion if abs(reversion * time) > 1e-12 else time


def deviation_after(model: Process, time: float) -> float:
    """About the standard deviation of x after `time`; exactly, for a linear drift."""
    return model._potential.sigma * math.sqrt(duration(2 * model._reversion, time))


@kernel
def least_action(drift: Floats, widths: Floats, horizon: float) -> Floats:
    """σ² times the least Freidlin-Wentzell action of crossing each of a row of cells in time T.

        actions[n] = max over E of  Σ (√(μᵢ² + E) − μᵢ) widths[i] − E T/2,  summed over i ≤ n

    The energy E runs over a fixed grid. A path passes with a chance of about e^−action.
    `drift`, μ along the direction of travel, `widths` and the result are (cell,).
    """
    actions, sums = np.empty(drift.size), -0.5 * horizon * _ENERGIES
    for cell in range(drift.size):
        mu, best = drift[cell], splat(-math.inf)
        for k in range(0, sums.size, WIDTH):
            energy = load(_ENERGIES, k)
            speed = sqrt(mu * mu + energy)
            momentum = energy / (speed + mu) if mu > 0 else speed - mu
            store(sums, k, load(sums, k) + momentum * widths[cell])
            best = at_least(best, load(sums, k))
        actions[cell] = largest(best)
    return actions


def reach(
    model: Process, x: float, side: int, horizon: float, deviations: float, lam: float = 0.0
) -> float:
    """The point on `side` (±1) of x that paths pass as rarely as a normal passes `deviations`.

    With `lam`, paths are credited with all the discounting that they could save there.
    """
    points = x + side * _DISTANCES
    middles = 0.5 * (points[1:] + points[:-1])
    action = least_action(side * model._drift(middles), np.diff(_DISTANCES), horizon)
    allowed = 0.5 * deviations**2
    if lam:
        rates = lam * model._rate(points)
        allowed = allowed + horizon * np.maximum(rates[0] - rates[1:], 0.0)
    beyond = action > allowed * model._potential.sigma**2
    edge = points[1 + beyond.argmax()] if beyond.any() else points[-1]
    return float(np.clip(edge, *model._limits))


def span(
    model: Process, starts: tuple[float, float], horizon: float, lam: float, deviations: float
) -> tuple[float, float]:
    """The range of x that matters to bonds which start between `starts`."""
    p = model._potential
    credited = lam if p.tables.size else 0.0
    low = reach(model, starts[0], -1, horizon, deviations, credited)
    high = reach(model, starts[1], +1, horizon, deviations, credited)
    if p.tables.size:
        x = np.linspace(low, high, 400)
        highest_rate = max(HIGHEST_RATE, 10 * (lam * model._rate(np.array(starts))).max())
        alive = x[lam * model._rate(x) <= highest_rate]
        return min(alive.min(initial=high), starts[0]), max(alive.max(initial=low), starts[1])
    if model._logarithmic:
        if lam > 0:
            high = min(high, max(math.log(HIGHEST_RATE / lam), starts[1] + 2.0))
        return low, high
    # Discounting favours the paths with low rates, and so moves the ones that matter.
    tilt = lam * (p.sigma * duration(-p.m1, horizon)) ** 2 * (0.5 if p.m1 > 0 else 1.0)
    down, up = tilt * (p.r1 + 2 * p.r2 * low), -tilt * (p.r1 + 2 * p.r2 * high)
    if lam * p.r2 > 0:
        cheapest = -p.r1 / (2 * p.r2)
        half_width = 0.5 * (high - low)
        down, up = min(down, low - cheapest + half_width), min(up, cheapest - high + half_width)
    return low - max(down, 0.0), high + max(up, 0.0)
