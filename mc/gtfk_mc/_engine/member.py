"""One netting set in a simulation: its tables, and what it makes of a block of paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import load, store
from gtfk_mc._dates.days import years_after
from gtfk_mc._engine.initial_margin import initial_margins, margin_parts
from gtfk_mc._engine.period_values import PeriodValues
from gtfk_mc._engine.position_values import PositionValues
from gtfk_mc._exposure.collateral import Margining, call_margin
from gtfk_mc._exposure.margin.inside import Inside
from gtfk_mc._exposure.margin.model import MarginBuilder, MarginModel
from gtfk_mc._exposure.margin.probes import Margins
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._measures.exposure import (
    Sums,
    Weights,
    add_collateral,
    add_exposures,
    add_shares,
    split_trade,
)
from gtfk_mc._model.block import Block
from gtfk_mc._model.cross_asset import Lattice, Party
from gtfk_mc._pricing.position import Position, PositionBuilder
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.resolve import ResolvedSet

_NOTHING, _NO_MARGINS = np.empty((0, BLOCK)), np.empty((0, 0, BLOCK))


class Exposure(NamedTuple):
    """Arrays by [row, path]. `values` are at close-out and net of collateral, `called` at calls.

    `gross` holds the position's own rows: those at calls, then any at close-out.
    """

    values: Floats
    called: Floats
    gross: Floats
    balances: Floats = _NOTHING
    initial: Margins | None = None

    @property
    def margins(self) -> Floats:
        return self.initial.amounts if self.initial else _NO_MARGINS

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
    gets that of its position.
    """

    def __init__(
        self,
        resolved: ResolvedSet,
        lattice: Lattice,
        party_of: Callable[[str, tuple[str, ...]], Party],
        days: Ints,
        allocate: bool,
        builders: list[PositionBuilder] | None = None,
    ) -> None:
        market, csa, nodes = lattice.market, resolved.csa, lattice.timeline.nodes
        self.days = days[: np.searchsorted(days, resolved.flows.last_day) + 1]
        lag = csa.mpor_days if csa else 0
        self.nodes = np.searchsorted(nodes, years_after(market._today, self.days))
        self.closing_of_all_days = np.searchsorted(nodes, years_after(market._today, days + lag))
        self._closing = self.closing_of_all_days[: self.days.size]
        rows = _rows(csa, self.nodes, self._closing)
        builder = PositionBuilder(lattice, rows, for_adjoint=builders is not None)
        self.position = builder.build(resolved.flows)
        # After the position, which leaves the reference names' path tables as it goes.
        self.party = party_of(resolved.counterparty, resolved.references)
        if builders is not None:
            builders.append(builder)

        self.margining = Margining.of(csa, self.days) if csa else None
        self.margin_model: MarginModel | None = None
        self._insides, margins = list[Inside](), None
        self._parted = allocate or builders is not None
        if csa and csa.initial_margin_quantile and self.position.holdings:
            margins = MarginBuilder(lattice, builder, self.position, self.days)
            self._insides = margins.insides(builder, self.position)
            self.margin_model = margins.model(self._insides, csa.initial_margin_quantile)

        bounds = resolved.first_trade + np.arange(len(resolved.trade_ids) + 1)
        self.trades: list[tuple[Position, list[Inside]]] = []
        for flows in resolved.flows.split(bounds) if allocate and resolved.trade_ids else []:
            trade = (builder := PositionBuilder(lattice, rows)).build(flows)
            self.trades.append((trade, margins.insides(builder, trade) if margins else []))
        self._funding = _funding_factors(
            market, nodes[self.nodes], csa.collateral_spread if csa else 0.0
        )

    def period_values(self, block: Block) -> PeriodValues:
        assert self.margin_model
        return PeriodValues(self.margin_model, self.position, self._insides, block, self.party)

    def exposure(self, block: Block) -> Exposure:
        values = PositionValues(self.position, block, self.party).total("values")
        exposure = self._margined(block, values)
        if self.margin_model is None:
            return exposure
        initial = initial_margins(block, self.period_values(block), exposure.called, self._parted)
        return exposure._replace(initial=initial)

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
        own = block.empty("own parts", 2, self.nodes.size)
        parts, model = _NO_MARGINS, self.margin_model
        for (trade, insides), sums in zip(self.trades, shares, strict=True):
            values = PositionValues(trade, block, self.party).total("trade")
            if model and exposure.initial:
                inner = PeriodValues(model, trade, insides, block, self.party)
                parts = margin_parts(block, exposure.initial, inner, values)
            block.record(split_trade, values, exposure.called, exposure.balances, own)
            block.record(add_shares, weights, exposure.values, exposure.margins, own, parts, sums)


def _rows(csa: Csa | None, calls: Ints, closing: Ints) -> Rows:
    """Those at calls, then any at close-out. Initial margin needs the last with flows stopped."""
    if not (csa and csa.mpor_days):
        return Rows(calls, calls)
    cutoffs = [calls if csa.mpor_flows == "stopped" else closing]
    cutoffs += [calls] * bool(csa.mpor_flows == "paid" and csa.initial_margin_quantile)
    nodes = np.concatenate([calls, *[closing] * len(cutoffs)])
    return Rows(nodes, np.concatenate([calls, *cutoffs]), (len(cutoffs) - 1) * calls.size)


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
