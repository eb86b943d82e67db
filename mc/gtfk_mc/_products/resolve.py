"""From netting sets of trades to their flows."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gtfk import InputError
from gtfk_kernels import Ints
from gtfk_mc._basics.limits import TRADES
from gtfk_mc._basics.names import unknown
from gtfk_mc._basics.warnings import each_warning_once
from gtfk_mc._market.factors import OWN, Factor, Intensity, Projection, Rate
from gtfk_mc._market.market import Market
from gtfk_mc._products.clauses import with_clauses
from gtfk_mc._products.csa import Csa
from gtfk_mc._products.doubts import warn_of_terms
from gtfk_mc._products.flows import Flows, joined
from gtfk_mc._products.observables import Bonds, Survival
from gtfk_mc._products.supervisory import Part, parts_of
from gtfk_mc._products.trade import NettingSet, Trade


class ResolvedSet(NamedTuple):
    """The flows number their trades from `first_trade`. `references` are the names to simulate.

    With daily defaults, `grid` holds the dates to simulate, in days from today. `jumping` are the
    parties and reference names whose default moves one of its currencies. Only KVA needs the
    `parts`.
    """

    name: str
    counterparty: Intensity
    csa: Csa | None
    trade_ids: list[str]
    first_trade: int
    flows: Flows
    bonds: list[Bonds]
    references: tuple[Intensity, ...]
    grid: Ints | None = None
    jumping: tuple[Intensity, ...] = ()
    parts: tuple[Part, ...] = ()

    @property
    def last_day(self) -> int:
        """That of the last flow, or a day long past."""
        return max((each.last_day for each in self.bonds), default=-(10**6))

    def factors(self, market: Market) -> set[Factor]:
        """Those that its adjustments can depend on."""
        foreign = {each.rate for each in self.bonds} - {market._base_rate}
        fx_rates = [price for rate in foreign for price in market._price_chain(rate)]
        foreign |= {price.rate for price in fx_rates}
        curves = *market._states(market._base_rate, *foreign), *map(Projection, market.projections)
        return {*curves, *fx_rates, OWN, self.counterparty, *self.references}


def checked_sets(book: NettingSet | Iterable[NettingSet], market: Market) -> list[NettingSet]:
    sets = list(book) if isinstance(book, Iterable) else [book]
    if not sets or not all(isinstance(each, NettingSet) for each in sets):
        raise InputError("book must be a NettingSet(name, counterparty, trades), or a list of them")
    TRADES.check(sum(len(each.trades) for each in sets), "the book")
    _refuse_repeats("netting set name", (each.name for each in sets))
    _refuse_repeats("trade id", (trade.id for each in sets for trade in each.trades))
    for each in sets:
        if each.counterparty not in market.counterparties:
            error = unknown("counterparty", each.counterparty, market.counterparties)
            raise InputError(f"netting set {each.name}: {error}")
        for trade in each.trades:
            trade._check_against(market)
    warn_of_terms(sets, market)
    return sets


@each_warning_once()
def resolve_sets(sets: list[NettingSet], market: Market) -> list[ResolvedSet]:
    trades = [trade for netting_set in sets for trade in netting_set.trades]
    kinds: dict[type[Trade], list[int]] = defaultdict(list)
    for position, trade in enumerate(trades):
        kinds[type(trade)].append(position)
    parts = [(at, kind._resolve([trades[k] for k in at], market)) for kind, at in kinds.items()]
    flows = with_clauses(joined(parts), trades, market)
    bounds = np.cumsum([0] + [len(netting_set.trades) for netting_set in sets])
    resolved = []
    for each, first, held in zip(sets, bounds.tolist(), flows.split(bounds), strict=False):
        observables, party = held.observables(market._rates), Intensity(each.counterparty)
        bonds = [x for x in observables if isinstance(x, Bonds)]
        names = {x.name for x in observables if isinstance(x, Survival)}
        jumping = _jumping(market, {party, OWN, *names}, {x.rate for x in bonds})
        references = tuple(sorted(names | set(jumping) - {party, OWN}, key=str))
        if party in references:
            raise InputError(
                f"netting set {each.name} holds a CDS on its own counterparty, "
                "whose defaults this model does not link: remove that trade"
            )
        if references:
            market._check_together([party, *references], f"netting set {each.name}")
        terms = each.name, party, each.csa, [trade.id for trade in each.trades]
        supervised = parts_of(each, market) if market._hurdle_rate else ()
        resolved.append(
            ResolvedSet(*terms, first, held, bonds, references, None, jumping, supervised)
        )
    return resolved


def _jumping(market: Market, names: set[Intensity], rates: set[Rate]) -> tuple[Intensity, ...]:
    """A reference name's jumps reach all netting sets; a counterparty's those that name it."""
    felt = (x for x in market._jumps if x in names or x.name in market.references)
    return tuple(name for name in felt if rates & market._jumps[name].keys())


def extended(
    before: ResolvedSet, added: ResolvedSet, market: Market, with_flows: bool = True
) -> ResolvedSet:
    """The set with the trades of another after its own. Both were resolved alone."""
    references = tuple(sorted({*before.references, *added.references}, key=str))
    if references != before.references:
        market._check_together([before.counterparty, *references], f"netting set {before.name}")
    ids, count = before.trade_ids + added.trade_ids, len(before.trade_ids)
    parts = (range(count), before.flows), (range(count, len(ids)), added.flows)
    flows = joined(parts) if with_flows else Flows()
    return before._replace(
        jumping=tuple(dict.fromkeys((*before.jumping, *added.jumping))),
        trade_ids=ids,
        parts=before.parts + added.parts,
        flows=flows,
        bonds=before.bonds + added.bonds,
        references=references,
    )


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"duplicate {kind} {name!r}: give each its own")
