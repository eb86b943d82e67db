"""What each margin period takes of a value table: its last row, and the events on the way there."""

from typing import Any, NamedTuple

import numpy as np

from gtfk._models.reach import deviation_after
from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._exposure.margin.interest import Accounts, Interest
from gtfk_mc._exposure.margin.modes import Modes
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._pricing.values import ValueTable

# Inside a period, an exercise passes from none to all over this many deviations of its state. So
# the margin is continuous in the market, and its slopes take in the boundary's move.
_SOFTNESS = 0.1
# The columns of `spans`.
READS, EVENTS, ENTRIES, ACCOUNTS, NODES = 0, 2, 4, 5, 7
# Those of `entries`: the state's loadings on its mean move and on the rest of its move to the end,
# the exercise's steepness, and then a loading on each mode.
DRIFTED, LATE, STEEPNESS, MODES = range(4)


class Inside(NamedTuple):
    """spans[row] holds the range of the reads, that of the events in the period, their first entry,
    the range of the accounts in `interest`, and the period's two nodes.

    An event has an entry for each period that it is in. `rate` and `first_mode` are numbers of
    risks.
    """

    spans: Ints
    entries: Floats
    interest: Interest
    rate: int
    first_mode: int

    @classmethod
    def of(
        cls,
        builder: TableBuilder,
        table: ValueTable,
        modes: Modes,
        rate: int,
        first_mode: int,
    ) -> "Inside":
        """The builder's last rows are the ends of the periods, with their flows stopped."""
        rows = np.arange(builder.times.size)[-len(modes.motion.noise) :]
        nodes = np.array([builder.rows.cutoffs[rows], builder.rows.nodes[rows]])
        events = np.searchsorted(table.events.links[:, 0], nodes)

        reads = np.zeros((2, builder.times.size), np.int64)
        read, reads[0, read], sizes = np.unique(
            builder.read_rows, return_index=True, return_counts=True
        )
        reads[1, read] = reads[0, read] + sizes

        accounts = Accounts.of(builder, table, rows.size)
        bounds = np.searchsorted(accounts.rows + rows[0], [rows, rows + 1])
        firsts = np.append(0, np.cumsum(events[1] - events[0]))
        spans = np.vstack((reads[:, rows], events, firsts[:-1], bounds, nodes)).T.copy()
        entries = _entries(builder, modes, events, firsts)
        interest = Interest.of(accounts, modes.motion, modes.blends)
        return cls(spans, entries, interest, rate, first_mode)

    def has_any(self, column: int) -> Flags:
        """By row, of the range that starts in that column of the spans."""
        return self.spans[:, column] < self.spans[:, column + 1]


def _entries(builder: TableBuilder, modes: Modes, spans: Ints, firsts: Ints) -> Floats:
    motion, rates = modes.motion, builder.rates
    count, period = motion.noise.shape
    order = np.argsort(builder.samples.events, kind="stable")
    events, times, shares = (each[order] for each in builder.samples)
    low, high = np.searchsorted(events, spans)
    row = np.repeat(np.arange(count), high - low)
    sample = np.arange(row.size) + np.repeat(high - np.cumsum(high - low), high - low)
    entry, starts = firsts[row] + events[sample] - spans[0, row], builder.cutoffs[-count:]
    day = np.rint(365 * (times[sample] - starts[row])).astype(np.int64)

    def loading(values: Floats) -> Any:
        return np.bincount(entry, shares[sample] * values, firsts[-1])

    entries = np.zeros((firsts[-1], MODES + len(modes.blends)))
    entries[:, DRIFTED] = loading(motion.drifted[day])
    entries[:, LATE] = loading(motion.shape(motion.end)[row, day])
    for column, blend in enumerate(modes.blends, MODES):
        entries[:, column] = loading(motion.shape(blend)[row, day])
    deviations = rates.noise_shares(starts, builder.times[-count:])[row]
    deviations *= deviation_after(rates.fitted.model, period / 365)
    deviations *= np.sqrt(motion.variances[row, day])
    window = _SOFTNESS * deviations * builder.boundary_slopes[events[sample]]
    entries[entry, STEEPNESS] = 1 / np.maximum(window, 1e-100)
    return entries
