"""The tables of a group of trades, in all its currencies."""

from typing import NamedTuple

import numpy as np

from gtfk_kernels import Ints
from gtfk_mc._dates.days import day_of
from gtfk_mc._model.cross_asset import Lattice
from gtfk_mc._pricing.black import BlackTerms
from gtfk_mc._pricing.linear import LinearFlows
from gtfk_mc._pricing.protection import ProtectionTable
from gtfk_mc._pricing.table_builder import Rows, TableBuilder
from gtfk_mc._pricing.values import ValueTable
from gtfk_mc._products.flows import Flows, selected


class Holding(NamedTuple):
    """A table in a currency. With `options`, it holds their gains, and is worth Black's formula.

    Each currency's first holding is its plain one. `name` is unique in a position.
    """

    name: str
    currency: str
    spot: float | None
    table: ValueTable
    protections: list[tuple[str, ProtectionTable]]
    options: BlackTerms | None = None


class Position(NamedTuple):
    """`trade_values` are today's, in the base currency, by the flows' trade numbers."""

    nodes: Ints
    holdings: list[Holding]
    trade_values: dict[int, float]

    @property
    def factors(self) -> list[str]:
        """Those that the value depends on."""
        plain = [each for each in self.holdings if each.options is None]
        names = [f"IR:{each.currency}" for each in plain]
        names += [f"FX:{each.currency}" for each in plain if each.spot]
        return names + sorted(
            {f"CR:{name}" for each in self.holdings for name, _ in each.protections}
        )


class PositionBuilder:
    """What a claim builds its tables with. `for_adjoint`, it keeps all that a sweep back needs."""

    def __init__(self, lattice: Lattice, rows: Rows, for_adjoint: bool = False) -> None:
        self.market, self.today = lattice.market, day_of(lattice.market._today)
        self.lattice, self.rows, self.for_adjoint = lattice, rows, for_adjoint
        self.tables: dict[int, TableBuilder] = {}
        self._protections: dict[int, list[tuple[str, ProtectionTable]]] = {}
        self._options: dict[int, list[tuple[TableBuilder, BlackTerms]]] = {}
        # The builder of each holding, by its name.
        self.finished: dict[str, TableBuilder] = {}

    def table(self, currency: int) -> TableBuilder:
        if currency not in self.tables:
            self.tables[currency] = TableBuilder(self.lattice.rates(currency), self.rows)
        return self.tables[currency]

    def add_protection(self, currency: int, name: str, table: ProtectionTable) -> None:
        self._protections.setdefault(currency, []).append((name, table))

    def add_options(self, currency: int, gains: TableBuilder, terms: BlackTerms) -> None:
        self._options.setdefault(currency, []).append((gains, terms))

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
        # A name's claims go together, as its model and its paths may not be kept for long.
        for trade, claim in sorted(claims, key=lambda each: each[1].reference or ""):
            values[trade] = values.get(trade, 0.0) + float(spots[claim.currency]) * claim.tabulate(
                self
            )

        holdings = []
        for currency, builder in sorted(self.tables.items()):
            own_name, spot = names[currency], float(spots[currency]) if currency else None
            protections, self.finished[own_name] = self._protections.get(currency, []), builder
            holdings.append(Holding(own_name, own_name, spot, builder.finish(), protections))
            for k, (gains, terms) in enumerate(self._options.get(currency, [])):
                self.finished[name := f"{own_name} options {k}"] = gains
                holdings.append(Holding(name, own_name, spot, gains.finish(), [], terms))
        return Position(self.rows.shown, holdings, values)
