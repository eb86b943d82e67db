"""The kernels that read a position's tables at the end of a margin period, in each scenario.

Each fills or adds to out[batch, lane]. A table's registers last from one row to the next.
"""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline, kernel
from gtfk_kernels.elementary import exp
from gtfk_kernels.lanes import at_least, at_most, if_less, item, load, splat, store
from gtfk_kernels.splines import keep_place, kept_place, place, read
from gtfk_mc._exposure.margin.inside import (
    ACCOUNTS,
    DRIFTED,
    ENTRIES,
    EVENTS,
    LATE,
    MODES,
    NODES,
    READS,
    STEEPNESS,
    Inside,
)
from gtfk_mc._exposure.margin.interest import fill_earnings, stretch_count
from gtfk_mc._exposure.margin.law import DEVIATION, GROWTH, MEAN, STATE, end_state
from gtfk_mc._exposure.margin.scenarios import Scenarios, batch_of, is_still, normal, of_path
from gtfk_mc._pricing.black import BlackTerms, black
from gtfk_mc._pricing.protection import RANK, ProtectionTable
from gtfk_mc._pricing.values import (
    Exchange,
    Reads,
    ValueTable,
    event_states,
    exchange_rate,
    settle_event,
    slot_of,
    spline_of,
)


class InnerTable(NamedTuple):
    """A value table, with its rate's start in the period and discounts on the paths."""

    table: ValueTable
    inside: Inside
    start: Floats
    discounts: Floats


class InnerProtection(NamedTuple):
    """entries[row] is the table's, or −1. `risks` and `starts` are the rate's and the name's."""

    table: ProtectionTable
    entries: Ints
    risks: tuple[int, int]
    starts: tuple[Floats, Floats]
    survival: Floats
    barriers: Floats


class InnerExchange(NamedTuple):
    """By row: the deviation of its logarithm, and its median growth on the curves.

    `rates` is room for the paths'.
    """

    risk: int
    deviations: Floats
    forwards: Floats
    rates: Floats


@kernel
def settle_past(
    own: InnerTable, turn: Ints, states: Floats, bridges: Any, flips: Floats, registers: Floats
) -> None:
    """Bring the registers up to the start of the row's period."""
    row, spans, x = turn[0], own.inside.spans, np.empty(BLOCK)
    for i in range(0, 0 if row else BLOCK, WIDTH):
        store(registers, i, splat(1.0))
    for event in range(spans[row - 1, EVENTS] if row else 0, spans[row, EVENTS]):
        event_states(own.table.events, event, states, bridges, x)
        settle_event(own.table, event, x, flips, registers)


@inline
def end_states(own: InnerTable, ways: Scenarios, pick: int, path: int, out: Floats) -> None:
    for i in range(0, BLOCK, WIDTH):
        store(out, i, end_state(own.start, normal(ways, pick, own.inside.rate, i), i, path))


@inline
def inner_states(
    own: InnerTable, ways: Scenarios, batch: int, entry: int, ends: Floats, out: Floats
) -> None:
    (pick, path), terms, start = batch_of(ways, batch), own.inside.entries[entry], own.start
    drifted, late = terms[DRIFTED], terms[LATE]
    for i in range(0, BLOCK, WIDTH):
        first, mean = of_path(start, STATE, i, path), of_path(start, MEAN, i, path)
        store(out, i, first + drifted * (mean - first) + late * (load(ends, i) - mean))
    for mode in range(terms.size - MODES):
        risk, loading = own.inside.first_mode + mode, terms[MODES + mode]
        if loading != 0.0 and not is_still(ways, pick, risk, risk + 1):
            for i in range(0, BLOCK, WIDTH):
                shift = of_path(start, DEVIATION, i, path) * normal(ways, pick, risk, i)
                store(out, i, load(out, i) + loading * shift)


@inline
def exercised_share(gain: Lanes, steepness: float) -> Lanes:
    return at_most(at_least(0.5 + steepness * gain, 0.0), 1.0)


@inline
def settle_inner(own: InnerTable, event: int, entry: int, x: Floats, registers: Floats) -> None:
    events, axis = own.table.events, own.table.axis
    (_, gate, decided), steepness = events.links[event], own.inside.entries[entry, STEEPNESS]
    if not decided:
        settle_event(own.table, event, x, x[:0], registers)
        return
    for i in range(0, BLOCK, WIDTH):
        gain = read(events.splines, event * axis.size, place(axis, load(x, i)))
        unexercised = load(registers, gate * BLOCK + i) * (1.0 - exercised_share(gain, steepness))
        store(registers, decided * BLOCK + i, unexercised)
        store(registers, (decided + 1) * BLOCK + i, 1.0 - unexercised)


@inline
def inner_earnings(own: InnerTable, ways: Scenarios, batch: int, out: Floats) -> None:
    inside = own.inside
    fill_earnings(inside.interest, (inside.rate, inside.first_mode), own.start, ways, batch, out)


@inline
def account_growth(own: InnerTable, now: int, k: int, earnings: Floats, i: int, path: int) -> Lanes:
    """That of the k-th account, up to the end of the period that starts at the node `now`."""
    interest = own.inside.interest
    node = min(own.table.accounts[interest.numbers[k], 2], now)
    past = of_path(own.discounts, node * BLOCK, i, path)
    past /= at_least(of_path(own.discounts, now * BLOCK, i, path), 1e-200)
    return past * interest.forwards[k] * (1.0 + load(earnings, interest.skipped[k] * BLOCK + i))


@inline
def _spread(registers: Floats, slot: int, path: int, out: Floats) -> None:
    value = splat(item(registers, slot * BLOCK + path))
    for i in range(0, BLOCK, WIDTH):
        store(out, slot * BLOCK + i, value)


@inline
def _add_terms(
    reads: Reads, number: int, span: Ints, past: bool, registers: Floats, path: int, out: Floats
) -> None:
    """Add those of a read's terms that are amounts fixed before the period, or all the others."""
    for term in range(reads.first_terms[number], reads.first_terms[number + 1]):
        register, weight = reads.registers[term], reads.weights[term]
        if past == (0 <= register - reads.gates < span[EVENTS]):
            at = slot_of(reads, register) * BLOCK
            for i in range(0, BLOCK, WIDTH):
                store(out, i, load(out, i) + weight * of_path(registers, at, i, path))


@inline
def _spread_gates(own: InnerTable, span: Ints, registers: Floats, path: int, out: Floats) -> None:
    """Put one path's gates in every lane, as far as the row needs them."""
    table, reads = own.table, own.table.reads
    for number in range(span[READS], span[READS + 1]):
        gate = reads.registers[reads.first_terms[number]]
        _spread(registers, gate if gate < reads.gates else 0, path, out)
    for event in range(span[EVENTS], span[EVENTS + 1]):
        _spread(registers, table.events.links[event, 1], path, out)
    for k in range(span[ACCOUNTS], span[ACCOUNTS + 1]):
        _spread(registers, table.accounts[own.inside.interest.numbers[k], 1], path, out)


@inline
def earlier_twin(inside: Inside, ways: Scenarios, batch: int) -> int:
    """A batch that moves this rate in the same way, or −1. Most probes move another factor."""
    first, stop = inside.first_mode, inside.first_mode + inside.entries.shape[1] - MODES
    pick = batch_of(ways, batch)[0]
    for other in range(batch if is_still(ways, pick, first, stop) else 0):
        its = batch_of(ways, other)[0]
        same = ways.normals[its, inside.rate, 0] == ways.normals[pick, inside.rate, 0]
        if same and is_still(ways, its, first, stop):
            return other
    return -1


@kernel
def fill_inner_values(own: InnerTable, ways: Scenarios, past: Floats, out: Floats) -> None:
    """What the period's events overwrite in the `past` registers, no later row needs."""
    table, reads, axis = own.table, own.table.reads, own.table.axis
    span, count = own.inside.spans[ways.turn[0]], ways.counts[ways.turn[0]]
    if not count:
        return
    registers = np.empty(past.shape) if ways.paths.size else past
    ends, x = np.empty(BLOCK), np.empty(BLOCK)
    fixed = np.empty((span[READS + 1] - span[READS], BLOCK))
    earnings = np.empty((stretch_count(own.inside.interest, ways.turn[0]) + 1, BLOCK))
    cells, shares = np.empty(BLOCK, np.uint32), np.empty(4 * BLOCK)
    for batch in range(count):
        (pick, path), at = batch_of(ways, batch), batch * BLOCK
        twin = earlier_twin(own.inside, ways, batch)
        for i in range(0, BLOCK, WIDTH):
            store(out, at + i, splat(0.0) if twin < 0 else load(out, twin * BLOCK + i))
        if twin >= 0:
            continue
        if not batch or path != batch_of(ways, batch - 1)[1]:
            fixed[:] = 0.0
            for k in range(len(fixed)):
                _add_terms(reads, span[READS] + k, span, True, past, path, fixed[k])
            if path >= 0:
                _spread_gates(own, span, past, path, registers)
        end_states(own, ways, pick, path, ends)
        for event in range(span[EVENTS], span[EVENTS + 1]):
            entry = span[ENTRIES] + event - span[EVENTS]
            inner_states(own, ways, batch, entry, ends, x)
            settle_inner(own, event, entry, x, registers)
        for i in range(0, BLOCK, WIDTH):
            keep_place(place(axis, load(ends, i)), cells, shares, i)
        for number in range(span[READS], span[READS + 1]):
            for i in range(0, BLOCK, WIDTH):
                store(x, i, load(fixed, (number - span[READS]) * BLOCK + i))
            _add_terms(reads, number, span, False, registers, -1, x)
            own_axis, offset = spline_of(table, number)
            # Reads on finer grids come last.
            for i in range(0, BLOCK if own_axis.size > axis.size else 0, WIDTH):
                keep_place(place(own_axis, load(ends, i)), cells, shares, i)
            for i in range(0, BLOCK, WIDTH):
                value = read(reads.splines, offset, kept_place(cells, shares, i))
                store(out, at + i, load(out, at + i) + load(x, i) * value)
        inner_earnings(own, ways, batch, earnings)
        for k in range(span[ACCOUNTS], span[ACCOUNTS + 1]):
            number = own.inside.interest.numbers[k]
            gate, weight = table.accounts[number, 1] * BLOCK, table.account_weights[number]
            for i in range(0, BLOCK, WIDTH):
                value = weight * account_growth(own, span[NODES], k, earnings, i, path)
                store(out, at + i, load(out, at + i) + load(registers, gate + i) * value)


@kernel
def add_inner_options(
    terms: BlackTerms, ways: Scenarios, gains: Floats, first: bool, out: Floats
) -> None:
    """The `first` holding fills `out`."""
    for at in range(0, ways.counts[ways.turn[0]] * BLOCK, WIDTH):
        value = black(terms, ways.turn[0], load(gains, at))[0]
        store(out, at, value if first else load(out, at) + value)


@inline
def protection_places(
    own: InnerProtection, ways: Scenarios, batch: int, i: int
) -> tuple[Lanes, Lanes, Lanes]:
    """Where the rate and the intensity end, and 1 where the name was alive at the start."""
    (pick, path), table = batch_of(ways, batch), own.table
    rate = end_state(own.starts[0], normal(ways, pick, own.risks[0], i), i, path)
    credit = end_state(own.starts[1], normal(ways, pick, own.risks[1], i), i, path)
    survival = of_path(own.survival, table.links[own.entries[ways.turn[0]], 2] * BLOCK, i, path)
    alive = if_less(of_path(own.barriers, 0, i, path), survival, 1.0, 0.0)
    return place(table.rate_axis, rate), place(table.credit_axis, credit), alive


@kernel
def add_inner_protection(own: InnerProtection, ways: Scenarios, out: Floats) -> None:
    """No name fails inside the period."""
    table, entry, (rate, name) = own.table, own.entries[ways.turn[0]], own.risks
    values = np.empty(2 * BLOCK)
    for batch in range(ways.counts[ways.turn[0]] if entry >= 0 else 0):
        pick = batch_of(ways, batch)[0]
        # The first probe moves nothing, and so stands for all that move neither of these.
        still = is_still(ways, pick, rate, rate + 1) and is_still(ways, pick, name, name + 1)
        kept = 0 if still else BLOCK
        for i in range(0, 0 if still and batch else BLOCK, WIDTH):
            by_rate, by_credit, alive = protection_places(own, ways, batch, i)
            value = splat(0.0)
            for term in range(entry * RANK, (entry + 1) * RANK):
                bond = read(table.bonds, term * table.rate_axis.size, by_rate)
                value += bond * read(table.claims, term * table.credit_axis.size, by_credit)
            store(values, kept + i, alive * value)
        for i in range(0, BLOCK, WIDTH):
            store(out, batch * BLOCK + i, load(out, batch * BLOCK + i) + load(values, kept + i))


@kernel
def start_exchange(
    own: InnerExchange, turn: Ints, fx: Exchange, foreign: Floats, base: Floats
) -> None:
    """From the starts of the two rates."""
    for i in range(0, BLOCK, WIDTH):
        carry = (1.0 + load(base, GROWTH + i)) / (1.0 + load(foreign, GROWTH + i))
        store(own.rates, i, exchange_rate(fx, turn[0], i) * own.forwards[turn[0]] * carry)


@inline
def end_exchange(own: InnerExchange, ways: Scenarios, batch: int, i: int) -> Lanes:
    pick, path = batch_of(ways, batch)
    move = own.deviations[ways.turn[0]] * normal(ways, pick, own.risk, i)
    return of_path(own.rates, 0, i, path) * exp(move)


@kernel
def add_inner_converted(
    own: InnerExchange, ways: Scenarios, local: Floats, first: bool, out: Floats
) -> None:
    """The `first` currency fills `out`."""
    for batch in range(ways.counts[ways.turn[0]]):
        for i in range(0, BLOCK, WIDTH):
            at = batch * BLOCK + i
            value = end_exchange(own, ways, batch, i) * load(local, at)
            store(out, at, value if first else load(out, at) + value)
