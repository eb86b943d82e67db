"""From netting sets of trades to the netted flows that value tables are built from."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gtfk._errors import InputError
from gtfk._jit import Floats, Ints
from gtfk_mc._dates import day_of, years_after
from gtfk_mc._flows import Coupons, Payments, joined, selected, stacked
from gtfk_mc._market import Market, curve_of
from gtfk_mc._names import unknown
from gtfk_mc._trade import NettingSet, Trade


class NetFlows(NamedTuple):
    """A netting set in present values, netted by date and sorted. Times are in years.

    A floating coupon is its forward amount, which is among the payments, and a surprise:
    stake × (R(fixing, start)/R(fixing, end) − 1) paid at its end, where R is a bond relative to
    today's forward bond, and the stake is the notional discounted from the start.
    """

    payment_times: Floats
    payment_values: Floats
    fixings: Floats
    starts: Floats
    ends: Floats
    stakes: Floats


class ResolvedSet(NamedTuple):
    name: str
    counterparty: str
    trade_npv: dict[str, float]
    last_day: int
    flows: NetFlows


def resolve_book(book: NettingSet | Iterable[NettingSet], market: Market) -> list[ResolvedSet]:
    sets = _checked(book, market)
    trades = [trade for netting_set in sets for trade in netting_set.trades]
    kinds: dict[type[Trade], list[int]] = defaultdict(list)
    for position, trade in enumerate(trades):
        kinds[type(trade)].append(position)
    payments, coupons = joined(
        [
            (group, kind._resolve([trades[k] for k in group], market))
            for kind, group in kinds.items()
        ]
    )

    today = day_of(market._today)
    payments = selected(payments, payments.day > today)
    last = max(payments.day.max(initial=today), coupons.end.max(initial=today))
    times = years_after(market._today, np.arange(today, last + 1))
    discounts = curve_of(market.rates[market.currency]).value(times)
    stakes = coupons.notional * discounts[coupons.start - today]
    forwards = stakes - coupons.notional * discounts[coupons.end - today]
    values = stacked(
        payments._replace(amount=payments.amount * discounts[payments.day - today]),
        Payments(coupons.trade, coupons.end, forwards),
    )
    surprises = selected(coupons._replace(notional=stakes), coupons.fixing > today)
    npv = np.bincount(values.trade, values.amount, len(trades)).astype(float).tolist()

    bounds = np.cumsum([0] + [len(netting_set.trades) for netting_set in sets])
    value_rows, surprise_rows = (
        _rows_by_set(values.trade, bounds),
        _rows_by_set(surprises.trade, bounds),
    )
    return [
        ResolvedSet(
            each.name,
            each.counterparty,
            {trade.id: npv[bounds[k] + i] for i, trade in enumerate(each.trades)},
            int(values.day[value_rows[k]].max(initial=today)),
            _netted(selected(values, value_rows[k]), selected(surprises, surprise_rows[k]), today),
        )
        for k, each in enumerate(sets)
    ]


def _checked(book: NettingSet | Iterable[NettingSet], market: Market) -> list[NettingSet]:
    sets = list(book) if isinstance(book, Iterable) else [book]
    if not sets or not all(isinstance(each, NettingSet) for each in sets):
        raise InputError("book must be a NettingSet(name, counterparty, trades), or a list of them")
    _refuse_repeats("netting set name", (each.name for each in sets))
    _refuse_repeats("trade id", (trade.id for each in sets for trade in each.trades))
    for each in sets:
        if each.counterparty not in market.counterparties:
            error = unknown("counterparty", each.counterparty, market.counterparties)
            raise InputError(f"netting set {each.name}: {error}")
        for trade in each.trades:
            if trade.currency not in (None, market.currency):
                raise InputError(
                    f"trade {trade.id} is in {trade.currency}, but the market has rates "
                    f"for {market.currency} only"
                )
    return sets


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"duplicate {kind} {name!r}: give each its own")


def _rows_by_set(trade: Ints, bounds: Ints) -> list[Ints]:
    order = np.argsort(trade, kind="stable")
    return np.split(order, np.searchsorted(trade[order], bounds[1:-1]))


def _summed(keys: Ints, amounts: Floats) -> tuple[Ints, Floats]:
    """Amounts summed by key, without those that cancel."""
    distinct, group = np.unique(keys, return_inverse=True)
    net = np.bincount(group, amounts, distinct.size)
    left = np.abs(net) > 1e-14 * np.bincount(group, np.abs(amounts), distinct.size)
    return distinct[left], net[left].astype(float)


def _netted(values: Payments, surprises: Coupons, today: int) -> NetFlows:
    days, net_values = _summed(values.day - today, values.amount)
    shape = (1 << 20,) * 3
    dates = tuple(day - today for day in (surprises.fixing, surprises.start, surprises.end))
    keys, stakes = _summed(np.asarray(np.ravel_multi_index(dates, shape)), surprises.notional)
    fixings, starts, ends = (day / 365.0 for day in np.unravel_index(keys, shape))
    return NetFlows(days / 365.0, net_values, fixings, starts, ends, stakes)
