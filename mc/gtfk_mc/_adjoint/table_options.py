"""From a table's slopes back through caplets and exercise rights.

A best choice does not change the value when it moves, so slopes pass where the option pays.
"""

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._adjoint.table_curve import summed
from gtfk_mc._adjoint.table_kernels import dots
from gtfk_mc._adjoint.table_linear import LinearPull, pull_growth
from gtfk_mc._adjoint.table_slopes import TableSlopes
from gtfk_mc._pricing.caplets import CapletRecord
from gtfk_mc._pricing.compounded_caplets import CompoundedCaplets, CompoundedRecord, RunningRecord
from gtfk_mc._pricing.exercise import ExerciseRecord
from gtfk_mc._pricing.last_step import sharp_nodes


def pull_caplets(record: CapletRecord, table: TableSlopes, today: int) -> None:
    (coupons, strikes, side, _), model, rates = record.caplets, table.model, table.model.factor
    days = coupons.fixing, coupons.start, coupons.end, coupons.due
    fixings, starts, ends, due = ((each - today) / 365 for each in days)
    each, ones = np.arange(strikes.size), np.ones(strikes.size)

    to_swept, builder = table.on_nodes(record.rows, 0, 1.0), table.builder
    nodes = [rates.nodes_before(fixing).start for fixing in fixings.tolist()]
    model.sweep(record.swept, to_swept, 0, max(nodes))
    to_gains = np.zeros((each.size, *to_swept.shape[1:]))
    for k, (fixing, node, stake) in enumerate(
        zip(fixings.tolist(), nodes, coupons.stake, strict=True)
    ):
        starts_of_steps = [(rates.nodes[node], 1, to_swept[node])] + [
            (time, detail, table.on_option(rows, 0, detail))
            for time, rows, detail in sharp_nodes(builder, fixing, builder.times < fixing)
        ]
        for start, detail, slopes in starts_of_steps:
            band = rates.carry(start, fixing, detail).band_where_positive(record.gains[k])
            to_gains[k] += model.carry(start, fixing, band, record.gains[k], stake * slopes)
    to_log_stakes = dots(record.gains, each, to_gains)
    model.bonds(fixings, starts, side * ones, each, to_gains)
    to_strikes = model.bonds(fixings, ends, -side * strikes, each, to_gains)

    payoffs = table.events(record.events)
    model.surprises((fixings, starts, ends), side * ones, each, payoffs)
    to_strikes += payoffs.sum(axis=1)
    to_log_stakes += summed(each, record.events, coupons.stake, table.scales, each.size)
    # A stake grows with the forward, and a strike is relative to it.
    model.mark(due, to_log_stakes)
    growth = to_log_stakes + side * strikes[:, None] * to_strikes
    pull_growth(table, coupons.curve, starts, ends, growth)


def pull_compounded_caplets(record: CompoundedRecord, table: TableSlopes, today: int) -> None:
    """Their part in the sweep. Each is stake × R(end) × value(growth, strike) on its last node."""
    (accounts, strikes, *_), model = record.caplets, table.model
    nodes, growths, bonds, values, deltas, rises = record.handover
    (starts, ends), times = record.caplets.periods(today), model.factor.nodes[nodes]
    each, ones = np.arange(strikes.size), np.ones(strikes.size)

    to_swept = table.on_nodes(record.rows, 0, 1.0)
    model.sweep(record.swept, to_swept, 0, nodes.max())
    to_caplets = accounts.stake[:, None, None] * to_swept[nodes]
    model.bonds(times, ends, ones, each, values[:, :, None] * to_caplets)
    model.surprises((times, starts, ends), ones, each, (bonds * deltas)[:, :, None] * to_caplets)
    model.mark((accounts.due - today) / 365, dots(bonds * values, each, to_caplets))
    # The value is homogeneous in the growth and the strike, which is relative to the forward.
    to_log_forwards = dots(bonds * deltas * growths, each, to_caplets)
    pull_growth(table, accounts.curve, starts, ends, to_log_forwards)
    time_values = values - deltas * (growths - strikes[:, None])
    to_log_deviations = dots(bonds * time_values, each, to_caplets)
    _pull_basis(record.caplets, each, rises[:, None] * to_log_deviations, table, today)


def pull_running_caplet(
    record: RunningRecord, to_log_deviations: Floats, table: TableSlopes, today: int
) -> None:
    """From the slopes by row. Its swaplet has a record of its own."""
    slopes = record.rise * to_log_deviations[record.rows].sum(axis=0, keepdims=True)
    _pull_basis(record.caplets, np.array([record.number]), slopes, table, today)


def _pull_basis(
    caplets: CompoundedCaplets, chosen: Ints, to_strikes: Floats, table: TableSlopes, today: int
) -> None:
    """The deviation is the model's at the strike, less the index's basis to the discount curve."""
    starts, ends = (each[chosen] for each in caplets.periods(today))
    curves, slopes = caplets.accounts.curve[chosen], caplets.strikes[chosen, None] * to_strikes
    pull_growth(table, curves, starts, ends, -slopes)
    pull_growth(table, np.full(chosen.size, -1), starts, ends, slopes)


def pull_exercise(record: ExerciseRecord, table: TableSlopes) -> None:
    model, no_rows = table.model, np.zeros(table.builder.times.size, bool)
    to_holding = np.zeros((model.factor.grid.size, model.columns))
    for k, time in enumerate(record.times):
        rows, gate = record.holdings[k] if k < len(record.holdings) else (no_rows, 0)
        to_holding, to_gain = _pull_interval(record, k, table, rows, gate, to_holding)
        events = table.events(np.array(record.events[k] if k < len(record.events) else [-1]))
        to_gain += events[0]
        to_holding -= to_gain
        swap = LinearPull(record.swaps[k], table)
        swap.value_at(time, to_gain + events[1:].sum(axis=0))
        swap.finish()


def _pull_interval(
    record: ExerciseRecord, k: int, table: TableSlopes, rows: Flags, gate: int, to_option: Floats
) -> tuple[Floats, Floats]:
    """From the option at the date before and on the `rows` since, to date k's holding and gain."""
    model, rates = table.model, table.model.factor
    time, earlier = record.times[k], record.times[k - 1] if k else 0.0
    to_holding, to_gain = np.zeros((2, *to_option.shape))
    if time == 0:
        return to_holding, to_gain
    nodes, gain = rates.nodes, record.gains[k]
    last, first = rates.nodes_before(time).start, int(np.searchsorted(nodes, earlier))
    direct = [
        (start, detail, record.sign * table.on_option(own, gate, detail))
        for start, own, detail in sharp_nodes(table.builder, time, rows)
    ]
    if first > last:
        direct.append((earlier, 1, to_option))
    else:
        to_nodes = table.on_nodes(rows & (table.builder.rows.nodes <= last), gate, record.sign)
        if nodes[first] != earlier:
            band = rates.carry(earlier, nodes[first]).band()
            to_option = model.carry(earlier, nodes[first], band, record.on_nodes[first], to_option)
        to_nodes[first] += to_option
        model.sweep(record.on_nodes, to_nodes, first, last)
        direct.append((nodes[last], 1, to_nodes[last]))
    for t, detail, slopes in direct:
        carry = rates.carry(t, time, detail)
        to_holding += model.carry(t, time, carry.band(), record.prizes[k] - gain, slopes)
        to_gain += model.carry(t, time, carry.band_where_positive(gain), gain, slopes)
    return to_holding, to_gain
