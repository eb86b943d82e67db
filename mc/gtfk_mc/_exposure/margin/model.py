"""The tables that a netting set's initial margin needs, beside its values."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._exposure.margin.correlations import Part, joint_law
from gtfk_mc._exposure.margin.interest import Accounts
from gtfk_mc._exposure.margin.law import FxLaw, Law, period_law, typical_growths
from gtfk_mc._exposure.margin.modes import Modes
from gtfk_mc._exposure.margin.motion import Motion
from gtfk_mc._exposure.margin.period import MarginPeriods
from gtfk_mc._exposure.margin.probes import Probes, Risks
from gtfk_mc._market.factors import Factor, FxRate, Rate
from gtfk_mc._market.price_noise import PriceNoise
from gtfk_mc._model.cross_asset import CrossAssetModel
from gtfk_mc._model.state_lines import StateLine, state_lines
from gtfk_mc._pricing.holding import Holding, HoldingBuilder
from gtfk_mc._pricing.position import Position

# Within so many margin periods of a period's end, an option's kink has not yet smoothed out.
_SHARP_PERIODS = 2


class MarginModel(NamedTuple):
    """The `factors` are the first risks. `periods` are by table of the set, and by state."""

    factors: list[Factor]
    laws: dict[Factor, Law]
    fx_laws: dict[Factor, FxLaw]
    periods: list[list[MarginPeriods]]
    probes: Probes
    quantile: float


class MarginBuilder:
    """From a position whose last rows end the margin periods that start on `days`."""

    def __init__(
        self, model: CrossAssetModel, position: Position, builders: list[HoldingBuilder], days: Ints
    ) -> None:
        self._model, self._market = model, model.market
        self._factors = self._market._states(*position.factors)
        self._holdings = list(zip(position.holdings, builders, strict=True))
        self._calls, rows = days - days[0], builders[0].table.rows
        self._nodes, self._closing = rows.cutoffs[-days.size :], rows.nodes[-days.size :]
        self._length = round(365 * model.timeline.nodes[self._closing[0]])
        self._fx_rates = [each for each in self._factors if isinstance(each, FxRate)]
        # An exchange rate earns the base rate too.
        moving = {*position.factors, *[self._market._base_rate] * bool(self._fx_rates)}
        self._laws, self._motions = dict[Factor, Law](), dict[Factor, Motion]()
        self._lines: dict[Factor, StateLine] = {}
        for factor in moving.difference(self._fx_rates):
            lines = state_lines(model.lattice(factor))
            for k, state in enumerate(self._market._states(factor)):
                self._laws[state], self._lines[state] = self._law(factor, k), lines[k]
                self._motions[state] = Motion.of(lines[k].process, self._calls, self._length)
        self._modes = {
            state: self._modes_of(holding, builder, state)
            for holding, builder in self._holdings
            for state in self._market._states(holding.rate)
        }
        sizes = [len(self._factors), *(len(each.blends) for each in self._modes.values())]
        *firsts, self._count = np.cumsum(sizes).tolist()
        self._first_modes = dict(zip(self._modes, firsts, strict=True))

    def periods(self, builders: list[HoldingBuilder]) -> list[list[MarginPeriods]]:
        """For each table of the position, or of one of its trades; and for each of its states."""
        return [
            [
                MarginPeriods.of(table, k, self._modes[state], self._first_modes[state])
                for k, state in enumerate(self._market._states(table.rate))
            ]
            for each in builders
            for table in each.tables
        ]

    def model(self, quantile: float) -> MarginModel:
        deviations, correlations = joint_law(self._market, self._parts(), self._count)
        fx_laws: dict[Factor, FxLaw] = {
            fx: FxLaw(deviations[:, self._factors.index(fx)].copy(), self._fx_means(fx))
            for fx in self._fx_rates
        }
        probes = Probes.of(self._risks(deviations > 0, correlations), quantile)
        periods = self.periods([builder for _, builder in self._holdings])
        return MarginModel(self._factors, self._laws, fx_laws, periods, probes, quantile)

    @property
    def _middays(self) -> Floats:
        """The times of each period's days, by [row, day]."""
        return (self._calls[:, None] + np.arange(self._length) + 0.5) / 365

    def _law(self, factor: Factor, state: int) -> Law:
        drift, is_rate = np.zeros(self._calls.size), isinstance(factor, Rate)
        if isinstance(factor, Rate):
            moved = self._market._states(factor)[state]
            covariances = PriceNoise.of(self._market, factor).along(moved, self._middays)
            drift -= covariances.mean(axis=1) * math.sqrt(self._length / 365)
        earns = any(table.accounts.size for each, _ in self._holdings for table in each.tables)
        grows = is_rate and (earns or bool(self._fx_rates))
        return period_law(
            self._model.lattice(factor), state, self._nodes, self._closing, drift, grows
        )

    def _modes_of(self, holding: Holding, builder: HoldingBuilder, state: Factor) -> Modes:
        count = self._calls.size
        by_table = {x.table: x.shares[-count:, None] for x in holding.overlays if x.table}
        shares = [by_table.get(k, 1.0) for k in range(len(holding.tables))]
        daily = (Accounts.of(x, count).daily_notionals(count, self._length) for x in builder.tables)
        notionals = np.sum([share * x for share, x in zip(shares, daily, strict=True)], axis=0)
        line, motion, growths = self._lines[state], self._motions[state], self._laws[state].growths
        return Modes.of(builder.table, line, motion, growths, notionals, self._calls)

    def _fx_means(self, fx: FxRate) -> Floats:
        rates, times = (self._market._base_rate, fx.rate), self._model.timeline.nodes
        base, foreign = (self._model.lattice(rate).model.curve.log_value(times) for rate in rates)
        carry = (foreign - base)[self._closing] - (foreign - base)[self._nodes]
        return carry - PriceNoise.of(self._market, fx.rate).variances(self._middays).sum(1) / 730

    def _parts(self) -> list[Part]:
        """An exchange rate moves with its own noise, and with the interest on both currencies."""
        parts = []
        for risk, factor in enumerate(self._factors):
            if not isinstance(factor, FxRate):
                is_random = self._lines[factor].process.sigma > 0
                parts.append(Part(risk, factor, self._motions[factor].end * is_random))
                continue
            for source, _, vol in PriceNoise.of(self._market, factor.rate).sources:
                parts.append(Part(risk, source, vol(self._middays) / math.sqrt(365)))
            for rate, sign in ((self._market._base_rate, 1), (factor.rate, -1)):
                for state in self._market._states(rate):
                    growths = sign * typical_growths(self._laws[state], self._lines[state])
                    parts.append(Part(risk, state, growths[:, None] * self._motions[state].shift))
        for state, modes in self._modes.items():
            parts += [
                Part(k, state, x) for k, x in enumerate(modes.blends, self._first_modes[state])
            ]
        return parts

    def _risks(self, moving: Flags, correlations: Floats) -> Risks:
        number, partners, count = self._factors.index, np.arange(self._count), self._calls.size
        live, paired = np.zeros((2, *moving.shape), bool)
        levels = np.zeros(live.shape, np.int64)
        for holding, builder in self._holdings:
            rate, held = number(holding.rate), np.zeros(count, bool)
            for rows in (table.rows[-count:] for table in holding.tables):
                held |= (rows.first_read < rows.stop_read) | (
                    rows.first_account < rows.stop_account
                )
            for name, protection in holding.protections:
                live[:, number(name)] |= (covered := protection.entries[-count:] >= 0)
                held |= covered
            for reach in (x.reach for x in holding.overlays if x.reach.factors):
                live[:, list(map(number, self._market._states(*reach.factors)))] |= reach.rows[
                    -count:, None
                ]
                held |= reach.rows[-count:]
            for state in self._market._states(holding.rate):
                own, first, modes = number(state), self._first_modes[state], self._modes[state]
                live[:, own] |= held
                levels[:, own] = self._shock_levels(builder.table.kinks)
                partners[own], paired[:, own] = rate, own != rate
                risks = slice(first, first + len(modes.blends))
                live[:, risks] = (held & moving[:, own])[:, None]
                partners[risks], paired[:, risks] = rate, modes.paired.T
            if holding.fx:
                fx = number(holding.fx)
                live[:, fx], paired[:, fx], partners[fx] = live[:, fx] | held, True, rate
        self._add_price_kinks(partners, paired, levels)
        return Risks(len(self._factors), correlations, partners, live & moving, paired, levels)

    def _add_price_kinks(self, partners: Ints, paired: Flags, levels: Ints) -> None:
        """An option on two prices pairs them, unless either is in another such pair."""
        taken = set[int]()
        for reach in (
            x.reach for each, _ in self._holdings for x in each.overlays if x.reach.kinks
        ):
            risks = sorted(map(self._factors.index, reach.prices))
            levels[:, risks] = np.maximum(
                levels[:, risks], self._shock_levels(reach.kinks)[:, None]
            )
            if len(risks) == 2 and taken.isdisjoint(risks):
                taken.update(risks)
                partners[risks[1]], paired[:, risks[0]] = risks[0], False

    def _shock_levels(self, kink_times: Sequence[float]) -> Ints:
        kinks = np.append(np.unique(np.rint(365 * np.array(kink_times))), np.inf)
        ahead = kinks[np.searchsorted(kinks, self._calls, side="right")] - self._calls
        return np.where(ahead <= (1 + _SHARP_PERIODS) * self._length, 3, ahead < np.inf)
