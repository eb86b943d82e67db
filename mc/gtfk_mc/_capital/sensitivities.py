"""The sensitivities of regulatory CVA and of its hedges, to SA-CVA's risk factors.

Each factor is a sum of moves of our own parameters. Curves first get knots at and between the
regulation's tenors, so that a move at one tenor can fade linearly to its neighbours.
"""

import dataclasses
import math
from collections import defaultdict
from typing import Any

import numpy as np

from gtfk import Curve, InputError
from gtfk_kernels import Floats
from gtfk_mc._capital.standardised import PURPOSE, credit_sector, has_tenors, tenor_names
from gtfk_mc._dates.days import day_of
from gtfk_mc._market.factors import Factor, FxRate, Intensity, Price, Projection, Rate
from gtfk_mc._market.market import Funding, Market, curve_of, curves_of
from gtfk_mc._market.prices import vol_steps
from gtfk_mc._products.resolve import ResolvedSet, resolve_sets
from gtfk_mc._products.trade import NettingSet, Trade
from gtfk_mc._products.trades.default_swap import Cds
from gtfk_mc._results.capital import SourceRow
from gtfk_mc._risk.parameters import Key
from gtfk_mc._risk.risk import risk
from gtfk_mc._risk.shifts import Move, shifted
from gtfk_mc._saccr.terms import needed, quality_of, risk_of, rules_of
from gtfk_mc._valuation.today import values_today

# By risk class, measure, name and tenor: what a move of 1 adds to each of our parameters.
Moves = dict[tuple[str, str, str, str], dict[Key, Floats]]
# A hedge's value is smooth, so small moves give its slopes.
_SMALL = {"delta": 1e-6, "vega": 1e-3}


class RegulatoryBook:
    """Regulatory CVA ignores our own default, and has a floor on the margin period (MAR50.32)."""

    def __init__(
        self, market: Market, book: list[NettingSet], sets: list[ResolvedSet], hedges: list[Trade]
    ) -> None:
        least = math.ceil(rules_of(market)["sa_ccr"]["margin_days"] * 7 / 5)
        self._book = [
            dataclasses.replace(x, csa=dataclasses.replace(x.csa, mpor_days=least))
            if x.csa and x.csa.mpor_days < least
            else x
            for x in book
        ]
        years = (max(each.last_day for each in sets) - day_of(market._today)) / 365
        self._hedges, self._market = hedges, _refined(market, years)
        used = {factor for each in sets for factor in each.factors(market)}
        self._moves: Moves = defaultdict(dict)
        self._add_rates(used)
        self._add_prices(used)
        self._add_names()

    def sensitivities(self, options: dict[str, Any]) -> list[SourceRow]:
        kinds = {kind for moves in self._moves.values() for kind, _ in moves}
        found = risk(self._market, self._book, kinds=kinds, **options)
        self.warnings = found.xva.warnings
        rows, users = [], defaultdict(list)
        for factor, moves in self._moves.items():
            for (kind, name), amounts in moves.items():
                users[kind, str(name)].append((factor, amounts))
        for netting_set, own in found.netting_sets.items():
            slopes, sums = defaultdict(list), defaultdict[tuple[str, str, str, str], float](float)
            for row in own:
                slopes[row.kind, row.factor].append(row.cva / row.rise)
            for key, each in slopes.items():
                for factor, amounts in users[key]:
                    sums[factor] += float(amounts @ each)
            rows += [SourceRow(*factor, netting_set, "", x, 0.0) for factor, x in sums.items() if x]
        order = {factor: k for k, factor in enumerate(self._moves)}
        return sorted(rows + self._of_hedges(), key=lambda row: order[row[:4]])

    def _of_hedges(self) -> list[SourceRow]:
        def values(market: Market, sets: list[NettingSet]) -> Floats:
            return values_today(market, resolve_sets(sets, market))

        hedges, rows = {trade.id for trade in self._hedges}, list[SourceRow]()
        alone = [
            NettingSet(each.name, each.counterparty, [trade])
            for each in self._book
            for trade in each.trades
            if trade.id in hedges
        ]
        needs = [
            x.factors(self._market) - {x.counterparty}
            for x in (resolve_sets(alone, self._market) if alone else ())
        ]
        for factor, moves in self._moves.items():
            moved = {name for _, name in moves}
            if sets := [x for x, its in zip(alone, needs, strict=True) if moved & its]:
                step = _SMALL[factor[1]]
                market = shifted(self._market, {key: Move(step * x) for key, x in moves.items()})
                slopes = (values(market, sets) - values(self._market, sets)) / step
                pairs = zip(sets, slopes.tolist(), strict=True)
                rows += [SourceRow(*factor, x.name, x.trades[0].id, 0.0, y) for x, y in pairs if y]
        return rows

    def _add_rates(self, used: set[Factor]) -> None:
        market, tenors = self._market, rules_of(self._market)["sa_cva"]["rate"]["tenors"]
        currencies: dict[Factor, str] = {Rate(x): x for x in market.rates if Rate(x) in used}
        for trade in (x for each in self._book for y in each.trades for x in y._scheduled()):
            currencies |= {
                Projection(x.curve): x.currency for x in trade._indices(market) if x.curve
            }
        curves = curves_of(market)
        for factor, currency in currencies.items():
            shapes = _shapes(curves[factor], tenors if has_tenors(market, currency) else [])
            for tenor, shape in shapes.items():
                self._moves["rate", "delta", currency, tenor]["zero_rate", factor] = shape
            self._add_vega("rate", currency, factor)

    def _add_prices(self, used: set[Factor]) -> None:
        market = self._market
        for price in (each for each in market._prices if each in used):
            kind, name = "fx", price.name
            if isinstance(price, Price):
                kind = risk_of(market, "asset", price.name).asset_class
                name = str(needed(market, price.name, "cva_bucket", PURPOSE))
                if int(name) > (count := len(rules_of(market)["sa_cva"][kind]["weights"])):
                    raise InputError(f"the cva_bucket of {price.name} must be from 1 to {count}")
            self._moves[kind, "delta", name, ""]["fx_spot", price] = np.ones(1)
            self._add_vega(kind, name, price)

    def _add_names(self) -> None:
        """A name is in one class: that of references only if it drives an exposure and no more."""
        market, hedges = self._market, {trade.id for trade in self._hedges}
        swaps = [x for each in self._book for x in each.trades if isinstance(x, Cds)]
        parties = dict.fromkeys(each.counterparty for each in self._book)
        parties |= dict.fromkeys(each.reference for each in swaps if each.id in hedges)
        for name in parties | dict.fromkeys(each.reference for each in swaps):
            sector, quality = credit_sector(market, name), quality_of(market, name, PURPOSE)
            factor, credit = Intensity(name), market._names[name]
            tenors = rules_of(market)["sa_cva"]["counterparty"]["tenors"] * (name in parties)
            kind, label = (
                ("counterparty", name)
                if tenors
                else ("reference", str(sector["reference_buckets"][quality]))
            )
            curve = curve_of(credit.survival)
            for tenor, shape in _shapes(curve, tenors).items():
                # The spread to t is −(1 − R) ln S(t)/t.
                hazards = np.diff(shape * curve.times[1:], prepend=0.0) / np.diff(curve.times)
                loss = max(1 - credit.recovery, 1e-9)
                self._moves[kind, "delta", label, tenor]["hazard", factor] = hazards / loss
            if not tenors:
                self._add_vega(kind, label, factor)

    def _add_vega(self, kind: str, name: str, factor: Factor) -> None:
        """Every volatility rises in proportion to itself."""
        market = self._market
        if isinstance(factor, FxRate):
            levels = np.array(vol_steps(market._prices[factor].vol).values)
            self._moves[kind, "vega", name, ""]["volatility", factor] = levels
        for state in (each for each in market._states(factor) if each in market._dynamics):
            fitted = market._dynamics[state]
            levels = np.array(fitted.vol_scale.values if fitted.vol_scale else [1.0])
            self._moves[kind, "vega", name, ""]["volatility", state] = (
                getattr(fitted.model, "sigma", 1.0) * levels
            )


def _shapes(curve: Curve, tenors: list[float]) -> dict[str, Floats]:
    """Each tenor's share of a move at the curve's pillars. With no tenors, one parallel move."""
    times = curve.times[1:]
    shapes = (np.interp(times, tenors, row) for row in np.eye(len(tenors)))
    return dict(zip(tenor_names(tenors), shapes, strict=True)) or {"": np.ones(times.size)}


def _refined(market: Market, years: float) -> Market:
    """The same curves on more knots, with neither our own default nor a cost of capital."""
    rules = rules_of(market)["sa_cva"]
    knots = np.concatenate(
        [
            np.arange(0.25, 3, 0.25),
            np.arange(3, years + 2),
            rules["rate"]["tenors"],
            rules["counterparty"]["tenors"],
        ]
    )

    def refined(source: Any) -> Any:
        curve = curve_of(source)
        # A knot within a day of a pillar would make a needlessly short piece.
        apart = np.abs(knots[:, None] - curve.times).min(axis=1) > 1.5 / 365
        times = np.union1d(curve.times[1:], knots[apart])
        finer = Curve.from_logs(times, curve.log_value(times))
        return finer if source is curve else dataclasses.replace(source, curve=finer)

    own = str(Intensity("own"))
    plain = dataclasses.replace(
        market._without_kva(),
        own=None,
        funding=Funding(),
        correlations={pair: x for pair, x in market.correlations.items() if own not in pair},
        projections={name: refined(curve) for name, curve in market.projections.items()},
    )
    found = plain._with_models({x: refined(y) for x, y in plain._sources.items()})
    # Each leg stays on the curve that it found.
    object.__setattr__(found, "_index_table", market._index_table)
    return found
