"""The tables that a netting set's initial margin needs, beside its values."""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._exposure.margin.correlations import Part, joint_law
from gtfk_mc._exposure.margin.inside import ACCOUNTS, READS, Inside
from gtfk_mc._exposure.margin.interest import Accounts
from gtfk_mc._exposure.margin.law import Law, period_law, typical_growths
from gtfk_mc._exposure.margin.modes import Modes
from gtfk_mc._exposure.margin.motion import Motion
from gtfk_mc._exposure.margin.probes import Probes, Risks
from gtfk_mc._model.cross_asset import Lattice
from gtfk_mc._model.factor import Factor
from gtfk_mc._pricing.position import Holding, Position, PositionBuilder
from gtfk_mc._pricing.table_builder import TableBuilder

# Within so many margin periods of a period's end, an option's kink has not yet smoothed out.
_SHARP_PERIODS = 2


class MarginModel(NamedTuple):
    """`exchanges` hold each foreign currency's deviations and median growths, by row."""

    factors: list[str]
    laws: dict[str, Law]
    exchanges: dict[str, tuple[Floats, Floats]]
    probes: Probes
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
        self._tables = builder.finished
        plain = [each for each in position.holdings if each.options is None]
        self._foreign = [each.currency for each in plain if each.spot]
        names = {name for name in self._factors if not name.startswith("FX:")}
        names |= {lattice.market._rate_factor} if self._foreign else set()
        self._laws = {name: self._law(name) for name in names}
        self._motions = {name: self._motion(name) for name in names}
        self._modes = {each.currency: self._modes_of(each) for each in plain}
        sizes = [len(self._factors), *(len(each.blends) for each in self._modes.values())]
        *firsts, self._count = np.cumsum(sizes).tolist()
        self._first_modes = dict(zip(self._modes, firsts, strict=True))

    def insides(self, builder: PositionBuilder, position: Position) -> list[Inside]:
        """For each holding of the position, or of one of its trades."""
        return [
            Inside.of(
                builder.finished[each.name],
                each.table,
                self._modes[each.currency],
                self._factors.index(f"IR:{each.currency}"),
                self._first_modes[each.currency],
            )
            for each in position.holdings
        ]

    def model(self, insides: list[Inside], quantile: float) -> MarginModel:
        market, number = self._lattice.market, self._factors.index
        deviations, correlations = joint_law(market, self._parts(), self._count)
        exchanges = {
            currency: (deviations[:, number(f"FX:{currency}")].copy(), self._medians(currency))
            for currency in self._foreign
        }
        probes = Probes.of(self._risks(insides, deviations > 0, correlations), quantile)
        return MarginModel(self._factors, self._laws, exchanges, probes, quantile)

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

    def _modes_of(self, holding: Holding) -> Modes:
        builder, rate = self._tables[holding.currency], f"IR:{holding.currency}"
        motion, growths = self._motions[rate], self._laws[rate].growths
        stakes = np.zeros((self._calls.size, self._period + 1))
        for each in self._position.holdings:
            if each.currency == holding.currency:
                accounts = Accounts.of(self._tables[each.name], each.table, self._calls.size)
                # An option near the money takes half of its underlying's move.
                share = 0.5 * each.options.last(len(stakes)).signs[:, None] if each.options else 1
                stakes += share * accounts.daily_stakes(self._calls.size, self._period)
        return Modes.of(builder, holding.table, motion, growths, stakes, self._calls)

    def _medians(self, currency: str) -> Floats:
        times = self._lattice.timeline.nodes
        names = self._lattice.market._rate_factor, f"IR:{currency}"
        base, foreign = (self._factor(name).fitted.curve._log_value(times) for name in names)
        carry = (foreign - base)[self._closing] - (foreign - base)[self._nodes]
        return np.exp(carry - 0.5 * self._deviation(currency) ** 2)

    def _motion(self, name: str) -> Motion:
        return Motion.of(self._factor(name).fitted, self._calls, self._period)

    def _parts(self) -> list[Part]:
        """An exchange rate moves with its own noise, and with the interest on both currencies."""
        parts, laws, base = [], self._laws, self._lattice.market._rate_factor
        for risk, name in enumerate(self._factors):
            if name in laws:
                parts.append(Part(risk, name, self._motions[name].end * self._is_random(name)))
                continue
            daily = self._deviation(name[3:]) / math.sqrt(self._period)
            parts.append(Part(risk, name, np.full((self._calls.size, self._period), daily)))
            for rate, sign in ((base, 1), (f"IR:{name[3:]}", -1)):
                growths = typical_growths(laws[rate], self._factor(rate).start)
                parts.append(Part(risk, rate, sign * growths[:, None] * self._motions[rate].shift))
        for currency, modes in self._modes.items():
            blends = enumerate(modes.blends, self._first_modes[currency])
            parts += [Part(risk, f"IR:{currency}", blend) for risk, blend in blends]
        return parts

    def _risks(self, insides: list[Inside], moving: Flags, correlations: Floats) -> Risks:
        number, partners = self._factors.index, np.arange(self._count)
        live, paired = np.zeros((2, *moving.shape), bool)
        rungs = np.zeros(live.shape, np.int64)
        for holding, inside in zip(self._position.holdings, insides, strict=True):
            currency, table = holding.currency, holding.table
            held = inside.has_any(READS) | inside.has_any(ACCOUNTS)
            for name, protection in holding.protections:
                covered = protection.entries_of_last(table.nodes.size, held.size) >= 0
                live[:, number(f"CR:{name}")] |= covered
                held |= covered
            rate, own = inside.rate, self._modes[currency]
            live[:, rate] = held = held | live[:, rate]
            rungs[:, rate] = self._rungs(self._tables[currency])
            modes = slice(inside.first_mode, inside.first_mode + len(own.blends))
            live[:, modes] = (held & moving[:, rate])[:, None]
            partners[modes], paired[:, modes] = rate, own.paired.T
            if holding.spot:
                fx = number(f"FX:{currency}")
                live[:, fx], paired[:, fx], partners[fx] = held, True, rate
        return Risks(len(self._factors), correlations, partners, live & moving, paired, rungs)

    def _is_random(self, name: str) -> bool:
        return self._factor(name).fitted.model._potential.sigma > 0

    def _rungs(self, table: TableBuilder) -> Ints:
        kinks = np.append(np.unique(np.rint(365 * np.array(table.kinks))), np.inf)
        ahead = kinks[np.searchsorted(kinks, self._calls, side="right")] - self._calls
        sharp: Flags = ahead <= (1 + _SHARP_PERIODS) * self._period
        return np.where(sharp, 3, ahead < np.inf)
