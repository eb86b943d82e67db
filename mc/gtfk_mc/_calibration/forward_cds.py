"""A CDS that starts on a later date, and options on it. Rates are deterministic here."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk import FittedModel, InputError, Lattice
from gtfk_kernels import Floats
from gtfk_mc._calibration.black import Strip
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.cds import standard_contract
from gtfk_mc._market.factors import Factor
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._model.timeline import LONGEST_STEP
from gtfk_mc._operations.lattice import TracedLattice
from gtfk_mc._operations.traced import Traced
from gtfk_mc._pricing.exercise import induction


class ForwardCds(NamedTuple):
    """Each leg's value today is its weights · survival to `times`, the first of which is the start.

    The annuity is that of a spread of 1, net of the accrued premium.
    """

    times: Floats
    protection: Floats
    annuity: Floats
    last_day: int

    @classmethod
    def of(cls, market: Market, name: Factor, start: datetime.date, maturity: int) -> "ForwardCds":
        if maturity <= day_of(start) + 1:
            raise InputError(f"the CDS ends on {date_of(maturity)}, not after its start, {start}")
        credit, lead = market._credit(name), (start - market._today).days / 365
        contract = standard_contract(start, maturity)
        discount = curve_of(market.rates[market.currency])
        times = lead + np.append(0.0, contract.period_ends)
        middles = 0.5 * (times[1:] + times[:-1])

        def on_default(amounts: Floats | float) -> Floats:
            return np.diff(np.pad(amounts * discount.value(middles), 1))

        rebate = contract.rebate * discount.value(lead + contract.settlement)
        premiums = np.append(-rebate, contract.accruals * discount.value(lead + contract.payments))
        accrued = (middles - lead - contract.accrual_starts + 1 / 365) * 365 / 360
        return cls(times, on_default(1 - credit.recovery), premiums + on_default(accrued), maturity)

    def legs(self, survival: Floats) -> tuple[Floats, Floats]:
        return np.asarray(self.protection @ survival), np.asarray(self.annuity @ survival)

    def legs_by_state(self, credit: Lattice) -> tuple[Floats, Floats]:
        """At the start, which is one of the lattice's times."""
        bonds = credit.bonds_on_nodes(self.times, np.searchsorted(credit.times, self.times[:1]))[0]
        return self.legs(bonds * credit.model.curve.value(self.times)[:, None])


def credit_lattice(fitted: FittedModel, swaps: Sequence[ForwardCds]) -> Lattice:
    stops = [*(cds.times[0] for cds in swaps), max(cds.times[-1] for cds in swaps)]
    return Lattice(fitted, stops, reach=2 * LONGEST_STEP, option_detail=1)


def option_prices(fitted: FittedModel, options: Sequence[tuple[ForwardCds, Strip]]) -> Floats:
    credit, prices = credit_lattice(fitted, [cds for cds, _ in options]), []
    for cds, strip in options:
        protection, annuity = cds.legs_by_state(credit)
        payoff = Traced(strip.side * (protection - strip.strike * annuity))
        _, today = induction(TracedLattice(credit), [float(cds.times[0])], [payoff])
        prices.append(today.value[credit.origin])
    return np.array(prices)
