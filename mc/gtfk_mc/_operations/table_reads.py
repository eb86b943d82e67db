"""Reading a value table at given states."""

from typing import Any

from gtfk_kernels import BLOCK, WIDTH, Floats, Lanes, inline
from gtfk_kernels.lanes import load, magnitude, prefetch, splat, store, total
from gtfk_kernels.splines import (
    AnyAxis,
    keep_place,
    kept_place,
    place,
    read,
    refined,
    worth_fetching,
)
from gtfk_mc._operations.bars import add_row, add_to, bar_offset, expect_scatter, pass_back, scatter
from gtfk_mc._operations.operation import filling_operation
from gtfk_mc._operations.registers import (
    SPARE,
    SUMS,
    ZEROS,
    Registers,
    RegistersBar,
    row_of,
    settle,
    settle_adjoint,
)
from gtfk_mc._operations.sharp_options import DEVIATION, read_option
from gtfk_mc._operations.states import (
    Batch,
    PathsBar,
    States,
    accrue,
    batch_at,
    batch_count,
    earlier_twin,
    fill_event_states,
    growth,
    of_path,
    rate_ratio,
    state_at,
)
from gtfk_mc._operations.value_table import TableBar, ValueTable


@inline
def _event_range(table: ValueTable, batch: Batch) -> tuple[int, int]:
    """How many events are the paths' own, and how many come before the batch's node."""
    # An event today is in the first step.
    stop = table.events_before[max(batch.node, 1)]
    return table.events_before[batch.start] if batch.start < batch.node else stop, stop


@inline
def _spline_of(table: ValueTable, entry: Any) -> tuple[AnyAxis, int]:
    """A read's axis, and where its coefficients start."""
    return refined(table.axis, entry.detail), entry.spline * table.axis.size


@inline
def _value_at(table: Any, entry: Any, splines: Floats, where: Lanes) -> Lanes:
    """A read's value, before its coefficient."""
    size = table.axis.size
    if len(where) > 5:  # noqa: SIM102, as Numba drops this branch only if it stands alone
        if entry.detail > 1:
            return read_option(table.second.normal, splines, entry.spline * size, size, where)[0]
    return read(splines, entry.spline * size, where)


@inline
def _scatter_read(
    table: Any, entry: Any, where: Lanes, source: Any, factor: Lanes, bars: tuple[Floats, Any]
) -> None:
    """The transpose of `_value_at`, for a function. `source` is ō, with its row and lanes."""
    (out_bar, row, i), (bar, workspace), size = source, bars, table.axis.size
    offset = entry.spline * size
    if len(where) > 5:  # noqa: SIM102, as above
        if entry.detail > 1:
            _, delta, vega = read_option(table.second.normal, table.functions, offset, size, where)
            scatter(
                out_bar, row, i, factor * vega, (bar, offset + DEVIATION * size, where), workspace
            )
            factor = factor * delta
    scatter(out_bar, row, i, factor, (bar, offset, where), workspace)


@inline
def _sum_terms(
    table: ValueTable, terms: Any, known: int, path: int, values: Floats, rows: tuple[int, int]
) -> int:
    """values[rows[1]] = values[rows[0]] + Σ weight × register, two terms at a time.

    Returns the row that holds the sum.
    """
    source, target = rows
    for k in range(0, len(terms), 2):
        one, other = terms[k], terms[min(k + 1, len(terms) - 1)]
        weight, other_weight = one.weight, other.weight * (k + 1 < len(terms))
        at = row_of(table, one.slot, one.event, known) * BLOCK
        other_at = row_of(table, other.slot, other.event, known) * BLOCK
        for i in range(0, BLOCK, WIDTH):
            part = load(values, source * BLOCK + i) + weight * of_path(values, at, i, path)
            store(
                values, target * BLOCK + i, part + other_weight * of_path(values, other_at, i, path)
            )
        source = target
    return source


@inline
def _coefficient(
    table: ValueTable, number: int, batch: Batch, known: int, again: bool, values: Floats
) -> tuple[int, float]:
    """What a read is multiplied by: a row of the registers' values, and a weight on it.

    The sum of the paths' own terms is kept, for a batch that reads the same row and paths `again`.
    """
    entry, extra = table.reads[number], 2 * table.slots
    terms = table.terms[entry.first_term : entry.stop_term]
    if len(terms) == 1 and (batch.path < 0 or terms[0].event >= known):
        return row_of(table, terms[0].slot, terms[0].event, known), terms[0].weight
    past = 0
    while past < len(terms) and terms[past].event < known:
        past += 1
    row = extra + (SUMS + number - table.rows[batch.row].first_read if past else ZEROS)
    # First the paths' terms, and then a scenario's.
    for part in range(again, 2):
        rows = (row, extra + SPARE) if part else (extra + ZEROS, row)
        chosen, path = (terms[past:], -1) if part else (terms[:past], batch.path)
        row = _sum_terms(table, chosen, known, path, values, rows)
    return row, 1.0


@filling_operation
def read_table(
    table: ValueTable, paths: States, states: States, registers: Registers, out: Floats
) -> None:
    """out = Σ coefficient × spline(x) + Σ weight × indicator × growth. It is (batch, lane).

    `paths` are those that the `states` follow. Events are settled as the batches come to them.
    """
    values, settled, x, cells, weights = registers
    previous = (-1, -1)
    for k in range(batch_count(states)):
        batch = batch_at(states, k)
        at, row, twin = (
            batch.number * BLOCK,
            table.rows[batch.row],
            earlier_twin(states, batch, True),
        )
        for i in range(0, BLOCK, WIDTH):
            store(out, at + i, splat(0.0) if twin < 0 else load(out, twin * BLOCK + i))
        if twin >= 0:
            continue
        known, stop = _event_range(table, batch)
        for event in range(settled[0], known):
            settle(table, event, paths, batch, known, values, x)
        for event in range(known, stop):
            settle(table, event, states, batch, known, values, x)
        settled[0], again, previous = (
            known,
            previous == (batch.row, batch.path),
            (batch.row, batch.path),
        )

        for number in range(row.first_read, row.stop_read):
            entry, splines = table.reads[number], table.functions
            source, weight = _coefficient(table, number, batch, known, again, values)
            if entry.is_bond:
                splines, weight = table.bonds, weight * table.bond_scales[entry.spline]
            (axis, offset), is_last = _spline_of(table, entry), number + 1 == row.stop_read
            following = table.reads[min(number + 1, len(table.reads) - 1)]
            ahead, size = table.bonds if following.is_bond else table.functions, table.axis.size
            for node in range(0, worth_fetching(table.axis), WIDTH):
                prefetch(ahead, following.spline * size + node)
            # Reads on the plain grid come first, and share the work of finding the state.
            if number == row.first_read or entry.detail > 1:
                for i in range(0, BLOCK, WIDTH):
                    where = place(axis, state_at(states, batch, i))
                    if not is_last:
                        keep_place(where, cells, weights, i)
                    value = load(values, source * BLOCK + i) * _value_at(
                        table, entry, splines, where
                    )
                    add_to(out, at + i, weight * value)
            else:
                for i in range(0, BLOCK, WIDTH):
                    value = read(splines, offset, kept_place(axis, cells, weights, i))
                    add_to(out, at + i, weight * (load(values, source * BLOCK + i) * value))

        if row.first_account < row.stop_account:
            accrue(states, batch)
        for number in range(row.first_account, row.stop_account):
            account, weight = table.accounts[number], table.account_weights[number]
            held, since = row_of(table, account.slot, account.event, known) * BLOCK, account.since
            path = batch.path if account.event < known else -1
            for i in range(0, BLOCK, WIDTH):
                value = of_path(values, held, i, path) * growth(states, number, since, batch, i)
                add_to(out, at + i, weight * value)


@read_table.adjoint
def _(
    table: ValueTable,
    paths: States,
    states: States,
    out_bar: Floats,
    table_bar: TableBar,
    paths_bar: PathsBar,
    registers_bar: RegistersBar,
) -> None:
    """The transpose of each read, account and event. Every lane follows its own path.

    An amount's adjoint is complete when a later event takes its slot, so this goes forward in time.
    Where the bonds' scales are constants, the table must be linear flows', and no amount is needed.
    """
    registers, bars = registers_bar.registers, (registers_bar, table_bar.payoffs)
    is_linear = table.bond_scales.size > 0 and not table_bar.bond_scales.size
    for k in range(batch_count(states) - 1, -1, -1):
        twin = earlier_twin(states, batch_at(states, k), True)
        for i in range(0, BLOCK if twin >= 0 else 0, WIDTH):
            pass_back(out_bar, k, i, splat(1.0), out_bar, twin)
    for k in range(batch_count(states)):
        batch = batch_at(states, k)
        if earlier_twin(states, batch, True) >= 0:
            continue
        (known, stop), row = _event_range(table, batch), table.rows[batch.row]
        for event in range(registers.settled[0], known):
            x = registers_bar.states[event % table.ring]
            if event >= table.ring:
                settle_adjoint(table, event - table.ring, paths, batch, known, x, bars)
            if is_linear:
                fill_event_states(paths, table, event, batch, x)
            else:
                settle(table, event, paths, batch, known, registers.values, x)
        registers.settled[0] = known
        for event in range(known, stop):
            settle(table, event, states, batch, known, registers.values, registers.x)
        for number in range(row.first_read, row.stop_read):
            if is_linear and table.reads[number].is_bond:
                _bond_transposed(table, number, states, batch, out_bar, registers_bar.values)
            else:
                _read_adjoint(table, number, states, batch, out_bar, table_bar, registers_bar)
        if row.first_account < row.stop_account:
            accrue(states, batch)
        for number in range(row.first_account, row.stop_account):
            to = table_bar.account_weights, paths_bar.discounts
            _account_adjoint(table, number, states, batch, out_bar, to, registers_bar)
        for event in range(stop - 1, known - 1, -1):
            fill_event_states(states, table, event, batch, registers.x)
            settle_adjoint(table, event, states, batch, known, registers.x, bars)


@inline
def _read_adjoint(
    table: ValueTable,
    number: int,
    states: States,
    batch: Batch,
    out_bar: Floats,
    table_bar: TableBar,
    registers_bar: RegistersBar,
) -> None:
    """To the spline or the bond's scale, and to each register but a path's indicator."""
    (bar, registers, _, workspace), entry = registers_bar, table.reads[number]
    (axis, offset), (known, _) = _spline_of(table, entry), _event_range(table, batch)
    source, weight = _coefficient(table, number, batch, known, False, registers.values)
    is_bond, spline, row, values = entry.is_bond, entry.spline, batch.number, registers.x
    splines, scale = (table.bonds, table.bond_scales[spline]) if is_bond else (table.functions, 1.0)
    terms = table.terms[entry.first_term : entry.stop_term]
    products, moves = registers.weights, is_bond or terms[0].event >= known
    for i in range(0, BLOCK, WIDTH):
        where = place(axis, state_at(states, batch, i))
        if moves:
            store(values, i, _value_at(table, entry, splines, where))
        if not is_bond:
            coefficient = weight * load(registers.values, source * BLOCK + i)
            expect_scatter(table_bar.functions, offset + axis.size, worth_fetching(axis), i)
            bars = table_bar.functions, workspace
            _scatter_read(table, entry, where, (out_bar, row, i), coefficient, bars)
    for column in range(len(out_bar) if moves else 0):
        at, whole, size = bar_offset(out_bar, column, row, 0), splat(0.0), splat(0.0)
        for i in range(0, BLOCK, WIDTH):
            store(products, i, load(out_bar, at + i) * load(values, i))
            whole += load(products, i) * load(registers.values, source * BLOCK + i)
            size += magnitude(load(out_bar, at + i))
        if is_bond:
            add_row(table_bar.bond_scales, column, spline, weight, products, whole)
        # Initial margin leaves some figures alone.
        for k in range(len(terms) if total(size) else 0):
            target = row_of(table, terms[k].slot, terms[k].event, known)
            add_row(bar, column, target, scale * terms[k].weight, products)


@inline
def _bond_transposed(
    table: ValueTable, number: int, states: States, batch: Batch, out_bar: Floats, bar: Floats
) -> None:
    """Each term's register gets weight × bond × ō."""
    entry, (known, _) = table.reads[number], _event_range(table, batch)
    (axis, offset), scale = _spline_of(table, entry), table.bond_scales[entry.spline]
    for i in range(0, BLOCK, WIDTH):
        bond = scale * read(table.bonds, offset, place(axis, state_at(states, batch, i)))
        for k in range(entry.first_term, entry.stop_term):
            term = table.terms[k]
            target = row_of(table, term.slot, term.event, known)
            pass_back(out_bar, batch.number, i, term.weight * bond, bar, target)


@inline
def _account_adjoint(
    table: ValueTable,
    number: int,
    states: States,
    batch: Batch,
    out_bar: Floats,
    to: tuple[Floats, Floats],
    registers_bar: RegistersBar,
) -> None:
    """To the weight, the indicator, and the path's discounts, which stand in for a scenario's."""
    (weights_bar, discounts_bar), account, row = to, table.accounts[number], batch.number
    held = row_of(table, account.slot, account.event, _event_range(table, batch)[0])
    weight, since = table.account_weights[number], account.since
    for i in range(0, BLOCK, WIDTH):
        grown = growth(states, number, since, batch, i)
        if held >= table.slots:
            pass_back(out_bar, row, i, weight * grown, registers_bar.values, held)
        grown *= load(registers_bar.registers.values, held * BLOCK + i)
        pass_back(out_bar, row, i, grown, weights_bar, number)
        value, ratio = weight * grown, rate_ratio(states, batch, i)
        pass_back(out_bar, row, i, value, discounts_bar, since)
        if batch.start < batch.node:
            pass_back(
                out_bar, row, i, value * (ratio - 1.0), discounts_bar, max(since, batch.start)
            )
        pass_back(out_bar, row, i, 0.0 - value * ratio, discounts_bar, batch.node)
