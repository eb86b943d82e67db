"""What the accounts of overnight coupons earn inside a margin period."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints, Record, Records
from gtfk_mc._exposure.margin.motion import Motion
from gtfk_mc._pricing.table_builder import TableBuilder

# The rate is read at its mean state over stretches of at most this many days.
_LONGEST_STRETCH = 16


class Accounts(NamedTuple):
    """The table's last accounts: those on the rows that end periods.

    Each starts to earn on one of its period's `days`, and grows by `forwards` on the curve.
    """

    periods: Ints
    days: Ints
    forwards: Floats
    discounted_notionals: Floats

    @classmethod
    def of(cls, builder: TableBuilder, count: int) -> "Accounts":
        table, curve = builder.table, builder.lattice.model.curve
        rows = table.rows[-count:]
        periods = np.repeat(np.arange(count), rows.stop_account - rows.first_account)
        last = slice(rows.first_account[0], None)
        opened, start = (
            builder.lattice.times[table.accounts.since[last]],
            builder.cutoffs[periods - count],
        )
        since = np.maximum(opened, start)
        days = np.rint(365 * (since - start)).astype(np.int64)
        forwards = curve.value(since) / curve.value(builder.times[periods - count])
        return cls(periods, days, forwards, table.account_weights[last] * curve.value(opened))

    def daily_notionals(self, count: int, length: int) -> Floats:
        """By (period, day): the weight of that day's state, as notionals times shares of time."""
        opened = np.zeros((count, length + 1))
        np.add.at(opened, (self.periods, self.days), self.discounted_notionals)
        earning = np.pad(np.cumsum(opened[:, :-1], axis=1), ((0, 0), (1, 1)))
        return (earning[:, :-1] + earning[:, 1:]) / (2 * length)


class Stretch(Record):
    """A `share` of a period. Its mean state has this `variance`, and `loading` on the end."""

    share: float
    variance: float
    loading: float


class Earner(Record):
    """An account, which earns over all of its period's stretches but the first `skipped`."""

    forward: float
    skipped: int


class Interest(NamedTuple):
    bounds: Ints  # (period + 1,) where each period's stretches start
    stretches: Records  # (stretch,) Stretch
    loadings: Floats  # (stretch, mode)
    earners: Records  # (account,) Earner, counted back from the table's last account

    @classmethod
    def of(cls, accounts: Accounts, motion: Motion, modes: Floats) -> "Interest":
        count, length = motion.noise.shape
        cuts = np.zeros((count, length + 1), bool)
        cuts[np.unique(accounts.periods), ::_LONGEST_STRETCH] = True
        cuts[accounts.periods, accounts.days] = cuts[accounts.periods, -1] = True
        period, day = np.nonzero(cuts)
        opens = np.flatnonzero(day < length)
        period, first, stop = period[opens], day[opens], day[opens + 1]

        shapes = np.array([motion.shape(blend) for blend in (motion.end, *modes)])
        areas = np.cumsum(shapes, axis=2) - 0.5 * shapes
        loadings = (
            (areas[:, period, stop] - areas[:, period, first]) / (stop - first) / motion.memory
        )
        variances = (loadings**2).sum(axis=0)
        skipped = np.cumsum(cuts, axis=1)[accounts.periods, accounts.days] - 1
        return cls(
            np.searchsorted(period, np.arange(count + 1)),
            Stretch.array(share=(stop - first) / length, variance=variances, loading=loadings[0]),
            loadings[1:].T.copy(),
            Earner.array(forward=accounts.forwards, skipped=skipped),
        )
