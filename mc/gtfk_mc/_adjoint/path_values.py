"""From the slopes to a position's values back to the entries of its tables."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, magnitude, splat, store
from gtfk_kernels.splines import place, read
from gtfk_mc._adjoint.tallies import (
    Slopes,
    add_slopes,
    no_slopes,
    plus,
    put_slopes,
    scatter,
    slopes_at,
    times,
)
from gtfk_mc._pricing.black import BlackTerms, black
from gtfk_mc._pricing.protection import RANK, ProtectionTable
from gtfk_mc._pricing.values import (
    Exchange,
    Reads,
    ValueTable,
    event_states,
    exchange_rate,
    read_factor,
    settle_event,
    slot_of,
    spline_of,
)


class TableTallies(NamedTuple):
    """A read through a gate adds to its spline in `functions`, from its row in `places` on.

    Any other, whose place is −1, is a short bond, and only adds its value to `bonds`.
    """

    places: Ints
    functions: Floats
    bonds: Floats
    events: Floats
    scales: Floats
    accounts: Floats


class Room(NamedTuple):
    """The registers; the state and slopes of each one's event; and room for one place."""

    registers: Floats
    states: Floats
    slopes: Floats
    cells: Any
    shares: Floats


@register_jitable
def room_for(reads: Reads) -> Room:
    slots = reads.gates + reads.ring
    return Room(
        np.ones((slots + 1, BLOCK)),
        np.empty((slots, BLOCK)),
        np.zeros((3, slots, BLOCK)),
        np.empty(WIDTH, np.uint32),
        np.empty(4 * WIDTH),
    )


@inline
def pull_event(
    table: ValueTable, event: int, room: Room, jumps: tuple[Floats, Floats], to: TableTallies
) -> None:
    events, axis, slot = table.events, table.axis, slot_of(table.reads, table.reads.gates + event)
    (_, gate, decided), (scale, least), (flips, near) = (
        events.links[event],
        events.terms[event],
        jumps,
    )
    for i in range(0, BLOCK if flips.size or not decided else 0, WIDTH):
        at = slot * BLOCK + i
        where = place(axis, load(room.states, at))
        if decided:
            chosen = if_less(magnitude(load(flips, i) - event), 0.5, 1.0, 0.0)
            slopes = times(slopes_at(near, i), chosen)
        else:
            slopes = times(slopes_at(room.slopes, at), load(room.registers, gate * BLOCK + i))
            put_slopes(room.slopes, at, no_slopes())
            if least > -np.inf:
                value = read(events.splines, event * axis.size, where)
                add_slopes(to.scales, event, 0, times(slopes, at_least(value, least)))
                slopes = times(slopes, if_less(least, value, 1.0, 0.0))
            slopes = times(slopes, scale)
        scatter(to.events, event, where, slopes, room.cells, room.shares)


@inline
def pull_read(
    table: ValueTable,
    number: int,
    row: int,
    x: Floats,
    slopes: Floats,
    room: Room,
    bonds: Floats,
    to: TableTallies,
) -> None:
    reads, (axis, offset) = table.reads, spline_of(table, number)
    source, weight = read_factor(reads, number, room.registers)
    if to.places[number] >= 0:
        for i in range(0, BLOCK, WIDTH):
            own = times(slopes_at(slopes, row * BLOCK + i), load(room.registers, source + i))
            where = place(axis, load(x, i))
            scatter(to.functions, to.places[number], where, own, room.cells, room.shares)
        return
    whole = no_slopes()
    for i in range(0, BLOCK, WIDTH):
        bond = read(reads.splines, offset, place(axis, load(x, i)))
        store(bonds, i, bond)
        whole = plus(
            whole,
            times(slopes_at(slopes, row * BLOCK + i), bond * load(room.registers, source + i)),
        )
    add_slopes(to.bonds, number, 0, times(whole, weight))
    for term in range(reads.first_terms[number], reads.first_terms[number + 1]):
        slot, share = slot_of(reads, reads.registers[term]), reads.weights[term]
        for i in range(0, BLOCK, WIDTH):
            own = slopes_at(slopes, row * BLOCK + i)
            add_slopes(room.slopes, slot, i, times(own, share * load(bonds, i)))


@kernel
def pull_values(
    table: ValueTable,
    paths: tuple[Floats, Floats, Any],
    slopes: Floats,
    jumps: tuple[Floats, Floats],
    scores: Floats,
    to: TableTallies,
) -> None:
    """`paths` are the states, discounts and bridges that the values were read with.

    `jumps` are the exercise that each path is near the boundary of, and the slopes to its gain.
    """
    (states, discounts, bridges), reads, done = paths, table.reads, 0
    room, spare = room_for(reads), np.empty(BLOCK)
    for stop in range(len(reads.stops)):
        row, first, before = reads.stops[stop]
        # An event is pulled when its slot is needed again, or after the last row.
        for event in range(done, before if row >= 0 else before + reads.ring):
            if event >= reads.ring:
                pull_event(table, event - reads.ring, room, jumps, to)
            if event < before:
                own = room.states[slot_of(reads, reads.gates + event)]
                event_states(table.events, event, states, bridges, own)
                settle_event(table, event, own, own[:0], room.registers)
        done = before
        if row < 0:
            break
        for number in range(first, reads.stops[stop + 1, 1]):
            pull_read(table, number, row, states[table.nodes[row]], slopes, room, spare, to)
    for number in range(len(table.accounts)):
        row, gate, node = table.accounts[number]
        now, weight = table.nodes[row], table.account_weights[number]
        for i in range(0, BLOCK if row < slopes.shape[1] else 0, WIDTH):
            growth = load(discounts, node * BLOCK + i) / load(discounts, now * BLOCK + i)
            growth *= load(room.registers, gate * BLOCK + i)
            own = times(slopes_at(slopes, row * BLOCK + i), growth)
            add_slopes(to.accounts, number, 0, own)
            add_slopes(scores, node, i, times(own, weight))
            add_slopes(scores, now, i, times(own, -weight))


@kernel
def pull_converted(
    fx: Exchange, local: Floats, slopes: Floats, scores: tuple[Floats, Floats, Floats], out: Floats
) -> None:
    """Fill the slopes to the local values. `scores` are the foreign, base and spot ones."""
    foreign, base, spot = scores
    for row in range(fx.nodes.size):
        for i in range(0, BLOCK, WIDTH):
            at = row * BLOCK + i
            own = times(slopes_at(slopes, at), exchange_rate(fx, row, i))
            put_slopes(out, at, own)
            own = times(own, load(local, at))
            add_slopes(foreign, fx.nodes[row], i, own)
            add_slopes(base, fx.nodes[row], i, times(own, -1.0))
            add_slopes(spot, 0, i, own)


@inline
def pull_option(
    terms: BlackTerms, row: int, at: int, gains: Floats, slopes: Floats, to: tuple[Floats, Floats]
) -> None:
    """`to` is filled with the slopes to the gains, and adds up those to each row's ln deviation."""
    gain, own = load(gains, at), slopes_at(slopes, at)
    value, delta = black(terms, row, gain)
    put_slopes(to[0], at, times(own, delta))
    # The value is homogeneous in the gain and the deviation.
    add_slopes(to[1], to[1].shape[1] - terms.signs.size + row, 0, times(own, value - delta * gain))


@kernel
def pull_options(
    terms: BlackTerms, gains: Floats, slopes: Floats, to: tuple[Floats, Floats]
) -> None:
    for at in range(0, gains.size, WIDTH):
        pull_option(terms, at // BLOCK, at, gains, slopes, to)


@inline
def pull_products(
    table: ProtectionTable,
    entry: int,
    places: tuple[Lanes, Lanes],
    slopes: Slopes,
    to: tuple[Floats, Floats],
    room: tuple[Any, Floats],
) -> None:
    """`places` are the rate's and the intensity's. `to` takes the bonds' and the claims'."""
    (by_rate, by_credit), (cells, shares) = places, room
    for term in range(entry * RANK, (entry + 1) * RANK):
        bond = read(table.bonds, term * table.rate_axis.size, by_rate)
        claim = read(table.claims, term * table.credit_axis.size, by_credit)
        scatter(to[0], term, by_rate, times(slopes, claim), cells, shares)
        scatter(to[1], term, by_credit, times(slopes, bond), cells, shares)


@kernel
def pull_protection(
    table: ProtectionTable,
    rates: Floats,
    name: tuple[Floats, Floats, Floats],
    slopes: Floats,
    to: tuple[Floats, Floats],
) -> None:
    """`name` is the reference's states, survival and barriers."""
    intensities, survival, barriers = name
    room = np.empty(WIDTH, np.uint32), np.empty(4 * WIDTH)
    for entry in range(len(table.links)):
        row, node, _ = table.links[entry]
        for i in range(0, BLOCK if row < slopes.shape[1] else 0, WIDTH):
            at = node * BLOCK + i
            alive = if_less(load(barriers, i), load(survival, at), splat(1.0), 0.0)
            own = times(slopes_at(slopes, row * BLOCK + i), alive)
            by_rate = place(table.rate_axis, load(rates, at))
            by_credit = place(table.credit_axis, load(intensities, at))
            pull_products(table, entry, (by_rate, by_credit), own, to, room)
