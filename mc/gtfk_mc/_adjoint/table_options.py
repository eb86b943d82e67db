"""From a table's slopes back through caplets and exercise rights.

A best choice does not change the value when it moves, so slopes pass where the option pays.
"""

import numpy as np

from gtfk._jit import Floats
from gtfk_mc._adjoint.table_curve import ModelSlopes, summed
from gtfk_mc._adjoint.table_kernels import dots
from gtfk_mc._adjoint.table_linear import LinearPull, pull_growth
from gtfk_mc._adjoint.table_slopes import TableSlopes
from gtfk_mc._tables.caplets import CapletRecord
from gtfk_mc._tables.exercise import ExerciseRecord


def pull_caplets(record: CapletRecord, table: TableSlopes, today: int) -> None:
    (coupons, strikes, side, _), model, rates = record.caplets, table.model, table.model.factor
    days = coupons.fixing, coupons.start, coupons.end, coupons.due
    fixings, starts, ends, due = ((each - today) / 365 for each in days)
    each, ones = np.arange(strikes.size), np.ones(strikes.size)

    sharp = table.on_nodes(record.rows, 0, 1.0)
    model.sweep(record.swept, swept := sharp.copy(), 0, rates.nodes_before(fixings[-1])[0])
    to_gains = np.zeros((each.size, *sharp.shape[1:]))
    for k, (fixing, stake) in enumerate(zip(fixings.tolist(), coupons.stake, strict=True)):
        near = rates.nodes_before(fixing)
        for node in near:
            start, slopes = rates.nodes[node], (swept if node == near[0] else sharp)[node]
            band = rates.carry(start, fixing).band_where_positive(record.gains[k])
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


def pull_exercise(record: ExerciseRecord, table: TableSlopes) -> None:
    model, no_rows = table.model, np.zeros(table.builder.times.size, bool)
    to_holding = np.zeros((model.factor.grid.size, model.columns))
    for k, time in enumerate(record.times):
        rows, gate = record.holdings[k] if k < len(record.holdings) else (no_rows, 0)
        to_nodes = table.on_nodes(rows, gate, record.sign)
        to_holding, to_gain = _pull_interval(record, k, model, to_nodes, to_holding)
        events = table.events(np.array(record.events[k] if k < len(record.events) else [-1]))
        to_gain += events[0]
        to_holding -= to_gain
        swap = LinearPull(record.swaps[k], table)
        swap.value_at(time, to_gain + events[1:].sum(axis=0))
        swap.finish()


def _pull_interval(
    record: ExerciseRecord, k: int, model: ModelSlopes, to_nodes: Floats, to_option: Floats
) -> tuple[Floats, Floats]:
    """From the option at the date before and on the nodes since, to date k's holding and gain."""
    rates, time, earlier = model.factor, record.times[k], record.times[k - 1] if k else 0.0
    to_holding, to_gain = np.zeros((2, *to_option.shape))
    if time == 0:
        return to_holding, to_gain
    nodes, gain, near = rates.nodes, record.gains[k], rates.nodes_before(time)
    first = int(np.searchsorted(nodes, earlier))
    direct = [(nodes[node], to_nodes[node]) for node in range(max(near[0], first), near[-1] + 1)]
    if nodes[first] == earlier:
        to_nodes[first] += to_option
    elif first > near[0]:
        direct.append((earlier, to_option))
    else:
        band = rates.carry(earlier, nodes[first]).band()
        to_nodes[first] += model.carry(
            earlier, nodes[first], band, record.on_nodes[first], to_option
        )
    model.sweep(record.on_nodes, to_nodes, first, near[0])
    for t, slopes in direct:
        carry = rates.carry(t, time)
        to_holding += model.carry(t, time, carry.band(), record.prizes[k] - gain, slopes)
        to_gain += model.carry(t, time, carry.band_where_positive(gain), gain, slopes)
    return to_holding, to_gain
