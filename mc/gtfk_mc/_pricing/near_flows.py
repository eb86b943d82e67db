"""The flows that are paid near each row's date, listed by day for `move_cutoffs`.

A linear flow is listed as the amount that is paid in the end, which is known by then but for days
of interest. A claim's flows come from `claim_flows`.
"""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints, Record, Records
from gtfk_mc._operations.near_flows import Kept
from gtfk_mc._operations.traced import Traced, concatenate, summed
from gtfk_mc._pricing.distinct import distinct


class NearFlow(Record):
    """What is paid on `day`, as the table's `row` values it: a weight × two kept amounts."""

    row: int
    day: int
    amount: int
    factor: int


class Windows(NamedTuple):
    """Row r lists the flows from the day first[r] to last[r]. Days count from today."""

    first: Ints
    last: Ints

    def pairs(self, days: Ints, rows: Flags | bool = True) -> tuple[Ints, Ints]:
        """Each flow that a flagged row lists, and that row."""
        order = np.argsort(days, kind="stable")
        low, high = (np.searchsorted(days[order], x) for x in (self.first, self.last + 1))
        counts = np.maximum(high - low, 0) * rows
        places = np.arange(counts.sum()) + np.repeat(low + counts - np.cumsum(counts), counts)
        return order[places], np.repeat(np.arange(counts.size), counts)


class Listed(NamedTuple):
    """Flows in one currency: weight × register, which has earned interest since a node, or −1."""

    rows: Ints
    days: Ints
    slots: Ints
    since: Ints


class OfClaim(NamedTuple):
    """A claim's flows: weight × an amount of its own, which is in the base currency."""

    rows: Ints
    days: Ints
    amounts: Ints
    weights: Floats


class NearFlowsBuilder:
    """It numbers the amounts that the flows of a position need."""

    def __init__(self) -> None:
        # How many there are, and the number of one that is 1 on every path.
        self.amounts = self._one = 0
        self._flows: list[Records] = []
        self._weights: list[Traced] = []

    def add_listed(self, listed: Listed, weights: Traced, nodes: Ints, converts: bool) -> Records:
        """Returns what the table must keep. `nodes` are those of its rows."""
        leaders, group = distinct(*listed)
        rows, days, slots, since = (each[leaders] for each in listed)
        earns = 1 * (since >= 0)
        # The amounts, and then their factors: the exchange rate, over the discount if they earn.
        picks = np.hstack(
            (
                np.zeros((4, 1), np.int64),
                [slots, earns * since, earns, 0 * rows],
                [0 * rows, nodes[rows] * (earns | converts), -earns, np.full(rows.size, converts)],
            )
        )
        first, which = distinct(*picks)
        amount, factor = self.amounts + which[1:].reshape(2, -1)
        self._flows.append(NearFlow.array(row=rows, day=days, amount=amount, factor=factor))
        self._weights.append(summed(group, weights, leaders.size))
        slot, node, power, converted = picks[:, first]
        self._one, self.amounts = self.amounts + int(which[0]), self.amounts + first.size
        numbers = np.arange(self.amounts - first.size, self.amounts)
        return Kept.array(row=numbers, slot=slot, node=node, power=power, converts=converted)

    def add_claim(self, flows: OfClaim) -> int:
        """Returns the number of the first of their amounts."""
        (rows, days, amounts, weights), first = flows, self.amounts
        self.amounts += int(amounts.max()) + 1
        self._flows.append(
            NearFlow.array(row=rows, day=days, amount=first + amounts, factor=self._one)
        )
        self._weights.append(Traced(weights))
        return first

    def finish(self) -> tuple[Records, Traced]:
        flows = np.concatenate([NearFlow.rows([]), *self._flows]).view(np.recarray)
        return flows, concatenate([Traced(np.empty(0)), *self._weights])


def days_of_times(times: Floats) -> Ints:
    return np.rint(365 * times).astype(np.int64)
