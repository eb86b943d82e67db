"""What trades resolve into: flat arrays of known payments and of floating coupons."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gtfk._jit import Flags, Floats, Ints


class Payments(NamedTuple):
    """Known amounts, positive if we receive them. `trade` is a position in the list resolved."""

    trade: Ints
    day: Ints
    amount: Floats


class Coupons(NamedTuple):
    """Each pays notional × (P(fixing, start)/P(fixing, end) − 1) on its `end`."""

    trade: Ints
    fixing: Ints
    start: Ints
    end: Ints
    notional: Floats


class Flows(NamedTuple):
    payments: Payments
    coupons: Coupons


_Rows = TypeVar("_Rows", Payments, Coupons)
_NO_DAYS = np.empty(0, np.int64)
NO_PAYMENTS = Payments(_NO_DAYS, _NO_DAYS, np.empty(0))
NO_COUPONS = Coupons(_NO_DAYS, _NO_DAYS, _NO_DAYS, _NO_DAYS, np.empty(0))


def selected(rows: _Rows, keep: Ints | Flags) -> _Rows:
    return type(rows)(*(column[keep] for column in cast(Any, rows)))


def stacked(first: _Rows, *others: _Rows) -> _Rows:
    return type(first)(*(np.concatenate(columns) for columns in zip(first, *others, strict=True)))


def joined(parts: Sequence[tuple[Sequence[int], Flows]]) -> Flows:
    """The flows of several lists of trades, given each list's positions in the whole."""
    payments, coupons = [NO_PAYMENTS], [NO_COUPONS]
    for positions, flows in parts:
        trades = np.array(positions)
        payments.append(flows.payments._replace(trade=trades[flows.payments.trade]))
        coupons.append(flows.coupons._replace(trade=trades[flows.coupons.trade]))
    return Flows(stacked(*payments), stacked(*coupons))
