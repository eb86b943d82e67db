"""One value table a netting set, and the values that a block of paths reads from it."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, load, store
from gtfk_mc._book import NetFlows
from gtfk_mc._factor import Factor
from gtfk_mc._paths import BLOCK, Timeline
from gtfk_mc._running import RunningCoupons, running_coupons
from gtfk_mc._splines import Axis, place, read, to_splines


class ValueTable(NamedTuple):
    """`splines[row]` is the value at node `nodes[row]`, but for the running coupons' surprises.

    Rows run from today to the last exposure date that has a payment after it.
    """

    axis: Axis
    nodes: Ints
    splines: Floats
    running: RunningCoupons


def entering_payments(rates: Factor, times: Floats, values: Floats) -> Floats:
    """Payments enter the sweep at the last node before them: a date's own flows are gone on it."""
    node = np.searchsorted(rates.nodes, times) - 1
    return rates.bonds(rates.nodes[node], times, values, node, rates.nodes.size)


def _entering(flows: NetFlows, rates: Factor) -> Floats:
    # Up to its fixing, a surprise is worth the difference of two relative bonds.
    node = np.tile(np.searchsorted(rates.nodes, flows.fixings, side="right") - 1, 2)
    maturities, stakes = np.append(flows.starts, flows.ends), np.append(flows.stakes, -flows.stakes)
    surprises = rates.bonds(rates.nodes[node], maturities, stakes, node, rates.nodes.size)
    return surprises + entering_payments(rates, flows.payment_times, flows.payment_values)


def value_tables(sets: list[NetFlows], rates: Factor, timeline: Timeline) -> list[ValueTable]:
    dates = timeline.nodes[timeline.rows]
    discounts = rates.fitted.curve.value(dates)[:, None]
    tables = []
    for flows, swept in zip(
        sets, rates.sweep([_entering(each, rates) for each in sets]), strict=True
    ):
        last = max(flows.payment_times.max(initial=0.0), flows.ends.max(initial=0.0))
        live = slice(max(int(np.searchsorted(dates, last)), 1))
        splines = to_splines(swept[timeline.rows[live]] / discounts[live])
        running = running_coupons(flows, rates, timeline)
        tables.append(ValueTable(Axis.of(rates.grid), timeline.rows[live], splines, running))
    return tables


@kernel
def read_splines(axis: Axis, nodes: Ints, splines: Floats, states: Floats, out: Floats) -> None:
    """out[row, path] is splines[row] at the path's state on node nodes[row]."""
    for row in range(nodes.size):
        for i in range(0, BLOCK, WIDTH):
            where = place(axis, load(states, nodes[row] * BLOCK + i))
            store(out, row * BLOCK + i, read(splines, row * axis.size, where))


def read_values(table: ValueTable, states: Floats, bridges: Floats, out: Floats) -> None:
    read_splines(table.axis, table.nodes, table.splines, states, out)
    if table.running.steps.size:
        _add_running(table.axis, table.nodes, table.running, states, bridges, out)


@kernel
def _add_running(
    axis: Axis, nodes: Ints, running: RunningCoupons, states: Floats, bridges: Floats, out: Floats
) -> None:
    fixed = np.empty(BLOCK)
    for group in range(running.steps.size):
        step = running.steps[group]
        level, early, late = running.mixes[group]
        for i in range(0, BLOCK, WIDTH):
            at = step * BLOCK + i
            x = level + early * load(states, at) + late * load(states, at + BLOCK)
            for normal in range(running.loadings.shape[1]):
                shock = load(bridges, normal * bridges.shape[1] * BLOCK + at)
                x += running.loadings[group, normal] * shock
            store(fixed, i, read(running.surprises, group * axis.size, place(axis, x)))
        for bond in range(running.first_bonds[group], running.first_bonds[group + 1]):
            row = running.first_rows[group] + bond - running.first_bonds[group]
            for i in range(0, BLOCK, WIDTH):
                where = place(axis, load(states, nodes[row] * BLOCK + i))
                value = load(fixed, i) * read(running.bonds, bond * axis.size, where)
                store(out, row * BLOCK + i, load(out, row * BLOCK + i) + value)
