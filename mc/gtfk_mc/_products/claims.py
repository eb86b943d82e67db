"""The parts of trades that are not linear in bonds: options, and protection."""

import math
from typing import Any, NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._market.factors import Intensity, Rate
from gtfk_mc._products.flows import Coupons, Flows, OvernightCoupons, Payments, selected
from gtfk_mc._products.observables import Bonds, Survival

# A compounded caplet looks at its period's bonds from two months before that starts.
_LEAD_DAYS = 61


class Caplets(NamedTuple):
    """Options on term rates that have yet to fix. `side` is 1 for a cap, and −1 for a floor.

    At its fixing, each is worth N max(side · (R(start) − strike · R(end)), 0) in today's money.
    N is its discounted notional, and the strike is (1 + K δ) over the forward growth.
    """

    rate: Rate
    coupons: Coupons
    strikes: Floats  # (caplet,)
    side: float

    def observables(self) -> list[Bonds]:
        return [Bonds(self.rate, int(self.coupons.due[-1]), 0, self.coupons.tenor, kinked=True)]

    def payment_days(self) -> Ints:
        return self.coupons.due

    def parted(self, day: int) -> list[Any]:
        return _parted_strip(self, day)


class CompoundedCaplets(NamedTuple):
    """Options on compounded overnight rates. Each pays N max(side · (G − strike), 0).

    G is the growth of money over its period, relative to today's forward.
    """

    rate: Rate
    coupons: OvernightCoupons
    strikes: Floats  # (caplet,)
    side: float

    def observables(self) -> list[Bonds]:
        tenor = int((self.coupons.end - self.coupons.start).max()) + _LEAD_DAYS
        return [Bonds(self.rate, int(self.coupons.due[-1]), 0, tenor, kinked=True)]

    def payment_days(self) -> Ints:
        return self.coupons.due

    def parted(self, day: int) -> list[Any]:
        return _parted_strip(self, day)

    def periods(self, today: int) -> tuple[Floats, Floats]:
        """What is left of each, in years."""
        return np.maximum(self.coupons.start - today, 0) / 365, (self.coupons.end - today) / 365


def _parted_strip(strip: Any, day: int) -> list[Any]:
    return [
        strip._replace(coupons=selected(strip.coupons, x), strikes=strip.strikes[x])
        if x.any()
        else None
        for x in (strip.coupons.due < day, strip.coupons.due >= day)
    ]


class ParYield(NamedTuple):
    """A swap's fixed leg at a rate of 1, its periods' accruals, and its own `rate`.

    `side` is 1 if the holder would pay that.
    """

    annuity: Payments
    accruals: Floats
    rate: float
    side: float
    notional: float


class Exercise(NamedTuple):
    """The right, on one of `days`, to the `underlying` periods that start from entries[k] on.

    `sign` is 1 if we hold it. Unless it is `physical`, their value is paid on the day: on the
    curve, or at the swap's own `par_yield`.
    """

    rate: Rate
    days: Ints  # (date,)
    entries: Ints  # (date,)
    underlying: Flows
    sign: float
    physical: bool
    par_yield: ParYield | None = None

    def observables(self) -> list[Bonds]:
        last_day = max(self.underlying.last_day, int(self.days[-1]))
        return [Bonds(self.rate, last_day, 0, self.underlying.coupons.tenor, kinked=True)]

    def payment_days(self) -> Ints:
        return self.days[:0] if self.physical else self.days

    def parted(self, day: int) -> list[Any] | None:
        if self.days[0] >= day:
            return [None, self]
        last = self.underlying.last_day if self.physical else self.days[-1]
        return [self, None] if last < day else None

    def periods(self, first: int, before: float = math.inf) -> Flows:
        """The periods that start in a range of days. None fixes before the exercise it follows."""
        payments, coupons, overnight, _ = self.underlying
        decided = self.days[np.searchsorted(self.days, coupons.start, side="right") - 1]
        coupons = coupons._replace(fixing=np.maximum(coupons.fixing, decided))
        return Flows(
            selected(payments, (payments.start >= first) & (payments.start < before)),
            selected(coupons, (coupons.start >= first) & (coupons.start < before)),
            selected(overnight, (overnight.start >= first) & (overnight.start < before)),
        )


class Protection(NamedTuple):
    """We are protected on `notional` if it is positive, and pay the `spread` on it up to `end`."""

    rate: Rate
    reference: Intensity
    notional: float
    spread: float
    end: int

    def observables(self) -> list[Bonds | Survival]:
        # The last premium may roll past a weekend.
        return [Bonds(self.rate, self.end + 3), Survival(self.reference, self.end + 3)]

    def payment_days(self) -> Ints:
        """Its premiums are listed with the protection, which runs off on all days."""
        return np.empty(0, np.int64)
