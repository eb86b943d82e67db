"""The caplets or floorlets of one trade that have yet to fix."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gtfk._jit import Flags, Floats, Ints
from gtfk_mc._tables.bridge import Samples
from gtfk_mc._tables.flows import Coupons
from gtfk_mc._tables.linear import surprises

if TYPE_CHECKING:
    from gtfk_mc._tables.position import PositionBuilder


class CapletRecord(NamedTuple):
    caplets: "Caplets"
    gains: Floats
    swept: Floats
    rows: Flags
    events: Ints


class Caplets(NamedTuple):
    """At its fixing, each is worth stake × max(side × (R(start) − strike × R(end)), 0)."""

    coupons: Coupons
    strikes: Floats
    side: float
    reference: None = None

    @property
    def currency(self) -> int:
        return int(self.coupons.currency[0])

    @property
    def last_day(self) -> int:
        return int(self.coupons.end[-1])

    @property
    def longest_coupon(self) -> int:
        return int((self.coupons.end - self.coupons.fixing).max())

    def tabulate(self, builder: "PositionBuilder") -> float:
        table, coupons = builder.table(self.currency), self.coupons
        rates, each = table.rates, np.arange(self.strikes.size)
        fixings, starts, ends = (
            (days - builder.today) / 365 for days in (coupons.fixing, coupons.start, coupons.end)
        )
        gains = rates.bonds(fixings, starts, np.ones(each.size), each, each.size)
        gains -= rates.bonds(fixings, ends, self.strikes, each, each.size)

        # Values close to a fixing are too sharp for the grid to carry, so they stay on their node.
        swept, sharp = np.zeros((2, rates.nodes.size, rates.grid.size))
        for fixing, stake, gain in zip(
            fixings.tolist(), coupons.stake, self.side * gains, strict=True
        ):
            near = rates.nodes_before(fixing)
            for node in near:
                target = swept if node == near[0] else sharp
                target[node] += stake * rates.carry(rates.nodes[node], fixing).back_positive(gain)
        rates.sweep(swept, 0, near[0])
        rows = table.times < fixings[-1]
        table.add_rows(rows, (swept + sharp)[table.rows.nodes[rows]])

        payoffs = surprises(rates, fixings, starts, ends, np.ones(each.size), each, each.size)
        payoffs = self.side * (payoffs + 1 - self.strikes[:, None])
        held = (table.times >= fixings[:, None]) & (table.cutoffs < ends[:, None])
        events = table.add_fixed(
            Samples.alone(fixings), payoffs, held, ends, scales=coupons.stake, floor=0.0
        )
        table.kinks += fixings.tolist()
        table.records.append(CapletRecord(self, self.side * gains, swept, rows, events))
        return float((swept + sharp)[0, rates.start])
