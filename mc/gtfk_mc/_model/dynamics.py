"""Tables that take a path one long step, with its discount or survival, and no bias.

For each step and state, the move and the decay −ln(K_λ/K_0) are cubics in the step's normal z.
"""

import math
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from gtfk._models.reach import duration
from gtfk._steps.step import Step
from gtfk._steps.weights import END_NODES, END_WEIGHTS, ENDS, discounted
from gtfk_kernels import WIDTH, Floats, Lanes, Recent, inline, kernel
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import at_least, load, splat, store
from gtfk_kernels.splines import EVERY_NODE, Axis, to_splines
from gtfk_mc._model.factor import Factor

# From values at the end nodes to the powers of their least-squares cubic.
_HERMITE_POWERS = np.array([[1, 0, -1, 0], [0, 1, 0, -3], [0, 0, 1, 0], [0, 0, 0, 1.0]])
_TO_CUBIC = _HERMITE_POWERS @ (hermevander(END_NODES, 3) * END_WEIGHTS[:, None] / [1, 1, 2, 6]).T
# Bonds below this are lost in the grid's noise, and so are not matched.
_NEGLIGIBLE = 1e-6
_KEPT_LAWS = 16
_NO_SPLINES = np.empty((0, 0, WIDTH), np.float32)


class Dynamics(NamedTuple):
    """Step k takes x to linear[k, :3] · (1, x, z), with a decay of linear[k, 3:] · (1, x − x0, z).

    Unless that says it all, splines[k, state] holds the powers of z in what is left: four for the
    decay, then four for the move. Being remainders, they lose nothing in single precision. A step's
    decay is at least its floor, which keeps a positive rate positive in the far tail of z.
    """

    axis: Axis
    x0: float
    linear: Floats
    splines: Any
    floors: Floats


class _Law(NamedTuple):
    """The undiscounted step: its end nodes' weights, its cubic, and where each z lands."""

    weights: Floats
    moves: Floats
    landings: Floats


def dynamics(factor: Factor, steps: int, states: slice = EVERY_NODE) -> Dynamics:
    """The tables of the factor's first `steps` steps, on these nodes of its grid."""
    fitted, grid, p = factor.fitted, factor.grid, factor.fitted.model._potential
    nodes = factor.nodes[: steps + 1]
    lengths = np.diff(nodes)
    levels, tilts = factor.linear_rates(nodes)
    curve_decays = fitted.shift * lengths - np.diff(fitted.curve._log_value(nodes))
    least = 0.0 if fitted.scaled else -math.inf

    chain, links = factor.fit.chain, factor.first_substep[: steps + 1]
    offsets, bounds = chain.offsets.tolist(), links.tolist()
    # Steps made of the same bands differ by a constant in the decay.
    constants = curve_decays - np.add.reduceat(np.log(chain.scales[: links[-1]]), links[:-1])
    kinds: dict[tuple[int, ...], int] = {}
    kind = np.array(
        [kinds.setdefault(tuple(offsets[a:b]), len(kinds)) for a, b in pairwise(bounds)]
    )
    leaders = np.unique(kind, return_index=True)[1]

    linear, cubics = np.zeros((leaders.size, 6)), np.zeros((leaders.size, 8, grid.size))
    laws: Recent[Step, _Law] = Recent(_KEPT_LAWS)
    for k, own_linear, own_cubics in zip(leaders.tolist(), linear, cubics, strict=True):
        length = float(lengths[k])
        step = factor.steps(length, nodes[k])
        law = laws.get(step, partial(_law, step, p.is_gaussian))
        bonds = factor.step_back(k, np.full(grid.size, math.exp(-curve_decays[k])))
        weights = discounted(step.paths(0.0), levels[k], tilts[k])
        _fit_decay(weights, law.weights, law.landings, bonds, least, own_cubics)
        if p.is_gaussian:
            spread = step.potential.sigma * math.sqrt(duration(-2 * p.m1, length))
            # The drift of ln Y under GARCH depends on the volatility in force.
            drift = step.potential.m0 * duration(-p.m1, length)
            own_linear[:3] = drift, math.exp(p.m1 * length), spread
        else:
            own_linear[1], own_cubics[4:] = 1.0, law.moves

    at, splines = factor.start, _NO_SPLINES
    if not p.sigma:
        # The one path's discount is the curve, which single precision would only blur.
        cubics[:, :4] = 0.0
        cubics[:, 0], constants = curve_decays[leaders, None], curve_decays
    # Today's state may come to be far from every path, with a decay that would swamp theirs.
    linear[:, 3] = curve_decays[leaders] if fitted.scaled else cubics[:, 0, at]
    if p.is_gaussian and not p.has_curved_rate:
        # The table is a plane, so three of its numbers say it all.
        linear[:, 4] = (cubics[:, 0, at + 1] - cubics[:, 0, at - 1]) / (2 * grid.spacing)
        linear[:, 5] = cubics[:, 1, at]
    else:
        cubics[:, 0] -= linear[:, 3:4]
        remainders = to_splines(cubics[:, :, states]).clip(-1e30, 1e30).swapaxes(1, 2)
        splines = np.ascontiguousarray(remainders, np.float32)[kind]
    linear = linear[kind]
    linear[:, 3] += constants - constants[leaders][kind] - fitted.shift * lengths
    axis = grid.axis.thinned(states)
    return Dynamics(axis, fitted.x0, linear, splines, least - fitted.shift * lengths)


def lognormal_noise(deviations: Floats) -> Dynamics:
    """A factor whose weight is a lognormal martingale, with these deviations over its steps."""
    linear, floors = np.zeros((deviations.size, 6)), np.full(deviations.size, -np.inf)
    linear[:, 3], linear[:, 5] = 0.5 * deviations**2, -deviations
    return Dynamics(Axis(0.0, 1.0, WIDTH), 0.0, linear, _NO_SPLINES, floors)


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
