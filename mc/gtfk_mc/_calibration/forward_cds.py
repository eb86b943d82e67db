"""A CDS that starts on a later date, and options on it. Rates are deterministic here."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gtfk import FittedModel, InputError
from gtfk_kernels import Floats, subdivided
from gtfk_mc._calibration.black import Strip
from gtfk_mc._dates.days import date_of, day_of
from gtfk_mc._market.cds import standard_contract
from gtfk_mc._market.market import Market, curve_of
from gtfk_mc._model.factor import LONGEST_STEP, Factor
from gtfk_mc._pricing.exercise import induction


class ForwardCds(NamedTuple):
    """Each leg's value today is its weights · survival to `times`, the first of which is the start.

    The annuity is that of a spread of 1, net of the accrued premium.
    """

    times: Floats
    protection: Floats
    annuity: Floats

    @classmethod
    def of(cls, market: Market, name: str, start: datetime.date, maturity: int) -> "ForwardCds":
        if maturity <= day_of(start) + 1:
            raise InputError(f"the CDS ends on {date_of(maturity)}, not after its start, {start}")
        credit, lead = market._credit(name), (start - market._today).days / 365
        contract, discount = (
            standard_contract(start, maturity),
            curve_of(market.rates[market.currency]),
        )
        times = lead + np.concatenate(([0.0], contract.payments[:-1], [contract.maturity]))
        middles = 0.5 * (times[1:] + times[:-1])

        def on_default(amounts: Floats | float) -> Floats:
            return np.diff(np.pad(amounts * discount.value(middles), 1))

        rebate = contract.rebate * discount.value(lead + contract.settlement)
        premiums = np.append(-rebate, contract.accruals * discount.value(lead + contract.payments))
        accrued = (middles - lead - contract.accrual_starts + 1 / 365) * 365 / 360
        return cls(times, on_default(1 - credit.recovery), premiums + on_default(accrued))

    def legs(self, survival: Floats) -> tuple[Floats, Floats]:
        return np.asarray(self.protection @ survival), np.asarray(self.annuity @ survival)

    def legs_by_state(self, credit: Factor) -> tuple[Floats, Floats]:
        """At the start, which is one of the factor's nodes."""
        node = np.searchsorted(credit.nodes, self.times[:1])
        survival = credit.zero_bonds(self.times, node)[0]
        survival[0] = credit.fitted.curve.value(self.times[0])
        return self.legs(survival)


def credit_factor(fitted: FittedModel, swaps: Sequence[ForwardCds]) -> Factor:
    stops = [0.0, *(cds.times[0] for cds in swaps), max(cds.times[-1] for cds in swaps)]
    return Factor(fitted, subdivided(np.unique(stops), LONGEST_STEP), 2 * LONGEST_STEP, fine=1)


def option_prices(fitted: FittedModel, options: Sequence[tuple[ForwardCds, Strip]]) -> Floats:
    credit, prices = credit_factor(fitted, [cds for cds, _ in options]), []
    for cds, strip in options:
        protection, annuity = cds.legs_by_state(credit)
        prize = strip.side * (protection - strip.strike * annuity)
        prices.append(induction(credit, [float(cds.times[0])], [prize])[2][credit.start])
    return np.array(prices)
