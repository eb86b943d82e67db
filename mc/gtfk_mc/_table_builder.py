"""Assembling a value table from its parts. Parts come in present values, relative to the curve."""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Flags, Floats, Ints
from gtfk_mc._bridge import Samples, bridge
from gtfk_mc._factor import Factor
from gtfk_mc._splines import Axis, to_splines
from gtfk_mc._values import Events, ValueTable


class Rows(NamedTuple):
    """Row r is a value on node nodes[r] that still holds the flows after node cutoffs[r]."""

    nodes: Ints
    cutoffs: Ints


class TableBuilder:
    def __init__(self, rates: Factor, rows: Rows) -> None:
        self.rates, self.rows = rates, rows
        self.times, self.cutoffs = rates.nodes[rows.nodes], rates.nodes[rows.cutoffs]
        self._undiscount = 1 / rates.fitted.curve.value(self.times)
        self._gates = 1
        self._plain: dict[int, tuple[Flags, Floats]] = {}
        self._events: list[tuple[Any, ...]] = []
        self._samples: list[Samples] = []
        self._event_count = 0
        self._accounts: list[tuple[Ints, Floats]] = []

    def add_rows(self, rows: Flags, values: Floats, gate: int = 0) -> None:
        """Functions of the state now, one for each of the rows flagged."""
        if gate not in self._plain:
            self._plain[gate] = (
                np.zeros(rows.size, bool),
                np.zeros((rows.size, self.rates.grid.size)),
            )
        used, sums = self._plain[gate]
        used |= rows
        sums[rows] += values

    def add_fixed(
        self,
        samples: Samples,
        amounts: Floats,
        held: Flags,
        maturities: Floats,
        gate: int = 0,
        scales: Floats | float = 1.0,
        floor: float = -math.inf,
    ) -> None:
        """Bonds in amounts that each event's state fixes, on the rows flagged in held[event]."""
        needed = held.sum(axis=1) > 0
        event, row = np.nonzero(held[needed])
        t = self.times[row]
        due = np.maximum(maturities[needed][event], t)
        bonds = self.rates.bonds(t, due, self._undiscount[row], np.arange(t.size), t.size)
        links = np.column_stack(
            (np.full(needed.size, gate), np.zeros(needed.size, int), held.sum(axis=1))
        )
        terms = np.column_stack([each * np.ones(needed.size) for each in (scales, floor)])
        kept = needed[samples.events]
        samples = Samples(
            (np.cumsum(needed) - 1)[samples.events[kept]], samples.times[kept], samples.shares[kept]
        )
        self._add_events(samples, links[needed], terms[needed], amounts[needed], row, bonds)

    def _add_events(self, samples: Samples, links: Ints, *others: Any) -> None:
        self._samples.append(samples._replace(events=samples.events + self._event_count))
        self._events.append((links, *others))
        self._event_count += len(links)

    def add_decision(self, time: float, gain: Floats, gate: int) -> int:
        """Exercise where `gain` is positive and `gate` is open.

        Returns the gate of the paths that still hold the option. The next is that of the others.
        """
        decided, self._gates = self._gates, self._gates + 2
        links, no_reads = (
            np.array([[gate, decided, 0]]),
            (np.empty(0, np.int64), np.empty((0, gain.size))),
        )
        self._add_events(
            Samples.alone(np.array([time])), links, np.zeros((1, 2)), gain[None], *no_reads
        )
        return decided

    def add_accounts(self, rows: Ints, times: Floats, stakes: Floats, gate: int) -> None:
        """Stakes that have earned the short rate since `times`, each up to its row."""
        nodes = self.rates.nodes
        after = np.maximum(np.searchsorted(nodes, times), 1)
        late = (times - nodes[after - 1]) / (nodes[after] - nodes[after - 1])
        # The relative discount is interpolated linearly, which keeps its mean at 1.
        keys = np.tile(rows, 2) * nodes.size + np.append(after - 1, after)
        keys, which = np.unique(keys, return_inverse=True)
        weights = np.bincount(which, np.append(stakes * (1 - late), stakes * late), keys.size)
        row, node = np.divmod(keys[weights != 0], nodes.size)
        links = np.column_stack((row, np.full(row.size, gate), node))
        self._accounts.append(
            (links, weights[weights != 0] / self.rates.fitted.curve.value(nodes[node]))
        )

    def finish(self) -> ValueTable:
        no_functions, whole = np.empty((0, self.rates.grid.size)), np.int64
        empty = (
            np.empty((0, 3), whole),
            np.empty((0, 2)),
            no_functions,
            np.empty(0, whole),
            no_functions,
        )
        links, terms, amounts, rows, bonds = map(
            np.concatenate, zip(empty, *self._events, strict=True)
        )
        samples = map(np.concatenate, zip(Samples.alone(np.empty(0)), *self._samples, strict=True))
        steps, mixes, lost = bridge(self.rates, Samples(*samples), self._event_count)
        # Smoothing restores the convexity that reading at a mean state loses.
        amounts[:, 1:-1] += 0.5 * lost[:, None] * np.diff(amounts, 2) / self.rates.grid.spacing**2
        links = np.vstack((np.column_stack((steps, links)), np.zeros(4, whole)))
        links[:, 3] = np.cumsum(links[:, 3]) - links[:, 3]
        reads, functions = [np.column_stack((rows, 0 * rows))], [bonds]
        for gate, (used, sums) in self._plain.items():
            reads.append(np.column_stack((np.flatnonzero(used), np.full(used.sum(), gate))))
            functions.append(sums[used] * self._undiscount[used, None])
        accounts, weights = map(
            np.concatenate,
            zip((np.empty((0, 3), whole), np.empty(0)), *self._accounts, strict=True),
        )
        every = np.concatenate(reads)
        order = np.append(
            np.arange(rows.size), rows.size + np.argsort(every[rows.size :, 0], kind="stable")
        )
        return ValueTable(
            axis=Axis.of(self.rates.grid),
            nodes=self.rows.nodes,
            reads=every[order],
            splines=to_splines(np.concatenate(functions)[order]),
            events=Events(links, mixes, terms, to_splines(amounts)),
            accounts=accounts,
            account_weights=weights,
        )
