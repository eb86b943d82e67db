"""The quantile of the probes' quadratic, and an indicator of its error.

It is the move at the worst point of the risks' own quantile contour, plus the mean of the curvature
across that direction. For one risk and a monotone value, that is the quantile itself.
"""

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, Records, inline, kernel
from gtfk_kernels.lanes import at_least, load, magnitude, splat, sqrt, store, total
from gtfk_mc._exposure.margin.probes import CROSS, EVEN, ODD, Margins, Probes, fit_quadratic

_MOST_TURNS, _SETTLED = 5, 0.02
# The shares of the margin at which each flaw alone has the path sampled: a value that turns back,
# smooth curvature across the direction, the shock levels' misfit there, and a paired mode's bends.
_FOLD, _CURVATURE, _MISFIT, _KINK = 0.05, 1.0, 0.2, 0.05
# A risk that is partly along the direction is read between its probes, so its flaws weigh more.
_ASLANT = 6.0


@inline
def _term(terms: Floats, kind: int, risk: int) -> Lanes:
    return load(terms, (kind * terms.shape[1] + risk) * WIDTH)


@inline
def _point(correlations: Floats, live: Ints, slopes: Floats, point: Floats) -> tuple[Lanes, Lanes]:
    """Move the point to where those slopes gain most. Returns that gain, and how far it moved."""
    variance = moved = splat(0.0)
    for risk in live:
        along = splat(0.0)
        for other in live:
            along += correlations[risk, other] * load(slopes, other * WIDTH)
        store(point[1], risk * WIDTH, along)
        variance += along * load(slopes, risk * WIDTH)
    size = sqrt(at_least(variance, 1e-200))
    per_size = 1.0 / size
    for risk in live:
        at = risk * WIDTH
        along = load(point[1], at) * per_size
        moved += magnitude(along - load(point[0], at))
        store(point[0], at, along)
        store(slopes, at, load(slopes, at) * per_size)
    return size, moved


@inline
def _search(probes: Probes, row: int, live: Ints, terms: Floats, sign: float, room: Floats) -> None:
    """Leave the worst point in room[0], by following the gradient from the start."""
    point, slopes, gradient = room[:2], room[2], room[3]
    bend, size = sign * (1.0 - 1.0 / probes.deviations**2), splat(0.0)
    for risk in live:
        store(slopes, risk * WIDTH, sign * _term(terms, ODD, risk))
    for turn in range(_MOST_TURNS):
        gain, moved = _point(probes.correlations[row], live, slopes, point)
        if live.size == 1 or (turn and total(moved) < _SETTLED):
            return
        size, along = size if turn else gain, splat(0.0)
        for risk in live:
            at, beside = risk * WIDTH, probes.partners[risk] * WIDTH
            y, cross = load(point, at), bend * _term(terms, CROSS, risk)
            slope = sign * _term(terms, ODD, risk) + 2.0 * bend * _term(terms, EVEN, risk) * y
            store(gradient, at, slope + cross * load(point, beside))
            store(gradient, beside, load(gradient, beside) + cross * y)
        for risk in live:
            along += load(gradient, risk * WIDTH) * load(point, risk * WIDTH)
        # Where the value flattens out, the bare gradient would swing the point about.
        damping = at_least(size - along, 0.0)
        for risk in live:
            at = risk * WIDTH
            store(slopes, at, load(gradient, at) + damping * load(slopes, at))


@inline
def _along_levels(
    probes: Probes, layout: Records, values: Floats, i: int, odd: Lanes, even: Lanes
) -> tuple[Lanes, Lanes]:
    """How far the value turns back along a risk, and the fit's mean miss at the shock levels."""
    centre, count = load(values, i), layout.levels
    if not count:
        slope, bend, far = magnitude(odd), magnitude(even), probes.levels[0]
        beyond = at_least((far - 1.0) * ((far + 1.0) * bend - slope), 0.0)
        return beyond + at_least(bend - slope, 0.0), splat(0.0)
    travel = misfit = across = splat(0.0)
    for side in range(2):
        sign, last = 1.0 - 2.0 * side, splat(0.0)
        # Outwards: any inner levels, the quantile, and the outermost level.
        for k in range(1, count + 2):
            level = k if k < count else 0
            y = 1.0 if k == count else probes.levels[level]
            move = fitted = y * (sign * odd + y * even)
            if k != count:
                move = load(values, (layout.first_level + 2 * level + side) * BLOCK + i) - centre
            misfit += magnitude(move - fitted)
            travel, last = travel + magnitude(move - last), move
        across += sign * last
    return 0.5 * (travel - magnitude(across)), misfit * (0.5 / count)


@inline
def _find_flaws(
    probes: Probes,
    layout: Records,
    live: Ints,
    values: Floats,
    i: int,
    terms: Floats,
    flaws: Floats,
) -> None:
    """By risk: those that count along its direction, across it, and in any case."""
    # Curvature shows less between probes that are closer than the usual two or three deviations.
    reach = max(2.3 / probes.deviations, 1.0)
    for risk in live:
        odd, even, at = _term(terms, ODD, risk), _term(terms, EVEN, risk), risk * WIDTH
        fold, misfit = _along_levels(probes, layout[risk], values, i, odd, even)
        bend, cross = reach * magnitude(even), reach * magnitude(_term(terms, CROSS, risk))
        store(flaws[0], at, fold * (1 / _FOLD))
        store(flaws[1], at, bend * (1 / _CURVATURE) + misfit * (1 / _MISFIT))
        kinked = risk >= probes.factors and layout[risk].count == 4
        store(flaws[2], at, (cross + bend) * (1 / _KINK) if kinked else cross * (1 / _CURVATURE))


@inline
def _move_at(
    probes: Probes, row: int, live: Ints, terms: Floats, flaws: Floats, point: Floats
) -> tuple[Lanes, Lanes]:
    """The move beyond the centre's, and its error indicator."""
    spread = 1.0 / probes.deviations**2
    move = error = splat(0.0)
    for risk in live:
        y, partner = load(point, risk * WIDTH), probes.partners[risk]
        both, across = y * load(point, partner * WIDTH), 1.0 - y * y
        mean = probes.correlations[row, risk, partner] - both
        move += _term(terms, ODD, risk) * y + _term(terms, EVEN, risk) * (y * y + spread * across)
        move += _term(terms, CROSS, risk) * (both + spread * mean)
        flaw = _term(flaws, 0, risk) * (1.0 - 0.9 * across)
        flaw += _term(flaws, 1, risk) * across * (1.0 + _ASLANT * y * y)
        flaw += _term(flaws, 2, risk)
        error += flaw * flaw
    return move, sqrt(error)


@inline
def _fill_row(
    probes: Probes,
    row: int,
    live: Ints,
    moves: tuple[Floats, Floats],
    found: Margins,
    errors: Floats,
    scratch: Floats,
) -> None:
    (values, called), terms, flaws, room = moves, scratch[:3], scratch[3:6], scratch[6:]
    for i in range(0, BLOCK, WIDTH):
        fit_quadratic(probes, row, values, i, terms)
        _find_flaws(probes, probes.layout[row], live, values, i, terms, flaws)
        centre = load(values, i) - load(called, row * BLOCK + i)
        for side in range(2):
            sign = 1.0 - 2.0 * side
            _search(probes, row, live, terms, sign, room)
            move, error = _move_at(probes, row, live, terms, flaws, room)
            for risk in range(found.points.shape[1]):
                store(found.points[2 * row + side], risk * BLOCK + i, load(room, risk * WIDTH))
            store(found.amounts[side], row * BLOCK + i, at_least(sign * (centre + move), 0.0))
            store(errors, side * BLOCK + i, error)


@kernel
def quadratic_margins(
    probes: Probes, turn: Ints, values: Floats, called: Floats, found: Margins, errors: Floats
) -> None:
    """Fill the row's margins, from the probes' `values` and the value at the call.

    With y the worst point, z the quantile in deviations, and c the quadratic's curvature:

        margin = max(±(v₀ − called + odd · y + c(y) + (E c − c(y))/z²), 0).

    `values` are (batch, path), and `called` starts with (row, path).

    A margin that is less than its entry of errors[side, path] is not to be trusted.
    """
    live = np.flatnonzero(probes.layout[turn[0]]["count"])
    scratch = np.zeros((10, probes.partners.size, WIDTH))
    _fill_row(probes, turn[0], live, (values, called), found, errors, scratch)
