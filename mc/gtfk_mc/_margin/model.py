"""The tables that a netting set's initial margin needs, beside its values."""

import math
from typing import NamedTuple

import numpy as np

from gtfk._jit import Flags, Floats, Ints
from gtfk_mc._margin.inside import READS, Inside
from gtfk_mc._margin.law import Law, period_law
from gtfk_mc._margin.modes import Modes
from gtfk_mc._margin.probes import Probes, Risks
from gtfk_mc._margin.sample import live_root
from gtfk_mc._tables.factor import Factor
from gtfk_mc._tables.lattice import Lattice
from gtfk_mc._tables.position import Position, PositionBuilder
from gtfk_mc._tables.table_builder import TableBuilder

# Within so many margin periods of a period's end, an option's kink has not yet smoothed out.
_SHARP_PERIODS = 2


class MarginModel(NamedTuple):
    """`exchanges` hold each foreign currency's deviation, and its median growth by row."""

    factors: list[str]
    laws: dict[str, Law]
    exchanges: dict[str, tuple[float, Floats]]
    probes: Probes
    root: Floats
    quantile: float


class MarginBuilder:
    """From a position whose last rows end the margin periods that start on `days`."""

    def __init__(
        self, lattice: Lattice, builder: PositionBuilder, position: Position, days: Ints
    ) -> None:
        self._lattice, self._position, self._factors = lattice, position, position.factors
        self._calls, rows = days - days[0], builder.rows
        self._nodes, self._closing = rows.cutoffs[-days.size :], rows.nodes[-days.size :]
        self._period = round(365 * lattice.timeline.nodes[self._closing[0]])
        self._tables = _tables_of(builder, position)
        self._modes = {
            currency: Modes.of(self._tables[currency], table, self._calls, self._period)
            for currency, _, table, _ in position.holdings
        }
        sizes = [len(self._factors), *(each.shapes.shape[1] for each in self._modes.values())]
        *firsts, self._count = np.cumsum(sizes).tolist()
        self._first_modes = dict(zip(self._modes, firsts, strict=True))

    def insides(self, builder: PositionBuilder, position: Position) -> list[Inside]:
        """For each holding of the position, or of one of its trades."""
        tables = _tables_of(builder, position)
        return [
            Inside.of(
                tables[currency],
                table,
                self._modes[currency].shapes,
                self._factors.index(f"IR:{currency}"),
                self._first_modes[currency],
            )
            for currency, _, table, _ in position.holdings
        ]

    def model(self, insides: list[Inside], quantile: float) -> MarginModel:
        market, risks = self._lattice.market, self._risks(insides)
        foreign = [each.currency for each in self._position.holdings if each.spot]
        names = [name for name in self._factors if not name.startswith("FX:")]
        return MarginModel(
            self._factors,
            {name: self._law(name) for name in {*names, *[market._rate_factor] * bool(foreign)}},
            {currency: self._exchange(currency) for currency in foreign},
            Probes.of(risks, quantile),
            live_root(risks.correlations, risks.live),
            quantile,
        )

    def _factor(self, name: str) -> Factor:
        lattice, own = self._lattice, name[3:]
        if name.startswith("CR:"):
            return lattice.reference(own)
        return lattice.rates(lattice.market._currencies.index(own))

    def _deviation(self, currency: str) -> float:
        return self._lattice.market.fx[currency].vol * math.sqrt(self._period / 365)

    def _law(self, name: str) -> Law:
        market, holdings, drift = self._lattice.market, self._position.holdings, 0.0
        if name.startswith("IR:") and name[3:] in market.fx:
            correlation = market._correlation_matrix([name, f"FX:{name[3:]}"])[0, 1]
            drift = -correlation * self._deviation(name[3:])
        grows = any(each.spot or each.table.accounts.size for each in holdings)
        ends = self._nodes, self._closing
        return period_law(self._factor(name), *ends, drift, grows and name.startswith("IR:"))

    def _exchange(self, currency: str) -> tuple[float, Floats]:
        times, deviation = self._lattice.timeline.nodes, self._deviation(currency)
        base, foreign = (
            np.diff(
                self._factor(name).fitted.curve._log_value(times)[[self._nodes, self._closing]],
                axis=0,
            )[0]
            for name in (self._lattice.market._rate_factor, f"IR:{currency}")
        )
        return deviation, np.exp(foreign - base - 0.5 * deviation**2)

    def _risks(self, insides: list[Inside]) -> Risks:
        count, number = len(self._factors), self._factors.index
        correlations, partners = np.eye(self._count), np.arange(self._count)
        correlations[:count, :count] = self._lattice.market._correlation_matrix(self._factors)
        live, paired = np.zeros((2, self._calls.size, self._count), bool)
        rungs = np.zeros(live.shape, np.int64)
        for (currency, spot, _, protections), inside in zip(
            self._position.holdings, insides, strict=True
        ):
            held = inside.spans[:, READS] < inside.spans[:, READS + 1]
            for name, protection in protections:
                covered = (
                    protection.entries_of_last(len(self._tables[currency].times), held.size) >= 0
                )
                live[:, number(f"CR:{name}")] |= covered & self._is_random(f"CR:{name}")
                held |= covered
            # A factor stays until its last row, so that those left are always the longest-lived.
            held = np.logical_or.accumulate(held[::-1])[::-1]
            rate, (shapes, kinked) = inside.rate, self._modes[currency]
            live[:, rate] = held & self._is_random(f"IR:{currency}")
            rungs[:, rate] = self._rungs(self._tables[currency])
            modes = slice(inside.first_mode, inside.first_mode + shapes.shape[1])
            live[:, modes] = shapes.any(axis=2) & live[:, rate, None]
            partners[modes], paired[:, modes] = rate, kinked
            if spot:
                fx = number(f"FX:{currency}")
                live[:, fx], paired[:, fx] = held & (self._deviation(currency) > 0), True
                partners[fx] = rate
        return Risks(count, correlations, partners, live, paired, rungs)

    def _is_random(self, name: str) -> bool:
        return self._factor(name).fitted.model._potential.sigma > 0

    def _rungs(self, table: TableBuilder) -> Ints:
        kinks = np.append(np.unique(np.rint(365 * np.array(table.kinks))), np.inf)
        ahead = kinks[np.searchsorted(kinks, self._calls, side="right")] - self._calls
        sharp: Flags = ahead <= (1 + _SHARP_PERIODS) * self._period
        return np.where(sharp, 3, ahead < np.inf)


def _tables_of(builder: PositionBuilder, position: Position) -> dict[str, TableBuilder]:
    pairs = zip(position.holdings, sorted(builder.tables.items()), strict=True)
    return {holding.currency: table for holding, (_, table) in pairs}
