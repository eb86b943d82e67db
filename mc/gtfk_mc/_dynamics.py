"""Tables that take a path one long step, with its discount or survival, and no bias.

For each step and state, the move and the decay −ln(K_λ/K_0) are cubics in the step's normal z.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from gtfk._elementary import exp, log
from gtfk._grid import duration
from gtfk._jit import Floats, inline, kernel
from gtfk._lanes import WIDTH, Lanes, at_least, load, splat, store
from gtfk._step_weights import END_NODES, END_WEIGHTS, ENDS, discounted
from gtfk._steps import Step
from gtfk_mc._factor import Factor
from gtfk_mc._splines import Axis, to_splines

# From values at the end nodes to the powers of their least-squares cubic.
_HERMITE_POWERS = np.array([[1, 0, -1, 0], [0, 1, 0, -3], [0, 0, 1, 0], [0, 0, 0, 1.0]])
_TO_CUBIC = _HERMITE_POWERS @ (hermevander(END_NODES, 3) * END_WEIGHTS[:, None] / [1, 1, 2, 6]).T
# Bonds below this are lost in the grid's noise, and so are not matched.
_NEGLIGIBLE = 1e-6


class Dynamics(NamedTuple):
    """Splines are indexed [step, power of z, state].

    A Gaussian state has no `moves`, and goes to linear[k, :3] · (1, x, z). If its rate is linear
    too there are no `decays`, and the decay is linear[k, 3:] · (1, x, z). A step's decay is at
    least its floor, which keeps a positive rate positive in the far tail of z.
    """

    axis: Axis
    x0: float
    linear: Floats
    moves: Floats
    decays: Floats
    floors: Floats


class _Law(NamedTuple):
    """The undiscounted step: its end nodes' weights, its cubic, and where each z lands."""

    weights: Floats
    moves: Floats
    landings: Floats


def dynamics(factor: Factor, steps: int) -> Dynamics:
    """The tables of the factor's first `steps` steps."""
    fitted, grid, p = factor.fitted, factor.grid, factor.fitted.model._potential
    nodes = factor.nodes[: steps + 1]
    lengths = np.diff(nodes)
    levels, tilts = factor.linear_rates(nodes)
    curve_decays = fitted.shift * lengths - np.diff(fitted.curve._log_value(nodes))
    least = 0.0 if fitted.scaled else -math.inf

    linear, decays = np.zeros((steps, 6)), np.empty((steps, 4, grid.size))
    moves = np.empty((0 if p.is_gaussian else steps, 4, grid.size))
    laws: dict[float, _Law] = {}
    for k, length in enumerate(lengths.tolist()):
        step, key = factor.steps(length), round(length, 12)
        law = laws.get(key) or laws.setdefault(key, _law(step, p.is_gaussian))
        bonds = factor.step_back(k, np.full(grid.size, math.exp(-curve_decays[k])))
        weights = discounted(step.paths(0.0), levels[k], tilts[k])
        _fit_decay(weights, law.weights, law.landings, bonds, least, decays[k])
        if not p.is_gaussian:
            moves[k] = law.moves
        spread = p.sigma * math.sqrt(duration(-2 * p.m1, length))
        linear[k, :3] = p.m0 * duration(-p.m1, length), math.exp(p.m1 * length), spread
    decays[:, 0] -= fitted.shift * lengths[:, None]
    if p.is_gaussian and not (p.r2 or p.r3):
        # The table is a plane, so three of its numbers say it all.
        at = factor.start
        slopes = (decays[:, 0, at + 1] - decays[:, 0, at - 1]) / (2 * grid.spacing)
        linear[:, 3:] = np.column_stack(
            (decays[:, 0, at] - slopes * fitted.x0, slopes, decays[:, 1, at])
        )
        decays = decays[:0]
    floors = least - fitted.shift * lengths
    return Dynamics(Axis.of(grid), fitted.x0, linear, to_splines(moves), to_splines(decays), floors)


def lognormal_noise(deviations: Floats) -> Dynamics:
    """A factor whose weight is a lognormal martingale, with these deviations over its steps."""
    linear, none = np.zeros((deviations.size, 6)), np.empty((0, 4, WIDTH))
    linear[:, 3], linear[:, 5] = 0.5 * deviations**2, -deviations
    return Dynamics(
        Axis(0.0, 1.0, WIDTH), 0.0, linear, none, none, np.full(deviations.size, -np.inf)
    )


def _law(step: Step, gaussian: bool) -> _Law:
    """Invert the λ = 0 kernel's distribution function, by its Cornish-Fisher cubic."""
    weights = np.maximum(step.paths(0.0)[0].sum(axis=1), 1e-200)
    z = END_NODES[:, None]
    cubic = np.zeros((4, weights.shape[1]))
    if gaussian:
        cubic[1] = 1.0
    else:
        mean = (weights * z).sum(axis=0)
        variance, third, fourth = ((weights * (z - mean) ** n).sum(axis=0) for n in (2, 3, 4))
        skew, kurtosis = third / variance**1.5, fourth / variance**2 - 3
        bend = np.clip(skew / 6, -0.15, 0.15)
        twist = np.clip(kurtosis / 24 - skew**2 / 18, -0.03, 0.03)
        slope = np.sqrt(1 - 2 * bend**2 - 6 * twist**2)
        cubic[:] = np.sqrt(variance) * np.array([-bend, slope - 3 * twist, bend, twist])
        cubic[0] += mean
    landings = cubic[0] + z * (cubic[1] + z * (cubic[2] + z * cubic[3]))
    shape = np.einsum("ke,es->ks", _TO_CUBIC, step.moves)
    landed = shape[0] + landings * (shape[1] + landings * (shape[2] + landings * shape[3]))
    moves = np.einsum("ke,es->ks", _TO_CUBIC, landed)
    return _Law(weights, moves, landings)


@inline
def _cubic_through(values: Floats) -> Lanes:
    a = b = c = d = splat(0.0)
    for end in range(ENDS):
        value = load(values, end * WIDTH)
        a += _TO_CUBIC[0, end] * value
        b += _TO_CUBIC[1, end] * value
        c += _TO_CUBIC[2, end] * value
        d += _TO_CUBIC[3, end] * value
    return a, b, c, d


@kernel
def _fit_decay(
    weights: Floats, plain: Floats, landings: Floats, bonds: Floats, least: float, out: Floats
) -> None:
    """The cubic for −ln(weights/plain), moved so that the mean of e^−decay is the table's bond."""
    size = bonds.size
    values = np.empty((ENDS, WIDTH))
    for i in range(0, size, WIDTH):
        for end in range(ENDS):
            ratio = load(weights, end * size + i) / load(plain, end * size + i)
            store(values, end * WIDTH, 0.0 - log(at_least(ratio, 1e-100)))
        a, b, c, d = _cubic_through(values)
        for end in range(ENDS):
            u = load(landings, end * size + i)
            store(values, end * WIDTH, a + u * (b + u * (c + u * d)))
        a, b, c, d = _cubic_through(values)
        mean = splat(0.0)
        for end in range(ENDS):
            z = END_NODES[end]
            mean += END_WEIGHTS[end] * exp(0.0 - at_least(a + z * (b + z * (c + z * d)), least))
        a += log(at_least(mean, _NEGLIGIBLE) / at_least(load(bonds, i), _NEGLIGIBLE))
        for power, coefficient in enumerate((a, b, c, d)):
            store(out, power * size + i, coefficient)
