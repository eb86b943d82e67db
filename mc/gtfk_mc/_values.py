"""The value table of a position in one currency, and the kernel that paths read it with.

Every trade comes down to the same three things, so a new one needs no new kernel: functions of the
state now, amounts fixed at an earlier event, and money at the short rate. Each has a gate, which
is 1 on the paths where an option's exercise lets it through. Gate 0 is always open.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints, inline, kernel
from gtfk._lanes import WIDTH, at_least, if_less, load, splat, store, to_double
from gtfk_mc._normals import BLOCK
from gtfk_mc._splines import Axis, place, read


class Events(NamedTuple):
    """Event e reads splines[e] at mixes[e] · (1, x before, x after, the bridge's normals).

    `links[e]` holds its step, its gate, the gate that it decides or 0, and its first read. A
    decision shuts the new gate where the spline is positive, and opens the gate after that.
    Any other event fixes scale × max(spline, floor), from `terms[e]`, for its reads to multiply.
    """

    links: Ints
    mixes: Floats
    terms: Floats
    splines: Floats


class ValueTable(NamedTuple):
    """Read r adds splines[r], at the state on its row's node, to its row; reads[r] is (row, gate).

    An account, (row, gate, earlier node), adds its weight × the growth since that node.
    """

    axis: Axis
    nodes: Ints
    reads: Ints
    splines: Floats
    events: Events
    accounts: Ints
    account_weights: Floats


@kernel
def read_splines(axis: Axis, nodes: Ints, splines: Floats, states: Floats, out: Floats) -> None:
    """out[row, path] is splines[row] at the path's state on node nodes[row]."""
    for row in range(nodes.size):
        for i in range(0, BLOCK, WIDTH):
            where = place(axis, load(states, nodes[row] * BLOCK + i))
            store(out, row * BLOCK + i, read(splines, row * axis.size, where))


@inline
def _add_read(
    table: ValueTable, number: int, states: Floats, bumps: Floats, factors: Floats, out: Floats
) -> None:
    row, axis = table.reads[number, 0], table.axis
    now, bump = table.nodes[row] * BLOCK, bumps[row]
    for i in range(0, BLOCK, WIDTH):
        where = place(axis, load(states, now + i) + bump)
        value = load(factors, i) * read(table.splines, number * axis.size, where)
        store(out, row * BLOCK + i, load(out, row * BLOCK + i) + value)


@kernel
def add_values(
    table: ValueTable, states: Floats, discounts: Floats, bridges: Any, bumps: Floats, out: Floats
) -> None:
    """Add to out[row, path]. bumps[row] moves the state now, and leaves the past as it was."""
    events, axis = table.events, table.axis
    count = len(events.splines)
    last_gate = 0
    for event in range(count):
        last_gate = max(last_gate, events.links[event, 2])
    gates, fixed = np.empty((last_gate + 2, BLOCK)), np.empty(BLOCK)
    for i in range(0, BLOCK, WIDTH):
        store(gates, i, splat(1.0))
    for event in range(count):
        step, gate, decided, first_read = events.links[event]
        mix, (scale, floor) = events.mixes[event], events.terms[event]
        level, early, late = mix[0], mix[1], mix[2]
        for i in range(0, BLOCK, WIDTH):
            at = step * BLOCK + i
            store(fixed, i, level + early * load(states, at) + late * load(states, at + BLOCK))
        for normal in range(mix.size - 3):
            at, loading = (normal * bridges.shape[1] + step) * BLOCK, mix[3 + normal]
            if loading != 0.0:
                for i in range(0, BLOCK, WIDTH):
                    store(fixed, i, load(fixed, i) + loading * to_double(load(bridges, at + i)))
        for i in range(0, BLOCK, WIDTH):
            value = read(events.splines, event * axis.size, place(axis, load(fixed, i)))
            passed = load(gates, gate * BLOCK + i)
            if decided:
                unexercised = if_less(0.0, value, 0.0, passed)
                store(gates, decided * BLOCK + i, unexercised)
                store(gates, (decided + 1) * BLOCK + i, 1.0 - unexercised)
            else:
                store(fixed, i, scale * passed * at_least(value, floor))
        for number in range(first_read, events.links[event + 1, 3]):
            _add_read(table, number, states, bumps, fixed, out)
    number = events.links[count, 3]
    while number < len(table.reads):
        row, gate = table.reads[number]
        if number + 1 < len(table.reads) and table.reads[number + 1, 0] == row:
            # An option and its swap share the work of finding the state in the grid.
            other, at = table.reads[number + 1, 1], number * axis.size
            now, bump = table.nodes[row] * BLOCK, bumps[row]
            for i in range(0, BLOCK, WIDTH):
                where = place(axis, load(states, now + i) + bump)
                value = load(gates, gate * BLOCK + i) * read(table.splines, at, where)
                value += load(gates, other * BLOCK + i) * read(table.splines, at + axis.size, where)
                store(out, row * BLOCK + i, load(out, row * BLOCK + i) + value)
            number += 2
        else:
            _add_read(table, number, states, bumps, gates[gate], out)
            number += 1
    for number in range(len(table.accounts)):
        row, gate, node = table.accounts[number]
        for i in range(0, BLOCK, WIDTH):
            now = at_least(load(discounts, table.nodes[row] * BLOCK + i), 1e-200)
            growth = load(gates, gate * BLOCK + i) * load(discounts, node * BLOCK + i) / now
            store(
                out,
                row * BLOCK + i,
                load(out, row * BLOCK + i) + table.account_weights[number] * growth,
            )


@kernel
def add_converted(
    nodes: Ints,
    local: Floats,
    spot: float,
    noise: Floats,
    foreign: Floats,
    base: Floats,
    out: Floats,
) -> None:
    """The exchange rate is spot × its own noise × the foreign discount over the base one."""
    for row in range(nodes.size):
        for i in range(0, BLOCK, WIDTH):
            at, own = nodes[row] * BLOCK + i, row * BLOCK + i
            rate = spot * load(noise, at) * load(foreign, at) / at_least(load(base, at), 1e-100)
            store(out, own, load(out, own) + rate * load(local, own))
