"""The tables of a group of trades, in all its currencies, and its value on a block of paths."""

import math
from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints
from gtfk_mc._block import Block
from gtfk_mc._dates import day_of
from gtfk_mc._factor import Factor
from gtfk_mc._flows import Flows, selected
from gtfk_mc._lattice import Lattice, Party
from gtfk_mc._linear import LinearFlows
from gtfk_mc._protection import ProtectionTable, add_protection
from gtfk_mc._table_builder import Rows, TableBuilder
from gtfk_mc._values import Exchange, ValueTable, add_converted, add_values

# A factor's name, and each row's move in its x or in the logarithm of its exchange rate.
Bump = tuple[str, Floats]


class Holding(NamedTuple):
    currency: str
    spot: float | None
    table: ValueTable
    protections: list[tuple[str, ProtectionTable]]


class Position(NamedTuple):
    """`trade_values` are today's, in the base currency, by the flows' trade numbers."""

    nodes: Ints
    holdings: list[Holding]
    trade_values: dict[int, float]

    @property
    def factors(self) -> list[str]:
        """Those that the value depends on."""
        names = [f"IR:{each.currency}" for each in self.holdings]
        names += [f"FX:{each.currency}" for each in self.holdings if each.spot]
        return names + sorted(
            {f"CR:{name}" for each in self.holdings for name, _ in each.protections}
        )

    def values(self, block: Block, party: Party, purpose: str, bump: Bump | None = None) -> Floats:
        """Indexed [row, path], in the block's array for that `purpose`."""
        out = block.zeros(purpose, self.nodes.size)
        for holding in self.holdings:
            if holding.spot is None:
                self.add_local(holding, block, party, bump, out)
                continue
            local = block.zeros("local", self.nodes.size)
            self.add_local(holding, block, party, bump, local)
            block.record(add_converted, self.exchange(holding, block, bump), local, out)
        return out

    def move(self, factor: str, bump: Bump | None) -> Floats:
        return bump[1] if bump and factor == bump[0] else np.zeros(self.nodes.size)

    def exchange(self, holding: Holding, block: Block, bump: Bump | None) -> Exchange:
        fx, rate = f"FX:{holding.currency}", f"IR:{holding.currency}"
        spot = (holding.spot or 1.0) * math.exp(self.move(fx, bump)[0])
        paths = block.common(fx)[1], block.common(rate)[1], block.discounts()
        return Exchange(self.nodes, spot, *paths)

    def add_local(
        self, holding: Holding, block: Block, party: Party, bump: Bump | None, out: Floats
    ) -> None:
        currency, _, table, protections = holding
        states, discounts = block.common(f"IR:{currency}")
        move, flips = self.move(f"IR:{currency}", bump), block.flips(currency)
        bridges = block.bridges(currency, table)
        block.record(add_values, table, states, discounts, bridges, move, flips, out)
        for name, protection in protections:
            moves = move, self.move(f"CR:{name}", bump)
            block.record(
                add_protection, protection, states, *block.reference(party, name), moves, out
            )


class PositionBuilder:
    """What a claim builds its tables with."""

    def __init__(self, lattice: Lattice, rows: Rows) -> None:
        self.market, self.today = lattice.market, day_of(lattice.market._today)
        self._lattice, self._rows = lattice, rows
        self.tables: dict[int, TableBuilder] = {}
        self._protections: dict[int, list[tuple[str, ProtectionTable]]] = {}

    def table(self, currency: int) -> TableBuilder:
        if currency not in self.tables:
            self.tables[currency] = TableBuilder(self._lattice.rates(currency), self._rows)
        return self.tables[currency]

    def credit(self, name: str) -> Factor:
        return self._lattice.reference(name)

    def add_protection(self, currency: int, name: str, table: ProtectionTable) -> None:
        self._protections.setdefault(currency, []).append((name, table))

    def build(self, flows: Flows) -> Position:
        payments, coupons, accounts, claims = flows
        names, fx = self.market._currencies, self.market.fx
        spots = np.array([fx[name].spot if name in fx else 1.0 for name in names])
        held = sum(np.bincount(each.currency, minlength=len(names)) for each in flows[:3])
        for currency in np.flatnonzero(held).tolist():
            own = Flows(
                selected(payments, payments.currency == currency),
                selected(coupons, coupons.currency == currency),
                selected(accounts, accounts.currency == currency),
            )
            table = self.table(currency)
            table.records.append(linear := LinearFlows(own, table.rates, self.today))
            linear.tabulate(table)
        trades, which = np.unique(payments.trade, return_inverse=True)
        sums = np.bincount(which, payments.value * spots[payments.currency], trades.size)
        values = dict(zip(trades.tolist(), sums.astype(float).tolist(), strict=True))
        for trade, claim in claims:
            values[trade] = values.get(trade, 0.0) + float(spots[claim.currency]) * claim.tabulate(
                self
            )

        holdings = []
        for currency, builder in sorted(self.tables.items()):
            finished, spot = builder.finish(), float(spots[currency]) if currency else None
            holdings.append(
                Holding(names[currency], spot, finished, self._protections.get(currency, []))
            )
        return Position(self._rows.nodes, holdings, values)
