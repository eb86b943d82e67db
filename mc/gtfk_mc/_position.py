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
from gtfk_mc._values import ValueTable, add_converted, add_values

# A factor's name, and each row's move in its x or in the logarithm of its exchange rate.
Bump = tuple[str, Floats]


class _Holding(NamedTuple):
    currency: str
    spot: float | None
    table: ValueTable
    protections: list[tuple[str, ProtectionTable]]


class Position(NamedTuple):
    """`trade_values` are today's, in the base currency, by the flows' trade numbers."""

    nodes: Ints
    holdings: list[_Holding]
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

        def move(factor: str) -> Floats:
            return bump[1] if bump and factor == bump[0] else np.zeros(self.nodes.size)

        out = block.zeros(purpose, self.nodes.size)
        for currency, spot, table, protections in self.holdings:
            local = out if spot is None else block.zeros("local", self.nodes.size)
            states, discounts = block.common(f"IR:{currency}")
            rate_move = move(f"IR:{currency}")
            block.record(
                add_values,
                table,
                states,
                discounts,
                block.bridges(currency, table.events.mixes.shape[1] - 3),
                rate_move,
                local,
            )
            for name, protection in protections:
                moves = rate_move, move(f"CR:{name}")
                block.record(
                    add_protection, protection, states, *block.reference(party, name), moves, local
                )
            if spot is not None:
                noise, moved = (
                    block.common(f"FX:{currency}")[1],
                    spot * math.exp(move(f"FX:{currency}")[0]),
                )
                block.record(
                    add_converted,
                    self.nodes,
                    local,
                    moved,
                    noise,
                    discounts,
                    block.discounts(),
                    out,
                )
        return out


class PositionBuilder:
    """What a claim builds its tables with."""

    def __init__(self, lattice: Lattice, rows: Rows) -> None:
        self.market, self.today = lattice.market, day_of(lattice.market._today)
        self._lattice, self._rows = lattice, rows
        self._tables: dict[int, TableBuilder] = {}
        self._protections: dict[int, list[tuple[str, ProtectionTable]]] = {}

    def table(self, currency: int) -> TableBuilder:
        if currency not in self._tables:
            self._tables[currency] = TableBuilder(self._lattice.rates(currency), self._rows)
        return self._tables[currency]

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
            LinearFlows(own, self.table(currency).rates, self.today).tabulate(self.table(currency))
        trades, which = np.unique(payments.trade, return_inverse=True)
        sums = np.bincount(which, payments.value * spots[payments.currency], trades.size)
        values = dict(zip(trades.tolist(), sums.astype(float).tolist(), strict=True))
        for trade, claim in claims:
            values[trade] = values.get(trade, 0.0) + float(spots[claim.currency]) * claim.tabulate(
                self
            )

        holdings = []
        for currency, builder in sorted(self._tables.items()):
            table, spot = builder.finish(), float(spots[currency]) if currency else None
            holdings.append(
                _Holding(names[currency], spot, table, self._protections.get(currency, []))
            )
        return Position(self._rows.nodes, holdings, values)
