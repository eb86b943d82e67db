"""The caplets or floorlets of one trade that have yet to fix."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._model.bridge import Samples
from gtfk_mc._pricing.last_step import sharp_nodes
from gtfk_mc._pricing.linear import surprises
from gtfk_mc._products.flows import Coupons

if TYPE_CHECKING:
    from gtfk_mc._pricing.position import PositionBuilder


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

        swept = np.zeros((rates.nodes.size, rates.grid.size))
        nodes = [rates.nodes_before(fixing).start for fixing in fixings.tolist()]
        for fixing, node, stake, gain in zip(
            fixings.tolist(), nodes, coupons.stake, self.side * gains, strict=True
        ):
            swept[node] += abs(stake) * rates.carry(rates.nodes[node], fixing).back_positive(gain)
            for time, rows, detail in sharp_nodes(table, fixing, table.times < fixing):
                table.add_option(
                    rows, rates.carry(time, fixing, detail).back_positive(gain)[None], stake
                )
        rates.sweep(swept, 0, max(nodes))
        rows, sign = table.rows.nodes <= max(nodes), float(np.sign(coupons.stake.sum()))
        table.add_option(rows, swept[table.rows.nodes[rows]], sign)

        payoffs = surprises(rates, fixings, starts, ends, np.ones(each.size), each, each.size)
        payoffs = self.side * (payoffs + 1 - self.strikes[:, None])
        held = (table.times >= fixings[:, None]) & (table.cutoffs < ends[:, None])
        events = table.add_fixed(
            Samples.alone(fixings), payoffs, held, ends, scales=coupons.stake, floor=0.0
        )
        table.kinks += fixings.tolist()
        table.records.append(CapletRecord(self, self.side * gains, sign * swept, rows, events))
        return sign * max(float(swept[0, rates.start]), 0.0)
