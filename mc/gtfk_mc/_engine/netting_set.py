"""One netting set in a simulation: its tables, and the rows on which its exposure is taken."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints, Records
from gtfk_mc._engine.settings import Settings
from gtfk_mc._exposure.collateral import Margining, remembers
from gtfk_mc._exposure.daily_moves import DailyMove, daily_moves
from gtfk_mc._exposure.days import ExposureRows, flow_windows
from gtfk_mc._exposure.margin.model import MarginBuilder
from gtfk_mc._exposure.margin.source import MarginedPosition
from gtfk_mc._market.factors import OWN, Factor, Intensity
from gtfk_mc._measures.adjustments import Intervals
from gtfk_mc._measures.default_split import DefaultSplit
from gtfk_mc._measures.factors import Measures
from gtfk_mc._measures.sums import Reported
from gtfk_mc._measures.views import views_of
from gtfk_mc._model.cross_asset import Party
from gtfk_mc._operations.near_flows import Cutoffs
from gtfk_mc._pricing.holding import HoldingBuilder
from gtfk_mc._pricing.position import Position, build_position
from gtfk_mc._pricing.table_builder import Rows
from gtfk_mc._pricing.traced_model import SizedModel, TracedModel
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.flows import Claim, Flows
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._saccr.notionals import Contracts
from gtfk_mc._saccr.projection import CapitalTables, capital_tables, contracts_of


class TradeTables(NamedTuple):
    """For allocation: the claims of the trade with this `number`, or with −1 all linear flows.

    `terms` place the near flows on the netting set's rows.
    """

    number: int
    position: Position
    margined: MarginedPosition | None
    terms: Records = None


class NettingSetSimulation:
    """Its dates run from today to the first on which nothing is left to pay.

    They are the reported `days`, or with daily defaults those of its own grid. It keeps arrays and
    no model, so it can travel. `builders` gets those of its position. With `sizes`, it has the
    tables that allocate to its trades too.
    """

    def __init__(
        self,
        resolved: ResolvedSet,
        model: TracedModel,
        party_of: Callable[[Intensity, tuple[Intensity, ...]], Party],
        days: Ints,
        settings: Settings,
        builders: list[HoldingBuilder] | None = None,
        sizes: SizedModel | None = None,
    ) -> None:
        csa, times, today = resolved.csa, model.model.timeline.nodes, model.today
        days, last_day, lag = days - today, resolved.last_day - today, csa.mpor_days if csa else 0
        is_daily, dates = (True, resolved.grid) if resolved.grid is not None else (False, days)
        dates = dates[: np.searchsorted(dates, last_day) + 1]
        self.nodes, closing, self.closing_of_all_days = (
            np.searchsorted(times, each / 365) for each in (dates, dates + lag, days + lag)
        )
        places = np.flatnonzero(np.isin(dates, days))
        held_apart = csa._held_apart if csa else 0.0
        self.reported = Reported(places, self.nodes[places], closing[places], held_apart)

        self.jumping = resolved.jumping
        has_gap = not {resolved.counterparty, OWN}.isdisjoint(self.jumping)
        rows, lags = _rows(csa, self.nodes, closing, has_gap)
        rows = rows._replace(windows=flow_windows(dates, lags) if is_daily else None)
        self.position, made_by = build_position(resolved.flows, model, rows)
        # After the position, which leaves the reference names' path steps as it goes.
        self.party = party_of(resolved.counterparty, resolved.references)
        if builders is not None:
            builders += made_by

        self.margined, margins = None, None
        self.keeps_points = bool(sizes) or model.tape is not None
        if csa and csa.initial_margin_quantile and made_by:
            margins = MarginBuilder(model.model, self.position, made_by, dates)
            margin_model = margins.model(csa.initial_margin_quantile)
            self.margined = MarginedPosition(margin_model, self.position, margin_model.periods)
        self.trades: list[TradeTables] = []
        for number, flows in _allocated_parts(resolved) if sizes else []:
            trade, made_by = build_position(flows, sizes if sizes and number < 0 else model, rows)
            margined = (
                MarginedPosition(margin_model, trade, margins.periods(made_by)) if margins else None
            )
            self.trades.append(TradeTables(number, trade, margined))
        self.trade_count = len(resolved.trade_ids) * bool(sizes)
        self.constants = _constants(self.trades[-1], sizes) if sizes and self.trades else []

        self.cutoffs: Cutoffs | None = None
        self.moves: dict[Factor, DailyMove] | None = None
        self.splits: dict[Intensity, DefaultSplit] = {}
        contracts = contracts_of(model.market, resolved) if model.market._hurdle_rate else None
        if is_daily:
            changes = contracts.changes - today if contracts else np.empty(0, np.int64)
            timeline = dates, self.nodes, closing
            self.rows = self._on_days(model, csa, timeline, lags, last_day, changes)
        else:
            self.rows = ExposureRows.on_dates(dates, self.nodes, closing)
        self.capital = self.capital_of(resolved, model, contracts, sizes) if contracts else None
        self.sized_arrays = [each[:2] for each in sizes.parameters] if sizes else []
        self.margining = Margining.of(csa, self.rows, today) if csa else None
        base = model.curve(model.market._base_rate)
        intervals = Intervals(model.market, csa, self.rows.shares.days / 365, base)
        terms = self.rows, margins is not None, settings.first_to_default
        self.measures = Measures.of(model, intervals, resolved.counterparty, *terms)
        self.views = views_of(self.measures, resolved.counterparty, self.jumping, terms[-1])
        # Without its correlations, a party's survival counts by its curve.
        self.unlinked: Measures | None = None
        if settings.explain and any(map(model.market._has_paths, (resolved.counterparty, OWN))):
            self.unlinked = Measures.of(model, intervals, resolved.counterparty, *terms, False)
        # From here on only effective EPE needs the days' shares.
        self.rows = self.rows._replace(shares=self.rows.shares.up_to(365 * is_daily))

    @property
    def factors(self) -> list[Factor]:
        """Those that its paths read."""
        return [*self.position.factors, *(self.capital.factors if self.capital else ())]

    def capital_of(
        self,
        resolved: ResolvedSet,
        model: TracedModel,
        contracts: Contracts,
        sizes: SizedModel | None = None,
    ) -> CapitalTables:
        """The tables of any netting set, on these rows."""
        rows = self.rows.first_days, self.rows.anchors.date[self.rows.anchor_of_rows]
        return capital_tables(
            resolved, contracts, model, (self.rows.dates, self.nodes), rows, sizes
        )

    def _on_days(
        self,
        model: TracedModel,
        csa: Csa | None,
        dates: tuple[Ints, Ints, Ints],
        lags: list[int],
        last_day: int,
        changes: Ints,
    ) -> ExposureRows:
        """The daily rows, which break at the `changes` too; and all else between dates."""
        near = [self.position.near, *(each.position.near for each in self.trades)]
        paid = np.concatenate([[last_day], *(each.flows.day for each in near)])
        breaks = np.append(
            np.subtract.outer(np.unique(paid), lags), changes[(changes > 0) & (changes <= last_day)]
        )
        parties = list(filter(model.market._has_paths, (self.party.name, OWN)))
        if remembers(csa) and np.diff(dates[0]).max(initial=0) > 1:
            breaks = np.arange(dates[0][-1] + 1)
            self.moves = daily_moves(model.model, [*self.position.factors, *parties], self.nodes)
        rows = ExposureRows.on_days(*dates, breaks)
        self.cutoffs = rows.cutoffs(near[0], lags, last_day)
        self.trades = [
            trade._replace(terms=rows.placed(each.flows, lags, last_day))
            for trade, each in zip(self.trades, near[1:], strict=True)
        ]
        for party in parties:
            self.splits[party] = DefaultSplit.of(model, party, self.nodes)
        return rows._replace(shares=rows.shares.up_to(max(last_day, 0)))


def _allocated_parts(resolved: ResolvedSet) -> list[tuple[int, Flows]]:
    claims: dict[int, list[tuple[int, Claim]]] = defaultdict(list)
    linear = resolved.flows._replace(claims=())
    for each in resolved.flows.claims:
        claims[each[0] - resolved.first_trade].append(each)
    parts = [(number, Flows(claims=tuple(own))) for number, own in claims.items()]
    return parts + [(-1, linear)] * bool(linear.by_currency())


def _constants(linear: TradeTables, sizes: SizedModel) -> list[Floats]:
    """Take from the parameters those that no trade's size moves: spots, and bonds' scales."""
    holdings = linear.position.holdings if linear.number < 0 else []
    found = [table.bond_scales for each in holdings for table in each.tables]
    found += [each.spot for each in holdings if each.spot is not None]
    sizes.parameters = [x for x in sizes.parameters if not any(x.array is each for each in found)]
    return found


def _rows(csa: Csa | None, calls: Ints, closing: Ints, has_gap: bool) -> tuple[Rows, list[int]]:
    """Those at calls, then any at close-out; and the days from a call to each part's cutoff.

    Initial margin needs the last rows with their flows stopped. Where a party's default `has_gap`,
    close-out differs from the call with no margin period too.
    """
    if not (csa and (csa.mpor_days or has_gap)):
        return Rows(calls, calls), [0]
    paid = csa.mpor_flows == "paid"
    cutoffs = [closing if paid else calls] + [calls] * bool(paid and csa.initial_margin_quantile)
    nodes = np.concatenate([calls, *[closing] * len(cutoffs)])
    hidden = (len(cutoffs) - 1) * calls.size
    rows = Rows(nodes, np.concatenate([calls, *cutoffs]), hidden, calls=np.tile(calls, 2))
    return rows, [0, csa.mpor_days * paid]
