"""What each margin period takes of a value table: its last row, and the events on the way there."""

from typing import NamedTuple

import numpy as np

from gtfk._grid import deviation_after
from gtfk._jit import Floats, Ints
from gtfk_mc._tables.table_builder import TableBuilder
from gtfk_mc._tables.values import ValueTable

# Inside a period, an exercise passes from none to all over this many deviations of its state. So
# the margin is continuous in the market, and its slopes take in the boundary's move.
_SOFTNESS = 0.1
# The columns of `spans`.
READS, EVENTS, ENTRIES, ACCOUNTS, NODES = 0, 2, 4, 5, 7


class Inside(NamedTuple):
    """spans[row] holds the range of the reads, that of the events in the period, their first entry,
    the range of the `accounts`, and the period's two nodes.

    An entry is an event's share of the way to the end, its exercise's steepness, and its loading on
    each mode. The terms of an account are its growth on the curve from the period's start, and the
    share of the period before its own. `rate` and `first_mode` are numbers of risks.
    """

    spans: Ints
    entries: Floats
    accounts: Ints
    account_terms: Floats
    rate: int
    first_mode: int

    @classmethod
    def of(
        cls,
        builder: TableBuilder,
        table: ValueTable,
        shapes: Floats,
        rate: int,
        first_mode: int,
    ) -> "Inside":
        """The builder's last rows are the ends of the periods, with their flows stopped."""
        count, times, curve = len(shapes), builder.rates.nodes, builder.rates.fitted.curve
        rows = np.arange(builder.times.size)[-count:]
        nodes = np.array([builder.rows.cutoffs[rows], builder.rows.nodes[rows]])
        events = np.searchsorted(table.events.links[:, 0], nodes)

        reads = np.zeros((2, builder.times.size), np.int64)
        read, reads[0, read], sizes = np.unique(
            builder.read_rows, return_index=True, return_counts=True
        )
        reads[1, read] = reads[0, read] + sizes

        accounts = np.argsort(table.accounts[:, 0], kind="stable")
        row, _, node = table.accounts[accounts].T
        bounds = np.searchsorted(row, [rows, rows + 1])
        start, end = builder.cutoffs[row], builder.times[row]
        since = np.maximum(times[node], start)
        terms = curve.value(since) / curve.value(end), (since - start) / (end - start + 1e-100)

        firsts = np.append(0, np.cumsum(events[1] - events[0]))
        spans = np.vstack((reads[:, rows], events, firsts[:-1], bounds, nodes)).T.copy()
        entries = _entries(builder, shapes, events, firsts)
        return cls(spans, entries, accounts, np.column_stack(terms), rate, first_mode)


def _entries(builder: TableBuilder, shapes: Floats, spans: Ints, firsts: Ints) -> Floats:
    (count, modes, days), rates = shapes.shape, builder.rates
    order = np.argsort(builder.samples.events, kind="stable")
    events, times, shares = (each[order] for each in builder.samples)
    low, high = np.searchsorted(events, spans)
    row = np.repeat(np.arange(count), high - low)
    sample = np.arange(row.size) + np.repeat(high - np.cumsum(high - low), high - low)
    entry, starts = firsts[row] + events[sample] - spans[0, row], builder.cutoffs[-count:]
    day = np.rint(365 * (times[sample] - starts[row])).astype(np.int64)

    entries = np.zeros((firsts[-1], 2 + modes))
    for column, values in zip(
        (0, *range(2, 2 + modes)), (day / (days - 1), *shapes[row, :, day].T), strict=True
    ):
        entries[:, column] = np.bincount(entry, shares[sample] * values, len(entries))
    deviation = deviation_after(rates.fitted.model, (days - 1) / 365)
    spread = deviation * rates.noise_shares(starts, builder.times[-count:])[row]
    window = (
        _SOFTNESS * spread * np.sqrt(day / (days - 1)) * builder.boundary_slopes[events[sample]]
    )
    entries[entry, 1] = 1 / np.maximum(window, 1e-100)
    return entries
