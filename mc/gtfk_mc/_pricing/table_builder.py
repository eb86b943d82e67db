"""Assembling a value table from its parts. Parts come in present values, relative to the curve."""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk._lattice.fit import pillars_within
from gtfk_kernels import Flags, Floats, Ints
from gtfk_kernels.splines import to_splines
from gtfk_mc._model.bridge import Samples, bridge
from gtfk_mc._model.factor import Factor
from gtfk_mc._pricing.pooling import Holdings, pooled
from gtfk_mc._pricing.values import Events, Reads, ValueTable


class Rows(NamedTuple):
    """Row r is a value on node nodes[r] that still holds the flows after node cutoffs[r].

    The last `hidden` rows are tabulated, but not read on the paths.
    """

    nodes: Ints
    cutoffs: Ints
    hidden: int = 0

    @property
    def shown(self) -> Ints:
        return self.nodes[: self.nodes.size - self.hidden]


class AccountLinks(NamedTuple):
    """The accounts that each stake went to, or −1, and its shares. Earlier nodes first."""

    numbers: Ints
    shares: Floats


class _Unordered(NamedTuple):
    """Reads as they were added. Each takes `details` rows of the splines, and `counts` terms."""

    rows: Ints  # (read,)
    details: Ints  # (read,)
    splines: Floats  # (Σ details, state)
    counts: Ints  # (read,)
    registers: Ints  # (Σ counts,)
    weights: Floats  # (Σ counts,)


class TableBuilder:
    """`records` say how each part was made, in order, for a reverse sweep to follow.

    A claim adds to `kinks` the times at which its payoff has one. `finish` leaves each read's row
    in `read_rows`, and the `samples` and `boundary_slopes` of the events in the table's order.
    """

    def __init__(self, rates: Factor, rows: Rows) -> None:
        self.rates, self.rows = rates, rows
        self.times, self.cutoffs = rates.nodes[rows.nodes], rates.nodes[rows.cutoffs]
        self.records: list[Any] = []
        self.kinks: list[float] = []
        self.decisions: dict[int, float] = {}
        self._undiscount = 1 / rates.fitted.curve.value(self.times)
        self._gates = 1
        self._plain: dict[int, tuple[Flags, Floats]] = {}
        # Options' spline coefficients: on the plain grid by gate, and by (row, gate, detail).
        self._options: dict[int, Floats] = {}
        self._sharp: dict[tuple[int, int, int], Floats] = {}
        self._events: list[tuple[Any, ...]] = []
        self._holdings = [Holdings(rows.nodes[:0], rows.nodes[:0], np.empty(0))]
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

    def add_option(self, rows: Flags, values: Floats, scale: float, gate: int = 0) -> None:
        """As `add_rows`, for scale × values that are never negative, on a grid of any detail.

        A spline is a mean of its coefficients. With none below 0, it cannot dip below 0 between
        nodes, and so a sold option is never an asset.
        """
        splines = to_splines(np.maximum(values, 0.0))
        # A state that has not moved is read on its node, where the spline is exact as it stands.
        moved = self.times[rows, None] > self.rates.still_until
        splines = np.where(moved, np.maximum(splines, 0.0), splines)
        detail = values.shape[1] // self.rates.grid.size
        if detail > 1:
            for row, spline in zip(np.flatnonzero(rows).tolist(), scale * splines, strict=True):
                self._sharp[row, gate, detail] = self._sharp.get((row, gate, detail), 0.0) + spline
            return
        self.add_rows(rows, np.zeros(1), gate)
        if gate not in self._options:
            self._options[gate] = np.zeros((rows.size, values.shape[1]))
        self._options[gate][rows] += scale * splines

    def add_fixed(
        self,
        samples: Samples,
        amounts: Floats,
        held: Flags,
        maturities: Floats,
        gate: int = 0,
        scales: Floats | float = 1.0,
        floor: float = -math.inf,
    ) -> Ints:
        """Bonds in amounts that each event's state fixes, on the rows flagged in held[event].

        Returns each event's number, or −1 for one that no row holds.
        """
        needed = held.sum(axis=1) > 0
        event, row = np.nonzero(held[needed])
        due = np.maximum(maturities[needed][event], self.times[row])
        self._holdings.append(Holdings(event + self._event_count, row, due))
        links = np.tile([gate, 0], (needed.size, 1))
        terms = np.column_stack([each * np.ones(needed.size) for each in (scales, floor)])
        kept = needed[samples.events]
        samples = Samples(
            (np.cumsum(needed) - 1)[samples.events[kept]], samples.times[kept], samples.shares[kept]
        )
        numbers = np.where(needed, self._event_count + np.cumsum(needed) - 1, -1)
        self._add_events(samples, links[needed], terms[needed], amounts[needed])
        return numbers

    def _add_events(self, samples: Samples, links: Ints, *others: Any) -> None:
        self._samples.append(samples._replace(events=samples.events + self._event_count))
        self._events.append((links, *others))
        self._event_count += len(links)

    def add_decision(self, time: float, gain: Floats, gate: int) -> int:
        """Exercise where `gain` is positive and `gate` is open.

        Returns the gate of the paths that still hold the option. The next is that of the others.
        """
        decided, self._gates = self._gates, self._gates + 2
        links, self.decisions[self._event_count] = np.array([[gate, decided]]), time
        self._add_events(Samples.alone(np.array([time])), links, np.zeros((1, 2)), gain[None])
        return decided

    def add_accounts(self, rows: Ints, times: Floats, stakes: Floats, gate: int) -> AccountLinks:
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
        numbers = sum(len(each) for each, _ in self._accounts) + np.cumsum(weights != 0) - 1
        self._accounts.append(
            (links, weights[weights != 0] / self.rates.fitted.curve.value(nodes[node]))
        )
        return AccountLinks(np.where(weights != 0, numbers, -1)[which], np.append(1 - late, late))

    def finish(self) -> ValueTable:
        rates, whole = self.rates, np.int64
        empty = np.empty((0, 2), whole), np.empty((0, 2)), np.empty((0, rates.grid.size))
        links, terms, amounts = map(np.concatenate, zip(empty, *self._events, strict=True))
        columns = zip(Samples.alone(np.empty(0)), *self._samples, strict=True)
        samples = Samples(*map(np.concatenate, columns))
        steps, mixes, lost = bridge(rates, samples, self._event_count)
        # Smoothing restores the convexity that reading at a mean state loses.
        amounts[:, 1:-1] += 0.5 * lost[:, None] * np.diff(amounts, 2) / rates.grid.spacing**2
        self.event_order = order = np.argsort(steps, kind="stable")
        links = np.column_stack((steps, links))[order]
        events = Events(links, mixes[order], terms[order], to_splines(amounts[order]))
        self.samples = samples._replace(events=np.argsort(order)[samples.events])
        self.boundary_slopes = self._boundary_slopes(events)

        held = Holdings(*map(np.concatenate, zip(*self._holdings, strict=True)))
        kinks = pillars_within(rates.fitted, rates.nodes[-1])
        bonds = pooled(held._replace(events=np.argsort(order)[held.events]), kinks)
        times, scales = self.times[bonds.rows], self._undiscount[bonds.rows]
        splines = to_splines(
            rates.bonds(times, bonds.due, scales, np.arange(times.size), times.size)
        )
        terms_of_bonds = bonds.counts, self._gates + bonds.events, bonds.weights
        parts = [(bonds.rows, np.ones_like(bonds.rows), splines, *terms_of_bonds)]
        for gate, (used, sums) in self._plain.items():
            splines = to_splines(sums[used])
            if gate in self._options:
                splines += self._options[gate][used]
            parts.append(self._gated(np.flatnonzero(used), gate, splines))
        for (row, gate, _), spline in self._sharp.items():
            parts.append(self._gated(np.array([row]), gate, spline[None]))
        reads = _Unordered(*map(np.concatenate, zip(*parts, strict=True)))
        accounts, account_weights = map(
            np.concatenate,
            zip((np.empty((0, 3), whole), np.empty(0)), *self._accounts, strict=True),
        )
        return ValueTable(
            axis=rates.grid.axis,
            nodes=self.rows.nodes,
            reads=self._ordered(reads, links),
            events=events,
            accounts=accounts,
            account_weights=account_weights,
        )

    def _gated(self, rows: Ints, gate: int, splines: Floats) -> _Unordered:
        """Reads whose only term is a gate."""
        ones, size = np.ones_like(rows), self.rates.grid.size
        splines = splines * self._undiscount[rows, None]
        details = splines.shape[1] // size * ones
        weights = np.ones(rows.size)
        return _Unordered(rows, details, splines.reshape(-1, size), ones, gate * ones, weights)

    def _boundary_slopes(self, events: Events) -> Floats:
        """Each decision's gain per unit of state, at its boundary nearest today's state; else 0."""
        slopes = np.zeros(len(events.links))
        for event in np.flatnonzero(events.links[:, 2]):
            gain = events.splines[event]
            if (roots := np.flatnonzero(np.diff(gain > 0))).size:
                root = roots[np.abs(roots - self.rates.start).argmin()]
                slopes[event] = abs(gain[root + 1] - gain[root]) / self.rates.grid.spacing
        return slopes

    def _ordered(self, reads: _Unordered, links: Ints) -> Reads:
        """In order of time, so that an event's amount is read soon after it is fixed."""
        rows, details, splines, counts, registers, weights = reads
        nodes, hidden = self.rows.nodes[rows], rows >= self.rows.shown.size
        order, shown = np.lexsort((details, rows, nodes, hidden)), np.count_nonzero(~hidden)
        self.read_rows = rows[order]
        terms, pieces = (
            np.argsort(np.repeat(np.argsort(order), each), kind="stable")
            for each in (counts, details)
        )
        firsts = np.flatnonzero(np.diff(self.read_rows[:shown], prepend=-1))
        # An event today is in the first step.
        before = np.searchsorted(links[:, 0], np.maximum(nodes, 1))
        stops = np.column_stack((self.read_rows[firsts], firsts, before[order][firsts]))
        ages = (np.repeat(before, counts) - registers + self._gates)[registers >= self._gates]
        last = int(np.searchsorted(links[:, 0], max(self.rows.nodes.max(), 1)))
        return Reads(
            stops=np.vstack((stops, [-1, shown, last])),
            splines=splines[pieces],
            first_splines=np.append(0, np.cumsum(details[order])),
            first_terms=np.append(0, np.cumsum(counts[order])),
            registers=registers[terms],
            weights=weights[terms],
            gates=self._gates,
            ring=1 << (int(ages.max(initial=1)) - 1).bit_length(),
        )
