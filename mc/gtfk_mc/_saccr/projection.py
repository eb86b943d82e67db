"""A netting set's SA-CCR on later days: the tables that paths read, and the reading of them."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._market.capital import RWA_PER_CHARGE
from gtfk_mc._market.factors import Factor, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._operations.black import normal_spline
from gtfk_mc._operations.products import FxPaths
from gtfk_mc._operations.program import Program
from gtfk_mc._operations.traced import Traced
from gtfk_mc._pricing.evaluator import PathStates
from gtfk_mc._pricing.holding import spot_of
from gtfk_mc._pricing.traced_model import SizedModel, TracedModel
from gtfk_mc._products.resolve import ResolvedSet
from gtfk_mc._saccr.deltas import pair_of, path_delta_terms
from gtfk_mc._saccr.kernels import (
    NOTIONAL_YEARS,
    TOTALS,
    AddOns,
    CapitalRows,
    Charge,
    HedgingSet,
    PriceTerm,
    Reading,
    fill_base_prices,
    fill_capital,
    fill_totals,
    put_prices,
)
from gtfk_mc._saccr.notionals import Contracts
from gtfk_mc._saccr.terms import alpha_of, cva_weight, margin_of, needed, terms_of


def contracts_of(market: Market, resolved: ResolvedSet) -> Contracts:
    """A part in a currency with nothing left to pay has no price on the paths, and no risk."""
    held = {"", market.currency, *(each.rate.name for each in resolved.bonds)}
    parts = [x for x in resolved.parts if x.size.unit in held and x.size.other in held]
    return Contracts(market, parts, margin_of(market, resolved.csa, len(resolved.trade_ids)), True)


def charge_of(market: Market, resolved: ResolvedSet) -> Charge:
    """Alone, a netting set's BA-CVA charge is scale · RW · M · DF · EAD / alpha."""
    terms, name, csa = terms_of(market), resolved.counterparty.name, resolved.csa
    basic, margin = terms._rules["ba_cva"], margin_of(market, csa, len(resolved.trade_ids))
    weight = terms.cva_share and terms.cva_share * cva_weight(market, name, "KVA")
    return Charge(
        terms.capital_ratio * needed(market, name, "risk_weight", "KVA") * alpha_of(market, name),
        terms.capital_ratio * RWA_PER_CHARGE * basic["scale"] * weight / basic["discount_rate"],
        float(basic["discount_rate"]),
        float(basic["least_maturity"]),
        float(terms._rules["sa_ccr"]["multiplier_floor"]),
        margin is not None,
        margin.uncalled if margin else 0.0,
        csa._held_apart if csa else 0.0,
    )


class CapitalTables(NamedTuple):
    """`spots` are those of the foreign units, in their order among the prices."""

    add_ons: AddOns
    charge: Charge
    rows: CapitalRows
    nodes: Ints
    spots: dict[Rate, Floats]

    @property
    def factors(self) -> list[Factor]:
        return [each for unit in self.spots for each in (unit, unit.price)]

    def prices(self, paths: PathStates) -> Floats:
        """Record those of all units in the base currency, by (unit × date, path)."""
        block, count = paths.block, self.nodes.size
        out = block.program.array(("unit prices", id(self)), (1 + len(self.spots)) * count)
        block.program.record(fill_base_prices, self.nodes, out)
        for k, (unit, spot) in enumerate(self.spots.items(), 1):
            fx = FxPaths(
                spot, block.paths(unit.price).discounts, paths.carry(unit), block.discounts
            )
            block.program.record(put_prices, fx, self.nodes, k * count, out)
        return out

    def read(
        self, program: Program, rows: slice | Ints, prices: Floats, held: tuple[Floats, ...]
    ) -> tuple[Floats, Reading]:
        """Record the capital on some rows. `held` are their values, balances and margins."""
        stretches = self.rows.stretches[rows]
        first, count = int(stretches[0]), int(stretches[-1] - stretches[0]) + 1
        totals, out = (
            program.array("totals", count * TOTALS),
            program.array("capital", stretches.size),
        )
        reading = Reading(
            self.charge, CapitalRows(stretches - first, self.rows.dates[rows]), totals, first
        )
        program.record(fill_totals, self.add_ons, prices, first, totals)
        program.record(fill_capital, *reading[:3], *held, out)
        return out, reading


def capital_tables(
    resolved: ResolvedSet,
    contracts: Contracts,
    model: TracedModel,
    dates: tuple[Ints, Ints],
    rows: tuple[Ints, Ints],
    sizes: SizedModel | None = None,
) -> CapitalTables:
    """`dates` are days from today and nodes, and `rows` their first days and their dates' numbers.

    A stretch takes the day nearest to its date on which the same trades are alive.
    """
    (date_days, nodes), (first_days, row_dates), market = dates, rows, model.market
    changes = np.concatenate([[-1], contracts.changes.clip(model.today) - model.today, [10**7]])
    epochs = np.searchsorted(changes, first_days, side="right")
    opens = (np.diff(row_dates, prepend=-1) != 0) | (np.diff(epochs, prepend=-1) != 0)
    days = date_days[row_dates].clip(changes[epochs - 1], changes[epochs] - 1)[opens] + model.today

    named = {name for cell in contracts.cells for name in (cell.unit, cell.other)}
    named |= {
        x.name for cell in contracts.cells if cell.option for x in pair_of(market, cell.option)
    }
    units = [market._base_rate, *(x for x in market._rates[1:] if x.name in named)]
    layout = _Layout(contracts, {unit.name: k * nodes.size for k, unit in enumerate(units)})
    weights, slopes = layout.weights(contracts.by_cell(contracts.notionals(days), days))

    def shares(bar: Floats) -> Floats:
        """From the slopes in the weights, to those in the trades' sizes: (column, trade)."""
        numbers = {trade: k for k, trade in enumerate(resolved.trade_ids)}
        trades = np.array([numbers[part.trade] for part in contracts.parts], np.int64)
        out = np.zeros((bar.shape[1], len(numbers)))
        for column in np.flatnonzero(bar.any(axis=0)):
            by_cell = (layout.by_cell(bar[:, column])[:, :, None] * slopes).reshape(2, -1)
            for found in contracts.notionals(days):
                parts = contracts.effective(found) * by_cell[:, contracts.places(found)]
                np.add.at(out[column], trades[found.parts], parts.sum(axis=(0, 2)))
        return out

    table = AddOns(
        PriceTerm.rows([key[:-1] for key in layout.terms]),
        HedgingSet.rows(layout.hedging_sets),
        np.array(layout.correlations),
        layout.delta_terms(days),
        normal_spline(),
        row_dates[opens].astype(np.int64),
        sizes.parameter(sizes.shared(weights, shares))
        if sizes
        else model.parameter(Traced(weights)),
    )
    spots = {unit: spot for unit in units if (spot := spot_of(model, unit)) is not None}
    stretches = CapitalRows(np.cumsum(opens) - 1, np.ascontiguousarray(row_dates, np.int64))
    return CapitalTables(table, charge_of(market, resolved), stretches, nodes, spots)


class _Layout:
    """The term of each side of each cell. A cell that is alone in its hedging set adds its size."""

    def __init__(self, contracts: Contracts, first_rows: dict[str, int]) -> None:
        self._contracts, cells, members = contracts, contracts.cells, defaultdict(list)
        for k, cell in enumerate(cells):
            members[cell.risk[:2], k if cell.risk.asset_class == "life" else -1].append(k)
        # There is always a term, so that no array of weights is empty.
        self.terms: dict[tuple[Any, ...], int] = {(NOTIONAL_YEARS, 0, 0, 0.0, 0, 0, -1): 0}
        self.hedging_sets: list[tuple[int, int, int]] = []
        self.correlations, self._is_alone = [1.0] * TOTALS, np.zeros(len(cells), bool)
        self._term_of, self._factors = (
            np.zeros((2, len(cells)), np.int64),
            np.zeros((2, len(cells), 1)),
        )
        for ((asset_class, _), _), own in members.items():
            is_life, self._is_alone[own] = asset_class == "life", len(own) == 1
            for side in range(2 if is_life or contracts.margin else 1):
                total = side + NOTIONAL_YEARS * is_life
                lines = {cells[k].risk: total for k in own}
                if len(own) > 1:
                    first = len(self.correlations)
                    lines = {risk: line for line, risk in enumerate(lines, first)}
                    self.correlations += [float(risk.correlation) for risk in lines]
                    self.hedging_sets.append((first, len(self.correlations), total))
                for k in own:
                    risk, unit, other, ratio, option = cells[k]
                    pair = (
                        [first_rows[x.name] for x in pair_of(contracts.market, option)]
                        if option
                        else [0, 0]
                    )
                    key = (
                        lines[risk],
                        first_rows[unit],
                        first_rows.get(other, 0),
                        ratio,
                        *pair,
                        k if option else -1,
                    )
                    self._term_of[side, k] = self.terms.setdefault(key, len(self.terms))
                    self._factors[side, k] = risk.factor

    def delta_terms(self, days: Ints) -> Floats:
        """The options', as (stretch × term, 2). A term's key ends with its option's cell."""
        found = np.zeros((days.size, len(self.terms), 2))
        for (*_, cell), term in self.terms.items():
            if cell >= 0:
                risk, *_, option = self._contracts.cells[cell]
                assert option is not None
                found[:, term] = path_delta_terms(
                    self._contracts.market, option, risk.option_vol, days
                ).T
        return found.reshape(-1, 2)

    def weights(self, sums: Floats) -> tuple[Floats, Floats]:
        """By (stretch × term); and the slopes of each cell's notional in its `sums` by bucket."""
        sizes, slopes = self._contracts.across_buckets(sums)
        sizes[:, ~self._is_alone], slopes[:, ~self._is_alone] = sums[:, ~self._is_alone, 0], 1.0
        weights = np.zeros((len(self.terms), sums.shape[-1]))
        np.add.at(weights, self._term_of, sizes * self._factors)
        return weights.T.ravel(), slopes

    def by_cell(self, bar: Floats) -> Floats:
        """The transpose of the sum in `weights`: to (side, cell, stretch)."""
        return bar.reshape(-1, len(self.terms)).T[self._term_of] * self._factors
