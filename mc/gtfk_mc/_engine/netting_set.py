"""One netting set in a simulation: its tables, and what it makes of a block of paths."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk_kernels import BLOCK, WIDTH, Floats, Ints, kernel
from gtfk_kernels.lanes import at_least, at_most, load, store
from gtfk_mc._engine.settings import Settings
from gtfk_mc._exposure.collateral import Margining, call_margin, net_of_collateral
from gtfk_mc._exposure.initial_margin import initial_margins, margin_parts
from gtfk_mc._exposure.margin.model import MarginBuilder
from gtfk_mc._exposure.margin.probes import Margins
from gtfk_mc._exposure.margin.source import MarginedPosition
from gtfk_mc._market.factors import OWN, Intensity
from gtfk_mc._measures.adjustments import Intervals
from gtfk_mc._measures.sums import Sums, add_profiles
from gtfk_mc._measures.weighted_sums import (
    Amounts,
    Measures,
    Weights,
    add_measures,
    add_shares,
    fill_slopes,
)
from gtfk_mc._model.block import NO_PATHS, Block
from gtfk_mc._model.cross_asset import Party
from gtfk_mc._pricing.evaluator import PathStates, Variant, evaluate
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._pricing.position import Position, build_position
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._pricing.traced_model import TracedModel
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.resolve import ResolvedSet

_NO_MARGINS = np.empty((0, 0, BLOCK))


class Exposure(NamedTuple):
    """The `values` of (row, path) are those at the calls, and then any at close-out."""

    values: Floats
    amounts: Amounts
    margins: Margins | None = None

    def at_risk(self, block: Block) -> Floats:
        """The exposure net of the initial margin that we hold."""
        exposure, _, margins = self.amounts
        if not margins.size:
            return exposure
        net = block.program.array("at risk", len(exposure))
        block.program.record(_subtract, exposure, margins[0], net)
        return net


class NettingSetSimulation:
    """Its rows run from today to the first of `days` on which nothing is left to pay.

    It keeps arrays and no model, so it can travel. `builders` gets those of its position.
    """

    def __init__(
        self,
        resolved: ResolvedSet,
        model: TracedModel,
        party_of: Callable[[Intensity, tuple[Intensity, ...]], Party],
        days: Ints,
        settings: Settings,
        builders: list[HoldingBuilder] | None = None,
    ) -> None:
        csa, times, lag = (
            resolved.csa,
            model.model.timeline.nodes,
            resolved.csa and resolved.csa.mpor_days,
        )
        count = int(np.searchsorted(days, resolved.last_day)) + 1
        self.nodes = np.searchsorted(times, model.years(days[:count]))
        self.closing_of_all_days = np.searchsorted(times, model.years(days + (lag or 0)))
        rows = _rows(csa, self.nodes, closing := self.closing_of_all_days[:count])
        self.position, made_by = build_position(resolved.flows, model, rows)
        # After the position, which leaves the reference names' path steps as it goes.
        self.party = party_of(resolved.counterparty, resolved.references)
        if builders is not None:
            builders += made_by

        self.margining = Margining.of(csa, days[:count], self.nodes) if csa else None
        self._margined, margins = None, None
        self._keep_points = settings.allocate or model.tape is not None
        if csa and csa.initial_margin_quantile and made_by:
            margins = MarginBuilder(model.model, self.position, made_by, days[:count])
            margin_model = margins.model(csa.initial_margin_quantile)
            self._margined = MarginedPosition(margin_model, self.position, margin_model.periods)
        intervals = Intervals(
            model.market, csa, times[self.nodes], model.curve(model.market._base_rate)
        )
        terms = (self.nodes, closing), margins is not None, settings.first_to_default
        self.measures = Measures.of(model, intervals, resolved.counterparty, *terms)

        self.trades: list[tuple[Position, MarginedPosition | None]] = []
        bounds = resolved.first_trade + np.arange(len(resolved.trade_ids) + 1)
        for flows in resolved.flows.split(bounds) if settings.allocate and bounds.size > 1 else []:
            trade, made_by = build_position(flows, model, rows)
            margined = (
                MarginedPosition(margin_model, trade, margins.periods(made_by)) if margins else None
            )
            self.trades.append((trade, margined))

    def exposure(self, block: Block, variant: Variant | None = None) -> Exposure:
        paths, program = PathStates(block, self.party, self.position, variant), block.program
        values = evaluate(self.position, paths)
        if self.margining is None:
            return Exposure(values, Amounts(values, NO_PATHS, _NO_MARGINS))
        balances, net = (program.array(x, self.nodes.size) for x in ("balances", "net values"))
        program.record(call_margin, self.margining, values, block.discounts, balances)
        program.record(net_of_collateral, self.margining, values, balances, net)
        if self._margined is None:
            return Exposure(values, Amounts(net, balances, _NO_MARGINS))
        margins = initial_margins(self._margined, paths, values, self._keep_points)
        return Exposure(values, Amounts(net, balances, margins.amounts), margins)

    def weights(self, block: Block) -> Weights:
        parties = (block.paths(each, self.party).discounts for each in (self.party.name, OWN))
        return Weights(block.discounts, *parties)

    def add_sums(self, block: Block, exposure: Exposure, sums: Sums) -> None:
        record, terms = block.program.record, (self.measures, self.weights(block), exposure.amounts)
        record(add_profiles, self.measures, block.discounts, exposure.amounts, block.counted, sums)
        record(add_measures, *terms, block.counted, sums.slots)
        if self.trades:
            slopes = block.program.array("slopes", self.nodes.size - 1, len(self.measures.terms))
            record(fill_slopes, *terms, block.counted, slopes)
        for (trade, margined), shares in zip(self.trades, sums.shares, strict=True):
            parts = self._parts(block, exposure, trade, margined)
            record(add_shares, self.measures, slopes, parts, shares)

    def _parts(
        self, block: Block, exposure: Exposure, trade: Position, margined: MarginedPosition | None
    ) -> Amounts:
        paths, program = PathStates(block, self.party, trade), block.program
        values, margins = evaluate(trade, paths, "trade"), _NO_MARGINS
        if self.margining is None:
            return Amounts(values, NO_PATHS, margins)
        if margined and exposure.margins:
            margins = margin_parts(margined, paths, values, exposure.margins)
        net, covered = program.array("trade parts", 2, self.nodes.size)
        parts = Amounts(net, covered, margins)
        program.record(_share_collateral, values, exposure.values, exposure.amounts.balances, parts)
        return parts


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
    """out = values − margins. All are (row, path)."""
    for at in range(0, out.size, WIDTH):
        store(out, at, load(values, at) - load(margins, at))


@kernel
def _share_collateral(trade: Floats, whole: Floats, balances: Floats, parts: Amounts) -> None:
    """Collateral covers the same share of each trade: balance/whole value, between 0 and 1.

    `trade` and `whole` are an `Exposure`'s values. The trade's exposure and balance are filled.
    """
    for at in range(0, balances.size, WIDTH):
        covered = load(trade, at) * at_most(
            at_least(load(balances, at) / load(whole, at), 0.0), 1.0
        )
        store(parts.exposure, at, load(trade, trade.size - balances.size + at) - covered)
        store(parts.balances, at, covered)
