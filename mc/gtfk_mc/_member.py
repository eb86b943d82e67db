"""One netting set in a simulation: its tables, and what it makes of a block of paths."""

from typing import NamedTuple

import numpy as np

from gtfk._jit import Floats, Ints
from gtfk_mc._block import Block
from gtfk_mc._book import ResolvedSet
from gtfk_mc._collateral import Margining, call_margin
from gtfk_mc._dates import years_after
from gtfk_mc._exposure import Sums, Weights, add_collateral, add_exposures, add_shares
from gtfk_mc._initial_margin import MarginModel
from gtfk_mc._lattice import Lattice, Party
from gtfk_mc._market import Market, curve_of
from gtfk_mc._paths import BLOCK
from gtfk_mc._position import PositionBuilder
from gtfk_mc._table_builder import Rows

_NOTHING, _NO_MARGINS = np.empty((0, BLOCK)), np.empty((0, 0, BLOCK))


class Exposure(NamedTuple):
    """Arrays by [row, path]. `values` are at close-out and net of collateral, `called` at calls."""

    values: Floats
    called: Floats
    balances: Floats = _NOTHING
    margins: Floats = _NO_MARGINS
    direction: Floats = _NO_MARGINS

    @property
    def at_risk(self) -> Floats:
        return self.values - self.margins[0] if self.margins.size else self.values


class Member:
    """Its rows run from today to the first of `days` on which nothing is left to pay."""

    def __init__(
        self, resolved: ResolvedSet, lattice: Lattice, party: Party, days: Ints, allocate: bool
    ) -> None:
        market, csa, nodes = lattice.market, resolved.csa, lattice.timeline.nodes
        self.party, self.days = party, days[: np.searchsorted(days, resolved.flows.last_day) + 1]
        lag = csa.mpor_days if csa else 0
        self.nodes, self._closing = (
            np.searchsorted(nodes, years_after(market._today, self.days + offset))
            for offset in (0, lag)
        )
        rows = Rows(self.nodes, self.nodes)
        if csa and lag:
            cutoffs = self.nodes if csa.mpor_flows == "stopped" else self._closing
            rows = Rows(np.append(self.nodes, self._closing), np.append(self.nodes, cutoffs))
        self.position = PositionBuilder(lattice, rows).build(resolved.flows)
        bounds = resolved.first_trade + np.arange(len(resolved.trade_ids) + 1)
        singles = resolved.flows.split(bounds) if allocate and resolved.trade_ids else []
        self.trades = [PositionBuilder(lattice, rows).build(flows) for flows in singles]

        self._margining = Margining.of(csa, self.days) if csa else None
        self._margin_model = None
        if csa and csa.initial_margin:
            self._margin_model = MarginModel.of(
                self.position, lattice, csa.initial_margin, lag / 365
            )
        self._funding = _funding_factors(
            market, nodes[self.nodes], csa.collateral_spread if csa else 0.0
        )

    def exposure(self, block: Block) -> Exposure:
        rows = self.nodes.size
        values = self.position.values(block, self.party, "values")
        called = values[:rows]
        if self._margining is None:
            return Exposure(values, called)
        balances, exposed = block.empty("balances", rows), block.empty("exposed", rows)
        call_margin(
            self._margining,
            self.nodes,
            called,
            values[-rows:],
            block.discounts(),
            balances,
            exposed,
        )
        if self._margin_model is None:
            return Exposure(exposed, called, balances)
        responses = self._margin_model.responses(self.position, block, self.party, called)
        return Exposure(exposed, called, balances, *self._margin_model.margins(responses))

    def add(
        self,
        block: Block,
        exposure: Exposure,
        ours: Floats,
        counted: Floats,
        first_to_default: bool,
        sums: Sums,
    ) -> None:
        theirs = block.survival("counterparty", self.party.survival)
        weights = Weights(
            self.nodes,
            self._closing,
            block.discounts(),
            theirs,
            ours,
            counted,
            self._funding,
            first_to_default,
        )
        add_exposures(weights, exposure.values, exposure.margins, sums.profiles, sums.slots)
        if self._margining is not None:
            extra = self._margining.independent_amount
            add_collateral(
                weights, exposure.balances, extra, exposure.margins, sums.profiles, sums.slots
            )
        if self.trades:
            self._allocate(block, exposure, weights, sums.shares)

    def _allocate(self, block: Block, exposure: Exposure, weights: Weights, shares: Floats) -> None:
        """Euler contributions. Collateral covers the same share of each trade's value."""
        rows, covered = self.nodes.size, None
        if exposure.balances.size:
            with np.errstate(all="ignore"):
                covered = np.nan_to_num(exposure.balances / exposure.called).clip(0.0, 1.0)
        own = block.zeros("own parts", 3 * rows).reshape(3, rows, BLOCK)
        for trade, sums in zip(self.trades, shares, strict=True):
            values = trade.values(block, self.party, "trade")
            if covered is not None:
                np.multiply(covered, values[:rows], out=own[2])
            np.subtract(values[-rows:], own[2], out=own[0])
            if self._margin_model is not None:
                slopes = self._margin_model.responses(trade, block, self.party, values[:rows])[0]
                own[1] = (slopes * exposure.direction).sum(axis=0)
            add_shares(weights, exposure.values, exposure.margins, own, sums)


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
