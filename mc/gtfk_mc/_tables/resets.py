"""What coupons that fix inside a margin period take out of its risk.

From its fixing on, a coupon no longer moves with the rate. So the value's slope steps through the
period. Its mean replaces the slope at the start, and its scatter about that mean is a further risk,
independent of the factors' whole moves. Each is the slope of a weighted sum of those coupons.
"""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints
from gtfk_mc._tables.factor import Factor
from gtfk_mc._tables.flows import Coupons, selected
from gtfk_mc._tables.linear import surprises
from gtfk_mc._tables.table_builder import TableBuilder


class Resets(NamedTuple):
    """Coupons in groups that fix together. places[row, slot] is the group in that slot, or −1.

    Slots are half days from a row's date. A coupon that is paid as it fixes takes the slot before
    its day, since on that day it is already gone.
    """

    coupons: Coupons
    dates: tuple[Floats, Floats, Floats]
    groups: Ints
    places: Ints

    @classmethod
    def of(cls, coupons: Coupons, currency: int, days: Ints, period: int) -> "Resets":
        """`days` are today and the exposure dates."""
        slots = 2 * days[:, None] + np.arange(2 * period)
        keys = 2 * coupons.fixing - (coupons.paid <= coupons.fixing)
        inside = (coupons.currency == currency) & (coupons.fixing > days[0]) & np.isin(keys, slots)
        own, (distinct, groups) = (
            selected(coupons, inside),
            np.unique(keys[inside], return_inverse=True),
        )
        fixings, starts, ends = ((x - days[0]) / 365 for x in (own.fixing, own.start, own.end))
        places = np.where(np.isin(slots, distinct), np.searchsorted(distinct, slots), -1)
        return cls(own, (fixings, starts, ends), groups, places)

    def weights(self) -> tuple[Floats, Floats]:
        """By [row, slot]: those that give the change in the mean slope, and the scatter."""
        (_, starts, ends), slots = self.dates, self.places.shape[1]
        slopes = np.append(np.bincount(self.groups, self.coupons.stake * (ends - starts)), 0.0)
        # By slot and day: whether a coupon has fixed by then, less its mean over the days.
        fixed = 2 * np.arange(slots // 2) >= np.arange(slots)[:, None]
        centred = fixed - (share := fixed.mean(axis=1))[:, None]
        shape = slopes[self.places] @ centred
        shape /= np.maximum(np.sqrt((shape**2).mean(axis=1, keepdims=True)), 1e-100)
        return np.broadcast_to(-share, self.places.shape), shape @ centred.T / centred.shape[1]

    def amounts(self, rates: Factor) -> Floats:
        """Each group's surprise, on the grid."""
        count = int(self.groups.max()) + 1
        return surprises(rates, *self.dates, self.coupons.stake, self.groups, count)

    def tabulate(self, builder: TableBuilder, amounts: Floats, weights: Floats) -> None:
        sums = np.zeros((len(self.places), amounts.shape[1]))
        for places, shares in zip(self.places.T, weights.T, strict=True):
            rows = np.flatnonzero(places >= 0)
            sums[rows] += shares[rows, None] * amounts[places[rows]]
        used = self.places.max(axis=1) >= 0
        builder.add_rows(used, sums[used])
        builder.records.append(ResetRecord(self, weights))


class ResetRecord(NamedTuple):
    resets: Resets
    weights: Floats
