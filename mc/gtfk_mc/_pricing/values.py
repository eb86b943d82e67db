"""The value table of a position in one currency, and the kernel that paths read it with.

Every trade comes down to the same three things, so a new one needs no new kernel: functions of the
state now, amounts fixed at an earlier event, and money at the short rate. Each has a gate, which
is 1 on the paths where an option's exercise lets it through. Gate 0 is always open.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, magnitude, prefetch, splat, store, to_double
from gtfk_kernels.splines import Axis, keep_place, kept_place, place, read


class Events(NamedTuple):
    """Event e reads splines[e] at mixes[e] · (1, x before, x after, the bridge's normals).

    `links[e]` holds its step, its gate, and the gate that it decides or 0. A decision shuts the new
    gate where the spline is positive, and opens the gate after that. Any other event fixes the
    amount scale × max(spline, floor), from `terms[e]`, where its gate is open.
    """

    links: Ints
    mixes: Floats
    terms: Floats
    splines: Floats


class Reads(NamedTuple):
    """Read r is a spline at the state now, times a sum of weights × registers.

    Its spline is splines[first_splines[r]:first_splines[r + 1]], end to end. One that takes several
    rows of them is on a grid so many times finer, as an option near its expiry needs.

    The registers are the `gates`, followed by the events' amounts, of which a path needs only the
    last `ring`, a power of 2. Read r's terms start at first_terms[r]. stops[k] holds a row, its
    first read, and the number of events that come before it. Hidden rows have no stop, and their
    reads come last.
    """

    stops: Ints
    splines: Floats
    first_splines: Ints
    first_terms: Ints
    registers: Ints
    weights: Floats
    gates: int
    ring: int


class ValueTable(NamedTuple):
    """An account, (row, gate, earlier node), adds its weight × the growth since that node."""

    axis: Axis
    nodes: Ints
    reads: Reads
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
def spline_of(table: ValueTable, number: int) -> tuple[Axis, int]:
    """A read's axis, and where its coefficients start."""
    axis, first = table.axis, table.reads.first_splines[number]
    detail = table.reads.first_splines[number + 1] - first
    return Axis(axis.low, axis.nodes_per_unit * detail, axis.size * detail), first * axis.size


@inline
def slot_of(reads: Reads, register: int) -> int:
    amount = register - reads.gates
    return register if amount < 0 else reads.gates + (amount & (reads.ring - 1))


@inline
def event_states(events: Events, event: int, states: Floats, bridges: Any, out: Floats) -> None:
    step, mix = events.links[event, 0], events.mixes[event]
    level, early, late = mix[0], mix[1], mix[2]
    for i in range(0, BLOCK, WIDTH):
        at = step * BLOCK + i
        store(out, i, level + early * load(states, at) + late * load(states, at + BLOCK))
    for normal in range(mix.size - 3):
        at, loading = (normal * bridges.shape[1] + step) * BLOCK, mix[3 + normal]
        if loading != 0.0:
            for i in range(0, BLOCK, WIDTH):
                store(out, i, load(out, i) + loading * to_double(load(bridges, at + i)))


@inline
def settle_event(
    table: ValueTable, event: int, x: Floats, flips: Floats, registers: Floats
) -> None:
    """Set the gates that the event decides, or its amount. flips[path] may name it, to decide the
    other way.
    """
    events, axis, slot = table.events, table.axis, slot_of(table.reads, table.reads.gates + event)
    (_, gate, decided), (scale, floor) = events.links[event], events.terms[event]
    for node in range(0, axis.size, WIDTH):
        prefetch(events.splines, (event + 1) * axis.size + node)
    for i in range(0, BLOCK, WIDTH):
        value = read(events.splines, event * axis.size, place(axis, load(x, i)))
        passed = load(registers, gate * BLOCK + i)
        if decided:
            if flips.size:
                value = if_less(magnitude(load(flips, i) - event), 0.5, 0.0 - value, value)
            unexercised = if_less(0.0, value, 0.0, passed)
            store(registers, decided * BLOCK + i, unexercised)
            store(registers, (decided + 1) * BLOCK + i, 1.0 - unexercised)
        else:
            store(registers, slot * BLOCK + i, scale * passed * at_least(value, floor))


@inline
def read_factor(reads: Reads, number: int, registers: Floats) -> tuple[int, float]:
    """What a read is multiplied by: where in the registers, and a weight. The last one is spare."""
    term, end = reads.first_terms[number], reads.first_terms[number + 1]
    source, weight = slot_of(reads, reads.registers[term]) * BLOCK, reads.weights[term]
    spare = registers.size - BLOCK
    for other in range(term + 1, end):
        at, more = slot_of(reads, reads.registers[other]) * BLOCK, reads.weights[other]
        for i in range(0, BLOCK, WIDTH):
            factor = weight * load(registers, source + i) + more * load(registers, at + i)
            store(registers, spare + i, factor)
        source, weight = spare, 1.0
    return source, weight


@kernel
def add_values(
    table: ValueTable,
    states: Floats,
    discounts: Floats,
    bridges: Any,
    flips: Floats,
    out: Floats,
) -> None:
    """Add to out[row, path], which has the rows that are shown."""
    reads, size, done = table.reads, table.axis.size, 0
    registers, x = np.empty((reads.gates + reads.ring + 1, BLOCK)), np.empty(BLOCK)
    cells, shares = np.empty(BLOCK, np.uint32), np.empty(4 * BLOCK)
    for i in range(0, BLOCK, WIDTH):
        store(registers, i, splat(1.0))
    for stop in range(len(reads.stops)):
        row, first, before = reads.stops[stop]
        for event in range(done, before):
            event_states(table.events, event, states, bridges, x)
            settle_event(table, event, x, flips, registers)
        done = before
        if row < 0:
            break
        now, last = table.nodes[row] * BLOCK, reads.stops[stop + 1, 1] - 1
        for number in range(first, last + 1):
            source, weight = read_factor(reads, number, registers)
            own, (axis, offset) = row * BLOCK, spline_of(table, number)
            for node in range(0, size, WIDTH):
                prefetch(reads.splines, offset + axis.size + node)
            if number == first or axis.size > size:
                # Reads on the plain grid come first, and share the work of finding the state.
                for i in range(0, BLOCK, WIDTH):
                    where = place(axis, load(states, now + i))
                    if number < last:
                        keep_place(where, cells, shares, i)
                    value = load(registers, source + i) * read(reads.splines, offset, where)
                    store(out, own + i, load(out, own + i) + weight * value)
            else:
                for i in range(0, BLOCK, WIDTH):
                    value = load(registers, source + i) * read(
                        reads.splines, offset, kept_place(cells, shares, i)
                    )
                    store(out, own + i, load(out, own + i) + weight * value)
    for number in range(len(table.accounts)):
        row, gate, node = table.accounts[number]
        for i in range(0, BLOCK if row < len(out) else 0, WIDTH):
            now = at_least(load(discounts, table.nodes[row] * BLOCK + i), 1e-200)
            growth = load(registers, gate * BLOCK + i) * load(discounts, node * BLOCK + i) / now
            store(
                out,
                row * BLOCK + i,
                load(out, row * BLOCK + i) + table.account_weights[number] * growth,
            )


class Exchange(NamedTuple):
    """The exchange rate is spot × its own noise × the foreign discount over the base one.

    Paths keep a discount above 0. A higher floor here would lose the foreign flows of those paths.
    """

    nodes: Ints
    spot: float
    noise: Floats
    foreign: Floats
    base: Floats


@inline
def exchange_rate(fx: Exchange, row: int, i: int) -> Lanes:
    at = fx.nodes[row] * BLOCK + i
    return fx.spot * load(fx.noise, at) * load(fx.foreign, at) / load(fx.base, at)


@kernel
def add_converted(fx: Exchange, local: Floats, out: Floats) -> None:
    for row in range(fx.nodes.size):
        for i in range(0, BLOCK, WIDTH):
            at = row * BLOCK + i
            store(out, at, load(out, at) + exchange_rate(fx, row, i) * load(local, at))
