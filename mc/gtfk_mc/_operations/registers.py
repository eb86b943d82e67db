"""Settling a value table's events: the indicators and amounts that they leave in registers."""

from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, Lanes, inline
from gtfk_kernels.lanes import at_least, if_less, load, prefetch, splat, store
from gtfk_kernels.splines import place_in, read, worth_fetching
from gtfk_mc._operations.bars import clear_row, expect_scatter, pass_back, place_workspace, scatter
from gtfk_mc._operations.operation import operation
from gtfk_mc._operations.states import (
    NO_BATCH,
    Batch,
    States,
    exercised,
    fill_event_states,
    of_path,
)
from gtfk_mc._operations.value_table import TableBar, ValueTable

# After the paths' slots and a scenario's come a row of zeros, a spare row, and each read's sum.
ZEROS, SPARE, SUMS = range(3)


class Registers(NamedTuple):
    """A table's workspace. The paths' first settled[0] events are in it."""

    values: Floats  # (row, lane)
    settled: Ints  # (1,)
    x: Floats  # (2 × lane,) the last event's states
    cells: Any  # (lane,) with `weights`, a place on the grid
    weights: Floats  # (8 × lane,)

    @staticmethod
    def rows_for(table: ValueTable) -> int:
        reads = int((table.rows.stop_read - table.rows.first_read).max())
        return 2 * table.slots + SUMS + reads + 12

    @classmethod
    def on(cls, values: Floats) -> "Registers":
        """The other fields take the last twelve rows, so that all tables can share one array."""
        settled, cells = values[-12].view(np.int64)[:1], values[-11].view(np.uint32)
        return cls(values, settled, values[-10:-8].reshape(-1), cells, values[-8:].reshape(-1))


class RegistersBar(NamedTuple):
    """The adjoint goes forward in time too, so it settles the events in `registers` of its own."""

    values: Floats  # (column, row, lane)
    registers: Registers
    states: Floats  # (ring, 2 × lane) of the paths' last events
    place: tuple[Any, Floats]

    @classmethod
    def zero(cls, registers: Registers, columns: int) -> "RegistersBar":
        values, states = (
            np.zeros(registers.values.shape),
            np.zeros((len(registers.values) // 2, 2 * BLOCK)),
        )
        bar = np.zeros((columns, *registers.values.shape))
        values[0] = 1.0
        return cls(bar, Registers.on(values), states, place_workspace())


@inline
def row_of(table: ValueTable, slot: int, event: int, known: int) -> int:
    """A register is the path's if one of its `known` events set it, and otherwise a scenario's."""
    return slot if event < known else slot + table.slots


@inline
def payoff_at(table: ValueTable, event: int, where: Lanes) -> Lanes:
    return read(table.payoffs, event * table.axis.size, where)


@inline
def settle(
    table: ValueTable,
    number: int,
    states: States,
    batch: Batch,
    known: int,
    values: Floats,
    x: Floats,
) -> None:
    """Set an event's registers, by the formulas of `Event`. Its state is left in x."""
    event = table.events[number]
    is_exercise, sign, floor = event.is_exercise, event.sign, event.floor
    at = row_of(table, event.slot, number, known) * BLOCK
    condition = row_of(table, event.condition_slot, event.condition_event, known) * BLOCK
    path = batch.path if event.condition_event < known <= number else -1
    for node in range(0, worth_fetching(table.axis), WIDTH):
        prefetch(table.payoffs, (number + 1) * table.axis.size + node)
    fill_event_states(states, table, number, batch, x)
    for i in range(0, BLOCK, WIDTH):
        payoff = payoff_at(table, number, place_in(table.axis, x, i))
        held = of_path(values, condition, i, path)
        if is_exercise:
            unexercised = held * (1.0 - exercised(states, number, batch, payoff, i)[0])
            store(values, at + i, unexercised)
            store(values, at + BLOCK + i, 1.0 - unexercised)
        else:
            store(values, at + i, sign * held * at_least(payoff, floor))


@inline
def settle_adjoint(
    table: ValueTable,
    number: int,
    states: States,
    batch: Batch,
    known: int,
    x: Floats,
    bars: tuple[RegistersBar, Floats],
) -> None:
    """From an event's registers to its payoff at the states x, and its condition. They become 0."""
    (bar, registers, _, workspace), payoffs_bar, event = *bars, table.events[number]
    is_exercise, sign, floor = event.is_exercise, event.sign, event.floor
    if is_exercise and number < known:
        return
    row = row_of(table, event.slot, number, known)
    condition = row_of(table, event.condition_slot, event.condition_event, known)
    for i in range(0, BLOCK, WIDTH):
        where, value, slope = place_in(table.axis, x, i), splat(0.0), splat(sign)
        if is_exercise:
            pass_back(bar, row + 1, i, splat(-1.0), bar, row)
            share, rise = exercised(states, number, batch, payoff_at(table, number, where), i)
            value, slope = 1.0 - share, 0.0 - rise
        elif floor > -np.inf or condition >= table.slots:
            payoff = payoff_at(table, number, where)
            value, slope = sign * at_least(payoff, floor), if_less(floor, payoff, sign, 0.0)
        if condition >= table.slots:
            pass_back(bar, row, i, value, bar, condition)
        slope *= load(registers.values, condition * BLOCK + i)
        expect_scatter(payoffs_bar, (number + 1) * table.axis.size, worth_fetching(table.axis), i)
        scatter(bar, row, i, slope, (payoffs_bar, number * table.axis.size, where), workspace)
    for each in range(row, row + 1 + is_exercise):
        clear_row(bar, each)


@operation
def open_registers(table: ValueTable, paths: States, registers: Registers) -> None:
    """Start a block: no event is settled, and the indicator in slot 0 is 1 on every path."""
    registers.settled[0] = 0
    for i in range(0, BLOCK, WIDTH):
        store(registers.values, i, splat(1.0))
        store(registers.values, (2 * table.slots + ZEROS) * BLOCK + i, splat(0.0))


@open_registers.adjoint
def _(table: ValueTable, paths: States, table_bar: TableBar, registers_bar: RegistersBar) -> None:
    """`settle_adjoint` for the last `ring` events. Others had it when their slots were taken."""
    settled, bars = registers_bar.registers.settled, (registers_bar, table_bar.payoffs)
    for event in range(max(settled[0] - table.ring, 0), settled[0]):
        x = registers_bar.states[event % table.ring]
        settle_adjoint(table, event, paths, NO_BATCH, settled[0], x, bars)
    settled[0] = 0
