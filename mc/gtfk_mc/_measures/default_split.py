"""A random intensity's chance of default, as each end of a step sees it.

A day's default goes with the intensity of that day, and not with its mean over the step. At the
start, that chance is the step's expected one. At the end it is twice as far from that as the
step's own is, as the mean over a step takes half of the intensity's move.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints
from gtfk_kernels.lanes import load, splat, store
from gtfk_kernels.splines import Axis, place, read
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
        return cls(nodes, 2 - 1 / (365 * (ends - starts)), credit.lattice.grid.axis, table)


class SplitBar(NamedTuple):
    bonds: Floats


def split_curve(survival: Traced) -> Traced:
    """The means of the rows of `split_defaults`, from today's curve on the dates."""
    count = len(survival.value)
    rows = concatenate([survival[1:], 2.0 * survival[1:] - survival[:-1], survival[1:]])
    order = np.arange(3 * count - 3).reshape(3, -1).T.ravel()
    return concatenate([survival[:1], rows[order]])


@filling_operation
def split_defaults(split: DefaultSplit, states: Floats, survival: Floats, out: Floats) -> None:
    """With S and S′ the survival to a step's ends, Ŝ = S × bond(x), and c the step's gain:

        out[3k] = S,    out[3k + 1] = Ŝ,    out[3k + 2] = S′ − (S − Ŝ) − c (Ŝ − S′).

    So the chance is out[3k] − out[3k + 1] at the start, and out[3k + 3] − out[3k + 2] at the end.
    All are (row, path).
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
            store(out, at + BLOCK, expected)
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
    """ō is that of the logarithms, as for any survival. It gathers on S and Ŝ first."""
    workspace, one = place_workspace(), splat(1.0)
    for k, gain in enumerate(split.gains):
        for i in range(0, BLOCK, WIDTH):
            row, where = 3 * k, place(split.axis, load(states, split.nodes[k] * BLOCK + i))
            at = row * BLOCK + i
            opening, expected = load(out, at), load(out, at + BLOCK)
            per_last, closing = 1.0 / load(out, at + 2 * BLOCK), load(out, at + 3 * BLOCK)
            pass_back(out_bar, row + 2, i, (1.0 + gain) * closing * per_last, out_bar, row + 3)
            pass_back(out_bar, row + 2, i, (1.0 - gain) * expected * per_last, out_bar, row + 1)
            pass_back(out_bar, row + 2, i, 0.0 - opening * per_last, out_bar, row)
            pass_back(out_bar, row + 1, i, one, out_bar, row)
            to = split_bar.bonds, k * split.axis.size, where
            scatter(out_bar, row + 1, i, opening / expected, to, workspace)
    for k, node in enumerate(split.nodes):
        for i in range(0, BLOCK, WIDTH):
            pass_back(out_bar, 3 * k, i, one, survival_bar, node)
