"""A value on every day of a step, for collateral that remembers its past calls."""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, Records, inline
from gtfk_kernels.lanes import at_least, load, splat, sqrt, store, to_double
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_row, add_to
from gtfk_mc._operations.operation import filling_operation
from gtfk_mc._operations.states import path_growth

# Below this, a variance is rounding, and its root has no useful derivative.
_LEAST_VARIANCE = 1e-200
# The days' normals repeat after so many. No balance remembers a day's noise for that long.
WALK_DAYS = 512


class Walks(NamedTuple):
    """Each day is a row of its step's two anchors, but for the last, which only the later has."""

    anchors: Records  # (anchor,) Anchor
    first_days: Ints  # (row,)
    lasts: Floats  # (part, row) 0 where no flow is left, and else 1
    normals: Any  # (WALK_DAYS, path)


class Step(NamedTuple):
    """Its `days` from the day `first` on, and the rows and dates of its two sides."""

    first: int
    days: int
    early_row: int
    late_row: int
    date: int
    start: int
    end: int


@inline
def _step(walks: Walks, span: Span, number: int) -> Step:
    """That which ends on an anchor."""
    late = walks.anchors[number]
    days, row = late.stop_row - late.first_row, late.first_row - span.first_row
    start = walks.anchors[number - 1].node if days > 1 else late.node
    return Step(
        walks.first_days[late.first_row], days, row - days + 1, row, late.date, start, late.node
    )


@inline
def deviation_of(variances: Floats, at: int) -> Lanes:
    return sqrt(at_least(load(variances, at), _LEAST_VARIANCE))


@inline
def fill_walk_ends(walks: Walks, first: int, days: int, out: Floats) -> None:
    """out[path] = W(end): the sum of the normals of so many days from the `first`."""
    for i in range(0, BLOCK, WIDTH):
        store(out, i, splat(0.0))
    for day in range(first, first + days):
        for i in range(0, BLOCK, WIDTH):
            add_to(out, i, to_double(load(walks.normals, day % WALK_DAYS * BLOCK + i)))


@inline
def _open(walks: Walks, step: Step, variances: Floats, discounts: Floats, room: Floats) -> None:
    """Fill the rows of `room`: W = 0, W(end), σ, σ′, and the step's growth of money."""
    for i in range(0, BLOCK, WIDTH):
        store(room, i, splat(0.0))
        for side in range(2):
            at = max(step.date + side - 1, 0) * BLOCK + i
            store(room, (2 + side) * BLOCK + i, deviation_of(variances, at))
        store(room, 4 * BLOCK + i, path_growth(discounts, step.start, step.end, i, -1))
    fill_walk_ends(walks, step.first, step.days, room[1])


@inline
def _walked(walks: Walks, step: Step, k: int, room: Floats, i: int) -> tuple[Lanes, Lanes]:
    """W and its bridge on the step's k-th day. That takes the day's normal, so call it once."""
    walk = load(room, i) + to_double(load(walks.normals, (step.first + k) % WALK_DAYS * BLOCK + i))
    store(room, i, walk)
    return walk, walk - (k + 1) / step.days * load(room, BLOCK + i)


@filling_operation
def walk_values(
    walks: Walks, span: Span, variances: Floats, discounts: Floats, values: Floats, out: Floats
) -> None:
    """Move the values at the call and at close-out alike, to where a Brownian path has them.

    With V and V′ those of the step's two sides, g its growth of money, and θ the day's share of it:

        from the start:  σ W(d)
        from the end:    (1 − θ)(g V − V′) + σ′ (W(d) − θ W(end)).

    The first must not see the step's end, as its own margin period runs into the step.
    `values` and `out` are (part × row, path), and `variances` (date, path).
    """
    room, parts = np.empty((7, BLOCK)), len(values) // span.rows
    free, tied = room[5], room[6]
    for number in range(span.first_anchor, span.stop_anchor):
        if walks.anchors[number].looks_ahead:
            continue
        step = _step(walks, span, number)
        _open(walks, step, variances, discounts, room)
        for k in range(step.days - 1):
            early, late = (step.early_row + k) * BLOCK, (step.late_row + k) * BLOCK
            left = 1.0 - (k + 1) / step.days
            for i in range(0, BLOCK, WIDTH):
                walk, bridge = _walked(walks, step, k, room, i)
                gap = load(room, 4 * BLOCK + i) * load(values, early + i) - load(values, late + i)
                store(free, i, load(room, 2 * BLOCK + i) * walk)
                store(tied, i, left * gap + load(room, 3 * BLOCK + i) * bridge)
            for part in range(parts):
                shift, lasts = (
                    part * span.rows * BLOCK,
                    walks.lasts[part, span.first_row + step.late_row + k],
                )
                for i in range(0, BLOCK, WIDTH):
                    at = shift + i
                    store(out, early + at, load(values, early + at) + lasts * load(free, i))
                    store(out, late + at, load(values, late + at) + lasts * load(tied, i))
        for part in range(parts):
            last = part * span.rows + step.late_row + step.days - 1
            for at in range(last * BLOCK, (last + 1) * BLOCK, WIDTH):
                store(out, at, load(values, at))


@walk_values.adjoint
def _(
    walks: Walks,
    span: Span,
    variances: Floats,
    discounts: Floats,
    values: Floats,
    out_bar: Floats,
    variances_bar: Floats,
    discounts_bar: Floats,
    values_bar: Floats,
) -> None:
    """Each value gets its own ō. A move gets that of both parts, and passes it to its terms."""
    room, parts = np.empty((8, BLOCK)), len(values) // span.rows
    by_early, by_late, by_growth = room[5], room[6], room[7]
    for column in range(len(out_bar)):
        bar, to = out_bar[column], values_bar[column]
        for at in range(0, bar.size, WIDTH):
            add_to(to, at, load(bar, at))
        for number in range(span.first_anchor, span.stop_anchor):
            step = _step(walks, span, number)
            if walks.anchors[number].looks_ahead or step.days == 1:
                continue
            _open(walks, step, variances, discounts, room)
            room[5:8] = 0.0
            for k in range(step.days - 1):
                early, late = (step.early_row + k) * BLOCK, (step.late_row + k) * BLOCK
                for i in range(0, BLOCK, WIDTH):
                    (walk, bridge), free, tied = (
                        _walked(walks, step, k, room, i),
                        splat(0.0),
                        splat(0.0),
                    )
                    for part in range(parts):
                        at = part * span.rows * BLOCK + i
                        lasts = walks.lasts[part, span.first_row + step.late_row + k]
                        free += lasts * load(bar, early + at)
                        tied += lasts * load(bar, late + at)
                    gap = (1.0 - (k + 1) / step.days) * tied
                    grown = gap * load(room, 4 * BLOCK + i)
                    add_to(to, early + i, grown)
                    add_to(to, late + i, 0.0 - gap)
                    add_to(by_growth, i, grown * load(values, early + i))
                    add_to(by_early, i, free * walk)
                    add_to(by_late, i, tied * bridge)
            for side in range(2):
                by_deviation, deviation = room[5 + side], room[2 + side]
                for i in range(0, BLOCK, WIDTH):
                    store(by_deviation, i, load(by_deviation, i) / load(deviation, i))
                add_row(variances_bar, column, step.date + side - 1, 0.5, by_deviation)
            add_row(discounts_bar, column, step.start, 1.0, by_growth)
            add_row(discounts_bar, column, step.end, -1.0, by_growth)
