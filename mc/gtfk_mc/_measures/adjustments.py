"""The adjustments, as a list. Each is a sum over the intervals between exposure dates:

    Σₖ factorₖ · chanceₖ · D · amountₖ.

An entry declares its amount, its chances and its factors. One operation sums any of them, so an
entry needs no kernel for its value, its allocation to trades, or its sensitivities.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gtfk import Curve
from gtfk_kernels import Floats
from gtfk_mc._market.market import Market
from gtfk_mc._operations.lattice import TracedCurve
from gtfk_mc._operations.traced import Traced, exp
from gtfk_mc._products.csa import Csa


class Amount(NamedTuple):
    """A sum of a netting set's amounts on a date, with these weights."""

    exposure: float = 0.0  # the value at close-out, less the collateral that we hold
    collateral: float = 0.0  # the balance and the independent amount
    received: float = 0.0  # initial margin
    posted: float = 0.0
    capital: float = 0.0  # regulatory
    positive_part: bool = True


class Chance(NamedTuple):
    """opening · S(start) + closing · S(end), of one party's survival. Two zeros stand for 1."""

    opening: float
    closing: float


DEFAULTS, ENTERS, UNWEIGHTED = Chance(1.0, -1.0), Chance(1.0, 0.0), Chance(0.0, 0.0)
# This counts only under `first_to_default`.
OUTLIVES = Chance(0.5, 0.5)


class Intervals(NamedTuple):
    """The measures' factors, one for each interval. `times` are today and the exposure dates."""

    market: Market
    csa: Csa | None
    times: Floats
    discount: TracedCurve

    def their_default(self) -> Traced:
        return Traced(np.ones(self.times.size - 1))

    def our_default(self) -> Traced:
        return self.their_default() * float(self.market.own is not None)

    def borrowing(self) -> Traced:
        return self._funding(self.market.funding.borrow_spread)

    def lending(self) -> Traced:
        return self._funding(self.market.funding.lend_spread)

    def margin_cost(self) -> Traced:
        spread = self.market.funding.margin_spread
        return self._interest(self.market.funding.borrow_spread if spread is None else spread)

    def collateral_cost(self) -> Traced:
        return self._interest(self.csa.collateral_spread if self.csa else 0.0)

    def capital_cost(self) -> Traced:
        return Traced(np.diff(self.times) * self.market._hurdle_rate)

    def _interest(self, spread: float | Curve) -> Traced:
        if isinstance(spread, Curve):
            return Traced(np.expm1(-np.diff(spread.log_value(self.times))))
        return Traced(np.expm1(np.diff(self.times) * spread))

    def _funding(self, spread: float | Curve) -> Traced:
        """Its amount is taken at the interval's end, and so is grown back to the start."""
        growths = self.discount.log_growths(self.times[:-1], self.times[1:])
        return self._interest(spread) * exp(growths)


class Measure(NamedTuple):
    """Its amount is that of an interval's end, discounted from close-out; or else `at_start`.

    Risk is reported on the sums of `sign` × measure, by their `total`. One that weighs a party's
    default is multiplied by its loss given default afterwards.
    """

    name: str
    amount: Amount
    theirs: Chance
    ours: Chance
    factors: Callable[[Intervals], Traced]
    total: str
    sign: float = 1.0
    at_start: bool = False


# Initial margin covers loss, but funds nothing.
_THEY_OWE, _WE_OWE = Amount(exposure=1, received=-1), Amount(exposure=-1, posted=-1)
_POSTED, _HELD = Amount(posted=1, positive_part=False), Amount(collateral=1, positive_part=False)
_TIED_UP = Amount(capital=1, positive_part=False)
MEASURES = (
    Measure("cva", _THEY_OWE, DEFAULTS, OUTLIVES, Intervals.their_default, "cva"),
    Measure("dva", _WE_OWE, OUTLIVES, DEFAULTS, Intervals.our_default, "dva"),
    Measure("fca", Amount(exposure=1), ENTERS, ENTERS, Intervals.borrowing, "fva"),
    Measure("fba", Amount(exposure=-1), ENTERS, ENTERS, Intervals.lending, "fva", sign=-1.0),
    Measure("mva", _POSTED, ENTERS, ENTERS, Intervals.margin_cost, "mva", at_start=True),
    Measure("colva", _HELD, ENTERS, ENTERS, Intervals.collateral_cost, "colva", at_start=True),
    Measure("kva", _TIED_UP, ENTERS, ENTERS, Intervals.capital_cost, "kva", at_start=True),
)
TOTALS = tuple(dict.fromkeys(each.total for each in MEASURES))
# From the measures to their totals.
TO_TOTALS = np.array([[each.sign * (each.total == name) for each in MEASURES] for name in TOTALS])


def losses(market: Market, counterparty: str) -> Floats:
    """What each measure's sum is multiplied by, as a column."""
    theirs = 1 - market.counterparties[counterparty].recovery
    ours = 1 - market.own.recovery if market.own else 0.0
    factors = [
        theirs if x.theirs == DEFAULTS else ours if x.ours == DEFAULTS else 1 for x in MEASURES
    ]
    return np.array(factors, float)[:, None]
