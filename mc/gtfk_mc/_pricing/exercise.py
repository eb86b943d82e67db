"""The right to enter a swap on one of several dates, by backward induction on the grid."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._model.bridge import Samples
from gtfk_mc._model.carry import Carry
from gtfk_mc._model.factor import Factor
from gtfk_mc._pricing.last_step import sharp_nodes
from gtfk_mc._pricing.linear import LinearFlows
from gtfk_mc._pricing.table_builder import TableBuilder
from gtfk_mc._products.flows import Flows, selected

if TYPE_CHECKING:
    from gtfk_mc._pricing.position import PositionBuilder

_NEVER = 10**6


@dataclass
class ExerciseRecord:
    """By date: the rows and gate of the option until then; and its decision's and cash's events."""

    sign: float
    times: list[float]
    swaps: list[LinearFlows]
    prizes: list[Floats]
    gains: list[Floats]
    on_nodes: Floats
    holdings: list[tuple[Flags, int]] = field(default_factory=list)
    events: list[list[int]] = field(default_factory=list)


class Exercise(NamedTuple):
    """Exercise on days[k] brings the holder's `swap` from entries[k] on. `sign` is 1 if long."""

    currency: int
    days: Ints
    entries: Ints
    swap: Flows
    sign: float
    physical: bool
    reference: None = None

    @property
    def last_day(self) -> int:
        return max(self.swap.last_day, int(self.days[-1]))

    @property
    def longest_coupon(self) -> int:
        return int((self.swap.coupons.end - self.swap.coupons.fixing).max(initial=0))

    def _periods(self, first: int, before: int = _NEVER) -> Flows:
        """The periods that start in a range of days. None fixes before the exercise it follows."""
        payments, coupons, accounts, _ = self.swap
        decided = self.days[np.searchsorted(self.days, coupons.start, side="right") - 1]
        coupons = coupons._replace(fixing=np.maximum(coupons.fixing, decided))
        return Flows(
            selected(payments, (payments.start >= first) & (payments.start < before)),
            selected(coupons, (coupons.start >= first) & (coupons.start < before)),
            selected(accounts, (accounts.start >= first) & (accounts.start < before)),
        )

    def tabulate(self, builder: "PositionBuilder") -> float:
        table, entries = builder.table(self.currency), self.entries.tolist()
        rates, times = table.rates, [(day - builder.today) / 365 for day in self.days.tolist()]
        swaps = [LinearFlows(self._periods(day), rates, builder.today) for day in entries]
        prizes = [swap.value_at(time) for swap, time in zip(swaps, times, strict=True)]
        on_nodes, gains, today = induction(rates, times, prizes)

        holding, record = 0, ExerciseRecord(self.sign, times, swaps, prizes, gains, on_nodes)
        table.records.append(record)
        table.kinks += times
        for k, (time, following) in enumerate(zip(times, [*times[1:], np.inf], strict=True)):
            rows = (table.times >= (times[k - 1] if k else 0.0)) & (table.times < time)
            swept = rows & (table.rows.nodes <= rates.nodes_before(time).start)
            table.add_option(swept, on_nodes[table.rows.nodes[swept]], self.sign, holding)
            for start, own, detail in sharp_nodes(table, time, rows):
                value = _last_step(rates.carry(start, time, detail), prizes[k] - gains[k], gains[k])
                table.add_option(own, value[None], self.sign, holding)
            record.holdings.append((rows, holding))
            if time > table.times.max():
                break
            before, holding = holding, table.add_decision(time, gains[k], holding)
            record.events.append([max(table.decisions)])
            if not self.physical:
                record.events[k] += self._add_unpaid_cash(table, time, prizes[k], before, holding)
                continue
            swaps[k].tabulate(table, self.sign, holding + 1, (time, following))
            if k + 1 < len(entries):
                # What only an exercise by now brings may run on past the next date.
                extra = self._periods(entries[k], entries[k + 1])
                if (
                    table.cutoffs[table.times >= following] < (extra.last_day - builder.today) / 365
                ).any():
                    table.records.append(running := LinearFlows(extra, rates, builder.today))
                    running.tabulate(table, self.sign, holding + 1, (following, np.inf))
        settled_today = times[0] == 0 and not self.physical and gains[0][rates.start] > 0
        return 0.0 if settled_today else self.sign * max(float(today[rates.start]), 0.0)

    def _add_unpaid_cash(
        self, table: TableBuilder, time: float, prize: Floats, before: int, after: int
    ) -> list[int]:
        held, when = ((table.cutoffs < time) & (table.times >= time))[None], np.array([time])
        return [
            int(table.add_fixed(Samples.alone(when), prize[None], held, when, gate, scale)[0])
            for gate, scale in ((before, self.sign), (after, -self.sign))
        ]


def _last_step(carry: Carry, holding: Floats, gain: Floats) -> Floats:
    """The value of holding + max(gain, 0) on an exercise date, at the carry's start."""
    value = carry.back_positive(gain)
    return value + carry.back(holding) if holding.any() else value


def induction(
    rates: Factor, times: list[float], prizes: list[Floats]
) -> tuple[Floats, list[Floats], Floats]:
    """The unexercised option on the nodes, each date's gain from exercise, and the value today.

    Nodes that are too close to a date for the sweep are left at 0.
    """
    nodes = rates.nodes
    on_nodes, gains, holding = (
        np.zeros((nodes.size, rates.grid.size)),
        [],
        np.zeros(rates.grid.size),
    )
    for earlier, time, prize in reversed(list(zip([0.0, *times], times, prizes, strict=False))):
        gains.append(gain := prize - holding)
        if time == 0:
            return on_nodes, gains[::-1], np.maximum(prize, holding)
        last, first = rates.nodes_before(time).start, int(np.searchsorted(nodes, earlier))
        if first > last:
            holding = _last_step(rates.carry(earlier, time), holding, gain)
            continue
        on_nodes[last] = _last_step(rates.carry(nodes[last], time), holding, gain)
        rates.sweep(on_nodes, first, last)
        if nodes[first] == earlier:
            holding = on_nodes[first].copy()
        else:
            holding = rates.carry(earlier, nodes[first]).back(on_nodes[first])
    return on_nodes, gains[::-1], holding
