"""From the slopes to initial margin back through its scenarios, to the entries of the tables.

These kernels mirror `_margin.readers`. Money's growth in the period moves with the curve much as it
does on the path itself, so its slopes go to the path's own scores.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, inline, kernel
from gtfk_kernels.lanes import at_least, if_less, load, magnitude, splat
from gtfk_kernels.splines import place, read
from gtfk_mc._adjoint.path_values import (
    Room,
    TableTallies,
    pull_event,
    pull_option,
    pull_products,
    pull_read,
)
from gtfk_mc._adjoint.tallies import (
    add_slopes,
    no_slopes,
    plus,
    put_slopes,
    scatter,
    slopes_at,
    times,
)
from gtfk_mc._exposure.margin.inside import ACCOUNTS, ENTRIES, EVENTS, NODES, READS, STEEPNESS
from gtfk_mc._exposure.margin.interest import stretch_count
from gtfk_mc._exposure.margin.readers import (
    InnerExchange,
    InnerProtection,
    InnerTable,
    account_growth,
    earlier_twin,
    end_exchange,
    end_states,
    exercised_share,
    inner_earnings,
    inner_states,
    protection_places,
    settle_inner,
)
from gtfk_mc._exposure.margin.scenarios import Scenarios, batch_of
from gtfk_mc._pricing.black import BlackTerms
from gtfk_mc._pricing.values import event_states, settle_event, slot_of, spline_of


class RateScores(NamedTuple):
    """A rate's scores and states on the paths, and a spline of a score's weight by state."""

    scores: Floats
    states: Floats
    weights: Floats


@kernel
def scenario_slopes(
    ways: Scenarios, weights: Floats, slopes: Floats, called: Floats, out: Floats
) -> None:
    """Fill the slopes to the scenarios' values, and add those to the value at the call.

    What we receive lowers CVA alone, and what we post DVA.
    """
    row = ways.turn[0]
    for batch in range(ways.counts[row]):
        for i in range(0, BLOCK, WIDTH):
            (gain, debt, _), at = slopes_at(slopes, row * BLOCK + i), batch * BLOCK + i
            own = 0.0 - gain * load(weights[0], at), debt * load(weights[1], at), splat(0.0)
            put_slopes(out, at, own)
            add_slopes(called, row, i, times(own, -1.0))


@kernel
def pull_past(
    own: InnerTable,
    turn: Ints,
    paths: tuple[Floats, Any],
    room: Room,
    pulled: Ints,
    to: TableTallies,
) -> None:
    """Settle the events before the row's period, and pull each whose slot is needed again.

    `pulled` counts those. A turn after the last row pulls the rest.
    """
    table, spans, row, reads = own.table, own.inside.spans, turn[0], own.table.reads
    done, none = spans[row - 1, EVENTS] if row else 0, (room.shares[:0], room.slopes)
    known, before = done, done + reads.ring
    if row < len(spans):
        known, before = spans[row, EVENTS], spans[row, EVENTS + 1]
    pulled[0] *= row > 0
    for event in range(done, known + 1):
        while pulled[0] < min((event + 1 if event < known else before) - reads.ring, known):
            pull_event(table, pulled[0], room, none, to)
            pulled[0] += 1
        if event < known:
            x = room.states[slot_of(reads, reads.gates + event)]
            event_states(table.events, event, paths[0], paths[1], x)
            settle_event(table, event, x, x[:0], room.registers)


@inline
def _pull_gate(own: InnerTable, event: int, entry: int, x: Floats, room: Room, to: Floats) -> None:
    """From an event in the period to the gate that it passed, and to a decision's gain."""
    events, axis, reads = own.table.events, own.table.axis, own.table.reads
    (_, gate, decided), (scale, floor) = events.links[event], events.terms[event]
    steepness, slot = own.inside.entries[entry, STEEPNESS], slot_of(reads, reads.gates + event)
    for i in range(0, BLOCK, WIDTH):
        where = place(axis, load(x, i))
        value = read(events.splines, event * axis.size, where)
        if decided:
            held, taken = (
                slopes_at(room.slopes, decided * BLOCK + i),
                slopes_at(room.slopes, (decided + 1) * BLOCK + i),
            )
            slopes, factor = plus(held, times(taken, -1.0)), 1.0 - exercised_share(value, steepness)
            # A decision whose state is already known has no boundary to cross.
            turning = if_less(
                magnitude(value) * steepness, 0.5 * (steepness < 1e99), steepness, 0.0
            )
            turning *= 0.0 - load(room.registers, gate * BLOCK + i)
            scatter(to, event, where, times(slopes, turning), room.cells, room.shares)
        else:
            slopes, factor = (
                slopes_at(room.slopes, slot * BLOCK + i),
                scale * at_least(value, floor),
            )
        add_slopes(room.slopes, gate, i, times(slopes, factor))


@inline
def _pull_rows(
    own: InnerTable,
    ways: Scenarios,
    batch: int,
    arrays: tuple[Floats, Floats, Floats],
    room: Room,
    rate: RateScores,
    to: TableTallies,
    gated: bool,
) -> None:
    """Through the reads and accounts. `arrays` are the end states, the slopes, and spare rows."""
    (ends, slopes, spare), table, span = arrays, own.table, own.inside.spans[ways.turn[0]]
    reads, axis, start, end = table.reads, table.axis, span[NODES], span[NODES + 1]
    for number in range(span[READS], span[READS + 1]):
        pull_read(table, number, 0, ends, slopes, room, spare, to)
        gate = reads.registers[reads.first_terms[number]]
        own_axis, offset = spline_of(table, number)
        for i in range(0, BLOCK if gated and 0 < gate < reads.gates else 0, WIDTH):
            value = read(reads.splines, offset, place(own_axis, load(ends, i)))
            add_slopes(room.slopes, gate, i, times(slopes_at(slopes, i), value))
    inner_earnings(own, ways, batch, spare)
    for k in range(span[ACCOUNTS], span[ACCOUNTS + 1]):
        number = own.inside.interest.numbers[k]
        (_, gate, node), weight = table.accounts[number], table.account_weights[number]
        for i in range(0, BLOCK, WIDTH):
            grown = times(slopes_at(slopes, i), account_growth(own, start, k, spare, i, -1))
            add_slopes(room.slopes, gate, i, times(grown, weight))
            grown = times(grown, load(room.registers, gate * BLOCK + i))
            add_slopes(to.accounts, number, 0, grown)
            # Inside the period, the scenario's mean rate stands in for the path's.
            opening = read(rate.weights, 0, place(axis, load(rate.states, start * BLOCK + i)))
            closing = read(rate.weights, 0, place(axis, load(rate.states, end * BLOCK + i)))
            inner = read(rate.weights, 0, place(axis, load(ends, i)))
            ratio = (opening + inner) / at_least(opening + closing, 1e-100)
            add_slopes(rate.scores, node, i, times(grown, weight))
            add_slopes(rate.scores, max(node, start), i, times(grown, weight * (ratio - 1.0)))
            add_slopes(rate.scores, end, i, times(grown, -weight * ratio))


@kernel
def pull_inner_values(
    own: InnerTable, ways: Scenarios, slopes: Floats, room: Room, rate: RateScores, to: TableTallies
) -> None:
    table, span, count = own.table, own.inside.spans[ways.turn[0]], ways.counts[ways.turn[0]]
    first, stop, none = span[EVENTS], span[EVENTS + 1], (room.shares[:0], room.slopes)
    ends, merged = np.empty(BLOCK), np.empty((3, 1, BLOCK))
    spare = np.empty((stretch_count(own.inside.interest, ways.turn[0]) + 1) * BLOCK)
    twins = np.empty(count, np.int64)
    for batch in range(count):
        twins[batch] = earlier_twin(own.inside, ways, batch)
    for batch in range(count):
        if twins[batch] >= 0:
            continue
        for i in range(0, BLOCK, WIDTH):
            put_slopes(merged, i, slopes_at(slopes, batch * BLOCK + i))
        for other in range(batch + 1, count):
            for i in range(0, BLOCK if twins[other] == batch else 0, WIDTH):
                add_slopes(merged, 0, i, slopes_at(slopes, other * BLOCK + i))
        end_states(own, ways, batch_of(ways, batch)[0], -1, ends)
        gated = False
        for event in range(first, stop):
            inner_states(own, ways, batch, span[ENTRIES] + event - first, ends, spare)
            settle_inner(own, event, span[ENTRIES] + event - first, spare, room.registers)
            decided = table.events.links[event, 2]
            gated |= decided > 0
            for at in range(decided * BLOCK, (decided + 2) * BLOCK * (decided > 0), WIDTH):
                put_slopes(room.slopes, at, no_slopes())
        _pull_rows(own, ways, batch, (ends, merged, spare), room, rate, to, gated)
        for event in range(stop - 1, first - 1, -1):
            x = room.states[slot_of(table.reads, table.reads.gates + event)]
            inner_states(own, ways, batch, span[ENTRIES] + event - first, ends, x)
            if gated:
                _pull_gate(own, event, span[ENTRIES] + event - first, x, room, to.events)
            pull_event(table, event, room, none, to)


@kernel
def pull_inner_options(
    terms: BlackTerms, ways: Scenarios, gains: Floats, slopes: Floats, to: tuple[Floats, Floats]
) -> None:
    for at in range(0, ways.counts[ways.turn[0]] * BLOCK, WIDTH):
        pull_option(terms, ways.turn[0], at, gains, slopes, to)


@kernel
def pull_inner_converted(
    own: InnerExchange,
    ways: Scenarios,
    spans: Ints,
    local: Floats,
    slopes: Floats,
    scores: tuple[Floats, Floats, Floats],
    out: Floats,
) -> None:
    """Fill the slopes to the local values. `scores` are the foreign, base and spot ones."""
    (foreign, base, spot), node = scores, spans[ways.turn[0], NODES + 1]
    for batch in range(ways.counts[ways.turn[0]]):
        for i in range(0, BLOCK, WIDTH):
            at = batch * BLOCK + i
            converted = times(slopes_at(slopes, at), end_exchange(own, ways, batch, i))
            put_slopes(out, at, converted)
            converted = times(converted, load(local, at))
            add_slopes(foreign, node, i, converted)
            add_slopes(base, node, i, times(converted, -1.0))
            add_slopes(spot, 0, i, converted)


@kernel
def pull_inner_protection(
    own: InnerProtection, ways: Scenarios, slopes: Floats, to: tuple[Floats, Floats]
) -> None:
    table, entry = own.table, own.entries[ways.turn[0]]
    cells, shares = np.empty(WIDTH, np.uint32), np.empty(4 * WIDTH)
    for batch in range(ways.counts[ways.turn[0]] if entry >= 0 else 0):
        for i in range(0, BLOCK, WIDTH):
            by_rate, by_credit, alive = protection_places(own, ways, batch, i)
            held = times(slopes_at(slopes, batch * BLOCK + i), alive)
            pull_products(table, entry, (by_rate, by_credit), held, to, (cells, shares))
