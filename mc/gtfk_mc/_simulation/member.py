"""One netting set in a simulation: its tables, and what it makes of a block of paths."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints, kernel
from gtfk._lanes import WIDTH, load, store
from gtfk_mc._book.resolve import ResolvedSet
from gtfk_mc._dates.days import years_after
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._sampling.normals import BLOCK
from gtfk_mc._simulation.block import Block
from gtfk_mc._simulation.collateral import Margining, call_margin
from gtfk_mc._simulation.exposure import (
    Sums,
    Weights,
    add_collateral,
    add_exposures,
    add_shares,
    split_trade,
)
from gtfk_mc._simulation.initial_margin import MarginBuilder, MarginModel
from gtfk_mc._simulation.position_values import PositionValues
from gtfk_mc._tables.lattice import Lattice, Party
from gtfk_mc._tables.position import Position, PositionBuilder
from gtfk_mc._tables.table_builder import Rows

_NOTHING, _NO_MARGINS = np.empty((0, BLOCK)), np.empty((0, 0, BLOCK))


class Exposure(NamedTuple):
    """Arrays by [row, path]. `values` are at close-out and net of collateral, `called` at calls.

    `gross` holds the position's own rows: those at calls, then any at close-out.
    """

    values: Floats
    called: Floats
    gross: Floats
    balances: Floats = _NOTHING
    margins: Floats = _NO_MARGINS
    direction: Floats = _NO_MARGINS
    responses: Floats = _NO_MARGINS

    def at_risk(self, block: Block) -> Floats:
        """The values net of the initial margin that we hold."""
        if not self.margins.size:
            return self.values
        net = block.empty("at risk", len(self.values))
        block.record(_subtract, self.values, self.margins[0], net)
        return net


class Member:
    """Its rows run from today to the first of `days` on which nothing is left to pay.

    It keeps no model. A caller who wants to know how its tables were made passes `builders`, which
    gets that of each of its `positions`.
    """

    def __init__(
        self,
        resolved: ResolvedSet,
        lattice: Lattice,
        party: Party,
        days: Ints,
        allocate: bool,
        builders: list[PositionBuilder] | None = None,
    ) -> None:
        market, csa, nodes = lattice.market, resolved.csa, lattice.timeline.nodes
        self.party, self.days = party, days[: np.searchsorted(days, resolved.flows.last_day) + 1]
        lag = csa.mpor_days if csa else 0
        self.nodes = np.searchsorted(nodes, years_after(market._today, self.days))
        self.closing_of_all_days = np.searchsorted(nodes, years_after(market._today, days + lag))
        self._closing = self.closing_of_all_days[: self.days.size]
        rows = Rows(self.nodes, self.nodes)
        if csa and lag:
            cutoffs = self.nodes if csa.mpor_flows == "stopped" else self._closing
            rows = Rows(np.append(self.nodes, self._closing), np.append(self.nodes, cutoffs))
        builder = PositionBuilder(lattice, rows)
        self.position = builder.build(resolved.flows)
        if builders is not None:
            builders.append(builder)
        bounds = resolved.first_trade + np.arange(len(resolved.trade_ids) + 1)
        singles = resolved.flows.split(bounds) if allocate and resolved.trade_ids else []
        self.trades = [PositionBuilder(lattice, rows).build(flows) for flows in singles]

        self.margining = Margining.of(csa, self.days) if csa else None
        self.margin_model: MarginModel | None = None
        self._trade_margins: list[MarginModel | None] = [None] * len(singles)
        if csa and csa.initial_margin_quantile:
            margins = MarginBuilder(self.position, resolved.flows.coupons, lattice, self.days, csa)
            self.margin_model = margins.model(resolved.flows.coupons, builders)
            self._trade_margins = [margins.model(flows.coupons) for flows in singles]
        self._funding = _funding_factors(
            market, nodes[self.nodes], csa.collateral_spread if csa else 0.0
        )

    @property
    def positions(self) -> list[Position]:
        """Its own, and then those of the initial margin's corrections."""
        corrections = self.margin_model.corrections if self.margin_model else []
        return [self.position, *(each.position for each in corrections)]

    def exposure(self, block: Block) -> Exposure:
        values = PositionValues(self.position, block, self.party).total("values")
        exposure = self._margined(block, values)
        if self.margin_model is None:
            return exposure
        called = exposure.called
        responses = self.margin_model.responses(
            self.position, block, self.party, called, "responses"
        )
        margins, direction = self.margin_model.margins(block, responses)
        return exposure._replace(margins=margins, direction=direction, responses=responses)

    def _margined(self, block: Block, values: Floats) -> Exposure:
        """After variation margin alone."""
        rows = self.nodes.size
        if self.margining is None:
            return Exposure(values, values[:rows], values)
        balances, exposed = block.empty("balances", rows), block.empty("exposed", rows)
        paths = values[:rows], values[-rows:], block.discounts()
        block.record(call_margin, self.margining, self.nodes, *paths, balances, exposed)
        return Exposure(exposed, values[:rows], values, balances)

    def weights(self, block: Block, ours: Floats, first_to_default: bool) -> Weights:
        paths = block.discounts(), block.survival("counterparty", self.party.survival), ours
        return Weights(
            self.nodes, self._closing, *paths, block.counted, self._funding, first_to_default
        )

    def add(
        self,
        block: Block,
        exposure: Exposure,
        ours: Floats,
        first_to_default: bool,
        sums: Sums,
    ) -> None:
        weights = self.weights(block, ours, first_to_default)
        block.record(add_exposures, weights, exposure.values, exposure.margins, sums)
        if self.margining is not None:
            extra = self.margining.independent_amount
            block.record(add_collateral, weights, exposure.balances, extra, exposure.margins, sums)
        if self.trades:
            self._allocate(block, exposure, weights, sums.shares)

    def _allocate(self, block: Block, exposure: Exposure, weights: Weights, shares: Floats) -> None:
        """Euler contributions."""
        rows, slopes = self.nodes.size, _NO_MARGINS
        own, (_, called, _, balances, margins, direction, _) = (
            block.empty("own parts", 3, rows),
            exposure,
        )
        for trade, model, sums in zip(self.trades, self._trade_margins, shares, strict=True):
            values = PositionValues(trade, block, self.party).total("trade")
            if model:
                slopes = model.responses(trade, block, self.party, values[:rows], "slopes")[0]
            block.record(split_trade, values, called, balances, slopes, direction, own)
            block.record(add_shares, weights, exposure.values, margins, own, sums)


@kernel
def _subtract(values: Floats, margins: Floats, out: Floats) -> None:
    for at in range(0, out.size, WIDTH):
        store(out, at, load(values, at) - load(margins, at))


def _funding_factors(market: Market, times: Floats, collateral_spread: float) -> Floats:
    funding = market.funding
    margin_spread = (
        funding.borrow_spread if funding.margin_spread is None else funding.margin_spread
    )
    spreads = np.array(
        [funding.borrow_spread, funding.lend_spread, margin_spread, collateral_spread]
    )
    factors = np.expm1(np.diff(times, prepend=0.0)[:, None] * spreads)
    # Funding takes its amount at the interval's end, and so grows it back to the start.
    logs = curve_of(market.rates[market.currency])._log_value(times)
    factors[:, :2] *= np.exp(-np.diff(logs, prepend=0.0))[:, None]
    return factors
