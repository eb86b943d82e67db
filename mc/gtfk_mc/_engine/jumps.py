"""The adjoint's terms for jumps: exercise, a reference name's default, and a minimum transfer.

A derivative along a path misses the paths that a move takes across such a boundary. So each path
near one is valued again on its other side, and the difference is weighed by the density there.
These kernels add that to the adjoints, before the program is reversed.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline, kernel
from gtfk_kernels.lanes import (
    at_least,
    at_most,
    floor,
    if_less,
    load,
    magnitude,
    splat,
    store,
    total,
)
from gtfk_kernels.splines import place_in
from gtfk_mc._exposure.collateral import Margining, called, carried, target_of
from gtfk_mc._measures.factors import Measures
from gtfk_mc._measures.weighted_sums import (
    Amounts,
    Weights,
    factor_of,
    linear_amount,
    term_of,
    weight_of,
)
from gtfk_mc._operations.anchors import Span
from gtfk_mc._operations.bars import add_to, clear_row, pass_back, place_workspace, scatter
from gtfk_mc._operations.products import Defaults
from gtfk_mc._operations.registers import Registers, payoff_at, settle
from gtfk_mc._operations.states import NO_BATCH, States, fill_event_states
from gtfk_mc._operations.value_table import ValueTable
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._saccr.kernels import Reading, capital_change

# How near counts, in standard deviations of the state's move over at most so many years. The
# exposure in the months after a decision bends on that scale, however late the decision is.
_EXERCISE_WINDOW, WINDOW_YEARS = 0.25, 0.5
# A gap counts as near the minimum transfer within this share of it, or of its distance from it on
# the row before. A value that moves slowly then lingers outside the window, and not in it.
_TRANSFER_WINDOW = 0.1


def exercise_windows(builder: TableBuilder, years: float) -> Floats:
    """For each event: an exercise's gain a window away from its boundary, and else 0."""
    (events, times, _), table, processes = builder.samples, builder.table, builder.lattice.processes
    deviations, chosen = (
        np.zeros((len(processes), len(table.events))),
        table.events.is_exercise[events],
    )
    for event, time in zip(events[chosen], times[chosen], strict=True):
        if time and table.events.step[event] < builder.rows.nodes.max():
            deviations[:, event] = [
                x.deviation(min(time, years), x.mean_scale(0.0, time)) for x in processes
            ]
    return _EXERCISE_WINDOW * builder.gain_deviations(np.arange(len(table.events)), deviations)


class Choice(NamedTuple):
    """A path near several boundaries crosses one by lot, and counts it for all. All are (path,)."""

    events: Floats  # or −1
    lots: Floats
    counts: Floats  # of the boundaries that are near
    densities: Floats  # signed by the side that the path is on


@kernel
def choose_exercises(
    table: ValueTable, paths: States, registers: Registers, windows: Floats, out: Choice
) -> None:
    """A path is near if u = |gain|/window < 1. The density is then ±(4 − 6u)/(2 window).

    Those weights extrapolate each side to the boundary, where an exposure may have a kink.
    """
    out.events[:], out.lots[:], out.counts[:], out.densities[:] = -1.0, 0.0, 0.0, 0.0
    for number in range(np.flatnonzero(windows)[-1] + 1):
        event, window = table.events[number], windows[number]
        if event.is_exercise:
            settle(table, number, paths, NO_BATCH, number + 1, registers.values, registers.x)
        for i in range(0, BLOCK if window else 0, WIDTH):
            gain = payoff_at(table, number, place_in(table.axis, registers.x, i))
            held = load(registers.values, event.condition_slot * BLOCK + i)
            u = if_less(0.5, held, magnitude(gain) * (1.0 / window), 2.0)
            # The distance's later digits serve as the lot.
            lot, best = (
                if_less(u, 1.0, 1.0 + 1024.0 * u - floor(1024.0 * u), 0.0),
                load(out.lots, i),
            )
            density = if_less(0.0, gain, 0.5 / window, -0.5 / window) * (4.0 - 6.0 * u)
            store(out.events, i, if_less(best, lot, float(number), load(out.events, i)))
            store(out.densities, i, if_less(best, lot, density, load(out.densities, i)))
            store(out.lots, i, at_least(lot, best))
            add_to(out.counts, i, if_less(u, 1.0, 1.0, 0.0))


@kernel
def add_exercise_jumps(
    table: ValueTable, paths: States, choice: Choice, changes: Floats, payoffs_bar: Floats
) -> None:
    """The chosen exercise's gain gets count · density · change.

    `changes` are the figures less those with that exercise reversed, as (column, 1, path).
    """
    x, workspace = np.empty(2 * BLOCK), place_workspace()
    for number in range(int(choice.events.max()) + 1):
        if table.events[number].is_exercise:
            fill_event_states(paths, table, number, NO_BATCH, x)
            for i in range(0, BLOCK, WIDTH):
                density = load(choice.counts, i) * load(choice.densities, i)
                density = if_less(magnitude(load(choice.events, i) - number), 0.5, density, 0.0)
                if total(magnitude(density)):
                    to = payoffs_bar, number * table.axis.size, place_in(table.axis, x, i)
                    scatter(changes, 0, i, density, to, workspace)


@kernel
def add_default_jumps(defaults: Defaults, changes: Floats, survival_bar: Floats) -> None:
    """The likelihood ratio of a path's default date, on the `changes` that defaults make.

    That date's chance is S₊ − S₋, the survival levels on either side of the barrier. So ln S± gets
    ±change · S±/(S₊ − S₋). `changes` are (column, 1, path).
    """
    survival, barriers = defaults
    for i in range(0, BLOCK, WIDTH):
        barrier, above, below = load(barriers, i), splat(1.0), splat(0.0)
        upper = lower = splat(0.0)
        for node in range(1, len(survival)):
            level = load(survival, node * BLOCK + i)
            high, low = if_less(barrier, level, level, 2.0), if_less(barrier, level, -1.0, level)
            upper, above = if_less(high, above, node, upper), if_less(high, above, high, above)
            lower, below = if_less(below, low, node, lower), if_less(below, low, low, below)
        per_chance = 1.0 / (above - below)
        for node in range(1, len(survival)):
            weight = if_less(magnitude(upper - node), 0.5, above, 0.0)
            weight -= if_less(magnitude(lower - node), 0.5, below, 0.0)
            pass_back(changes, 0, i, weight * per_chance, survival_bar, node)


class Figures(NamedTuple):
    """All that a path's figures are made from, after the `values` of (row, path)."""

    terms: Margining
    values: Floats
    measures: Measures
    span: Span
    weights: Weights
    amounts: Amounts
    capital: Reading


@inline
def _add_changes(
    figures: Figures, first: int, i: int, one: Lanes, other: Lanes, out: Floats
) -> None:
    """The figures with one balance on the first row, less those with the other, until they meet."""
    terms, values, measures, span, weights, amounts, capital = figures
    # The two on the last date, from which both sides of a step go on.
    fork, forked = -1, (one, other)
    for row in range(first, len(terms.calls)):
        call = terms.calls[row]
        if row > first:
            if call.previous != row - 1 and call.previous != fork:
                break
            one, other = forked if call.previous == fork else (one, other)
            _, growth = carried(terms, weights.discounts, amounts.balances, row, i)
            target, _ = target_of(terms, load(values, row * BLOCK + i))
            one = called(terms, row, one * growth, target)[0]
            other = called(terms, row, other * growth, target)[0]
        if not call.ends:
            fork, forked = row, (one, other)
        if total(magnitude(one - other)) == 0.0:
            if call.ends and fork >= 0:
                continue
            break
        balance = load(amounts.balances, row * BLOCK + i)
        for m in range(len(measures.terms)):
            t = term_of(measures, span, m, call.anchor)
            # A balance counts as collateral, and against the exposure.
            amount, slope = linear_amount(t, amounts, row, i), t.collateral - t.exposure
            change = at_least(amount + slope * (one - balance), t.floor)
            change -= at_least(amount + slope * (other - balance), t.floor)
            if t.capital:
                held = values, amounts.balances, amounts.margins
                change += t.capital * capital_change(
                    capital, held, row, i, one - balance, other - balance
                )
            weight = factor_of(measures, t, row) * weight_of(t, weights, i)
            add_to(out, measures.terms[m].slot * WIDTH, weight * change)


@kernel
def add_transfer_jumps(
    figures: Figures, values_bar: Floats, discounts_bar: Floats, balances_bar: Floats
) -> None:
    """The gap, target − carried balance, gets density × the change that a transfer makes.

    A path near a minimum transfer is put exactly on it, and followed with the transfer and without.
    """
    terms, paths = figures.terms, (figures.weights.discounts, figures.amounts.balances)
    changes = np.zeros((len(values_bar), 1, WIDTH))
    for row in range(1, len(terms.calls)):
        call = terms.calls[row]
        for i in range(0, BLOCK if call.is_due else 0, WIDTH):
            target, slope = target_of(terms, load(figures.values, row * BLOCK + i))
            before, growth = carried(terms, *paths, row, i)
            last = call.previous * BLOCK + i
            last_gap = target_of(terms, load(figures.values, last))[0] - load(paths[1], last)
            returned = if_less(0.0, magnitude(target), 0.0, 1.0)
            for limit in (terms.their_mta, -terms.our_mta):
                excess, distance = target - before - limit, magnitude(last_gap - limit)
                window = _TRANSFER_WINDOW * at_most(distance + returned * abs(limit), abs(limit))
                near = if_less(magnitude(excess), window, 1.0, 0.0)
                if total(near) == 0.0:
                    continue
                # First transfers pile up just above the minimum. When all is to be returned, that
                # edge lies a period's interest from the boundary, and only the other side shows
                # the density there.
                edge = returned * if_less(growth, 1 - 1e-9, -1.0, 1.0)
                near = if_less(0.0, edge * limit * excess, 0.0, near)
                kept = near * if_less(0.5, returned, -limit, before)
                density = if_less(0.5, near, (1.0 + returned) * np.sign(limit) * 0.5 / window, 0.0)
                _add_changes(figures, row, i, kept + near * limit, kept, changes)
                pass_back(changes, 0, i, density * slope, values_bar, row)
                pass_back(changes, 0, i, 0.0 - density * growth, balances_bar, call.previous)
                pass_back(changes, 0, i, 0.0 - density * before, discounts_bar, call.since)
                pass_back(changes, 0, i, density * before, discounts_bar, call.node)
                clear_row(changes, 0)
