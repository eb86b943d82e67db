"""Building the tables of `PathSteps`.

For each step and state, the move and the decay −ln(K_λ/K_0) are cubics in the step's normal z.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from gtfk._lattice.fit import Fit
from gtfk._lattice.path_steps import LinearStep, PathSteps
from gtfk._models.fitted import Fitting
from gtfk._models.reach import duration
from gtfk._steps.chain import backward
from gtfk._steps.step import Step, Steps
from gtfk._steps.weights import END_NODES, END_WEIGHTS, ENDS, discounted
from gtfk_kernels import WIDTH, Floats, Ints, Lanes, Recent, inline, kernel
from gtfk_kernels.elementary import exp, log
from gtfk_kernels.lanes import at_least, load, splat, store
from gtfk_kernels.splines import to_splines

# From values at the end nodes to the powers of their least-squares cubic.
_HERMITE_POWERS = np.array([[1, 0, -1, 0], [0, 1, 0, -3], [0, 0, 1, 0], [0, 0, 0, 1.0]])
_TO_CUBIC = _HERMITE_POWERS @ (hermevander(END_NODES, 3) * END_WEIGHTS[:, None] / [1, 1, 2, 6]).T
# Bonds below this are lost in the grid's noise, and so are not matched.
_NEGLIGIBLE = 1e-6
_KEPT_LAWS = 16


class _Law(NamedTuple):
    """The undiscounted step: its end nodes' weights, its cubic, and where each z lands."""

    weights: Floats  # (end node, state)
    moves: Floats  # (power of z, state)
    landings: Floats  # (end node, state)


def step_tables(fitted: Fitting, fit: Fit, steps: Steps, links: Ints, states: slice) -> PathSteps:
    """The steps between the fit's times at `links`, on these nodes of the grid."""
    grid, p, times = steps.grid, fitted.model._potential, fit.times[links]
    lengths, (levels, tilts) = np.diff(times), linear_rates(fitted, fit, times)
    curve_decays = fitted.shift * lengths - np.diff(fitted.curve.log_value(times))
    least = 0.0 if fitted.scaled else -math.inf

    # Steps made of the same bands are of one kind, and differ by a constant in the decay.
    constants = curve_decays - np.add.reduceat(np.log(fit.chain.scales[: links[-1]]), links[:-1])
    offsets, kinds = fit.chain.offsets.tolist(), dict[tuple[int, ...], int]()
    bands = (tuple(offsets[start:stop]) for start, stop in pairwise(links.tolist()))
    kind = np.array([kinds.setdefault(each, len(kinds)) for each in bands])
    leaders = np.unique(kind, return_index=True)[1]

    drift, memory, deviation, slope, loading = np.zeros((5, leaders.size))
    cubics, laws = np.zeros((leaders.size, 8, grid.size)), Recent[Step, _Law](_KEPT_LAWS)
    decays, moves = cubics[:, :4], cubics[:, 4:]
    for j, k in enumerate(leaders.tolist()):
        step, length = steps(float(lengths[k]), times[k]), float(lengths[k])
        law = laws.get(step, partial(_law, step, p.is_gaussian))
        bonds = backward(
            fit.chain, links[k], links[k + 1], np.full(grid.size, math.exp(-curve_decays[k]))
        )
        weights = discounted(step.paths(0.0), levels[k], tilts[k])
        _fit_decay(weights, law.weights, law.landings, bonds, least, cubics[j])
        if p.is_gaussian:
            # The drift of ln Y under GARCH depends on the volatility in force.
            drift[j], memory[j] = (
                step.potential.m0 * duration(-p.m1, length),
                math.exp(p.m1 * length),
            )
            deviation[j] = step.potential.sigma * math.sqrt(duration(-2 * p.m1, length))
        else:
            memory[j], moves[j] = 1.0, law.moves

    origin, splines = grid.index(fitted.x0), np.empty((0, 0, WIDTH), np.float32)
    if not p.sigma:
        # The one path's discount is the curve, which single precision would only blur.
        decays[:] = 0.0
        decays[:, 0], constants = curve_decays[leaders, None], curve_decays
    # Today's state may come to be far from every path, with a decay that would swamp theirs.
    usual = curve_decays[leaders] if fitted.scaled else decays[:, 0, origin].copy()
    if p.is_gaussian and not p.has_curved_rate:
        # The table is a plane, so three of its numbers say it all.
        slope = (decays[:, 0, origin + 1] - decays[:, 0, origin - 1]) / (2 * grid.spacing)
        loading = decays[:, 1, origin]
    else:
        decays[:, 0] -= usual[:, None]
        remainders = to_splines(cubics[:, :, states]).clip(-1e30, 1e30).swapaxes(1, 2)
        splines = np.ascontiguousarray(remainders, np.float32)[kind]
    linear = LinearStep.array(
        drift=drift[kind],
        memory=memory[kind],
        deviation=deviation[kind],
        decay=usual[kind] + (constants - constants[leaders][kind] - fitted.shift * lengths),
        slope=slope[kind],
        loading=loading[kind],
        floor=least - fitted.shift * lengths,
    )
    return PathSteps(grid.axis.thinned(states), fitted.x0, linear, splines)


def linear_rates(fitted: Fitting, fit: Fit, edges: Floats) -> tuple[Floats, Floats]:
    """Between edges, the λ(1 + tilt·s) with the mean and first moment of the fit's λ(t)."""
    if not fitted.scaled:
        return np.ones(edges.size - 1), np.zeros(edges.size - 1)
    inner = fit.times[fit.times.searchsorted(edges[0], "right") : fit.times.searchsorted(edges[-1])]
    cuts = np.sort(np.concatenate((edges, inner)))
    middles, widths, lengths = (
        0.5 * (cuts[1:] + cuts[:-1]),
        cuts[1:] - cuts[:-1],
        edges[1:] - edges[:-1],
    )
    link, part = fit.times[1:-1].searchsorted(middles), edges[1:-1].searchsorted(middles)
    starts, ends = fit.times[link], fit.times[link + 1]
    slopes = 2 * fit.levels[link] * fit.tilts[link] / (ends - starts)
    heights = fit.levels[link] + slopes * (middles - 0.5 * (starts + ends))
    offsets = middles - (edges[:-1] + lengths / 2)[part]
    levels = np.bincount(part, widths * heights) / lengths
    moments = 6 * np.bincount(part, widths * (heights * offsets + slopes * widths**2 / 12))
    return levels, np.divide(moments / lengths**2, levels, np.zeros(levels.size), where=levels > 0)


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
    """The cubic d(z) through −ln(weights/plain), moved so that E[exp(−max(d, least))] = bonds.

    `weights`, `plain` and `landings` are (end node, state). out[:4] takes the powers by state.
    """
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
