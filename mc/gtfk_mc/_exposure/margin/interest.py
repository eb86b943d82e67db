"""What the accounts of overnight coupons earn inside a margin period, in each scenario."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, inline
from gtfk_kernels.lanes import load, splat, store
from gtfk_mc._exposure.margin.law import GROWTH, GROWTH_BEND, GROWTH_SLOPE
from gtfk_mc._exposure.margin.motion import Motion
from gtfk_mc._exposure.margin.scenarios import Scenarios, batch_of, is_still, normal, of_path
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._pricing.values import ValueTable

# The rate is read at its mean state over stretches of at most this many days.
_LONGEST_STRETCH = 16
# The columns of `stretches`: a share of the period, the variance of the mean state, and that
# state's loadings on the rate's own risk and then on each mode.
_SHARE, _VARIANCE, _LOADINGS = range(3)


class Accounts(NamedTuple):
    """The table's accounts on the rows that end periods, in the order of those rows.

    Each starts to earn on one of the period's `days`, and grows by `forwards` on the curve.
    """

    numbers: Ints
    rows: Ints
    days: Ints
    forwards: Floats
    stakes: Floats

    @classmethod
    def of(cls, builder: TableBuilder, table: ValueTable, count: int) -> "Accounts":
        first, curve = builder.times.size - count, builder.rates.fitted.curve
        numbers = np.argsort(table.accounts[:, 0], kind="stable")
        numbers = numbers[table.accounts[numbers, 0] >= first]
        row, _, node = table.accounts[numbers].T
        opened, start = builder.rates.nodes[node], builder.cutoffs[row]
        since = np.maximum(opened, start)
        days = np.rint(365 * (since - start)).astype(np.int64)
        forwards = curve.value(since) / curve.value(builder.times[row])
        stakes = table.account_weights[numbers] * curve.value(opened)
        return cls(numbers, row - first, days, forwards, stakes)

    def daily_stakes(self, count: int, period: int) -> Floats:
        """By [row, day]: the weight of that day's state, as stakes times shares of the period."""
        opened = np.zeros((count, period + 1))
        np.add.at(opened, (self.rows, self.days), self.stakes)
        earning = np.pad(np.cumsum(opened[:, :-1], axis=1), ((0, 0), (1, 1)))
        return (earning[:, :-1] + earning[:, 1:]) / (2 * period)


class Interest(NamedTuple):
    """A row has the `stretches` from bounds[row] to bounds[row + 1].

    An account earns over all of its row's but the first skipped[k].
    """

    numbers: Ints
    forwards: Floats
    skipped: Ints
    bounds: Ints
    stretches: Floats

    @classmethod
    def of(cls, accounts: Accounts, motion: Motion, modes: Floats) -> "Interest":
        count, period = motion.noise.shape
        cuts = np.zeros((count, period + 1), bool)
        cuts[np.unique(accounts.rows), ::_LONGEST_STRETCH] = True
        cuts[accounts.rows, accounts.days] = cuts[accounts.rows, -1] = True
        row, day = np.nonzero(cuts)
        opens = np.flatnonzero(day < period)
        row, first, stop = row[opens], day[opens], day[opens + 1]

        stretches = np.empty((row.size, _LOADINGS + 1 + len(modes)))
        for column, blend in enumerate([motion.end, *modes], _LOADINGS):
            shape = motion.shape(blend)
            areas = np.cumsum(shape, axis=1) - 0.5 * shape
            stretches[:, column] = (areas[row, stop] - areas[row, first]) / (stop - first)
        stretches[:, _LOADINGS:] /= motion.memory
        stretches[:, _SHARE] = (stop - first) / period
        stretches[:, _VARIANCE] = (stretches[:, _LOADINGS:] ** 2).sum(axis=1)
        skipped = np.cumsum(cuts, axis=1)[accounts.rows, accounts.days] - 1
        bounds = np.searchsorted(row, np.arange(count + 1))
        return cls(accounts.numbers, accounts.forwards, skipped, bounds, stretches)


@inline
def stretch_count(interest: Interest, row: int) -> int:
    return int(interest.bounds[row + 1] - interest.bounds[row])


@inline
def fill_earnings(
    interest: Interest,
    risks: tuple[int, int],
    start: Floats,
    ways: Scenarios,
    batch: int,
    out: Floats,
) -> None:
    """Fill out[k] with the growth beyond the curve's over all but the first k stretches.

    `risks` are the rate's own and its first mode's.
    """
    (pick, path), row = batch_of(ways, batch), ways.turn[0]
    count = stretch_count(interest, row)
    for i in range(0, BLOCK if count else 0, WIDTH):
        store(out, count * BLOCK + i, splat(0.0))
    for k in range(count - 1, -1, -1):
        terms, at = interest.stretches[interest.bounds[row] + k], k * BLOCK
        for i in range(0, BLOCK, WIDTH):
            store(out, at + i, terms[_LOADINGS] * normal(ways, pick, risks[0], i))
        for mode in range(terms.size - _LOADINGS - 1):
            risk, loading = risks[1] + mode, terms[_LOADINGS + 1 + mode]
            moves = loading != 0.0 and not is_still(ways, pick, risk, risk + 1)
            for i in range(0, BLOCK if moves else 0, WIDTH):
                store(out, at + i, load(out, at + i) + loading * normal(ways, pick, risk, i))
        share, variance = terms[_SHARE], terms[_VARIANCE]
        for i in range(0, BLOCK, WIDTH):
            x = load(out, at + i)
            growth = of_path(start, GROWTH, i, path) + of_path(start, GROWTH_SLOPE, i, path) * x
            growth += of_path(start, GROWTH_BEND, i, path) * (x * x - variance)
            store(out, at + i, load(out, at + BLOCK + i) + share * growth)
