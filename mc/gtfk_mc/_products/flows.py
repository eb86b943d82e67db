"""What trades resolve into: flat arrays of flows, and claims that are not linear in bonds.

Amounts are in today's money of the flow's own currency, which is a position among the market's.
`trade` is a position in the list of trades resolved, and dates are day numbers. R(t, T) is a bond
relative to today's forward bond.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from gtfk_kernels import Flags, Floats, Ints
from gtfk_mc._market.factors import Rate
from gtfk_mc._products.observables import Bonds, Observable


class Payments(NamedTuple):
    """Known amounts and forward amounts. `start` is that of the period that they pay for."""

    trade: Ints
    currency: Ints
    start: Ints
    day: Ints
    value: Floats


class Coupons(NamedTuple):
    """A floating coupon less its forward amount, which is among the payments on the day `due`.

    Up to the day it is `paid`, that is worth N (R(fixing, start)/R(fixing, end) − 1) R(t, end).
    The discounted notional N includes the forward growth on `curve`: a position among the market's
    projections, or −1 for the discount curve.
    """

    trade: Ints
    currency: Ints
    fixing: Ints
    start: Ints
    end: Ints
    paid: Ints
    discounted_notional: Floats
    due: Ints
    curve: Ints

    @property
    def tenor(self) -> int:
        """The most days from a fixing to the end of its period."""
        return int((self.end - self.fixing).max(initial=0))


class OvernightCoupons(NamedTuple):
    """A compounded coupon less its forward: N earns the short rate, and not the forward rate."""

    trade: Ints
    currency: Ints
    start: Ints
    end: Ints
    discounted_notional: Floats
    due: Ints
    curve: Ints


class Claim(Protocol):
    """A part of a trade that is not linear in bonds. `_pricing` tabulates each kind.

    One that a break may end has `parted(day)`: its parts before that day and from it, or None.
    """

    @property
    def rate(self) -> Rate:
        """That of the currency in which it pays."""

    def observables(self) -> Sequence[Observable]: ...

    def payment_days(self) -> ArrayLike:
        """Those on which a part of its value is paid out, other than through linear flows."""


_Rows = TypeVar("_Rows", Payments, Coupons, OvernightCoupons)


def _no_rows(kind: type[_Rows]) -> _Rows:
    columns = kind.__annotations__.values()
    return kind(*(np.empty(0, float if each == Floats else np.int64) for each in columns))


class Flows(NamedTuple):
    payments: Payments = _no_rows(Payments)
    coupons: Coupons = _no_rows(Coupons)
    overnight: OvernightCoupons = _no_rows(OvernightCoupons)
    claims: tuple[tuple[int, Claim], ...] = ()

    @property
    def last_day(self) -> int:
        """The day of the last flow, or a day long past."""
        days = self.payments.day, self.coupons.paid, self.overnight.end
        ends = [int(each.max(initial=-(10**6))) for each in days]
        return max(ends + [x.last_day for _, claim in self.claims for x in claim.observables()])

    def observables(self, rates: Sequence[Rate]) -> list[Observable]:
        """All that its value depends on. `rates` are the market's."""
        found = [each for _, claim in self.claims for each in claim.observables()]
        payments, coupons, overnight, _ = self
        last_days, last_maturities, tenors = np.zeros((3, len(rates)), np.int64)
        for rows, days in (
            (payments, payments.day),
            (coupons, coupons.paid),
            (overnight, overnight.end),
        ):
            np.maximum.at(last_days, rows.currency, days)
        np.maximum.at(last_maturities, coupons.currency, coupons.end)
        np.maximum.at(tenors, coupons.currency, coupons.end - coupons.fixing)
        linear = map(Bonds, rates, last_days.tolist(), last_maturities.tolist(), tenors.tolist())
        return found + [each for each in linear if each.last_day]

    def by_currency(self) -> dict[int, "Flows"]:
        """Without the claims."""
        kinds: Any = self[:3]
        held = np.flatnonzero(np.bincount(np.concatenate([rows.currency for rows in kinds])))
        if held.size == 1:
            return {int(held[0]): Flows(*kinds)}
        return {k: Flows(*(selected(x, x.currency == k) for x in kinds)) for k in held.tolist()}

    def in_currencies(self, chosen: Sequence[Rate], rates: Sequence[Rate]) -> "Flows":
        """`rates` are the market's."""
        kinds, numbers = cast(Any, self[:3]), [rates.index(each) for each in chosen]
        linear = Flows(*(selected(x, np.isin(x.currency, numbers)) for x in kinds))
        return linear._replace(claims=tuple(x for x in self.claims if x[1].rate in chosen))

    def parted(self, day: int) -> tuple["Flows", "Flows"]:
        """The linear flows that are paid before a day, and the others."""
        kinds: Any = self[:3]
        early = self.payments.day < day, self.coupons.due < day, self.overnight.due < day
        pairs = [(selected(x, y), selected(x, ~y)) for x, y in zip(kinds, early, strict=True)]
        before, after = (Flows(*each) for each in zip(*pairs, strict=True))
        return before, after

    def split(self, bounds: Ints) -> list["Flows"]:
        """The flows of the trades from each bound up to the next."""

        def parts(rows: Any) -> list[Any]:
            order = np.argsort(rows.trade, kind="stable")
            cuts = np.searchsorted(rows.trade[order], bounds[1:-1])
            return [selected(rows, part) for part in np.split(order, cuts)]

        claims: list[list[tuple[int, Claim]]] = [[] for _ in bounds[1:]]
        for each in self.claims:
            claims[int(np.searchsorted(bounds, each[0], side="right")) - 1].append(each)
        linear = parts(self.payments), parts(self.coupons), parts(self.overnight)
        return [Flows(*part) for part in zip(*linear, map(tuple, claims), strict=True)]


def selected(rows: _Rows, keep: Ints | Flags) -> _Rows:
    return type(rows)(*(column[keep] for column in cast(Any, rows)))


def stacked(first: _Rows, *others: _Rows) -> _Rows:
    return type(first)(*(np.concatenate(columns) for columns in zip(first, *others, strict=True)))


def joined(parts: Sequence[tuple[Sequence[int] | Ints, Flows]]) -> Flows:
    """The flows of several lists of trades, given each list's positions in the whole."""
    empty: Any = Flows()
    linear: list[list[Any]] = [[rows] for rows in empty[:3]]
    claims: list[tuple[int, Claim]] = []
    for positions, flows in parts:
        trades = np.asarray(positions, dtype=np.int64)
        for gathered, rows in zip(linear, cast(Any, flows)[:3], strict=True):
            gathered.append(rows._replace(trade=trades[rows.trade]))
        claims += [(int(trades[trade]), claim) for trade, claim in flows.claims]
    return Flows(stacked(*linear[0]), stacked(*linear[1]), stacked(*linear[2]), tuple(claims))
