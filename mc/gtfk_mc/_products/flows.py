"""What trades resolve into: flat arrays of flows, and claims that build their own tables.

Values and stakes are present values in the flow's own currency, which is a position among the
market's. `trade` is a position in the list of trades resolved.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from gtfk_kernels import Flags, Floats, Ints

if TYPE_CHECKING:
    from gtfk_mc._pricing.position import PositionBuilder


class Payments(NamedTuple):
    """Known amounts and forward amounts. `start` is that of the period that they pay for."""

    trade: Ints
    currency: Ints
    start: Ints
    day: Ints
    value: Floats


class Coupons(NamedTuple):
    """The surprise in a floating coupon, beyond its forward amount, up to the day it is `paid`.

    It is worth stake × (R(fixing, start)/R(fixing, end) − 1) bonds R(t, end), where R is a bond
    relative to today's forward bond. The forward amount, which is `due` on a day of its own, moves
    by the stake times the change in the log of its growth on `curve`: a position among the market's
    projections, or −1 for the discount curve. One that fixes today has no surprise.
    """

    trade: Ints
    currency: Ints
    fixing: Ints
    start: Ints
    end: Ints
    paid: Ints
    stake: Floats
    due: Ints
    curve: Ints


class Accounts(NamedTuple):
    """The surprise in a compounded coupon: the stake earns the short rate, and not the forward."""

    trade: Ints
    currency: Ints
    start: Ints
    end: Ints
    stake: Floats
    due: Ints
    curve: Ints


class Claim(Protocol):
    """A part of a trade that is not linear in bonds."""

    @property
    def currency(self) -> int: ...

    @property
    def last_day(self) -> int: ...

    @property
    def longest_coupon(self) -> int:
        """In days, from a fixing to its period's end."""

    @property
    def reference(self) -> str | None:
        """The name whose default it depends on."""

    def tabulate(self, builder: "PositionBuilder") -> float:
        """Add to the tables, and return today's value in the claim's currency."""


_Rows = TypeVar("_Rows", Payments, Coupons, Accounts)
_NONE = np.empty(0, np.int64)


class Flows(NamedTuple):
    payments: Payments = Payments(_NONE, _NONE, _NONE, _NONE, np.empty(0))
    coupons: Coupons = Coupons(_NONE, _NONE, _NONE, _NONE, _NONE, _NONE, np.empty(0), _NONE, _NONE)
    accounts: Accounts = Accounts(_NONE, _NONE, _NONE, _NONE, np.empty(0), _NONE, _NONE)
    claims: tuple[tuple[int, Claim], ...] = ()

    @property
    def last_day(self) -> int:
        """The day of the last flow, or a day long past."""
        days = self.payments.day, self.coupons.paid, self.accounts.end
        ends = [int(each.max(initial=-(10**6))) for each in days]
        return max(ends + [claim.last_day for _, claim in self.claims])

    def split(self, bounds: Ints) -> list["Flows"]:
        """The flows of the trades from each bound up to the next."""

        def parts(rows: Any) -> list[Any]:
            order = np.argsort(rows.trade, kind="stable")
            cuts = np.searchsorted(rows.trade[order], bounds[1:-1])
            return [selected(rows, part) for part in np.split(order, cuts)]

        claims: list[list[tuple[int, Claim]]] = [[] for _ in bounds[1:]]
        for each in self.claims:
            claims[int(np.searchsorted(bounds, each[0], side="right")) - 1].append(each)
        linear = parts(self.payments), parts(self.coupons), parts(self.accounts)
        return [Flows(*part) for part in zip(*linear, map(tuple, claims), strict=True)]


def selected(rows: _Rows, keep: Ints | Flags) -> _Rows:
    return type(rows)(*(column[keep] for column in cast(Any, rows)))


def stacked(first: _Rows, *others: _Rows) -> _Rows:
    return type(first)(*(np.concatenate(columns) for columns in zip(first, *others, strict=True)))


def joined(parts: Sequence[tuple[Sequence[int], Flows]]) -> Flows:
    """The flows of several lists of trades, given each list's positions in the whole."""
    empty: Any = Flows()
    linear: list[list[Any]] = [[rows] for rows in empty[:3]]
    claims: list[tuple[int, Claim]] = []
    for positions, flows in parts:
        trades = np.array(positions, dtype=np.int64)
        for gathered, rows in zip(linear, cast(Any, flows)[:3], strict=True):
            gathered.append(rows._replace(trade=trades[rows.trade]))
        claims += [(positions[trade], claim) for trade, claim in flows.claims]
    return Flows(stacked(*linear[0]), stacked(*linear[1]), stacked(*linear[2]), tuple(claims))
