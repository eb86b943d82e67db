"""A random intensity's chance of default, as each end of a step sees it.

A day's default goes with the intensity of that day, and not with its mean over the step. At the
start, that chance is the step's expected one. At the end it is twice as far from that as the
step's own is, as the mean over a step takes half of the intensity's move.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, splat, store
from gtfk_kernels.splines import Axis, place, read
from gtfk_mc._exposure.daily_values import Walks, deviation_of, fill_walk_ends
from gtfk_mc._market.factors import Factor
from gtfk_mc._operations.bars import pass_back, place_workspace, scatter
from gtfk_mc._operations.operation import filling_operation
from gtfk_mc._operations.traced import Traced, concatenate, exp, splines
from gtfk_mc._pricing.traced_model import TracedModel


class DefaultSplit(NamedTuple):
    """Step k runs from the k-th of `nodes` to the next."""

    nodes: Ints  # (date,)
    gains: Floats  # (step,) 2 − 1/days, so that a step of one day keeps its own chance
    axis: Axis
    bonds: Floats  # (step, state) splines of the chance of surviving the step

    @classmethod
    def of(cls, model: TracedModel, party: Factor, nodes: Ints) -> "DefaultSplit":
        credit = model.lattice(party, of_party=True)
        starts, ends = credit.times[nodes[:-1]], credit.times[nodes[1:]]
        forwards = exp(-credit.curve.log_growths(starts, ends))
        bonds = credit.bonds(starts, ends, forwards, np.arange(ends.size), ends.size)
        table = model.parameter(splines(bonds), is_splines=True)
        return cls(nodes, 2 - 1 / (365 * (ends - starts)), credit.lattice.grid.axis.lines[0], table)


class SplitBar(NamedTuple):
    bonds: Floats


def split_curve(survival: Traced) -> Traced:
    """The means of the rows of `split_defaults`, from today's curve on the dates."""
    count = len(survival.value)
    rows = concatenate([survival[1:], 2.0 * survival[1:] - survival[:-1], survival[1:]])
    order = np.arange(3 * count - 3).reshape(3, -1).T.ravel()
    return concatenate([survival[:1], rows[order]])


@kernel
def fill_tilts(
    split: DefaultSplit,
    walks: Walks,
    covariances: Floats,
    variances: Floats,
    states: Floats,
    out: Floats,
) -> None:
    """The intensity's part in the walk that a value takes from the start of each step.

    With W that walk, the state moves by s = W(end) × its covariance with the value, over the
    value's deviation. Then tilt = (bond(x + s) − bond(x − s))/2, whose mean is 0. All are
    (row, path). A step of one day has no walk, and keeps its row of `out`.
    """
    for number, anchor in enumerate(walks.anchors):
        if anchor.looks_ahead:
            k, late = anchor.date, walks.anchors[number + 1]
            fill_walk_ends(
                walks, walks.first_days[late.first_row], late.stop_row - late.first_row, out[k]
            )
            for at in range(k * BLOCK, (k + 1) * BLOCK, WIDTH):
                move = load(out, at) * load(covariances, at) / deviation_of(variances, at)
                x, offset = load(states, at + (split.nodes[k] - k) * BLOCK), k * split.axis.size
                up = read(split.bonds, offset, place(split.axis, x + move))
                store(out, at, 0.5 * (up - read(split.bonds, offset, place(split.axis, x - move))))


@filling_operation
def split_defaults(
    split: DefaultSplit, states: Floats, survival: Floats, tilts: Floats, out: Floats
) -> None:
    """With S and S′ the survival to a step's ends, Ŝ = S × bond(x), and c the step's gain:

        out[3k] = S,    out[3k + 1] = Ŝ + S × tilt,    out[3k + 2] = S′ − (S − Ŝ) − c (Ŝ − S′).

    So the chance is out[3k] − out[3k + 1] at the start, and out[3k + 3] − out[3k + 2] at the end.
    All are (row, path). There may be no `tilts`.
    """
    for k, node in enumerate(split.nodes):
        for i in range(0, BLOCK, WIDTH):
            store(out, 3 * k * BLOCK + i, load(survival, node * BLOCK + i))
    for k, gain in enumerate(split.gains):
        for i in range(0, BLOCK, WIDTH):
            at, where = (
                3 * k * BLOCK + i,
                place(split.axis, load(states, split.nodes[k] * BLOCK + i)),
            )
            opening, closing = load(out, at), load(out, at + 3 * BLOCK)
            expected = opening * read(split.bonds, k * split.axis.size, where)
            tilt = opening * load(tilts, k * BLOCK + i) if tilts.size else splat(0.0)
            store(out, at + BLOCK, expected + tilt)
            store(out, at + 2 * BLOCK, closing - (opening - expected) - gain * (expected - closing))


@split_defaults.adjoint
def _(
    split: DefaultSplit,
    states: Floats,
    out: Floats,
    out_bar: Floats,
    split_bar: SplitBar,
    survival_bar: Floats,
) -> None:
    """ō is that of the logarithms, as for any survival. It gathers on the rows of S first."""
    workspace, one = place_workspace(), splat(1.0)
    for k, gain in enumerate(split.gains):
        for i in range(0, BLOCK, WIDTH):
            row, where = 3 * k, place(split.axis, load(states, split.nodes[k] * BLOCK + i))
            at = row * BLOCK + i
            opening, closing = load(out, at), load(out, at + 3 * BLOCK)
            per_last, bond = (
                1.0 / load(out, at + 2 * BLOCK),
                read(split.bonds, k * split.axis.size, where),
            )
            by_bond, to = (
                (1.0 - gain) * opening * per_last,
                (split_bar.bonds, k * split.axis.size, where),
            )
            pass_back(out_bar, row + 2, i, (1.0 + gain) * closing * per_last, out_bar, row + 3)
            pass_back(out_bar, row + 2, i, by_bond * bond - opening * per_last, out_bar, row)
            pass_back(out_bar, row + 1, i, one, out_bar, row)
            scatter(out_bar, row + 2, i, by_bond, to, workspace)
            scatter(out_bar, row + 1, i, opening / load(out, at + BLOCK), to, workspace)
    for k, node in enumerate(split.nodes):
        for i in range(0, BLOCK, WIDTH):
            pass_back(out_bar, 3 * k, i, one, survival_bar, node)
