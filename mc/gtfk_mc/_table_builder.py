"""Assembling a value table from its parts. Parts come in present values, relative to the curve."""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk._jit import Flags, Floats, Ints
from gtfk_mc._factor import Factor
from gtfk_mc._splines import Axis, to_splines
from gtfk_mc._values import BRIDGE_NORMALS, Events, ValueTable


class Rows(NamedTuple):
    """Row r is a value on node nodes[r] that still holds the flows after node cutoffs[r]."""

    nodes: Ints
    cutoffs: Ints


class Bridge(NamedTuple):
    """States between nodes. `variances` are theirs, given the state at the step's start."""

    steps: Ints
    mixes: Floats
    variances: Floats


class TableBuilder:
    def __init__(self, rates: Factor, rows: Rows) -> None:
        self.rates, self.rows = rates, rows
        self.times, self.cutoffs = rates.nodes[rows.nodes], rates.nodes[rows.cutoffs]
        self._undiscount = 1 / rates.fitted.curve.value(self.times)
        self._gates = 1
        self._plain: dict[int, tuple[Flags, Floats]] = {}
        self._events: list[tuple[Any, ...]] = []
        self._accounts: list[tuple[Ints, Floats]] = []

    def bridge(self, times: Floats) -> Bridge:
        """A date's state is the same function of the path for every trade.

        Its noise is the first terms of the bridge's sine series, scaled to the exact variance.
        """
        nodes, p = self.rates.nodes, self.rates.fitted.model._potential
        steps = np.maximum(np.searchsorted(nodes, times) - 1, 0)
        spans = times - nodes[steps], nodes[steps + 1] - times, nodes[steps + 1] - nodes[steps]
        before, after, whole = (np.sinh(p.m1 * span) / p.m1 if p.m1 else span for span in spans)
        early, late = after / whole, before / whole
        orders = np.arange(1, BRIDGE_NORMALS + 1)
        modes = np.sin(np.pi * np.outer(spans[0] / spans[2], orders)) / orders
        sizes = p.sigma * np.sqrt(before * early / np.maximum((modes**2).sum(axis=1), 1e-300))
        level = -p.m0 / p.m1 if p.m1 else 0.0
        mixes = np.column_stack((level * (1 - early - late), early, late, sizes[:, None] * modes))
        return Bridge(steps, mixes, p.sigma**2 * (before * early + late**2 * whole))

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
        bridge: Bridge,
        amounts: Floats,
        held: Flags,
        maturities: Floats,
        gate: int = 0,
        scales: Floats | float = 1.0,
        floor: float = -math.inf,
    ) -> None:
        """Bonds in amounts that each event's state fixes, on the rows flagged in held[event]."""
        needed = held.any(axis=1)
        event, row = np.nonzero(held[needed])
        t = self.times[row]
        due = np.maximum(maturities[needed][event], t)
        bonds = self.rates.bonds(t, due, self._undiscount[row], np.arange(t.size), t.size)
        count, ones = int(needed.sum()), np.ones(needed.size)
        links = np.column_stack(
            (
                bridge.steps[needed],
                np.full(count, gate),
                np.zeros(count, int),
                held[needed].sum(axis=1),
            )
        )
        terms = np.column_stack((scales * ones, floor * ones))[needed]
        self._events.append((links, bridge.mixes[needed], terms, amounts[needed], row, bonds))

    def add_decision(self, time: float, gain: Floats, gate: int) -> int:
        """Exercise where `gain` is positive and `gate` is open.

        Returns the gate of the paths that still hold the option. The next is that of the others.
        """
        decided, bridge = self._gates, self.bridge(np.array([time]))
        self._gates += 2
        links = np.array([[bridge.steps[0], gate, decided, 0]])
        nothing = np.empty(0, np.int64), np.empty((0, gain.size))
        self._events.append((links, bridge.mixes, np.zeros((1, 2)), gain[None], *nothing))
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
        size, whole = self.rates.grid.size, np.int64
        empty = (
            np.empty((0, 4), whole),
            np.empty((0, 3 + BRIDGE_NORMALS)),
            np.empty((0, 2)),
            np.empty((0, size)),
        )
        parts = zip((*empty, np.empty(0, whole), np.empty((0, size))), *self._events, strict=True)
        links, mixes, terms, amounts, rows, bonds = map(np.concatenate, parts)
        links = np.vstack((links, np.zeros(4, whole)))
        links[:, 3] = np.cumsum(links[:, 3]) - links[:, 3]
        reads, functions = [np.column_stack((rows, 0 * rows))], [bonds]
        for gate, (used, sums) in self._plain.items():
            reads.append(np.column_stack((np.flatnonzero(used), np.full(used.sum(), gate))))
            functions.append(sums[used] * self._undiscount[used, None])
        accounts, weights = map(
            np.concatenate,
            zip((np.empty((0, 3), whole), np.empty(0)), *self._accounts, strict=True),
        )
        return ValueTable(
            axis=Axis.of(self.rates.grid),
            nodes=self.rows.nodes,
            reads=np.concatenate(reads),
            splines=to_splines(np.concatenate(functions)),
            events=Events(links, mixes, terms, to_splines(amounts)),
            accounts=accounts,
            account_weights=weights,
        )
