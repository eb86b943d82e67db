"""Variation margin on paths."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Flags, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, splat, store
from gtfk_mc._dates.days import date_of
from gtfk_mc._engine.settings import future_days
from gtfk_mc._products.csa import Csa


class Margining(NamedTuple):
    """The balance's target is max(V − their_threshold, 0) − max(−V − our_threshold, 0).

    An independent amount under ISDA's rule shifts both thresholds, so either may be negative.
    `independent_amount` is only what is held apart from the balance.
    """

    calls: Flags
    their_threshold: float
    our_threshold: float
    their_mta: float
    our_mta: float
    opening: float
    independent_amount: float

    @classmethod
    def of(cls, csa: Csa, days: Ints) -> "Margining":
        """`days` are today and the exposure dates."""
        calls = np.ones(days.size, bool)
        if csa.call_every:
            due = future_days(csa.call_every, date_of(days[0]), int(days[-1]))
            calls[1:] = np.diff(np.searchsorted(due, days, side="right")) > 0
        ours = csa.threshold if csa.own_threshold is None else csa.own_threshold
        our_mta = csa.mta if csa.own_mta is None else csa.own_mta
        shift = csa.independent_amount - csa._held_apart
        return cls(
            calls,
            csa.threshold - shift,
            ours + shift,
            csa.mta,
            our_mta,
            csa.opening_balance or 0.0,
            csa._held_apart,
        )


@inline
def carried_balance(
    terms: Margining, nodes: Ints, discounts: Floats, balances: Floats, row: int, i: int
) -> Lanes:
    """Just before the row's call."""
    if not row:
        return splat(terms.opening)
    now = at_least(load(discounts, nodes[row] * BLOCK + i), 1e-100)
    return load(balances, (row - 1) * BLOCK + i) * load(discounts, nodes[row - 1] * BLOCK + i) / now


@inline
def margin_target(terms: Margining, value: Lanes) -> Lanes:
    theirs = at_least(value - terms.their_threshold, 0.0)
    return theirs - at_least(0.0 - value - terms.our_threshold, 0.0)


@inline
def is_moved(terms: Margining, gap: Lanes) -> Lanes:
    """1 or 0. A gap of exactly the minimum transfer moves, whatever the rounding."""
    receive, post = terms.their_mta * (1 - 1e-9), -terms.our_mta * (1 - 1e-9)
    return if_less(gap, receive, if_less(post, gap, 0.0, 1.0), 1.0)


@kernel
def call_margin(
    terms: Margining,
    nodes: Ints,
    values: Floats,
    closing: Floats,
    discounts: Floats,
    balances: Floats,
    exposed: Floats,
) -> None:
    """Fill the balance after each row's call, and the close-out value net of all that we hold."""
    for row in range(nodes.size):
        for i in range(0, BLOCK, WIDTH):
            at, balance = (
                row * BLOCK + i,
                carried_balance(terms, nodes, discounts, balances, row, i),
            )
            if terms.calls[row]:
                target = margin_target(terms, load(values, at))
                balance = if_less(0.5, is_moved(terms, target - balance), target, balance)
            store(balances, at, balance)
            store(exposed, at, load(closing, at) - balance - terms.independent_amount)
