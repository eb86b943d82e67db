"""Warnings about terms that are valued as they stand, but may not say what was meant."""

from collections.abc import Iterable, Iterator

from gtfk_mc._basics.warnings import warn
from gtfk_mc._market.index import BUILT_IN
from gtfk_mc._market.index_names import are_related
from gtfk_mc._market.index_table import IndexTable, LinkedIndex
from gtfk_mc._market.market import Market
from gtfk_mc._products.trade import NettingSet, Trade


def warn_of_terms(book: list[NettingSet], market: Market) -> None:
    warn_of_indices((trade for each in book for trade in each.trades), market)
    if unsettled := [each.name for each in book if each.csa and each.csa._needs_rule]:
        warn(
            f"the independent amount of {', '.join(unsettled[:5])} is held even under the "
            'threshold, unlike in the ISDA annex: set independent_amount_rule to "isda" or "held"'
        )


def warn_of_indices(trades: Iterable[Trade], market: Market) -> None:
    """Each warning about an index comes once, however many trades share it."""
    used, messages = dict[LinkedIndex, None](), list[str]()
    kinds = set[tuple[type[Trade], tuple[LinkedIndex, ...], bool]]()
    for trade in (part for each in trades for part in each._scheduled()):
        indices = trade._indices(market)
        if (kind := (type(trade), indices, trade.fixing_lag > 0)) not in kinds:
            kinds.add(kind)
            used |= dict.fromkeys(indices)
            messages += trade._doubts(indices)
    compounded = {index.spelling.key for index in used if index.overnight}
    curves = {index.curve for index in used}
    for index in used:
        messages += _of_kind(index, market, index.spelling.key in compounded)
        messages += _of_data(index, market, [x for x in market.projections if x not in curves])
    for message in dict.fromkeys(messages):
        warn(message)


def _of_kind(index: LinkedIndex, market: Market, compounded: bool) -> Iterator[str]:
    name, spelling = index.name, index.spelling
    if index.conventions:
        tenor = spelling.tenor
        if not index.overnight and tenor.endswith("M") and tenor != f"{index.months}M":
            yield (
                f"{name} is a {tenor} rate, but legs on it have {index.months}-month periods, and "
                "take the rate of those: set their months, or name another index"
            )
        return
    if spelling.currency != index.currency and spelling.currency in market.rates:
        yield f"legs on {name} are valued in {index.currency}: state their currency"
    if not index.overnight and (compounded or spelling.looks_overnight):
        reason = "compounds in other legs" if compounded else "looks like an overnight rate"
        yield (
            f"{name} {reason}, but is valued as a term rate where overnight is not set: set it, or "
            "define the index"
        )
    elif not spelling.generic and not spelling.is_real:
        for known in market._index_table.near_misses(index, BUILT_IN)[:1]:
            yield (
                f"{name} is no known index, and so takes its trades' conventions: if it is "
                f"{known}, spell it so; else define it"
            )


def _of_data(index: LinkedIndex, market: Market, spare_curves: list[str]) -> Iterator[str]:
    name, table = index.name, market._index_table
    for rival in index.rivals:
        yield (
            f"{' and '.join(sorted((name, rival)))} name one index, but their fixings or curves "
            "differ, so each leg takes those of its own spelling: keep one, or rename it"
        )
    near = [] if index.curve else table.near_misses(index, market.projections)
    if not index.curve:
        spare = table.in_currency(spare_curves, index.currency)
        near += [other for other, each in spare.items() if are_related(index.spelling, each)]
        near += [other for other in spare if _may_be_a_ticker(index, other, table)]
    if near:
        yield (
            f"{name} has no projection curve, and takes the discount curve: if it is the index of "
            f"the projection {near[0]}, spell them alike"
        )
    elif not index.fixings:
        # A past fixing that is missing is an error, so only today's can be lost in silence.
        todays = (other for other, rates in market.fixings.items() if market._today in rates)
        strange = not (index.conventions or index.spelling.generic or index.curve)
        for other in table.near_misses(index, market.fixings if strange else todays)[:1]:
            yield f"{name} has no fixings: if it is the index of those of {other}, spell them alike"


def _may_be_a_ticker(index: LinkedIndex, curve: str, table: IndexTable) -> bool:
    """Whether one of the two names means nothing here, and may be a vendor's for the other."""
    its, other = index.spelling, table.spelling(curve)
    if table.is_strange(curve):
        return index.overnight and not other.tenor
    if table.is_strange(index.name):
        return bool(other.currency)
    return its.family == other.family and its.tenor.endswith("D")
