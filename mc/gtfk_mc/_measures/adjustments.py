"""The adjustments, as a list. Each is a sum over the intervals between exposure dates:

    Σₖ factorₖ · chanceₖ · D · amountₖ.

An entry declares its amount, its chances and its factors. One operation sums any of them, so an
entry needs no kernel for its value, its allocation to trades, or its sensitivities.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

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
    positive_part: bool = True


class Chance(NamedTuple):
    """opening · S(start) + closing · S(end), of one party's survival. Two zeros stand for 1."""

    opening: float
    closing: float


DEFAULTS, ENTERS, UNWEIGHTED = Chance(1.0, -1.0), Chance(1.0, 0.0), Chance(0.0, 0.0)
# This counts only under `first_to_default`.
OUTLIVES = Chance(0.5, 0.5)


class Intervals(NamedTuple):
    """What factors are made from. `times` are today and the exposure dates."""

    market: Market
    csa: Csa | None
    times: Floats
    discount: TracedCurve

    def interest(self, spread: float) -> Traced:
        return Traced(np.expm1(np.diff(self.times) * spread))

    def funding(self, spread: float) -> Traced:
        """Its amount is taken at the interval's end, and so is grown back to the start."""
        return self.interest(spread) * exp(
            self.discount.log_growths(self.times[:-1], self.times[1:])
        )

    def constant(self, value: float) -> Traced:
        return Traced(np.full(self.times.size - 1, value))

    @property
    def margin_spread(self) -> float:
        funding = self.market.funding
        return funding.borrow_spread if funding.margin_spread is None else funding.margin_spread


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


MEASURES = (
    Measure(
        "cva", Amount(exposure=1, received=-1), DEFAULTS, OUTLIVES, lambda x: x.constant(1.0), "cva"
    ),
    Measure(
        "dva",
        Amount(exposure=-1, posted=-1),
        OUTLIVES,
        DEFAULTS,
        lambda x: x.constant(float(x.market.own is not None)),
        "dva",
    ),
    # Initial margin covers loss, but funds nothing.
    Measure(
        "fca",
        Amount(exposure=1),
        ENTERS,
        ENTERS,
        lambda x: x.funding(x.market.funding.borrow_spread),
        "fva",
    ),
    Measure(
        "fba",
        Amount(exposure=-1),
        ENTERS,
        ENTERS,
        lambda x: x.funding(x.market.funding.lend_spread),
        "fva",
        sign=-1.0,
    ),
    Measure(
        "mva",
        Amount(posted=1, positive_part=False),
        ENTERS,
        ENTERS,
        lambda x: x.interest(x.margin_spread),
        "mva",
        at_start=True,
    ),
    Measure(
        "colva",
        Amount(collateral=1, positive_part=False),
        ENTERS,
        ENTERS,
        lambda x: x.interest(x.csa.collateral_spread if x.csa else 0.0),
        "colva",
        at_start=True,
    ),
)
TOTALS = tuple(dict.fromkeys(each.total for each in MEASURES))
# From the measures to their totals.
TO_TOTALS = np.array([[each.sign * (each.total == name) for each in MEASURES] for name in TOTALS])


def losses(market: Market, counterparty: str) -> Floats:
    """What each measure's sum is multiplied by, as a column."""
    theirs = 1 - market.counterparties[counterparty].recovery
    ours = 1 - market.own.recovery if market.own else 0.0
    return np.array(
        [
            [theirs if x.theirs == DEFAULTS else ours if x.ours == DEFAULTS else 1.0]
            for x in MEASURES
        ]
    )
