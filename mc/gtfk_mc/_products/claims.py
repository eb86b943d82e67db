"""The parts of trades that are not linear in bonds: options, and protection."""

import math
from typing import NamedTuple

import numpy as np

from gtfk_kernels import Floats, Ints
from gtfk_mc._market.factors import Intensity, Rate
from gtfk_mc._products.flows import Coupons, Flows, OvernightCoupons, selected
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
        return [Bonds(self.rate, int(self.coupons.end[-1]), 0, self.coupons.tenor, kinked=True)]

    def payment_days(self) -> Ints:
        return self.coupons.end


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
        return self.coupons.end

    def periods(self, today: int) -> tuple[Floats, Floats]:
        """What is left of each, in years."""
        return np.maximum(self.coupons.start - today, 0) / 365, (self.coupons.end - today) / 365


class Exercise(NamedTuple):
    """The right, on one of `days`, to the `underlying` periods that start from entries[k] on.

    `sign` is 1 if we hold it. Unless it is `physical`, their value is paid on the day.
    """

    rate: Rate
    days: Ints  # (date,)
    entries: Ints  # (date,)
    underlying: Flows
    sign: float
    physical: bool

    def observables(self) -> list[Bonds]:
        last_day = max(self.underlying.last_day, int(self.days[-1]))
        return [Bonds(self.rate, last_day, 0, self.underlying.coupons.tenor, kinked=True)]

    def payment_days(self) -> Ints:
        return self.days[:0] if self.physical else self.days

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
