"""Short bonds at very high rates, which take GTFK steps of their own when they are read.

Where r = λ(t) eˣ is hundreds of percent, a bond falls to nothing in a small part of a time panel.
No polynomial in its times follows that, and so no table holds it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from gtfk._lattice.surface import interval_of
from gtfk._models.potential import Potential
from gtfk._steps.band import combine, roll_back, stencils_at
from gtfk._steps.effective import OMEGA2, STEP_HALVINGS, bisect
from gtfk._steps.weights import (
    END_NODES,
    ENDS,
    L11,
    MEAN_MOVE,
    discounted,
    normalise,
    place_nodes,
    weigh_nodes,
)
from gtfk_kernels import WIDTH, Floats, Ints, inline, inline_owning, kernel
from gtfk_kernels.splines import Axis

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(3)
# Paths that matter stay within so many deviations. A bond is 0 beyond exp(−_DEAD).
_DEVIATIONS, _DEAD = 6.0, 30.0
# One x̄ table serves values of λ that are this close.
_SAME_LEVEL = 0.03
SIGMA, M0, M1, M2, FORWARD = range(5)


class HighStates(NamedTuple):
    """From t in panel p, a bond takes steps at the nodes from first_nodes[p] on, if T < until[p].

    There λ(t) = terms[p, FORWARD]/mean(t), where the forward includes the shift, and the mean of eˣ
    is a polynomial in the panel's local time. The other terms are a `Potential`'s.
    """

    first_nodes: Ints  # (panel,)
    until: Floats  # (panel,)
    terms: Floats  # (panel, 5)
    means: Floats  # (panel, power)
    shift: float
    longest: float  # the longest step, in years, of a bond of one year


NO_HIGH_STATES = HighStates(
    np.empty(0, np.int64), np.empty(0), np.empty((0, 5)), np.empty((0, 0)), 0.0, 1.0
)


@inline
def _linear_level(
    high: HighStates, edges: Floats, panel: int, start: float, length: float
) -> tuple[float, float]:
    """The λ(1 + tilt·s) with the mean and first moment of λ(t) over a step."""
    level = moment = 0.0
    for k in range(_GAUSS_NODES.size):
        time = start + 0.5 * length * (1.0 + _GAUSS_NODES[k])
        u, mean = 2.0 * (time - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1.0, 0.0
        for power in range(high.means.shape[1] - 1, -1, -1):
            mean = mean * u + high.means[panel, power]
        level += 0.5 * _GAUSS_WEIGHTS[k] / mean
        moment += 1.5 * _GAUSS_WEIGHTS[k] * _GAUSS_NODES[k] / mean
    return high.terms[panel, FORWARD] * level, moment / level


@inline_owning
def _weighed(
    p: Potential, x: Floats, axis: Axis, placing: Floats, length: float, lam: float
) -> Floats:
    return weigh_nodes(
        p, x, placing, length, bisect(p, x, length, lam, STEP_HALVINGS)[OMEGA2], axis
    )


@inline_owning
def _roll_back(
    high: HighStates, edges: Floats, panel: int, ends: Floats, axis: Axis, values: Floats
) -> Floats:
    """As by `Step`, through equal steps between the times `ends`, which lie in one panel."""
    terms, length = high.terms[panel], ends[1] - ends[0]
    nothing = np.empty((0, 0, 0)), 0.0, 0.0, np.empty((0, 0))
    p = Potential(terms[SIGMA], terms[M0], terms[M1], terms[M2], 0.0, 0.0, 0.0, 1.0, *nothing)
    x, positions = np.empty(axis.size), np.empty((ENDS, axis.size))
    for i in range(axis.size):
        x[i] = axis.low + i / axis.nodes_per_unit
    placing = place_nodes(p, x, length)
    for end in range(ENDS):
        for i in range(axis.size):
            move = placing[MEAN_MOVE, i] + p.sigma * END_NODES[end] * placing[L11, i]
            positions[end, i] = i + move * axis.nodes_per_unit
    stencils, firsts = stencils_at(positions, axis.size)
    plain = paths = _weighed(p, x, axis, placing, length, 0.0)
    band, weighed_at = np.empty((axis.size, stencils.shape[2])), -1.0
    for step in range(ends.size - 2, -1, -1):
        level, tilt = _linear_level(high, edges, panel, ends[step], length)
        if abs(level - weighed_at) > _SAME_LEVEL * level:
            paths, weighed_at = _weighed(p, x, axis, placing, length, level), level
            normalise(paths, plain, np.zeros(axis.size, np.bool_))
        combine(stencils, discounted(paths, level, tilt), band)
        values = roll_back(band, band.shape[1], firsts, 1.0, values)
    return values


@kernel
def fill_stepped(
    high: HighStates, edges: Floats, t: float, maturity: float, axis: Axis, below: int, out: Floats
) -> None:
    """out[n] = P(t, T) at each node of the `axis`. The table has so many nodes `below` those.

    The steps run on a part of the table's grid that ends where paths from those nodes do.
    """
    early, late, years = interval_of(edges, t), interval_of(edges, maturity), maturity - t
    sigma = integral = 0.0
    for panel in range(early, late + 1):
        start, end = max(t, edges[panel]), min(maturity, edges[panel + 1])
        sigma = max(sigma, high.terms[panel, SIGMA])
        integral += (end - start) * _linear_level(high, edges, panel, start, end - start)[0]
    top = axis.low + axis.size / axis.nodes_per_unit
    drift = abs(high.terms[early, M0]) + 0.5 * sigma**2
    drift += abs(high.terms[early, M1]) * max(abs(axis.low), abs(top))
    reach = _DEVIATIONS * sigma * math.sqrt(years) + drift * years
    dead = math.log(_DEAD / max(integral, 1e-300)) + 0.6 * reach
    alive = int(min(max((dead - axis.low) * axis.nodes_per_unit, 0.0), axis.size))
    out[:] = 0.0
    if not alive:
        return
    margin = int(reach * axis.nodes_per_unit) + 2 * WIDTH
    below = min(below + WIDTH, margin)
    above = min(margin, int((dead - axis.low) * axis.nodes_per_unit) - alive + 2 * WIDTH)
    size = (below + alive + above + WIDTH - 1) // WIDTH * WIDTH
    window = Axis(axis.low - below / axis.nodes_per_unit, axis.nodes_per_unit, size)
    # A step's error goes as the fourth power of its length, over the bond's.
    values, longest = np.ones(size), high.longest * min(years, 1.0) ** 0.25
    for panel in range(late, early - 1, -1):
        start, end = max(t, edges[panel]), min(maturity, edges[panel + 1])
        if end > start:
            ends = np.linspace(start, end, math.ceil((end - start) / longest) + 1)
            values = _roll_back(high, edges, panel, ends, window, values)
    for n in range(alive):
        out[n] = values[below + n] * math.exp(high.shift * years)
